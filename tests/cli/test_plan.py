import json

import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess.registry import installed

TABLE = "name,p,c,d\nnear,0.2,0.1,1\nfar,0.9,0.5,1\n"


@pytest.fixture
def run(tmp_path):
    def run(flags, table=TABLE):
        (tmp_path / "a.csv").write_text(table)
        return CliRunner().invoke(main, ["plan", str(tmp_path / "a.csv"), *flags.split()])

    return run


def test_json(run):
    record = json.loads(run("--deadline 1 --json").stdout)
    assert [record[key] for key in ("order", "utility", "delay", "gap")] == [["far"], 0.4, 1, 0]


@pytest.mark.parametrize(
    ("flags", "rounds"),
    [
        ("--deadline 0", []),
        ("--deadline 1000ms --planner greedy", [["near"]]),
        ("--deadline 2 --planner fptas --epsilon 0.001", [["near"], ["far"]]),
        ("--deadline 1 --planner dp --option delta=0.5", [["far"]]),
        ("--deadline 1 --max-parallel 2 --reward 100", [["far", "near"]]),
    ],
)
def test_flags(run, flags, rounds):
    assert list(map(sorted, json.loads(run(f"{flags} --json").stdout)["rounds"])) == rounds


def test_compare_ranks_every_planner_and_gives_each_its_own_options(run):
    records = json.loads(run("--deadline 1 --compare --epsilon 0.1 --seed 1 --json").stdout)
    assert sorted(record["planner"] for record in records) == installed().names("planner")
    assert (records[0]["utility"], records[-1]["utility"]) == (0.4, 0.1)


def test_compare_goes_on_when_one_planner_refuses(run):
    table = "p,c,d\n" + "".join(f"0.{i},0,{i**0.5 / 2}\n" for i in range(1, 9))
    result = run("--deadline 3 --compare --delta 1e-12", table)
    assert result.exit_code == 0
    assert "No plan from dp: " in result.stdout and "greedy-c" in result.stdout


def test_an_empty_plan_points_at_the_reward(run):
    assert "see --reward" in run("--deadline 1", "name,p,c,d\norigin,0.9,30,1").stdout


@pytest.mark.parametrize(
    ("flags", "table", "message"),
    [
        ("--deadline soon", TABLE, "--deadline: 'soon' is not a number"),
        ("--deadline -1", TABLE, "--deadline: it must be"),
        ("--deadline 200", "p,c,d (ms)\n1,0,50", "give one: 200ms?"),
        ("--deadline 1 --reward nan", TABLE, "--reward must be"),
        ("--deadline 1 --epsilon 0.1", TABLE, "no option epsilon; use --planner fptas"),
        ("--deadline 1 --option delta", TABLE, "KEY=VALUE"),
        ("--deadline 1 --compare --option x=1", TABLE, "no planner has the option 'x'"),
        ("--deadline 1", TABLE + "x,2,0,1", "a.csv: row 4, column p"),
    ],
)
def test_bad_input_exits_with_2(run, flags, table, message):
    result = run(flags, table)
    assert (result.exit_code, message in result.stderr) == (2, True), result.output
