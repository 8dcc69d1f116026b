"""`max_in_flight`: a full resource is planned around, not blamed."""

import asyncio
from collections import Counter

import pytest

from seqaccess import Agent, Resource
from tests.runtime.stage import (
    EPSILON,
    Fake,
    at_once,
    cleans_up_slowly,
    estimate,
    hits,
    in_turn,
    misses,
    now,
    started,
    story,
    virtual,
)


@pytest.mark.parametrize("stated_by", ["resource", "adapter"])
@virtual
async def test_the_overflow_goes_elsewhere_at_once_and_counts_against_nobody(stated_by):
    small = Fake(hits(0.05))
    small.capacity = 3 if stated_by == "adapter" else None
    limited = Resource("small", small, 1, max_in_flight=None if small.capacity else 3)
    async with Agent([limited, Resource("origin", hits(0.05), 10)]) as agent:
        await in_turn(agent, 20)
        for _ in range(5):
            outcomes = await at_once(agent, 50)
            assert Counter(map(story, outcomes)) == {"small:hit": 3, "origin:hit": 47}
            assert max(outcome.elapsed for outcome in outcomes) == pytest.approx(0.05)
        assert small.peak == 3 and estimate(agent, "small").p > 0.9
        assert story(await agent.access("key")) == "small:hit"


@virtual
async def test_with_nothing_else_requests_wait_their_turn_and_the_wait_is_not_its_delay():
    only = Fake(hits(0.06))
    async with Agent([Resource("only", only, max_in_flight=2)]) as agent:
        outcomes = await at_once(agent, 60)
        assert now() <= 1 + EPSILON and only.peak == 2
        assert all(outcome.ok for outcome in outcomes[:16])
        ends = Counter((outcome.status, outcome.cost) for outcome in outcomes)
        assert ends == {("success", 1): 32, ("declined", 0): 28}
        learned = estimate(agent, "only")
    assert learned.delay == pytest.approx(0.06, rel=0.15) and learned.p > 0.9


@virtual
async def test_a_request_comes_back_to_a_resource_that_was_full():
    resources = [Resource("a", hits(0.02), 1, max_in_flight=1), Resource("b", misses(0.05), 3)]
    async with Agent(resources) as agent:
        assert list(map(story, await at_once(agent, 2))) == ["a:hit", "b:miss a:hit"]


@pytest.mark.parametrize("moment", [0.05, 0.1], ids=["while waiting", "as its turn comes"])
@virtual
async def test_a_cancelled_waiter_passes_its_turn_on(moment):
    async with Agent([Resource("only", hits(0.1), max_in_flight=1)]) as agent:
        first, second, third = [await started(agent.access(key)) for key in "123"]
        await asyncio.sleep(moment)
        second.cancel()
        assert (await first).ok and (await third).elapsed == pytest.approx(0.2)


@virtual
async def test_an_attempt_that_is_still_cleaning_up_holds_its_place():
    slow = Fake(cleans_up_slowly(3))
    resources = [Resource("slow", slow, 1, max_in_flight=2), Resource("origin", hits(), 3)]
    async with Agent(resources, planner="fixed") as agent:
        assert all(outcome.ok for outcome in await in_turn(agent, 20))
    assert slow.peak == 2


@virtual
async def test_waiters_are_let_go_when_their_resource_leaves():
    async with Agent([Resource("only", hits(0.1), max_in_flight=1)]) as agent:
        requests = await started(at_once(agent, 4), 0.01)
        await agent.remove("only")
        assert [outcome.status for outcome in await requests] == ["success"] + ["declined"] * 3
        assert now() < 0.2
