import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main

ROOT = Path(__file__).parents[3]
SCENARIOS = ROOT / "configs/scenarios"
SINGLE = [path for path in sorted(SCENARIOS.glob("*.toml")) if path.stem != "network"]
*SAMPLES, SWEEP = sorted(ROOT.glob("tests/fixtures/scenario-v[123].toml"))
SAMPLE = SAMPLES[-1]


def simulate(*arguments):
    return CliRunner().invoke(main, ["simulate", *map(str, arguments)])


def figures(*arguments):
    result = simulate(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("path", [*SINGLE, *SAMPLES], ids=lambda path: path.name)
def test_every_scenario_runs_and_its_figures_add_up(path):
    report = figures(path, "--requests", 250)
    agent = report["agent"]
    assert report["floor"]["loss"] <= agent["loss"]
    assert agent["success"] > 0.8
    assert agent["loss"] == pytest.approx(agent["cost"] / report["reward"] + 1 - agent["success"])
    served = sum(resource["served"] for resource in report["resources"].values())
    assert served == pytest.approx(agent["success"])


def test_a_run_repeats_exactly_until_the_seed_changes():
    arguments = (SCENARIOS / "icn.toml", "--requests", 100)
    assert figures(*arguments) == figures(*arguments) != figures(*arguments, "--seed", 1)


def test_the_agent_with_a_fixed_list_scores_what_the_fixed_baseline_does(tmp_path):
    (path := tmp_path / "same.toml").write_text(
        "timeout = 10\nrequests = 200\nplanner = 'fixed'\n"
        "resources.a = { cost = 1, delay = '5ms', spread = 0, hit = 0.5 }\n"
        "resources.b = { cost = 3, delay = '5ms', spread = 0, hit = 0.8 }\n"
    )
    report = figures(path)
    fixed = next(score for score in report["baselines"] if score["name"] == "fixed order")
    for figure in ("loss", "success", "attempts", "latency"):
        assert report["agent"][figure] == pytest.approx(fixed[figure], rel=1e-3)


def test_overlap_is_counted_only_where_it_is_allowed():
    arguments = (SCENARIOS / "racks.toml", "--requests", 300)
    overlapping, sequential = figures(*arguments), figures(*arguments, "--max-parallel", 1)
    assert overlapping["agent"]["overlap"] > 0 == sequential["agent"]["overlap"]
    assert len(overlapping["baselines"]) == len(sequential["baselines"]) + 2
    assert overlapping["resources"]["far-1"]["group"] == "far"


def test_it_prints_a_table_and_draws_the_losses(tmp_path):
    result = simulate(SCENARIOS / "caches.toml", "--requests", 50, "--plot", tmp_path / "loss.svg")
    for name in ("seqaccess", "one positive (Squid)", "clairvoyant floor"):
        assert name in result.stdout
        assert name in (tmp_path / "loss.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml: No such file"),
        ([SAMPLE, "--plot", "loss.toml"], "must end in .png"),
        ([SAMPLE, "--plot", "absent/loss.png"], "no folder absent"),
        ([SAMPLE, "--planner", "adaptiv"], "did you mean 'adaptive'"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(arguments, message):
    result = simulate(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_config_is_not_taken_for_a_scenario(tmp_path):
    (path := tmp_path / "config.toml").write_text("[resources.edge]\nadapter = 'http'\n")
    assert "this is a config" in simulate(path).stderr


def test_the_scenario_in_the_docs_is_the_kept_sample():
    assert f"```toml\n{SAMPLE.read_text()}```" in (ROOT / "docs/simulation.md").read_text()
