"""`access` returns by its deadline, asks no resource twice, and tells its results apart."""

import asyncio

import pytest

from seqaccess import AccessFailed, Agent, Hit, Resource, ResourceError
from tests.runtime.stage import (
    EPSILON,
    Fake,
    after,
    agent_of,
    at_once,
    cleans_up_slowly,
    estimate,
    fails,
    fakes,
    hangs,
    hits,
    in_turn,
    line_up,
    misses,
    now,
    story,
    swallows_cancellation,
    virtual,
)


async def keeps_its_own_time(request, timeout):
    async with asyncio.timeout(timeout * 0.99):
        await asyncio.Event().wait()


async def raises_when_cancelled(request, timeout):
    try:
        await asyncio.Event().wait()
    finally:
        raise RuntimeError("cleanup failed")


STALLS = {
    "hangs": hangs(),
    "swallows cancellation": swallows_cancellation(2.0),
    "cleans up slowly": cleans_up_slowly(2.0),
    "keeps its own time": keeps_its_own_time,
    "raises when cancelled": raises_when_cancelled,
}

# The behaviours, cheapest first; then the status, the attempts and the time taken.
SCENARIOS = [
    ([hits(0.02), hits()], "success", "a:hit", 0.02),
    ([misses(0.02), hits(0.03)], "success", "a:miss b:hit", 0.05),
    ([fails(0.02), misses(0.01), hits(0.03)], "success", "a:error b:miss c:hit", 0.06),
    ([misses(0.02), fails(0.01)], "exhausted", "a:miss b:error", 0.03),
    ([hits(0.99)], "success", "a:hit", 0.99),
    ([misses(0.001), hits(0.99)], "success", "a:miss b:hit", 0.991),
    ([hits(1.01)], "deadline", "a:timeout", 1.0),
    ([misses(0.02), hangs()], "deadline", "a:miss b:timeout", 1.0),
    ([fails(0.001, TimeoutError()), hits()], "success", "a:error b:hit", 0.011),
    ([fails(0.01, asyncio.CancelledError()), hits()], "success", "a:error b:hit", 0.02),
    ([after(0.01, b"bare value"), hits()], "success", "a:error b:hit", 0.02),
    ([after(0.01, None), hits()], "success", "a:error b:hit", 0.02),
    ([after(0.01, Hit(b"")), hits()], "success", "a:hit", 0.01),
]


@pytest.mark.parametrize(("behaviours", "status", "attempts", "elapsed"), SCENARIOS)
@virtual
async def test_a_first_request(behaviours, status, attempts, elapsed):
    async with agent_of(*behaviours, timeout=1.0) as agent:
        outcome = await agent.access("key")
        assert (outcome.status, story(outcome)) == (status, attempts)
        assert outcome.elapsed == now() == pytest.approx(elapsed)
        assert outcome.elapsed == pytest.approx(sum(one.elapsed for one in outcome.attempts))
        asked = [resource for resource in agent.resources if resource.adapter.requests]
        assert [len(resource.adapter.requests) for resource in asked] == [1] * len(outcome.attempts)
        assert outcome.cost == sum(resource.cost for resource in asked)
        assert outcome.resource == (asked[-1].name if outcome.ok else None)


@pytest.mark.parametrize("planner", ["auto", "greedy", "fixed"])
@pytest.mark.parametrize("timeout", [0.002, 1.0])
@pytest.mark.parametrize("stall", STALLS.values(), ids=STALLS)
@virtual
async def test_a_stalled_first_resource_leaves_time_for_the_second(stall, timeout, planner):
    async with agent_of(stall, hits(timeout / 20), timeout=timeout, planner=planner) as agent:
        outcome = await agent.access("key")
        assert outcome.unwrap() == "value of key"
        assert story(outcome) == "a:timeout b:hit"
        assert now() <= timeout


@pytest.mark.parametrize("max_parallel", [1, 2])
@pytest.mark.parametrize("stall", STALLS.values(), ids=STALLS)
@virtual
async def test_the_deadline_holds_when_all_stall(stall, max_parallel):
    async with agent_of(stall, stall, stall, timeout=0.2, max_parallel=max_parallel) as agent:
        for _ in range(10):
            began = now()
            outcome = await agent.access("key")
            assert now() - began <= 0.2 + EPSILON
            assert not outcome.ok and outcome.value is None
            assert all(attempt.result == "timeout" for attempt in outcome.attempts)
        await asyncio.sleep(2)


@pytest.mark.parametrize(
    ("arguments", "ends"),
    [
        ({}, 11.0),
        ({"timeout": 0.25}, 10.25),
        ({"timeout": 30}, 40.0),
        ({"deadline": 10.5}, 10.5),
        ({"deadline": 12.0}, 12.0),
        ({"deadline": 10.5, "timeout": 0.3}, 10.3),
        ({"deadline": 10.3, "timeout": 0.5}, 10.3),
        ({"deadline": 10.0}, 10.0),
        ({"deadline": 3.0}, 10.0),
    ],
)
@virtual
async def test_a_request_may_bring_its_own_limit(arguments, ends):
    async with agent_of(hangs(), timeout=1.0) as agent:
        await asyncio.sleep(10)
        outcome = await agent.access("key", **arguments)
        assert (outcome.status, now()) == ("deadline", pytest.approx(ends))
        assert len(outcome.attempts) == (ends > 10)


@pytest.mark.parametrize("timeout", [1e-12, 1e-6, 1e5, 1e9])
@virtual
async def test_a_limit_far_from_the_usual_one(timeout):
    async with agent_of(misses(), hits(), timeout=1.0) as agent:
        outcome = await agent.access("key", timeout=timeout)
        assert outcome.ok == (timeout > 1) and now() <= timeout + EPSILON


@virtual
async def test_each_attempt_is_told_no_more_than_the_time_that_is_left():
    told = []

    def telling(behaviour):
        return lambda request, timeout: told.append((now(), timeout)) or behaviour(request, timeout)

    async with agent_of(*map(telling, (misses(0.1), hangs(), hangs())), timeout=1.0) as agent:
        outcome = await agent.access("key")
    assert told == [(one.start, one.timeout) for one in outcome.attempts]
    assert all(start + timeout <= 1.0 + EPSILON for start, timeout in told)
    assert sum(told[-1]) == pytest.approx(1.0)


@virtual
async def test_attempt_timeout_caps_even_the_last_attempt():
    async with Agent(line_up(hangs(), hangs(), attempt_timeout=0.05), timeout=1.0) as agent:
        outcome = await agent.access("key")
    assert (outcome.status, story(outcome)) == ("exhausted", "a:timeout b:timeout")
    assert all(attempt.elapsed <= 0.05 + EPSILON for attempt in outcome.attempts)


@virtual
async def test_a_resource_known_to_be_too_slow_is_not_paid_for():
    async with agent_of(hits(0.5), hits(0.01), timeout=2.0) as agent:
        assert (await in_turn(agent, 50))[-1].resource == "a"
        assert story(await agent.access("key", timeout=0.1)) == "b:hit"


@virtual
async def test_every_attempt_carries_the_same_request_and_each_request_a_new_id():
    async with agent_of(fails(), misses(), hits()) as agent:
        outcome = await agent.access("key", payload=b"reading", content_type="text/plain")
        (request,) = {request for fake in fakes(agent) for request in fake.requests}
        assert (request.key, request.payload, request.id) == ("key", b"reading", outcome.id)
        assert request.content_type == "text/plain"
        async with agent_of(hits()) as other:
            outcomes = [outcome, *await at_once(agent, 50), *await at_once(other, 50)]
    assert len({one.id for one in outcomes}) == 101


@pytest.mark.parametrize(
    ("behaviour", "kind"), [(misses(), "miss"), (fails(), "error"), (hangs(), "silence")]
)
@virtual
async def test_misses_errors_and_silence_are_learned_as_different_facts(behaviour, kind):
    async with agent_of(behaviour, planner="fixed") as agent:
        await in_turn(agent, 30)
        learned = estimate(agent, "a")
    chances = {name: getattr(learned, name) for name in ("p", "miss", "error", "silence")}
    assert chances[kind] > 0.8 and sum(chances.values()) == pytest.approx(1)


@virtual
async def test_total_failure_raises_one_error_that_holds_every_attempts():
    cause = ResourceError("disk on fire")
    async with agent_of(misses(), fails(error=cause), hangs()) as agent:
        outcome = await agent.access("video/42")
    with pytest.raises(
        AccessFailed, match=r"video/42.*a: miss.*disk on fire.*c: timeout"
    ) as caught:
        outcome.unwrap()
    assert [attempt.exception for attempt in caught.value.attempts] == [None, cause, None]


@virtual
async def test_a_function_that_is_not_async_is_told_so():
    async with Agent([Resource("plain", lambda request, timeout: Hit())]) as agent:
        (attempt,) = (await agent.access("key")).attempts
    assert attempt.result == "error" and "async def" in attempt.error


@virtual
async def test_with_more_resources_than_are_planned_at_once_all_can_be_reached():
    resources = [Resource(f"r{k}", Fake(misses(0.001)), 1 + k / 100) for k in range(40)]
    resources[-1].adapter.behaviour = hits(0.001)
    async with Agent(resources) as agent:
        outcome = await agent.access("key")
    assert outcome.resource == "r39"
    assert all(len(resource.adapter.requests) <= 1 for resource in resources)


@virtual
async def test_thousands_of_requests_at_once_each_get_their_own_value_in_time():
    async def odd_keys_only(request, timeout):
        return await (hits() if int(request.key) % 2 else hangs())(request, timeout)

    async with agent_of(odd_keys_only, hits(0.02), timeout=1.0) as agent:
        outcomes = await at_once(agent, 5000)
        assert now() <= 1.0
    assert [outcome.value for outcome in outcomes] == [f"value of {n}" for n in range(5000)]
