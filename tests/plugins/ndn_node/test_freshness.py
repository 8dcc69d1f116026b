"""A cache keeps a copy for its own ttl, which says nothing of how long the value is fresh."""

import asyncio

import pytest

from seqaccess import Adapter, Hit, Miss, Request
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.plugins.ndn_node.callers import NO_ROUTE, read, reason
from tests.runtime.stage import Fake, after


class Shared(Adapter):
    """As Redis would be."""

    fills = True

    def __init__(self):
        self.values = {}

    async def access(self, request, timeout):
        return Hit(self.values[request.key], ttl=300) if request.key in self.values else Miss()

    async def store(self, request, hit):
        self.values[request.key] = hit.value


@pytest.fixture
def source():
    source = Fake(after(0, lambda _: source.reply))
    source.reply = Hit(b"old")
    return source


@pytest.fixture
async def wait(monkeypatch):
    """Moves the loop's clock on, for a node that is started afterwards."""
    loop, skipped = asyncio.get_running_loop(), []
    monkeypatch.setattr(loop, "time", lambda now=loop.time: now() + sum(skipped))
    return skipped.append


async def seconds_fresh(consumer, name="/a", **fields):
    _, content, meta = read(await consumer.ask(name, **fields))
    return content, meta.freshness_period / 1000


@pytest.mark.parametrize("cache", [MemoryAdapter, Shared])
@pytest.mark.parametrize(("ttl", "fresh_for"), [(None, 1), (100, 100)])
async def test_a_copy_turns_stale_when_its_value_does(wait, start, source, cache, ttl, fresh_for):
    source.reply = Hit(b"old", ttl=ttl)
    consumer = (await start(cache(), source)).consumer()
    assert await seconds_fresh(consumer, must_be_fresh=True) == (b"old", fresh_for)
    source.reply = Hit(b"new", ttl=ttl)
    wait(fresh_for + 1)
    assert await seconds_fresh(consumer, must_be_fresh=True) == (b"new", fresh_for)


async def test_a_fresh_copy_has_the_time_that_is_left(wait, start, source):
    source.reply = Hit(b"old", ttl=200)
    consumer = (await start(MemoryAdapter(), source)).consumer()
    await consumer.ask("/a")
    wait(100)
    assert 50 < (await seconds_fresh(consumer, must_be_fresh=True))[1] <= 100
    assert len(source.requests) == 1


async def test_a_stale_copy_serves_those_who_do_not_mind_and_says_so(wait, start, source):
    consumer = (await start(MemoryAdapter(), source)).consumer()
    await consumer.ask("/a")
    source.reply = Miss()
    wait(2)
    assert await seconds_fresh(consumer) == (b"old", 0)
    assert reason(await consumer.ask("/a", must_be_fresh=True)) == NO_ROUTE


async def test_a_copy_that_another_put_there_is_not_fresh(start, source):
    source.reply = Hit(b"new", ttl=100)
    consumer = (await start(cache := Shared(), source)).consumer()
    for _ in range(2):  # before the node has seen the value, and after
        cache.values["a"] = b"old"
        assert await seconds_fresh(consumer) == (b"old", 0)
        assert await seconds_fresh(consumer, must_be_fresh=True) == (b"new", 100)


async def test_a_cache_with_nothing_behind_it_is_the_source(start):
    await (cache := Shared()).store(Request("a"), Hit(b"own"))
    consumer = (await start(cache)).consumer()
    assert await seconds_fresh(consumer, must_be_fresh=True) == (b"own", 300)


async def test_segments_turn_stale_unless_they_name_their_version(wait, start, source):
    source.reply = Hit(b"o" * 9000)
    consumer = (await start(MemoryAdapter(), source)).consumer()
    first = read(await consumer.ask("/a", can_be_prefix=True))[0]
    source.reply = Hit(b"n" * 9000)
    wait(2)
    second = first.replace("seg=0", "seg=1")
    assert await seconds_fresh(consumer, second, must_be_fresh=True) == (b"o" * 1000, 0.001)
    assert await seconds_fresh(consumer, "/a/seg=1", must_be_fresh=True) == (b"n" * 1000, 1)
