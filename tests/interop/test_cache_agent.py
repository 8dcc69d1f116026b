"""Whole agents in front of real caches."""

import sys

import pytest

from seqaccess import Agent, Miss, Request, Resource
from seqaccess_plugins.adapters.http import HttpAdapter
from seqaccess_plugins.adapters.memcached import MemcachedAdapter
from seqaccess_plugins.adapters.redis import RedisAdapter
from tests.interop.servers import HOST, Server, eventually
from tests.plugins.wire import reply, serving, started


@pytest.mark.parametrize(
    ("name", "kind"), [("redis", RedisAdapter), ("memcached", MemcachedAdapter)]
)
async def test_what_the_origin_served_comes_from_the_cache_next(request, name, kind):
    cache = kind(url=request.getfixturevalue(name).url, fill=True)
    async with serving(reply(200, b"value")) as origin:
        resources = [
            Resource("cache", cache, cost=1),
            Resource("origin", HttpAdapter(url=origin.url + "/{key}"), cost=30),
        ]
        async with Agent(resources, timeout=30, seed=1) as agent:
            assert (await agent.access("a")).resource == "origin"

            async def filled():
                return await cache.access(Request("a"), 30) != Miss()

            await eventually(filled)
            outcome = await agent.access("a")
    assert (outcome.resource, outcome.value) == ("cache", b"value")


async def test_retry_after_benches_a_resource_while_requests_move_on():
    async with serving(reply(503, Retry_After=600)) as busy, serving(reply()) as spare:
        resources = [
            Resource("busy", HttpAdapter(url=busy.url + "/{key}"), cost=1),
            Resource("spare", HttpAdapter(url=spare.url + "/{key}"), cost=30),
        ]
        async with Agent(resources, timeout=30, seed=1) as agent:
            assert {(await agent.access("a")).resource for _ in range(30)} == {"spare"}
    assert len(busy.seen) == 1


async def test_keys_reach_the_files_of_a_real_server_and_nothing_above_them(tmp_path):
    keys = ["a b", "a?b#c", "100%", "%2e%2e", "é", "a\r\nb", "a..b", "a+b;c"]
    (tmp_path / "public").mkdir()
    (tmp_path / "private").write_text("private")
    for key in keys:
        (tmp_path / "public" / key).write_bytes(key.encode())
    command = [sys.executable, "-m", "http.server", "{port}", "--bind", HOST]
    with Server(command, tmp_path, install="") as server:
        async with started(HttpAdapter(url=f"http://{HOST}:{server.port}/public/{{key}}")) as http:
            for key in keys:
                assert (await http.access(Request(key), 30)).value == key.encode()
            for key in ("../private", "a/../../private", "%2e%2e/private", "..%2Fprivate"):
                assert await http.access(Request(key), 30) == Miss()
