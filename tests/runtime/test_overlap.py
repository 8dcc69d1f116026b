"""With `max_parallel`, the next attempt may start while a slow one goes on."""

import asyncio
import random

import pytest

from seqaccess import Agent, Resource
from tests.runtime.stage import (
    EPSILON,
    Fake,
    estimate,
    fakes,
    hangs,
    hits,
    in_turn,
    most_in_flight,
    other_tasks,
    share,
    started,
    virtual,
)


def mirrors(count=2, cost=1, **settings):
    """Each answers in time only four times out of five, and often late enough to need a hedge."""
    draw = random.Random(1)

    def delay():
        return draw.lognormvariate(-0.6, 0.7)

    resources = [Resource(f"m{k}", Fake(hits(delay)), cost) for k in range(count)]
    return Agent(resources, **{"reward": 100, "max_parallel": 2, **settings})


def overlapped(outcome):
    return most_in_flight(outcome) > 1


def loss(outcomes):
    return sum(outcome.cost / 100 + (not outcome.ok) for outcome in outcomes) / len(outcomes)


@virtual
async def test_the_first_hit_wins_and_the_losers_are_cancelled_paid_for_and_not_blamed():
    async with mirrors(overlap_budget=1) as agent:
        outcomes = await in_turn(agent, 300)
        assert not other_tasks()
        assert sum(one.cost for one in outcomes) == sum(len(f.requests) for f in fakes(agent))
        # Were the losers failures, this would be about a half.
        assert all(estimate(agent, name).p > 0.7 for name in ("m0", "m1"))
    won = [outcome for outcome in outcomes if outcome.ok and overlapped(outcome)]
    assert len(won) > 50
    for outcome in won:
        assert sorted(attempt.result for attempt in outcome.attempts) == ["cancelled", "hit"]
        assert all(a.start + a.elapsed == pytest.approx(outcome.elapsed) for a in outcome.attempts)
    assert {outcome.attempts[0].result for outcome in won} == {"hit", "cancelled"}
    assert any(step.overlaps for step in won[-1].plan.steps)
    async with mirrors(max_parallel=1) as agent:
        assert loss(outcomes) < 0.8 * loss(await in_turn(agent, 300))


@pytest.mark.parametrize("max_parallel", [1, 2, 3])
@virtual
async def test_no_more_than_max_parallel_are_in_flight(max_parallel):
    async with mirrors(5, 0.01, max_parallel=max_parallel, overlap_budget=5) as agent:
        assert max(map(most_in_flight, await in_turn(agent, 60))) == max_parallel


@virtual
async def test_a_request_that_is_not_idempotent_never_overlaps():
    async with mirrors(overlap_budget=1) as agent:
        assert any(map(overlapped, await in_turn(agent, 40)))
        assert not any(map(overlapped, await in_turn(agent, 40, idempotent=False)))


@virtual
async def test_dear_attempts_seldom_overlap():
    async with mirrors(cost=45, overlap_budget=1) as agent:
        assert share(await in_turn(agent, 150), overlapped) < 0.1


@pytest.mark.parametrize("budget", [0, 0.1, 0.25])
@virtual
async def test_in_an_overload_extra_attempts_stay_within_the_budget(budget):
    async with mirrors(cost=0.01, overlap_budget=budget) as agent:
        before = await in_turn(agent, 200)
        for fake in fakes(agent):
            fake.behaviour = hangs()
        during = await asyncio.gather(*(agent.access("key") for _ in range(400)))
    assert any(map(overlapped, before)) == (budget > 0)
    # Once the first is seen to be down, an attempt beside it is a failover, and needs no token.
    hedges = [a.start for one in during for a in one.attempts if a.reason == "hedge"]
    assert sum(start <= min(hedges) + EPSILON for start in hedges) / 400 <= budget + 20 / 400


@virtual
async def test_overlap_that_keeps_winning_may_go_past_the_budget():
    async with mirrors(cost=0.01, overlap_budget=0.25) as agent:
        assert share((await in_turn(agent, 300))[100:], overlapped) > 0.3


@virtual
async def test_with_the_budget_spent_a_hung_resource_still_leaves_time_for_the_next():
    resources = [Resource("hung", hangs(), 1), Resource("well", hits(0.05), 3)]
    async with Agent(resources, max_parallel=2) as agent:
        outcomes = await asyncio.gather(*(agent.access("key") for _ in range(200)))
    assert all(outcome.ok for outcome in outcomes)
    # The second attempt would have been made anyway, so the first is listened to at no charge.
    assert {len(outcome.attempts) for outcome in outcomes} == {2}


@virtual
async def test_the_callers_cancellation_ends_every_attempt():
    async with mirrors(cost=0.01, overlap_budget=1) as agent:
        await in_turn(agent, 40)
        for fake in fakes(agent):
            fake.behaviour = hangs()
        request = await started(agent.access("key"), 0.7)
        assert [fake.active for fake in fakes(agent)] == [1, 1]
        request.cancel()
        await asyncio.wait([request])
        assert not other_tasks()
