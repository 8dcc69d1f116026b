import json

import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main


def study(folder, flags):
    return CliRunner().invoke(main, ["study", "--out", str(folder), *flags.split()])


def test_the_means_are_the_known_ones_and_both_figures_are_drawn(tmp_path):
    result = study(tmp_path / "new", "--draws 500 --deadline 4 --workers 1 --json")
    means = {record["delays"]: record["utility"] for record in json.loads(result.stdout)}
    known = {
        "equal": [0.896, 0.861, 0.630, 0.508, 0.472],
        "unequal": [0.894, 0.823, 0.569, 0.494, 0.449],
    }
    for case, figures in known.items():
        assert list(means[case]) == ["fptas", "greedy", "greedy-c", "greedy-p", "random"]
        assert list(means[case].values()) == pytest.approx(figures, abs=0.035)
        assert (tmp_path / f"new/study-{case}.png").read_bytes().startswith(b"\x89PNG")


def test_workers_change_nothing(tmp_path):
    one, two = (study(tmp_path, f"--draws 60 --deadline 2 --workers {n}").stdout for n in (1, 2))
    assert one == two and "unequal" in one


@pytest.mark.parametrize("flags", ["--epsilon 0", "--deadline nan", "--draws 0"])
def test_bad_input_is_refused_before_the_wait(tmp_path, flags):
    assert study(tmp_path, flags).exit_code == 2
    assert not list(tmp_path.iterdir())
