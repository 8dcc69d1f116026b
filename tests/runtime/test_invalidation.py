"""Once invalidate() returns, the old value is gone for good."""

import asyncio
import random

import pytest

from seqaccess import Adapter, Agent, Hit, InputError, InvalidationFailed, Miss, Resource
from seqaccess.runtime.caching import filling
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.runtime.stage import FOREVER, after, hits, now, started, story, virtual


class Remote(Adapter):
    """A cache across a network: each command takes effect part of the way through its delay."""

    fills = True

    def __init__(self, delay):
        super().__init__()
        self.held, self.delay = {}, delay

    async def _command(self, kind, effect):
        await asyncio.sleep(self.delay(kind))
        result = effect()
        await asyncio.sleep(self.delay(kind))
        return result

    async def access(self, request, timeout):
        return await self._command("get", lambda: self.held.get(request.key, Miss()))

    async def store(self, request, hit):
        await self._command("add", lambda: self.held.setdefault(request.key, hit))

    async def delete(self, request):
        await self._command("delete", lambda: self.held.pop(request.key, None))


def tiers(remote, origin, **settings):
    resources = [Resource("memory", MemoryAdapter(), 0), Resource("remote", remote, 1)]
    return Agent([*resources, Resource("origin", origin, 30)], **settings)


@pytest.mark.parametrize(("coalesce", "versions"), [(False, 4096), (True, 4096), (True, 2)])
@virtual
async def test_racing_reads_fills_and_invalidations_never_give_a_stale_value(
    coalesce, versions, monkeypatch
):
    monkeypatch.setattr(filling, "_MOST_VERSIONS", versions)
    served = [name for seed in range(6) for name in await race(seed, coalesce)]
    assert min(map(served.count, ("memory", "remote", "origin"))) > 10


async def race(seed, coalesce):
    """Who served each read. None may be older than the last write invalidated before it began."""
    draw = random.Random(seed)
    written, invalidated, served = dict.fromkeys("abc", 0), dict.fromkeys("abc", 0), []

    def delay(_=None):
        return draw.choice([0, 0.001, 0.003, 0.02]) * draw.random()

    async def origin(request, timeout):
        value = written[request.key]
        await asyncio.sleep(2 * delay())
        return Hit(value)

    async def read():
        for key in draw.choices("abc", k=30):
            least = invalidated[key]
            outcome = await agent.access(key)
            assert outcome.value >= least, f"seed {seed}: {story(outcome)}"
            served.append(outcome.resource)
            await asyncio.sleep(delay())

    async def write():
        for key in draw.choices("abc", k=6):
            await asyncio.sleep(8 * delay())
            value = written[key] = written[key] + 1
            await agent.invalidate(key)
            invalidated[key] = max(invalidated[key], value)

    caches = [Resource("memory", MemoryAdapter(size=2), 0), Resource("remote", Remote(delay), 1)]
    async with Agent([*caches, Resource("origin", origin, 30)], coalesce=coalesce) as agent:
        await asyncio.gather(read(), read(), read(), read(), write(), write())
    return served


@virtual
async def test_other_keys_and_later_reads_are_still_filled():
    async with tiers(remote := Remote(lambda _: 0.001), hits(0.1)) as agent:
        reads = [await started(agent.access(key)) for key in ("old", "other")]
        await agent.invalidate("old")
        await agent.invalidate("new")
        await asyncio.gather(agent.access("new"), *reads)
    assert remote.held.keys() == {"other", "new"}


@virtual
async def test_a_later_caller_does_not_join_an_earlier_read_even_without_caches():
    async with Agent([Resource("origin", hits(0.1))], coalesce=True) as agent:
        earlier = await started(agent.access("key"), 0.01)
        await agent.invalidate("key")
        later = await asyncio.gather(agent.access("key"), agent.access("key"), earlier)
    assert [outcome.coalesced for outcome in later] == [False, True, False]


class WithoutDelete(Remote):
    delete = Adapter.delete


def refuses(kind):
    if kind == "delete":
        raise ConnectionRefusedError
    return 0


@pytest.mark.parametrize(
    ("remote", "reason"),
    [
        (lambda: Remote(refuses), "ConnectionRefusedError"),
        (lambda: Remote(lambda kind: FOREVER * (kind == "delete")), "not done within 2 s"),
        (lambda: WithoutDelete(lambda _: 0), "has no delete()"),
    ],
)
@virtual
async def test_a_cache_that_was_not_cleared_is_reported_and_the_others_are_cleared(remote, reason):
    async with tiers(remote(), hits()) as agent:
        await agent.access("key")
        with pytest.raises(InvalidationFailed, match="'key' could not be deleted from") as caught:
            await agent.invalidate("key")
        assert now() < 2.1 and agent.resources[0].adapter.keys() == []
    assert list(caught.value.failures) == ["remote"] and reason in caught.value.failures["remote"]


@virtual
async def test_a_stalled_fill_is_reported_and_deleted_when_it_lands():
    async with tiers(remote := Remote(lambda kind: 5 * (kind == "add")), hits()) as agent:
        await agent.access("key")
        await asyncio.sleep(2.5)
        with pytest.raises(InvalidationFailed):
            await agent.invalidate("key")
        await asyncio.sleep(10)
        assert not remote.held


@virtual
async def test_the_deletion_outlives_a_cancelled_caller():
    async with tiers(remote := Remote(lambda _: 0.1), after(0, Hit(1)), timeout=5) as agent:
        remote.held["key"] = Hit("old")
        (await started(agent.invalidate("key"), 0.01)).cancel()
    assert not remote.held


@virtual
async def test_bad_arguments():
    async with tiers(Remote(lambda _: 0), hits()) as agent:
        with pytest.raises(InputError, match="key must be text"):
            await agent.invalidate(42)
        with pytest.raises(InputError, match="timeout"):
            await agent.invalidate("key", timeout=0)
