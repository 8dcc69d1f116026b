"""Finding plugins: through entry points, passed in directly, or named as `module:attribute`."""

import asyncio
import sys
from types import SimpleNamespace

import pytest

from seqaccess import Agent, Hit, InputError, PluginError, Resource
from seqaccess.plugin import Planner, hookimpl
from seqaccess.registry import installed

HEAD = "from seqaccess import *\nfrom seqaccess.plugin import hookimpl\n"
SHELF = (
    HEAD
    + """
class Shelf(Adapter):
    async def access(self, request, timeout):
        return Hit(b"from the shelf")

@hookimpl
def seqaccess_adapters():
    return {"shelf": Shelf}
"""
)
BROKEN = {
    "syntax": ("def (", "SyntaxError"),
    "missing package": ("import no_such_package", "no_such_package"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "no hook": ("", "no function marked @hookimpl"),
    "hook raises": (HEAD + "@hookimpl\ndef seqaccess_adapters(): 1 / 0", "ZeroDivisionError"),
    "misspelt hook": (HEAD + "@hookimpl\ndef seqaccess_adaptors(): ...", "seqaccess_adaptors"),
    "no table": (HEAD + "@hookimpl\ndef seqaccess_adapters(): return [Adapter]", "list"),
    "wrong class": (HEAD + "@hookimpl\ndef seqaccess_planners(): return {'p': int}", "Planner"),
    "name not text": (HEAD + "@hookimpl\ndef seqaccess_adapters(): return {1: Adapter}", "name"),
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a one-module distribution on the path, as pip would."""
    modules = []

    def install(name, source):
        modules.append(module := name.replace("-", "_"))
        (tmp_path / f"{module}.py").write_text(source)
        (info := tmp_path / f"{module}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[seqaccess]\n{name} = {module}\n")
        monkeypatch.syspath_prepend(tmp_path)
        installed.cache_clear()

    yield install
    installed.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


def served(folder, config):
    async def main():
        async with Agent.from_config(folder / "config.toml") as agent:
            return (await agent.access("key", timeout=30)).unwrap()

    (folder / "config.toml").write_text(config)
    return asyncio.run(main())


def test_the_built_ins_load_as_plugins():
    registry = installed()
    assert not registry.problems
    assert {"http", "redis", "memcached", "ndn", "coap"} <= set(registry.names("adapter"))
    assert {"bloom", "squid"} <= set(registry.names("summary"))
    assert {"greedy", "exact", "adaptive"} <= set(registry.names("planner"))
    assert {"log", "otel", "prometheus"} <= set(registry.names("observer"))


@pytest.mark.parametrize(("source", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_plugin_is_named_and_takes_no_other_down(install, tmp_path, source, cause, caplog):
    install("acme-broken", source)
    install("acme-shelf", SHELF)
    assert served(tmp_path, '[resources.a]\nadapter = "shelf"') == b"from the shelf"
    (message,) = (message for message in caplog.messages if "acme" in message)
    assert "acme-broken" in message and cause in message
    with pytest.raises(InputError, match=r"(?s)unknown adapter 'its-own'.*acme-broken"):
        installed().find("adapter", "its-own")


def test_an_installed_package_cannot_take_a_built_ins_name(install, caplog):
    install("aardvark", SHELF.replace('"shelf"', '"http"'))
    assert installed().find("adapter", "http").__module__.startswith("seqaccess_plugins.")
    assert "adapter 'http' of aardvark is ignored" in caplog.text


@pytest.mark.parametrize(
    "config",
    [
        '[resources.a]\nadapter = "prototype:Shelf"',
        'plugins = ["prototype"]\n[resources.a]\nadapter = "shelf"',
    ],
)
def test_a_prototype_needs_no_packaging(tmp_path, config):
    (tmp_path / "prototype.py").write_text(SHELF)
    try:
        assert served(tmp_path, config) == b"from the shelf"
    finally:
        sys.modules.pop("prototype", None)


async def test_a_plugin_passed_in_serves_that_agent_only():
    class Nothing(Planner):
        def solve(self, problem):
            return []

    async def fetch(request, timeout):
        return Hit()

    plugin = SimpleNamespace(seqaccess_planners=hookimpl(lambda: {"nothing": Nothing}))
    resources = [Resource("a", fetch)]
    async with Agent(resources, planner="nothing", plugins=[plugin], reward=100) as agent:
        outcome = await agent.access("key")
    assert (outcome.status, outcome.plan.planner) == ("declined", "nothing")
    with pytest.raises(InputError, match="unknown planner 'nothing'"):
        Agent(resources, planner="nothing")


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("HTPP", InputError, "did you mean 'http'"),
        ("no_such_module:Shelf", PluginError, "no_such_module:Shelf could not be loaded"),
        ("json:Shelf", PluginError, "has no attribute 'Shelf'"),
        ("json:JSONDecoder", PluginError, "not a subclass of Adapter"),
    ],
)
def test_a_name_that_stands_for_nothing(name, error, message):
    with pytest.raises(error, match=message):
        installed().find("adapter", name)


def test_a_broken_plugin_that_was_asked_for_by_name_is_an_error():
    with pytest.raises(PluginError, match="json could not be loaded"):
        installed().with_plugins(["json"])
