"""Gateways, and a library agent before them, as resources of one another."""

import asyncio
import contextlib
import json

import pytest

from seqaccess import Agent, Resource
from seqaccess.service.http.listener import Sockets, url_of
from seqaccess.service.options import ServeOptions
from seqaccess.service.processes.crew import Solo
from seqaccess.service.settings import Setup
from seqaccess_plugins.adapters.http import HttpAdapter
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.plugins.wire import reply, serving


@contextlib.asynccontextmanager
async def network(folder, neighbours, origin=None, proxy=False):
    """Links cost 1, and the last gateway has `origin` for 10. Yields each one's URL template."""
    async with contextlib.AsyncExitStack() as stack:
        options = ServeOptions(port=0, proxy_port=0)
        sockets = {name: stack.enter_context(Sockets.open(options)) for name in neighbours}
        urls = {
            name: f"{url_of(one.proxy)}/{{key}}"
            if proxy
            else f"{url_of(one.api)}/v1/access/{{key}}"
            for name, one in sockets.items()
        }
        for name, others in neighbours.items():
            resources = {other: (urls[other], 1) for other in others}
            if origin and name == list(neighbours)[-1]:
                resources["origin"] = f"{origin.url}/{{key}}", 10
            (path := folder / f"{name}.toml").write_text(
                f'name = "{name}"\nlog = "{name}.jsonl"\ntimeout = 20\nplanner = "fixed"\n'
                "[serve]\nproxy_port = 0\n"
                + "".join(
                    f'[resources.{other}]\nadapter = "http"\nurl = "{url}"\ncost = {cost}\n'
                    for other, (url, cost) in resources.items()
                )
            )
            await stack.enter_async_context(Solo(Setup.read(str(path), {})).serving(sockets[name]))
        yield urls


def client(url, *others, **settings):
    resources = [*others, Resource("gateway", HttpAdapter(url=url))]
    return Agent(resources, name="app", timeout=20, **settings)


def records(folder, name):
    return list(map(json.loads, (folder / f"{name}.jsonl").read_text().splitlines()))


@pytest.mark.parametrize("proxy", [False, True])
@pytest.mark.parametrize("payload", [None, b"p"])
async def test_the_id_goes_on_and_the_cost_comes_back(tmp_path, payload, proxy):
    async with (
        serving(lambda seen: reply(200, b"v")) as origin,
        network(tmp_path, {"a": "b", "b": "a"}, origin, proxy=proxy) as urls,
        client(urls["a"]) as agent,
    ):
        for _ in range(2):  # the first shows who is a gateway
            outcome = await agent.access("k", payload=payload)
    assert (outcome.value, outcome.cost) == (b"v", 12)
    last = [records(tmp_path, name)[-1] for name in "ab"]
    assert [(r["id"], r["came_from"]) for r in last] == [
        (outcome.id, ["app"]),
        (outcome.id, ["app", "a"]),
    ]
    assert [attempt["resource"] for attempt in last[1]["attempts"]] == ["origin"]
    headers = origin.seen[-1].headers
    assert headers["via"] == "1.1 app (seqaccess), 1.1 a (seqaccess), 1.1 b (seqaccess)"
    assert not [name for name in headers if name.startswith(("seqaccess", "max-forwards"))]


@pytest.mark.parametrize("proxy", [False, True])
async def test_a_loop_is_refused_at_once(tmp_path, http, proxy):
    async with network(tmp_path, {"a": "b", "b": "a"}, proxy=proxy) as urls:
        async with http.get(urls["a"].format(key="k")) as response:
            assert response.status == 404
        looped = {"Via": "1.0 squid (squid/5.7), 1.1 a (seqaccess)"}
        async with http.get(urls["a"].format(key="k"), headers=looped) as response:
            assert response.status == 508
    [_], [record] = records(tmp_path, "a"), records(tmp_path, "b")
    assert "a loop" in record["attempts"][0]["error"]


@pytest.mark.parametrize(("hop_limit", "served"), [(1, False), (2, True)])
async def test_the_hop_limit_holds_across_gateways(tmp_path, hop_limit, served):
    async with (
        serving(lambda seen: reply(200, b"v")) as origin,
        network(tmp_path, {"a": "b", "b": ""}, origin) as urls,
        client(urls["a"], hop_limit=hop_limit) as agent,
    ):
        outcome = await agent.access("k")
    assert (outcome.ok, outcome.absent, len(origin.seen)) == (served, False, served)


@pytest.mark.parametrize(("code", "result"), [(404, "miss"), (500, "error"), (400, "error")])
async def test_a_failure_comes_back_with_its_cost_within_the_time_left(tmp_path, code, result):
    async with (
        serving(lambda seen: reply(code, b"why")) as origin,
        network(tmp_path, {"a": "b", "b": ""}, origin) as urls,
        client(urls["a"]) as agent,
    ):
        outcome = await agent.access("k", timeout=10)
    assert (outcome.attempts[0].result, outcome.cost) == (result, 12)
    assert records(tmp_path, "b")[0]["attempts"][0]["timeout"] < 10
    assert code != 400 or outcome.rejection.value == b"why"


async def test_a_payload_that_is_not_idempotent_is_so_at_every_hop(tmp_path):
    async with (
        serving(lambda seen: reply(500)) as origin,
        network(tmp_path, {"a": "bc", "b": "c", "c": ""}, origin) as urls,
        client(urls["a"]) as agent,
    ):
        outcome = await agent.access("k", payload=b"p", idempotent=False)
    assert (outcome.status, len(origin.seen)) == ("uncertain", 1)


async def test_what_must_not_be_kept_is_not_kept_before_a_gateway(tmp_path):
    cache = MemoryAdapter()
    async with (
        serving(lambda seen: reply(200, b"v", Cache_Control=seen.target[1:])) as origin,
        network(tmp_path, {"a": ""}, origin) as urls,
        client(urls["a"], Resource("cache", cache, 0)) as agent,
    ):
        await asyncio.gather(agent.access("no-store"), agent.access("public"))
    assert cache.keys() == ["public"]
