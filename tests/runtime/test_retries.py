"""With `max_attempts`, a resource may be tried again, within a budget."""

import asyncio
import random

import pytest

from seqaccess import Agent, Resource, ResourceError
from tests.runtime.stage import (
    Fake,
    fails,
    hangs,
    hits,
    in_turn,
    misses,
    now,
    share,
    started,
    story,
    virtual,
)


def unlucky(chance, failure, seed=1):
    draw = random.Random(seed)
    return lambda *call: (failure if draw.random() < chance else hits())(*call)


def failed(outcome):
    return not outcome.ok


@pytest.mark.parametrize("failure", [fails, hangs])
@virtual
async def test_the_answers_to_a_batch_pay_for_retrying_what_it_has_lost(failure):
    resources = [Resource("a", unlucky(0.2, failure()), max_attempts=4)]
    async with Agent(resources, timeout=2) as agent:
        await in_turn(agent, 100)
        outcomes = await asyncio.gather(*(agent.access(str(n)) for n in range(1000)))
    assert share(outcomes, failed) < 0.01


@pytest.mark.parametrize("planner", ["auto", "greedy", "fixed"])
@virtual
async def test_passing_errors_are_retried(planner):
    resources = [Resource("a", unlucky(0.2, fails()), max_attempts=4)]
    async with Agent(resources, planner=planner) as agent:
        outcomes = await in_turn(agent, 1000)
    assert share(outcomes, failed) < 0.005 and max(len(one.attempts) for one in outcomes) == 4


@pytest.mark.parametrize("timeout", [0.15, 1.0, 30.0])
@virtual
async def test_lost_packets_are_sent_again(timeout):
    links = [Resource(f"link{k}", unlucky(0.3, hangs(), k), max_attempts=4) for k in (1, 2)]
    async with Agent(links, timeout=timeout) as agent:
        assert share(await in_turn(agent, 1000), failed) < 0.005


@pytest.mark.parametrize("failure", [fails(), hangs()], ids=["erring", "silent"])
@virtual
async def test_a_resource_that_always_fails_gets_few_retries(failure):
    async with Agent([Resource("a", dead := Fake(failure), max_attempts=4)]) as agent:
        await in_turn(agent, 200)
    assert 200 < len(dead.requests) <= 1.3 * 200


@virtual
async def test_a_miss_is_never_retried():
    async with Agent([Resource("a", misses(), max_attempts=4)]) as agent:
        assert story(await agent.access("key")) == "a:miss"


@pytest.mark.parametrize(
    ("error", "attempts", "status"),
    [(ResourceError("not sent", no_effect=True), 3, "exhausted"), (OSError(), 1, "uncertain")],
)
@virtual
async def test_a_request_that_is_not_idempotent_is_retried_only_if_it_had_no_effect(
    error, attempts, status
):
    async with Agent([Resource("a", fails(error=error), max_attempts=3)]) as agent:
        outcome = await agent.access("key", payload=b"order", idempotent=False)
    assert (len(outcome.attempts), outcome.status) == (attempts, status)


@pytest.mark.parametrize(("dear", "retried"), [(30, True), (1.1, False)])
@virtual
async def test_trying_again_is_weighed_against_trying_another(dear, retried):
    resources = [
        Resource("a", unlucky(0.2, fails()), 1, max_attempts=3),
        Resource("b", hits(), dear),
    ]
    async with Agent(resources) as agent:
        outcomes = (await in_turn(agent, 500))[200:]
    assert (share(outcomes, lambda one: story(one).startswith("a:error a:")) > 0.1) == retried
    assert (share(outcomes, lambda one: one.resource == "b") < 0.05) == retried


@virtual
async def test_where_errors_come_in_runs_retries_wait_for_their_end():
    def bursty(request, timeout):
        return (fails(0.001) if now() % 3 < 0.15 else hits(0.001))(request, timeout)

    async with Agent([Resource("a", bursty, max_attempts=4)], timeout=2) as agent:
        outcomes = await asyncio.gather(
            *[await started(agent.access("k"), 0.05) for _ in range(900)]
        )
    pauses = [round(one.attempts[1].start, 4) for one in outcomes if len(one.attempts) > 1]
    assert share(outcomes[100:], failed) < 0.005 and max(pauses) > 0.05
