import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess.lab.simulation.study import student_t
from tests.lab.simulation.test_command import figures, simulate

SCENARIO = """\
timeout = 1
requests = 60
{}
resources.a = {{ cost = 1, delay = "5ms", hit = 0.5 }}
resources.b = {{ cost = 9, delay = "5ms" }}
"""
OWN_CODE = """\
from seqaccess.estimation.learner import Learner
from seqaccess.plugin import Planner

class Dearest(Planner):
    def solve(self, problem):
        return [problem.cost.index(max(problem.cost))]

class Mine(Learner):
    pass
"""


@pytest.fixture
def scenario(tmp_path):
    def write(keys=""):
        (tmp_path / "own_code.py").write_text(OWN_CODE)
        (path := tmp_path / "scenario.toml").write_text(SCENARIO.format(keys))
        return path

    return write


@pytest.mark.parametrize(("freedom", "t"), [(1, 12.706), (2, 4.303), (9, 2.262), (999, 1.962)])
def test_the_quantiles_are_those_of_the_tables(freedom, t):
    assert student_t(freedom) == pytest.approx(t, abs=1e-3)


def test_seeds_give_paired_intervals_and_the_same_runs_on_any_number_of_cores(scenario, tmp_path):
    path = scenario('contestants."=mine" = { planner = "own_code:Dearest" }')
    study = figures(path, "--seeds", 3, "--seed", 4, "--jobs", 2, "--csv", tmp_path / "out.csv")
    assert study["runs"][2] == figures(path, "--seed", 6)
    gaps = [run["floor"]["loss"] - run["agent"]["loss"] for run in study["runs"]]
    high = np.mean(gaps) + 4.303 * np.std(gaps, ddof=1) / 3**0.5
    assert study["summary"][-1]["loss_over_agent"]["high"] == pytest.approx(high, abs=1e-6)
    rows = list(csv.DictReader((tmp_path / "out.csv").open()))
    assert [(r["seed"], r["cost"]) for r in rows if r["contestant"] == "'=mine"] == [
        (seed, "9.0") for seed in "456"
    ]
    assert "±" in simulate(path, "--seeds", 2, "--jobs", 1).stdout


def test_code_beside_the_scenario_is_one_more_contestant(scenario):
    report = figures(scenario(), "--contestant=own_code:Dearest", "--contestant=own_code:Mine")
    dearest, mine = report["contestants"]
    assert (dearest["cost"], mine["loss"]) == (9, report["agent"]["loss"])
    assert figures(scenario(), "--planner", "own_code:Dearest")["agent"]["cost"] == 9


def test_plan_finds_a_planner_beside_the_table_and_reads_commented_json(scenario):
    table = scenario().with_name("table.json")
    table.write_text('// mine\n[["#a", 0.9, 1, 1], /* dear */ ["b//", 0.9, 2, 1]]')
    command = ["plan", str(table), "--deadline=5", "--planner=own_code:Dearest", "--json"]
    assert json.loads(CliRunner().invoke(main, command).stdout)["order"] == ["b//"]


def test_the_loss_counts_the_penalty_and_the_time(scenario):
    agent = figures(scenario("reward = 5\npenalty = 2\ntime_cost = 10"))["agent"]
    lost = agent["cost"] + 10 * agent["latency_mean"] + (5 + 2) * (1 - agent["success"])
    assert agent["success"] < 1
    assert agent["loss"] == pytest.approx(lost / 5)


def test_the_log_has_the_virtual_times_and_state_is_kept(scenario, tmp_path):
    figures(scenario('log = "out.jsonl"\nstate = "state.json"\ninterval = 10'))
    times = [json.loads(line)["time"] for line in (tmp_path / "out.jsonl").open()]
    assert np.diff(times) == pytest.approx([10] * 59, abs=1e-3)
    assert (tmp_path / "state.json").exists()


@pytest.mark.parametrize(
    ("keys", "arguments", "message"),
    [
        (
            "",
            ["--contestant", "nowhere:X"],
            "no module 'nowhere' is installed or lies beside the sc",
        ),
        ("estimator = 'own_code:Dearest'", [], "of an Estimator class"),
        ("contestants.x = { timeout = 2 }", [], "contestants.x: unknown key 'timeout'"),
        ("contestants.'fixed order' = {}", [], "the name 'fixed order' is taken"),
        ("state = 's.json'", ["--seeds", 2], "would learn from the last"),
        ("log = 'scenario.toml'", [], "is an input of this run"),
    ],
)
def test_a_mistake_is_named(scenario, keys, arguments, message):
    result = simulate(scenario(keys), *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
