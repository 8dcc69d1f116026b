"""Streams from one source, and bodies in `access`."""

import asyncio
import math

import pytest

from seqaccess import AccessFailed, Agent, Hit, InputError, Resource, StreamBroken
from seqaccess.plugin import HttpCall
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.runtime.stage import Fake, after, misses, now, virtual
from tests.runtime.streaming.mirrors import VALUE, Mirror, download, resources, story


@virtual
async def test_the_timeout_covers_the_first_bytes_and_the_outcome_comes_at_the_end():
    mirror, seen = Mirror(rate=1e5), []

    async def observe(outcome):
        seen.append(outcome)

    async with Agent(resources(mirror, cost_per_byte=1e-6), observers=[observe]) as agent:
        async with agent.stream("big") as reply:
            assert (reply.ok, reply.size, reply.whole) == (True, len(VALUE), None)
            first = await anext(reply)
            await asyncio.sleep(0)
            assert not seen
            assert first + b"".join([chunk async for chunk in reply]) == VALUE
        assert agent.loads()[0].throughput == pytest.approx(1e5)
    (outcome,) = seen
    assert (outcome.status, outcome.size, outcome.attempts[0].size) == ("success", 10**6, 10**6)
    assert (outcome.elapsed, outcome.transfer_seconds) == pytest.approx((0.11, 9.9))
    assert outcome.cost == pytest.approx(2)
    assert not mirror.open


@virtual
async def test_a_slow_reader_holds_the_source_back_and_is_not_its_fault():
    mirror, other = Mirror(), Mirror(rate=1e9)
    async with Agent(resources(mirror, other)) as agent:
        async with agent.stream("big") as reply:
            read = 0
            async for chunk in reply:
                await asyncio.sleep(5)
                assert mirror.sent == (read := read + len(chunk))
        assert agent.loads()[0].throughput is None
    assert story(reply.outcome) == [("a", "hit")]


@virtual
async def test_a_head_without_a_body_is_no_success():
    async with Agent(resources(frozen := Mirror(freezes_at=0), Mirror(validators={}))) as agent:
        value, reply = await download(agent)
    assert (value, story(reply.outcome)) == (VALUE, [("a", "timeout"), ("b", "hit")])
    assert not frozen.open


@pytest.mark.parametrize(("options", "stall"), [({}, 1), ({"stall_timeout": 30}, 30)])
@virtual
async def test_a_stall_breaks_it_off(options, stall):
    async with Agent(resources(Mirror(freezes_at=500_000))) as agent:
        with pytest.raises(StreamBroken, match="after 500,000 bytes: a: it stalled") as error:
            await download(agent, **options)
    outcome = error.value.outcome
    assert (outcome.status, story(outcome)) == ("broken", [("a", "timeout")])
    assert stall <= outcome.transfer_seconds - 0.49 <= stall + 0.26


@virtual
async def test_events_may_be_far_apart():
    async with Agent(resources(Mirror(b"ab", rate=0.01, step=1, live=True, sized=False))) as agent:
        assert (await download(agent))[0] == b"ab"


@pytest.mark.parametrize(("value", "whole"), [(b"v", b"v"), ("é", "é".encode()), (None, b"")])
@virtual
async def test_an_adapter_that_cannot_stream_gives_one_chunk(value, whole):
    async with Agent(resources(Fake(after(0.01, Hit(value))))) as agent:
        got, reply = await download(agent)
    assert (got, reply.whole, reply.size, reply.outcome.ok) == (whole, whole, len(whole), True)


@virtual
async def test_a_failure_is_an_outcome_until_it_is_read():
    async with Agent(resources(Fake(misses()))) as agent:
        async with agent.stream("big") as reply:
            assert (reply.ok, reply.outcome.absent) == (False, True)
            with pytest.raises(AccessFailed):
                await anext(reply)
        with pytest.raises(InputError, match="inside its `async with`"):
            await anext(reply)


@virtual
async def test_a_subclass_that_changes_access_alone_keeps_its_access():
    class Wrapped(Mirror):
        async def access(self, request, timeout):
            return Hit(b"wrapped")

    async with Agent(resources(Wrapped())) as agent:
        assert (await download(agent))[0] == (await agent.access("big")).value == b"wrapped"


@virtual
async def test_a_stream_holds_its_place_and_pays_only_for_what_it_took():
    mirror = Mirror()
    async with Agent(resources(mirror, max_in_flight=1, cost_per_byte=1e-4)) as agent:
        async with agent.stream("big") as reply:
            assert (await agent.access("small")).status == "declined"
        assert (await agent.access("small")).ok
    assert (reply.outcome.status, reply.outcome.cost) == ("cancelled", pytest.approx(2))
    assert not mirror.open


@virtual
async def test_a_checked_value_is_seen_whole_first():
    checked = resources(Mirror(VALUE[:-1]), Mirror(), check=lambda _, hit: hit.value == VALUE)
    async with Agent(checked, timeout=10) as agent:
        assert (await download(agent))[1].whole == VALUE


@virtual
async def test_only_a_complete_value_fills_a_cache_and_only_a_plain_call_reads_it():
    cache = Resource("cache", MemoryAdapter(), 0)
    async with Agent([cache, *resources(Mirror(relays_http=True))], planner="fixed") as agent:
        async with agent.stream("big") as reply:
            await anext(reply)
        assert [(await download(agent))[1].resource for _ in "12"] == ["a", "cache"]
        for call, served_by in [
            (HttpCall("GET", "big", [("Accept", "*/*")]), "cache"),
            (HttpCall("GET", "big", [("Cookie", "a")]), "a"),
            (HttpCall("DELETE", "big"), "a"),
        ]:
            value, reply = await download(agent, received=call)
            assert (value, reply.resource) == (VALUE, served_by)


@virtual
async def test_closing_waits_for_a_moving_stream_and_breaks_off_an_idle_one():
    mirror = Mirror(rate=1e5)
    async with Agent(resources(mirror)) as agent, agent.stream("big") as idle:
        moving = asyncio.create_task(download(agent))
        await asyncio.sleep(0.5)
        await agent.close()
        assert (await moving)[0] == VALUE
        with pytest.raises(StreamBroken, match="the agent was closed"):
            await anext(idle)
    assert not mirror.open


@pytest.mark.parametrize("max_parallel", [1, 2])
@pytest.mark.parametrize("sized", [True, False])
@virtual
async def test_access_does_not_cut_a_body_that_is_arriving_in_time(sized, max_parallel):
    mirrors = [Mirror(rate=6e5, sized=sized) for _ in "abc"]
    async with Agent(resources(*mirrors), timeout=2, max_parallel=max_parallel) as agent:
        for _ in range(50):
            await agent.access("small")
        outcome = await agent.access("big")
    assert (outcome.value, outcome.size, story(outcome)) == (VALUE, 10**6, [("a", "hit")])


@pytest.mark.parametrize(
    "trouble",
    [
        {"rate": 3e5},
        {"freezes_at": 300_000},
        {"dies_at": 300_000},
        {"rate": 100, "step": 5, "sized": False},
    ],
    ids=["too slow", "frozen", "dead", "trickling"],
)
@virtual
async def test_access_leaves_a_body_that_will_not_be_in_time(trouble):
    first = Mirror()
    async with Agent(resources(first, Mirror(rate=5e6)), timeout=2) as agent:
        for _ in range(50):
            await agent.access("small")
        vars(first).update(trouble)
        outcome = await agent.access("big")
    assert (outcome.value, outcome.resource) == (VALUE, "b")
    assert not first.open


@virtual
async def test_access_keeps_to_attempt_timeout_and_the_size_limit():
    async with Agent(resources(Mirror(), attempt_timeout=0.3), timeout=5) as agent:
        began = now()
        assert not (await agent.access("big")).ok
        assert math.isclose(now() - began, 0.3)
    async with Agent(resources(huge := Mirror(bytes(2**26 + 1)))) as agent:
        assert "larger than the limit" in (await agent.access("big")).attempts[0].error
    assert not huge.sent


@pytest.mark.parametrize(
    ("first_event", "stall_timeout", "served_by"),
    [(8, 10, "a"), (12, 10, "b"), (40, 60, "a"), (400, None, "a")],
)
@virtual
async def test_only_the_stall_timeout_bounds_the_wait_for_a_first_event(
    first_event, stall_timeout, served_by
):
    late, prompt = Mirror(b"x", live=True, validators={}), Mirror(b"x", live=True)
    async with Agent(resources(late, prompt), timeout=30, stall_timeout=stall_timeout) as agent:
        for _ in range(50):
            await download(agent)
        late.rate = 1 / first_event
        value, reply = await download(agent)
    assert (value, reply.resource) == (b"x", served_by)
