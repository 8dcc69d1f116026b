import json
import os

from click.testing import CliRunner

from seqaccess.cli.main import main
from tests.cli.sites import run

THEIRS = """
from seqaccess import Adapter
from seqaccess.plugin import hookimpl

class Shelf(Adapter):
    '''Keeps things.'''
    def __init__(self, size: int = 3, lock=object()): ...

@hookimpl
def seqaccess_adapters():
    return {"shelf": Shelf}
"""


def test_options_are_listed_with_their_defaults():
    lines = CliRunner().invoke(main, ["plugins", "http"]).stdout.splitlines()
    assert lines[0].startswith("adapter http (seqaccess): Fetches")
    assert ["url", "required"] in [line.split()[:2] for line in lines]
    assert any("miss_statuses" in line and "[404, 410]" in line for line in lines)


def test_a_misspelt_name():
    result = CliRunner().invoke(main, ["plugins", "htp"])
    assert (result.exit_code, "did you mean 'http'" in result.stderr) == (2, True)


def test_a_broken_plugin_is_named_and_the_others_are_listed(tmp_path):
    (tmp_path / "theirs.py").write_text(THEIRS)
    (tmp_path / "broken.py").write_text("raise SystemExit('no')")
    (info := tmp_path / "third-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: third\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[seqaccess]\nbad = broken\ngood = theirs\n")
    result = run("plugins", "--json", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    listing = json.loads(result.stdout)
    plugins = {plugin["name"]: plugin for plugin in listing["plugins"]}
    assert {"http", "bloom", "greedy", "log"} <= set(plugins)
    assert (plugins["shelf"]["origin"], plugins["shelf"]["description"]) == (
        "third",
        "Keeps things.",
    )
    assert plugins["shelf"]["options"]["properties"]["size"]["default"] == 3
    (problem,) = listing["problems"]
    assert "bad (third)" in problem
    assert problem.encode() in result.stderr
