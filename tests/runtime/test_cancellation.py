"""The caller's cancellation propagates, starts nothing further and leaves nothing behind."""

import asyncio

import pytest

from tests.runtime.stage import (
    Recorder,
    agent_of,
    cleans_up_slowly,
    estimate,
    fakes,
    hangs,
    hits,
    in_turn,
    misses,
    now,
    other_tasks,
    started,
    story,
    swallows_cancellation,
    virtual,
)

# The behaviours, when the caller cancels, and the attempts on record.
SCENARIOS = [
    ([hangs(), hits()], 0.0, "a:cancelled"),
    ([hangs(), hits()], 0.001, "a:cancelled"),
    ([misses(0.001), hangs(), hits()], 0.002, "a:miss b:cancelled"),
    ([swallows_cancellation(0.5), hits()], 0.001, "a:cancelled"),
    ([cleans_up_slowly(0.5), hits()], 0.001, "a:cancelled"),
]


@pytest.mark.parametrize(("behaviours", "moment", "attempts"), SCENARIOS)
@virtual
async def test_a_cancelled_request(behaviours, moment, attempts):
    async with agent_of(*behaviours, observers=[recorder := Recorder()]) as agent:
        request = await started(agent.access("key"), moment)
        request.cancel()
        await asyncio.wait([request])
        assert request.cancelled() and now() == pytest.approx(moment)
        await asyncio.sleep(0.6)
        assert not other_tasks() and not fakes(agent)[-1].requests
    (record,) = recorder.outcomes
    assert (record.status, story(record)) == ("cancelled", attempts)
    assert record.cost == sum(attempt.cost for attempt in record.attempts) > 0


@pytest.mark.parametrize("turns", range(1, 12))
@virtual
async def test_cancellation_is_never_lost_whichever_turn_of_the_loop_it_comes_in(turns):
    async with agent_of(misses(0), misses(0), hits(0), observers=[recorder := Recorder()]) as agent:
        request = asyncio.create_task(agent.access("key"))
        for _ in range(turns):
            await asyncio.sleep(0)
        begun = len(other_tasks() - {request}) + sum(len(f.requests) for f in fakes(agent))
        in_time = request.cancel()
        await asyncio.wait([request])
        assert request.cancelled() == in_time
        await asyncio.sleep(1)
        assert sum(len(fake.requests) for fake in fakes(agent)) <= begun
    assert len(recorder.outcomes) == 1


@virtual
async def test_the_callers_own_timeout_works_and_the_attempt_has_ended_when_it_fires():
    async with agent_of(hangs(), hits()) as agent:
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.001):
                await agent.access("key")
        assert not fakes(agent)[0].active and not other_tasks()
        assert (await agent.access("key")).ok


@virtual
async def test_an_attempt_that_timed_out_has_ended_when_access_returns():
    async with agent_of(hangs()) as agent:
        await agent.access("key")
        assert not fakes(agent)[0].active and not other_tasks()


@virtual
async def test_impatient_callers_do_not_make_a_resource_look_bad():
    async with agent_of(hits(0.05), hits(0.05)) as agent:
        await in_turn(agent, 30)
        for _ in range(100):
            request = await started(agent.access("key"), 0.01)
            request.cancel()
            await asyncio.wait([request])
        assert estimate(agent, "a").p > 0.9
        assert story(await agent.access("key")) == "a:hit"
