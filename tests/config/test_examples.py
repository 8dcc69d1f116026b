"""The configs that we ship, their schema, and the configuration page."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess.config.settings import ResourceSettings, Settings
from seqaccess.config.toml import read_toml

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted(ROOT.glob("configs/*.toml"))
PAGE = (ROOT / "docs/configuration.md").read_text()
HTTP = {"adapter": "http", "url": "http://127.0.0.1/{key}"}


@pytest.fixture(scope="module")
def schema():
    return jsonschema.Draft202012Validator(json.loads((ROOT / "configs/schema.json").read_text()))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_is_valid_and_gives_no_warning(path, schema, monkeypatch):
    for name in re.findall(r"\$\{(\w+)\}", path.read_text()):
        monkeypatch.setenv(name, "a-secret-that-is-long-enough")
    result = CliRunner().invoke(main, ["check", str(path), "--json"])
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["warnings"] == []
    schema.validate(read_toml(path))


def test_the_shipped_schema_is_current(schema):
    schema.check_schema(schema.schema)
    printed = json.loads(CliRunner().invoke(main, ["check", "--schema"]).stdout)
    assert printed == schema.schema, "run: seqaccess check --schema > configs/schema.json"


@pytest.mark.parametrize(
    ("valid", "top", "resource"),
    [
        (True, {"timeout": "1s", "planner": {"name": "fptas", "epsilon": 0.1}}, HTTP),
        (True, {"observers": ["otel", {"name": "log", "path": "a"}]}, HTTP | {"cost": "${C}"}),
        (True, {}, {"adapter": "mine:Shelf", "size": 3, "delay": "1ms"}),
        (True, {}, HTTP | {"summary": {"format": "bloom", "source": "a", "refresh": "1s"}}),
        (False, {"timout": 1}, HTTP),
        (False, {"timeout": -1}, HTTP),
        (False, {"planner": {"name": "fptas", "epsilom": 0.1}}, HTTP),
        (False, {"serve": {"prot": 1}}, HTTP),
        (False, {}, {"adapter": "http"}),
        (False, {}, HTTP | {"cots": 1}),
        (False, {}, HTTP | {"cost": -1}),
        (False, {}, HTTP | {"p": 2}),
        (False, {}, HTTP | {"summary": {"format": "bloom"}}),
    ],
)
def test_the_schema_tells_right_from_wrong(schema, valid, top, resource):
    assert schema.is_valid(top | {"resources": {"a": resource}}) == valid


def test_the_page_lists_every_key():
    keys = {*Settings.model_fields, *ResourceSettings.model_fields} - {"resources", "serve"}
    assert set(re.findall(r"^\| `(\w+)` \|", PAGE, re.MULTILINE)) == keys


async def test_the_pages_own_code(load, tmp_path):
    module, config = re.findall(r"test_examples.py -->\n```\w+\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "mine.py").write_text(module)
    async with load(config).build() as agent:
        assert [(await agent.access(k)).value for k in ("12345", "123456")] == [b"short", b"123456"]
