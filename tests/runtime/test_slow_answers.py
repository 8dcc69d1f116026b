"""Answers that come late, and those that never will."""

import asyncio
import random

import pytest

from seqaccess import Agent, Hit, Miss, Resource, ResourceError
from tests.runtime.stage import (
    FOREVER,
    Fake,
    agent_of,
    fakes,
    hits,
    in_turn,
    misses,
    served_by,
    share,
    started,
    virtual,
)


def now_and_then(usual, late, chance):
    draw = random.Random(1)
    return hits(lambda: late if draw.random() < chance else usual)


@pytest.mark.parametrize(("timeout", "late"), [(0.17, 0.1), (1.0, 0.3), (30.0, 5.0)])
@virtual
async def test_a_resource_that_begins_to_have_slow_answers_is_waited_for(timeout, late):
    async with agent_of(now_and_then(0.02, FOREVER, 0.05), hits(), timeout=timeout) as agent:
        await in_turn(agent, 100)
        fakes(agent)[0].behaviour = now_and_then(0.02, late, 0.2)
        outcomes = await in_turn(agent, 500)
    assert all(outcome.ok for outcome in outcomes)
    assert share(outcomes[-200:], served_by("a")) > 0.97


@virtual
async def test_answers_that_never_come_are_ever_more_seldom_waited_for():
    async with agent_of(now_and_then(0.01, FOREVER, 0.2), hits(), timeout=60) as agent:
        outcomes = await in_turn(agent, 2000)
    assert all(outcome.ok for outcome in outcomes)
    assert share(outcomes[1000:], lambda outcome: outcome.elapsed > 6) < 0.01


@virtual
async def test_the_only_resource_with_every_key_is_not_cut_for_one_that_has_few():
    async def few(request, timeout):
        await asyncio.sleep(0.01)
        return Hit("value") if int(request.key) % 5 == 1 else Miss()

    resources = [Resource("few", few, 1), Resource("all", full := Fake(hits()), 2)]
    async with Agent(resources, timeout=10) as agent:
        await in_turn(agent, 200)
        full.behaviour = hits(6)
        assert (await agent.access("1000")).ok


@pytest.mark.parametrize("fallback", [hits(2), misses()], ids=["a mirror", "a shard"])
@virtual
async def test_a_batch_of_slow_keys_that_quick_ones_pass_is_not_taken_for_a_hang(fallback):
    async def own(request, timeout):
        await asyncio.sleep(2 if request.key == "slow" else 0.01)
        return Miss() if request.key == "elsewhere" else Hit("value")

    async def other(request, timeout):
        return Hit("value") if request.key == "elsewhere" else await fallback(request, timeout)

    async with agent_of(own, other, timeout=30) as agent:
        await in_turn(agent, 50)
        assert (await agent.access("elsewhere")).ok
        for _ in range(4):
            batch = [await started(agent.access("slow"), 0.001) for _ in range(20)]
            await in_turn(agent, 100)
            outcomes = await asyncio.gather(*batch)
            assert share(outcomes, served_by("a")) == 1


@virtual
async def test_a_first_slow_answer_is_not_given_up_for_a_fallback_that_has_never_had_a_key():
    async with agent_of(hits(), misses(), timeout=30) as agent:
        await in_turn(agent, 50)
        fakes(agent)[0].behaviour = hits(10)
        assert (await agent.access("key")).ok


@virtual
async def test_a_shard_that_begins_to_have_slow_answers_is_not_cut_for_the_others():
    def shard(number, delay):
        async def behaviour(request, timeout):
            if int(request.key) % 3 != number:
                return await misses()(request, timeout)
            return await hits(delay)(request, timeout)

        return behaviour

    draw = random.Random(1)
    async with agent_of(*(shard(number, 0.01) for number in range(3)), timeout=10) as agent:
        await in_turn(agent, 300)
        fakes(agent)[0].behaviour = shard(0, lambda: 4 if draw.random() < 0.2 else 0.01)
        outcomes = await in_turn(agent, 900)
    assert sum(not outcome.ok for outcome in outcomes) <= 1


class ClientTimeout(Exception):
    """A client library's own, which is no TimeoutError."""


def giving_up_with(error, behaviour, told):
    async def limited(request, timeout):
        told.append(timeout)
        try:
            return await asyncio.wait_for(behaviour(request, timeout), timeout)
        except TimeoutError:
            raise error from None

    return limited


@pytest.mark.parametrize("error", [TimeoutError(), ClientTimeout()], ids=repr)
@virtual
async def test_late_answers_are_waited_for_though_the_adapter_keeps_to_its_timeout(error):
    async with agent_of(hits(), misses(), timeout=10) as agent:
        await in_turn(agent, 100)
        fakes(agent)[0].behaviour = giving_up_with(error, now_and_then(0.01, 7, 0.1), [])
        outcomes = await in_turn(agent, 500)
    assert sum(not outcome.ok for outcome in outcomes) <= 3


@virtual
async def test_an_adapter_that_reports_for_another_agent_is_told_the_planned_time():
    told = []
    upstream = giving_up_with(ResourceError("no time"), now_and_then(0.01, FOREVER, 0.1), told)
    async with agent_of(upstream, hits(), timeout=10) as agent:
        await in_turn(agent, 300)
    assert len(told) > 250 and max(told) <= 7.5 + 1e-9
