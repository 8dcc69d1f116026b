"""A cache that fills is given, in the background, what a later resource served."""

import asyncio

import pytest

from seqaccess import Agent, Hit, Miss, Resource, ResourceError
from tests.runtime.stage import (
    FOREVER,
    Fake,
    after,
    at_once,
    fails,
    hits,
    in_turn,
    misses,
    now,
    served_by,
    share,
    story,
    virtual,
)


class Cache(Fake):
    fills = True

    def __init__(self, storing=None):
        super().__init__(after(0.001, lambda request: self.held.get(request.key, Miss())))
        self.held, self.storing = {}, storing or hits(0.1)

    async def store(self, request, hit):
        self.active += 1
        try:
            await self.storing(request, None)
            self.held[request.key] = hit
        finally:
            self.active -= 1


def before_origin(cache, origin=None, **settings):
    resources = [Resource("cache", cache, 1), Resource("origin", origin or hits(), 10)]
    return Agent(resources, **settings)


@virtual
async def test_a_miss_is_filled_without_delaying_the_request():
    served = Hit(b"value", cost=7, content_type="text/plain")
    async with before_origin(cache := Cache(), after(0.01, served)) as agent:
        assert (await agent.access("key")).elapsed == pytest.approx(0.011) and not cache.held
        await asyncio.sleep(0.2)
        assert cache.held == {"key": Hit(b"value", content_type="text/plain")}
        assert story(await agent.access("key")) == "cache:hit"


@pytest.mark.parametrize(
    ("origin", "arguments"),
    [(misses(), {}), (hits(), {"payload": b"order"}), (hits(), {"idempotent": False})],
    ids=["nothing served", "payload", "not idempotent"],
)
@virtual
async def test_only_what_a_read_was_served_is_stored(origin, arguments):
    async with before_origin(cache := Cache(), origin) as agent:
        await agent.access("key", **arguments)
    assert not cache.held


@virtual
async def test_a_cache_that_was_empty_for_long_warms_up_and_is_used():
    async with before_origin(Cache(hits(0))) as agent:
        await in_turn(agent, 200)
        for _ in range(5):
            outcomes = await in_turn(agent, 200)
    assert share(outcomes, served_by("cache")) > 0.9


@virtual
async def test_a_cache_that_asked_to_be_left_alone_is_not_filled():
    cache = Cache()
    cache.behaviour = fails(error=ResourceError("busy", retry_after=60))
    async with before_origin(cache) as agent:
        await in_turn(agent, 5)
    assert not cache.held


@pytest.mark.parametrize("storing", [fails(), after(FOREVER, None)], ids=["fails", "hangs"])
@virtual
async def test_a_store_that_goes_wrong_is_reported_once_and_bounded(storing, caplog):
    async with before_origin(cache := Cache(storing)) as agent:
        assert all(outcome.ok for outcome in await at_once(agent, 600))
        await asyncio.sleep(0.001)
        assert 0 < cache.active < 600
    (message,) = caplog.messages
    assert "'cache' could not be filled" in message and now() < 10


@pytest.mark.parametrize("ending", ["close", "remove"])
@virtual
async def test_a_store_under_way_ends_before_its_adapter_closes(ending):
    async with before_origin(cache := Cache()) as agent:
        await agent.access("key")
        if ending == "remove":
            await agent.remove("cache")
    assert "key" in cache.held and cache.events == ["start", "close"]


@pytest.mark.parametrize(("ttl", "held"), [(0, {}), (30, {"key": Hit(b"", ttl=30)})])
@virtual
async def test_a_hit_says_how_long_it_may_be_kept(ttl, held):
    async with before_origin(cache := Cache(), after(0.01, Hit(b"", ttl=ttl))) as agent:
        await agent.access("key")
    assert cache.held == held


@virtual
async def test_a_crowd_that_misses_one_key_stores_it_once():
    async with before_origin(cache := Cache()) as agent:
        await asyncio.gather(*(agent.access("key") for _ in range(20)))
        await asyncio.sleep(0.001)
        assert cache.active == 1


def test_a_cache_that_saves_nothing_is_pointed_out(caplog):
    before_origin(Cache())
    assert not caplog.text
    Agent([Resource("cache", Cache()), Resource("origin", hits())])
    assert "'cache' fills, but costs no less" in caplog.text
