import inspect
import sys
import traceback

import pytest

from seqaccess import Agent, InputError, PluginError, SeqaccessError
from seqaccess.config.loader import load_config
from seqaccess.config.settings import Settings

FETCH = '\n[resources.a]\nadapter = "mine:fetch"\n'
SHELF = '\n[resources.a]\nadapter = "mine:Shelf"\n'
HTTP = '\n[resources.a]\nadapter = "http"\nurl = "http://127.0.0.1:1/{key}"\n'


def test_the_keys_and_their_defaults_are_the_agents():
    parameters = inspect.signature(Agent).parameters
    assert set(Settings.model_fields) - {"serve"} == set(parameters)
    for name, default in Settings().model_dump().items():
        if not isinstance(default, list | dict):
            assert parameters[name].default == default


def test_a_resource_gets_its_common_keys(load):
    keys = (
        'cost = 2\np = 0.5\ndelay = "5ms"\nattempt_timeout = "1m"\nmax_in_flight = 4\ngroup = "g"'
    )
    made = load(FETCH + keys).resources["a"].make()
    assert (made.name, made.cost, made.p, made.delay) == ("a", 2, 0.5, 0.005)
    assert (made.attempt_timeout, made.max_in_flight, made.group) == (60, 4, "g")


async def test_settings_reach_the_agent_and_overrides_win(load):
    config = load('timeout = "200ms"\nreward = 50\nplanner = "greedy"' + FETCH)
    async with config.build(reward=60) as agent:
        explanation = agent.explain("k")
    assert (explanation.timeout, explanation.reward, explanation.planner) == (0.2, 60, "greedy")


async def test_paths_are_relative_to_the_file(load, tmp_path, monkeypatch):
    load('log = "out.jsonl"\nstate = "state.json"' + FETCH)
    monkeypatch.chdir(tmp_path.parent)
    async with Agent.from_config(f"{tmp_path.name}/a.toml") as agent:
        await agent.access("k")
    assert (tmp_path / "out.jsonl").read_text().count("\n") == 1
    assert (tmp_path / "state.json").exists()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (FETCH, "k"),
        (SHELF, 3),
        (SHELF + 'size = "${UNSET_SIZE:-5}"', 5),
        ('[resources.a]\nadapter = "mine:shelf"', 7),
        ('[resources.a]\nadapter = "mine.py:fetch"', "k"),
        ('plugins = ["mine"]\n[resources.a]\nadapter = "shelf"\nsize = 9', 9),
    ],
)
async def test_code_beside_the_config_needs_no_packaging(load, text, value):
    async with load(text).build() as agent:
        assert (await agent.access("k")).value == value


def test_a_parameter_may_share_its_name_with_a_common_key_or_a_method(load):
    made = load(SHELF + 'copy = [1]\ndelay = "2ms"').resources["a"].make()
    assert (made.adapter.copy, made.adapter.delay, made.delay) == ([1], 0.002, 0.002)


@pytest.mark.parametrize("name", ["mine", "json"])
async def test_the_file_beside_the_config_wins_over_a_module_of_that_name(load, tmp_path, name):
    load(FETCH)
    before = sys.modules[name]
    (other := tmp_path / "other").mkdir()
    (other / f"{name}.py").write_text("async def fetch(request, timeout): return 'other'")
    (other / "b.toml").write_text(FETCH.replace("mine", name))
    assert await load_config(other / "b.toml").resources["a"].make().adapter(None, 1) == "other"
    assert sys.modules[name] is before


async def test_observers_add_up(load):
    config = load('observers = ["mine:Tagger", { name = "mine:Tagger", tag = "x" }]' + FETCH)
    mine = sys.modules["mine"]
    async with config.build(observers=[mine.Tagger("extra")]) as agent:
        await agent.access("k")
    assert sorted(mine.seen) == [("extra", "k"), ("plain", "k"), ("x", "k")]


def test_each_build_has_its_own_adapters(load):
    resource = load(SHELF + "copy = []").resources["a"]
    resource.make().adapter.copy.append(1)
    assert resource.make().adapter.copy == []


def test_resources_are_equal_while_unchanged(load, monkeypatch):
    text = HTTP + 'headers = { A = "${TOKEN}" }\nsummary = { format = "bloom", source = "f" }\n'
    monkeypatch.setenv("TOKEN", "one")
    before = load(text + 'delay = "10ms"').resources["a"]
    assert load("timeout = 3" + text + "delay = 0.01\ncost = 1").resources["a"] == before
    assert load(text + 'delay = "11ms"').resources["a"] != before
    assert load(text.replace('"f"', '"g"') + 'delay = "10ms"').resources["a"] != before
    monkeypatch.setenv("TOKEN", "two")
    assert load(text + 'delay = "10ms"').resources["a"] != before


def test_variables(load, monkeypatch):
    monkeypatch.setenv("WORD", '${NOT_AGAIN} "\\1')
    monkeypatch.setenv("EMPTY", "")
    table = '[serve]\nx = ["<${WORD}>", "$${WORD}", "$5", "${EMPTY:-d}"]\n# ${UNSET}'
    assert load(table + FETCH).serve == {"x": ['<${NOT_AGAIN} "\\1>', "${WORD}", "$5", "d"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no resources"),
        ("timout = 1" + FETCH, "did you mean 'timeout'"),
        ('[resource.a]\nadapter = "http"', "did you mean 'resources'"),
        ('[[resources]]\nadapter = "http"', r"headed \[resources.NAME\]"),
        ('[resources]\nadapter = "http"', r"headed \[resources.NAME\]"),
        ('[resources.a]\nadapter = "htp"', "resources.a: unknown adapter.*did you mean 'http'"),
        ('[resources.a]\nadaptor = "http"', "did you mean 'adapter'"),
        ('[resources.a]\nadapter = "http"', "resources.a: url: is required"),
        ("[resources.a]\ncost = 1", "adapter is required: one of .*http"),
        ('[resources.10.0.0.1]\nadapter = "http"', r'\[resources."10.0.0.1"\]'),
        (HTTP + "cots = 1", "resources.a: unknown key 'cots'; did you mean 'cost'"),
        (HTTP + 'model = "tiny"', "unknown key 'model'; choose from .*json"),
        (HTTP + "miss_statuses = 404", "miss_statuses: should be a list"),
        (HTTP + 'budget = { cost = 1, per = "day" }', '"1h", "1d"'),
        (HTTP + 'budget = { cost = "$20", per = "1d" }', "cost: should be a number such as 20"),
        (HTTP + 'cost = "$20"', "cost: should be a number such as 20"),
        (HTTP + "header = {}", "did you mean 'headers'"),
        (HTTP + "reward = 1", "reward goes above every table"),
        (HTTP + 'summary = { format = "blom" }', "resources.a.summary: .*did you mean 'bloom'"),
        (HTTP + 'summary = { source = "f" }', "format is required"),
        (HTTP + 'summary = "f"', "summary: should be a table, such as { format"),
        (SHELF + "sise = 1", "did you mean 'size'"),
        (SHELF + 'size = "big"', "size: should be a valid integer"),
        (FETCH + "size = 1", "unknown key 'size'"),
        (FETCH.replace("fetch", "fech"), "did you mean 'fetch'"),
        (FETCH.replace("mine", "yours"), "no module 'yours'"),
        (FETCH.replace("fetch", "Fussy"), "token: is required"),
        (FETCH + "cost = -1", "resources.a: cost: should be greater"),
        (FETCH + "cost = true", "cost: should be a number"),
        (FETCH + "p = 1.5", "p: should be less"),
        (FETCH + "p = nan", "p: should be a finite"),
        (FETCH + 'group = "${UNSET}"', "resources.a.group: .* UNSET is not set"),
        (FETCH + 'group = "${oops"', r"write \${NAME}"),
        ("timeout = 0" + FETCH, "timeout: should be greater than 0"),
        ("timeout = nan" + FETCH, "timeout: should be a finite"),
        ("reward = 0" + FETCH, "reward: should be greater than 0"),
        ('timeout = "soon"' + FETCH, "is not a duration"),
        ('planner = "gredy"' + FETCH, "did you mean 'greedy'"),
        ('planner = { name = "fptas", epsilom = 1 }' + FETCH, "did you mean 'epsilon'"),
        ("observers = [1]" + FETCH, "observers.0: should be a name"),
        ('estimator = "best"' + FETCH, 'estimator: should be "learned", "stated" or module:attr'),
    ],
)
def test_a_mistake_is_named_with_its_place(load, text, message):
    with pytest.raises(InputError, match=rf"a\.toml: .*{message}"):
        load(text)


def test_mistakes_in_several_resources_are_reported_together(load):
    with pytest.raises(InputError, match=r"resources.a: cost.*\n.*resources.b: unknown adapter"):
        load(FETCH + 'cost = -1\n[resources.b]\nadapter = "x"')


def test_a_broken_module_is_named(load, tmp_path):
    (tmp_path / "mine.py").write_text("import not_there")
    with pytest.raises(PluginError, match=r"mine:fetch could not be loaded.*'not_there'"):
        load(FETCH)


@pytest.mark.parametrize("secret", ["hunter2", "HUNTER2\n'\"", "hunter2/@"])
@pytest.mark.parametrize(
    "text",
    [
        'timeout = "${SECRET}"' + FETCH,
        'state = "rediz://:${SECRET}@127.0.0.1"' + FETCH,
        '[resources.a]\nadapter = "${SECRET}"',
        '[resources.a]\nadapter = "http"\nurl = "ftp://me:${SECRET}@127.0.0.1/{key}"',
        '[resources.a]\nadapter = "mine:Fussy"\ntoken = "${SECRET}"',
        '[resources.a]\nadapter = "mine:Fussy"\ntoken = 1\nurl = "x://me:hunter2@127.0.0.1"',
        HTTP + 'headers = "${SECRET}"',
    ],
)
def test_secrets_stay_out_of_errors(load, monkeypatch, text, secret):
    monkeypatch.setenv("SECRET", secret)
    with pytest.raises(SeqaccessError) as caught:
        load(text).build()
    assert "hunter2" not in "".join(traceback.format_exception(caught.value)).lower()


def test_secrets_stay_out_of_reprs(load):
    config = load('state = "redis://:hunter2@127.0.0.1"' + HTTP + 'headers = { A = "hunter2" }')
    assert "hunter2" not in repr((config, config.resources, config.settings))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("reward = 10" + FETCH + "cost = 10", "resources.a will never be tried"),
        ("reward = 10\npenalty = 1" + FETCH + "cost = 10", None),
        (FETCH + "cost = 1e9", None),
        (FETCH + "delay = 20", "its delay is 20 s"),
        (FETCH + 'group = "rak"', "alone in group 'rak'"),
        (HTTP + "prices.tokens = 2", "has prices but no cost"),
        (HTTP + "prices.tokens = 2\ncost = 1", None),
        ("serve.proxy_port = 0" + HTTP.replace("{key}", "v1"), "has no {key} in its url"),
        (HTTP.replace("{key}", "v1"), None),
        (HTTP + 'headers.A = "Bearer $FREE_KEY"', "headers.A: $FREE_KEY is taken as it is"),
        (HTTP + 'headers.A = "${FREE_KEY} $NOT_SET_HERE"', None),
        (FETCH + 'budget = { cost = 5, per = "1d" }', "which every restart refills"),
        (FETCH + 'budget = { cost = 5, per = "1m" }', None),
        ('state = "s"' + FETCH + 'budget = { cost = 5, per = "1d" }', None),
        (FETCH + "enabled = false", "every resource has enabled = false"),
    ],
)
def test_warnings(load, caplog, monkeypatch, text, warning):
    monkeypatch.setenv("FREE_KEY", "a$FREE_KEY")
    config = load(text)
    config.build()
    assert [warning in text for text in config.warnings] == ([True] if warning else [])
    assert caplog.messages == list(config.warnings)
