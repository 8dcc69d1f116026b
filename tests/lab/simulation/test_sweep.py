import csv

import pytest

from seqaccess.lab.simulation.sweep import Sweep, expand, parse_sweep, sweeps_in
from tests.lab.simulation.test_command import ROOT, SCENARIOS, SWEEP, figures, simulate

SCENARIO = """\
timeout = 1
requests = 40
resources.a = { cost = 1, delay = "5ms", hit = 0.5 }
resources.b = { cost = 9, delay = "5ms" }
"""


@pytest.fixture
def scenario(tmp_path):
    (path := tmp_path / "scenario.toml").write_text(SCENARIO)
    return path


@pytest.mark.parametrize(
    ("text", "path", "values"),
    [
        ("keys.skew=0.6,1", ("keys", "skew"), [0.6, 1]),
        (" timeout = 50ms, 1s,2 ", ("timeout",), ["50ms", "1s", 2]),
        ('resources."a.b".holds=[0,0.3],0.5', ("resources", "a.b", "holds"), [[0, 0.3], 0.5]),
        ('planner="dp",{name="fptas"}', ("planner",), ["dp", {"name": "fptas"}]),
    ],
)
def test_values_are_toml_or_plain_text(text, path, values):
    assert parse_sweep(text) == (path, values)


def test_a_setting_may_be_in_a_list_in_every_resource_or_not_yet_written():
    table = {"planner": "dp", "phases": [{"at": 1}], "resources": {"a": {}, "b": {"hit": 1}}}
    written = {"phases.0.at": [2], "resources": {"*": {"hit": [0.5]}}, "planner.delta": [0.1]}
    ((point, changed),) = expand(table, [*sweeps_in(written), Sweep(("keys", "skew"), [0])])
    assert list(point) == ["phases.0.at", "resources.*.hit", "planner.delta", "keys.skew"]
    assert changed == {
        "planner": {"name": "dp", "delta": 0.1},
        "phases": [{"at": 2}],
        "resources": {"a": {"hit": 0.5}, "b": {"hit": 0.5}},
        "keys": {"skew": 0},
    }


def test_each_row_of_a_sweep_is_the_run_with_those_settings(scenario, tmp_path):
    out, plot = tmp_path / "out.csv", tmp_path / "out.svg"
    sweeps = ("--sweep=resources.a.hit=0.2,0.8", "--sweep=max_parallel=1,2")
    result = simulate(scenario, *sweeps, "--seeds=2", "--jobs=1", "--csv", out, "--plot", plot)
    assert "±" in result.stdout
    for words in ("resources.a.hit", "max_parallel = 2", "hedged fixed order", "95% intervals"):
        assert words in plot.read_text()
    rows = {tuple(row.values())[:4]: row for row in csv.DictReader(out.open())}
    assert len({key[:3] for key in rows}) == 8
    scenario.write_text(SCENARIO.replace("0.5", "0.8"))
    alone = figures(scenario, "--seed", 1, "--max-parallel", 2)
    for score in (alone["agent"], *alone["baselines"]):
        assert float(rows["0.8", "2", "1", score["name"]]["loss"]) == score["loss"]


def test_the_kept_sample_sweeps_a_difficulty_that_lowers_what_can_be_served():
    assert f"```toml\n{SWEEP.read_text()}```" in (ROOT / "docs/studies.md").read_text()
    points = figures(SWEEP, "--requests", 100, "--jobs", 1)["sweep"]
    assert [point["settings"] for point in points] == [{"difficulty": d} for d in (0, 0.5, 0.9)]
    served = [point["summary"][-1]["success"]["mean"] for point in points]
    assert served[0] > served[1] > served[2]


def test_a_plot_of_seeds_shows_their_mean(scenario, tmp_path):
    study = figures(scenario, "--seeds=3", "--jobs=1", "--plot", tmp_path / "out.svg")
    mean = study["summary"][0]["loss"]["mean"]
    assert f"seqaccess: {mean:.4f}" in (tmp_path / "out.svg").read_text()


def test_a_network_is_swept_with_its_own_figures(tmp_path):
    out, plot = tmp_path / "out.csv", tmp_path / "out.svg"
    arguments = ("--sweep=network.cache.size=1,200", "--requests=15", "--jobs=1")
    result = simulate(SCENARIOS / "network.toml", *arguments, "--csv", out, "--plot", plot)
    assert "path stretch" in result.stdout
    assert "hit ratio" in plot.read_text()
    small, large = (r for r in csv.DictReader(out.open()) if r["contestant"] == "shortest path")
    assert float(small["hit_ratio"]) < float(large["hit_ratio"])
    assert float(small["path_stretch"]) > float(large["path_stretch"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sweep=timeout"], "a setting and its values"),
        (["--sweep=resources.aa.hit=1"], "resources has no 'aa'; did you mean 'a'"),
        (["--sweep=resources.a.hti=1"], "did you mean 'hit'"),
        (["--sweep=resources.a.hit=0.5,7"], "(with resources.a.hit = 7)"),
        (["--sweep=timeout.x=1"], "timeout is a single value"),
        (["--sweep=timeout=1,1"], "each only once"),
        (["--sweep=seed=1,2"], "use --seeds"),
        (["--sweep=requests=1,2", "--requests=3"], "both swept and set"),
        ([f"--sweep=x{n}=1,2,3,4" for n in range(5)], "1,024 combinations"),
        (["--plot=a.png", "--figure=hit_ratio"], "only a [network] scenario"),
        (["--plot=a.png", "--csv=a.png"], "also the file of --plot"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(scenario, arguments, message):
    result = simulate(scenario, *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert "Simulating" not in result.stderr
