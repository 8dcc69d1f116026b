"""The agent on loops other than asyncio's own."""

import asyncio
import statistics
import threading
import time

import looptime
import pytest
import uvloop

from seqaccess import Hit
from tests.runtime.stage import (
    agent_of,
    estimate,
    hangs,
    hits,
    in_turn,
    misses,
    now,
    story,
    virtual,
)


def test_under_looptime_an_hour_takes_no_time():
    async def main():
        async with agent_of(misses(60), hangs(), hits(120), timeout=3600) as agent:
            outcome = await agent.access("key")
            assert story(outcome) == "a:miss b:timeout c:hit"
            assert outcome.elapsed == pytest.approx(now(), abs=1e-3) and now() <= 3600
            assert outcome.attempts[0].elapsed == pytest.approx(60)
            assert all(outcome.ok for outcome in await in_turn(agent, 20))

    with asyncio.Runner(loop_factory=looptime.new_event_loop) as runner:
        runner.run(main())


@virtual
async def test_no_thread_is_used():
    threads = threading.active_count()
    async with agent_of(misses(), hangs(), hits()) as agent:
        await in_turn(agent, 20)
        assert threading.active_count() <= threads


def test_under_uvloop_delays_far_below_a_millisecond_are_measured():
    spent = []

    async def quick(request, timeout):
        began = time.monotonic()
        while time.monotonic() < began + 0.0002:
            pass
        spent.append(time.monotonic() - began)
        return Hit()

    async def main():
        async with agent_of(quick, timeout=30) as agent:
            return await in_turn(agent, 200), estimate(agent, "a")

    outcomes, learned = uvloop.run(main())
    measured = [outcome.attempts[0].elapsed for outcome in outcomes]
    assert min(measured) >= 0.0002
    assert statistics.median(measured) == pytest.approx(statistics.median(spent), abs=0.0002)
    assert learned.delay == pytest.approx(statistics.median(spent), rel=0.8)


def test_under_uvloop_a_deadline_is_in_the_loops_time():
    async def main():
        async with agent_of(hangs()) as agent:
            return await agent.access("key", deadline=now() + 0.05)

    outcome = uvloop.run(main())
    assert outcome.status == "deadline" and outcome.elapsed < 10
    assert all(attempt.timeout <= 0.051 for attempt in outcome.attempts)
