"""Every last resort gets its turn, however many before it hang."""

import asyncio

import pytest

from seqaccess import Agent, Hit, Resource, ResourceError
from tests.runtime.stage import (
    agent_of,
    fakes,
    hangs,
    hits,
    in_turn,
    line_up,
    misses,
    started,
    story,
    virtual,
)


@virtual
async def test_only_the_first_request_is_lost_when_all_but_the_dearest_hang():
    async with agent_of(*[hits(0.03)] * 8) as agent:
        await in_turn(agent, 100)
        for fake in fakes(agent)[:-1]:
            fake.behaviour = hangs()
        outcomes = await in_turn(agent, 40)
    assert all(outcome.ok for outcome in outcomes[1:])


@virtual
async def test_resources_that_have_all_become_slow_are_waited_for_again():
    async with agent_of(*[hits(0.03)] * 8) as agent:
        await in_turn(agent, 100)
        for fake in fakes(agent):
            fake.behaviour = hangs()
        await in_turn(agent, 2)
        for fake in fakes(agent):
            fake.behaviour = hits(0.5)
        outcomes = await in_turn(agent, 40)
    assert all(outcome.ok for outcome in outcomes[10:])


@virtual
async def test_such_a_wait_is_no_longer_than_the_request_is_worth():
    async with agent_of(*[hits(0.03)] * 3, timeout=120, reward=10, time_cost=1) as agent:
        await in_turn(agent, 100)
        for fake in fakes(agent):
            fake.behaviour = hangs()
        outcomes = await in_turn(agent, 30)
    firsts = [one.attempts[0].elapsed for one in outcomes if len(one.attempts) > 1]
    assert round(max(firsts), 1) == 10


def takes_at_once(most):
    active = 0

    async def limited(request, timeout):
        nonlocal active
        if active >= most:
            raise ResourceError("busy")
        active += 1
        await asyncio.sleep(0.01)
        active -= 1
        return Hit()

    return Resource("only", limited)


async def burst(agent, size, gap):
    return await asyncio.gather(*[await started(agent.access(str(n)), gap) for n in range(size)])


@pytest.mark.parametrize(("most", "gap"), [(4, 0.0005), (4, 0), (2, 0.001)])
@virtual
async def test_a_burst_waits_for_places_at_a_limit_that_has_been_learned(most, gap):
    async with Agent([takes_at_once(most)]) as agent:
        served = [sum(one.ok for one in await burst(agent, 24, gap)) for _ in range(30)]
    assert sum(served[1:]) >= 22 * 29  # now and then an attempt tests the limit


@virtual
async def test_places_at_a_learned_limit_go_to_those_that_have_waited_longest():
    async with Agent([takes_at_once(4)]) as agent:
        await burst(agent, 100, 0.0005)
        outcomes = await burst(agent, 400, 0.0019)  # a third more than it can take
    waits = [one.attempts[0].start for one in outcomes if one.ok]
    assert len(waits) > 390 and max(waits) < 0.27


@virtual
async def test_a_resource_is_not_asked_twice_because_it_had_the_last_rare_key():
    async def common(request, timeout):
        return await (misses() if int(request.key) % 20 < 2 else hits())(request, timeout)

    async def rare(request, timeout):
        return await (hits() if int(request.key) % 20 == 0 else misses())(request, timeout)

    async with agent_of(common, rare) as agent:
        outcomes = await in_turn(agent, 2000)
    assert max(len(outcome.attempts) for outcome in outcomes) == 2


@virtual
async def test_a_resource_may_be_removed_while_a_request_has_put_it_off():
    resources = line_up(hits(0.9), hangs(), misses(), max_in_flight=1)
    async with Agent(resources, planner="greedy") as agent:
        first = await started(agent.access("holds the only place at a"), 0.01)
        second = await started(agent.access("goes on to b"), 0.01)
        await agent.remove("a")
        assert story(await second) == "b:timeout c:miss"
        await first


@virtual
async def test_one_that_has_become_slow_is_found_while_all_the_others_hang():
    async with agent_of(*[hits(0.03)] * 4) as agent:
        await in_turn(agent, 100)
        for fake in fakes(agent):
            fake.behaviour = hangs()
        await in_turn(agent, 30)
        fakes(agent)[0].behaviour = hits(0.9)
        outcomes = await in_turn(agent, 40)
    assert sum(outcome.ok for outcome in outcomes) >= 25
