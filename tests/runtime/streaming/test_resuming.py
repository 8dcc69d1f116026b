"""Going on from another resource."""

import asyncio
import contextlib
import math
import random

import pytest

from seqaccess import Agent, Resource, StreamBroken
from tests.runtime.stage import virtual
from tests.runtime.streaming.mirrors import VALUE, Mirror, download, resources, story

OTHER = random.Random(2).randbytes(len(VALUE))
COMPARED = 16 * 1024


@pytest.mark.parametrize(
    ("trouble", "result"),
    [
        ({"dies_at": 400_000}, "error"),
        ({"freezes_at": 400_000}, "cancelled"),
        ({"rate": 1e4}, "cancelled"),
    ],
)
@virtual
async def test_it_goes_on_within_seconds_however_long_the_timeout(trouble, result):
    mirrors = Mirror(**trouble), Mirror(None), Mirror()
    async with Agent(resources(*mirrors), timeout=120) as agent:
        value, reply = await download(agent)
    assert (value, reply.resource) == (VALUE, "c")
    assert story(reply.outcome) == [("a", result), ("b", "miss"), ("c", "hit")]
    assert reply.outcome.transfer_seconds < 5.5
    assert sum(a.size or 0 for a in reply.outcome.attempts) <= 1.01 * len(VALUE) + COMPARED


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"validators": {"etag": "2"}}),
        ({}, {"validators": {"sha-256": "1"}}),
        ({"validators": {}}, {"validators": {}}),
        ({"validators": {"md5": "1", "etag": "1"}}, {"validators": {"md5": "2", "etag": "1"}}),
        ({}, {"value": OTHER}),
        ({}, {"value": VALUE + b"more"}),
    ],
)
@virtual
async def test_what_is_not_provably_the_same_is_never_joined(first, second):
    async with Agent(resources(Mirror(dies_at=400_000, **first), Mirror(**second))) as agent:
        with pytest.raises(StreamBroken) as error:
            await download(agent)
    assert error.value.outcome.size == 400_000


@pytest.mark.parametrize("step", [1000, 10_000, 50_000])
@pytest.mark.parametrize("dies_at", [1000, 100_000])
@virtual
async def test_all_of_the_last_16_kib_are_compared(step, dies_at):
    async def resumed_from(value):
        async with Agent(resources(Mirror(dies_at=dies_at, step=step), Mirror(value))) as agent:
            with contextlib.suppress(StreamBroken):
                return (await download(agent))[0]

    changed = bytearray(VALUE)
    changed[max(max(dies_at, step) - COMPARED, 0)] ^= 1
    assert await resumed_from(bytes(changed)) is None
    assert await resumed_from(VALUE) == VALUE


@virtual
async def test_a_digest_outranks_a_tag_and_a_mirror_without_ranges_will_do():
    first = Mirror(dies_at=400_000, validators={"md5": "1", "etag": "1"})
    second = Mirror(ranges=False, step=7777, validators={"md5": "1", "etag": "2"})
    async with Agent(resources(first, Mirror(OTHER), second)) as agent:
        value, reply = await download(agent)
    assert (value, story(reply.outcome)) == (VALUE, [("a", "error"), ("b", "miss"), ("c", "hit")])


@pytest.mark.parametrize("options", [{"payload": b"x"}, {"idempotent": False}])
@virtual
async def test_only_a_read_is_resumed(options):
    async with Agent(resources(Mirror(dies_at=400_000), second := Mirror())) as agent:
        with pytest.raises(StreamBroken, match="can't be resumed"):
            await download(agent, **options)
    assert not second.offsets


@pytest.mark.parametrize(("max_attempts", "status"), [(1, "broken"), (2, "broken"), (3, "success")])
@virtual
async def test_one_that_broke_is_asked_again_only_as_max_attempts_allows(max_attempts, status):
    class Flaky(Mirror):
        async def stream(self, request, timeout):
            self.dies_at = request.offset + 400_000
            return await super().stream(request, timeout)

    mirror = Flaky()
    async with Agent(resources(mirror, max_attempts=max_attempts)) as agent:
        with contextlib.suppress(StreamBroken):
            async with agent.stream("big") as reply:
                assert b"".join([chunk async for chunk in reply]) == VALUE
    assert (len(mirror.offsets), reply.outcome.status) == (max_attempts, status)


@pytest.mark.parametrize("other", [{"value": OTHER}, {"dies_at": 500_000}, {"rate": 1e3}])
@virtual
async def test_a_slow_mirror_still_serves_if_the_other_is_no_good(other):
    async with Agent(resources(Mirror(rate=2e4, step=2000), Mirror(step=500, **other))) as agent:
        value, reply = await download(agent)
    assert (value, reply.resource) == (VALUE, "a")
    assert reply.outcome.transfer_seconds < 56


@virtual
async def test_large_values_go_to_the_fast_mirror_and_small_ones_to_the_cheap():
    slow, fast = Mirror(rate=5e4, validators={}), Mirror(rate=1e7, validators={})
    async with Agent(resources(slow, fast)) as agent:
        served_by = [(await download(agent, key))[1].resource for key in ["big", "small"] * 3]
        assert served_by == ["a", "a", "b", "a", "b", "a"]
        assert (await download(agent, prefer="a"))[1].resource == "a"
        slow.rate = 1e7
        await asyncio.sleep(600)
        assert (await download(agent))[1].resource == "a"


@virtual
async def test_a_cost_for_each_byte_outweighs_speed_and_a_cheap_attempt():
    metered = Resource("metered", Mirror(rate=1e7), 1, cost_per_byte=1e-4)
    async with Agent([metered, Resource("flat", Mirror(rate=1e5), 2)], planner="fixed") as agent:
        for _ in range(2):
            assert story((await download(agent))[1].outcome) == [
                ("metered", "cancelled"),
                ("flat", "hit"),
            ]
        assert (await agent.access("small")).cost == pytest.approx(1.0005)


@pytest.mark.parametrize("seed", range(3))
@virtual
async def test_whatever_happens_the_bytes_are_of_one_version_and_nothing_is_left_open(seed):
    rng, short = random.Random(seed), 20_000

    def at():
        return rng.choice([math.inf, math.inf, rng.randrange(short), 0])

    def mirror():
        value, tag = rng.choice([(VALUE, "1"), (VALUE, "1"), (OTHER, "2"), (OTHER, "1")])
        return Mirror(
            value[:short],
            rng.choice([1e3, 1e4, 1e6]),
            at(),
            at(),
            validators={"etag": tag},
            step=rng.choice([100, 333, 5000]),
            delay=rng.choice([0, 0.01, 0.7]),
            ranges=rng.random() < 0.8,
            sized=rng.random() < 0.8,
        )

    async def read(agent, got):
        async with agent.stream("big") as reply:
            if reply.ok:
                async for chunk in reply:
                    got += chunk
        return reply.outcome.ok

    resumed = 0
    for _ in range(60):
        mirrors, got, ok = [mirror() for _ in range(3)], bytearray(), False
        options = {"timeout": rng.choice([1, 10]), "max_parallel": rng.choice([1, 2])}
        async with Agent(resources(*mirrors), **options) as agent:
            with contextlib.suppress(StreamBroken, TimeoutError):
                ok = await asyncio.wait_for(read(agent, got), rng.choice([1e5, 5 * rng.random()]))
            assert not any(m.open for m in mirrors)
        assert VALUE.startswith(got) or OTHER.startswith(got)
        assert len(got) == short or not ok
        resumed += ok and sum(m.sent > 0 for m in mirrors) > 1
    assert resumed >= 2


@pytest.mark.parametrize(("rate", "moved"), [(5e4, 1), (1e6, 8)])
@virtual
async def test_one_download_tries_a_dearer_mirror_and_others_follow_if_it_is_faster(rate, moved):
    async with Agent(resources(Mirror(rate=5e4), Mirror(rate=rate)), timeout=10) as agent:
        downloads = await asyncio.gather(*(download(agent, prefer="a") for _ in range(8)))
    assert [reply.resource for _, reply in downloads].count("b") == moved
