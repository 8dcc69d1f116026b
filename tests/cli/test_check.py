import json

import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess_plugins.summaries.bloom import publish
from tests.cli.sites import three_sites

HTTP = '\n[resources.a]\nadapter = "http"\nurl = "http://127.0.0.1:1/{key}"\n'


@pytest.fixture
def check(tmp_path):
    def check(text, *flags):
        (tmp_path / "a.toml").write_text(text)
        return CliRunner().invoke(main, ["check", str(tmp_path / "a.toml"), *flags])

    return check


def test_a_valid_config_with_a_warning(check, tmp_path):
    text = 'reward = 1\nlog = "log"\nstate = "state"' + HTTP + "cost = 2"
    result = check(text)
    assert result.exit_code == 0
    assert "is valid, with 1 warning" in result.stdout
    assert "never be tried" in json.loads(check(text, "--json").stdout)["warnings"][0]
    assert [path.name for path in tmp_path.iterdir()] == ["a.toml"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HTTP + "cots = 1", "did you mean 'cost'"),
        (HTTP + "[serve]\nprot = 1", "serve: unknown key 'prot'"),
        (HTTP + '[serve]\nstate = "s"', "agent's state goes above every table"),
        (HTTP + '[serve]\nidempotent_methods = "POST"', 'should be a list, such as ["POST"]'),
        ('log = "nowhere/log"' + HTTP, "log: there is no folder"),
        ('state = "."' + HTTP, "is a folder"),
    ],
)
def test_a_mistake(check, text, message):
    result = check(text, "--json")
    assert result.exit_code == 2
    assert message in result.stderr
    assert message in json.loads(result.stdout)["errors"][0]


def test_the_probe_reaches_every_resource_whatever_the_plan_would_be(check, tmp_path):
    publish(tmp_path / "summary", ["other"])
    with three_sites(tmp_path) as tables:
        tables += 'p = 0\nsummary = { format = "bloom", source = "summary" }'
        result = check("reward = 0.1" + tables, "--probe", "--key", "one", "--json")
        files_alone = tables[tables.index("[resources.files]") :]
        miss = check("timeout = 20\n" + files_alone, "--probe")
        no_summary = check(files_alone.replace('"summary"', '"absent"'), "--probe")
    probes = [resource["probe"] for resource in json.loads(result.stdout)["resources"].values()]
    assert [(p["result"], p["ok"]) for p in probes] == [
        ("error", False),
        ("timeout", False),
        ("hit", True),
    ]
    assert (result.exit_code, miss.exit_code, no_summary.exit_code) == (1, 0, 1)
    assert "1 of 1 passed the probe" in miss.stdout
    assert "files: summary: " in no_summary.stdout


def test_a_disabled_resource_is_marked(check):
    assert "a (disabled)" in check(HTTP + "enabled = false").stdout


def test_a_probe_does_not_warn_that_its_reply_has_no_prices(check, tmp_path, caplog):
    with three_sites(tmp_path) as tables:
        files = tables[tables.index("[resources.files]") :]
        result = check(f"timeout = 20\n{files}prices.tokens = 1", "--probe", "--key", "one")
    assert " hit " in result.stdout and "states none of" not in caplog.text
