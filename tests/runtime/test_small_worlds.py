"""Small worlds written out, each with the one behaviour that it shows."""

import asyncio
import random
import statistics
from contextlib import AsyncExitStack

import pytest

from seqaccess import Agent, Hit, Miss, Resource
from tests.runtime.stage import (
    EPSILON,
    FOREVER,
    Fake,
    at_once,
    fails,
    hits,
    in_turn,
    now,
    share,
    started,
    virtual,
)
from tests.runtime.test_load import Server, ok, play


@virtual
async def test_a_fleet_recovers_from_the_overload_that_a_restart_causes():
    def replica(number):
        server = Server(seed=number)

        async def fetch(request, timeout):
            if not number and 3 < now() < 7:
                raise ConnectionRefusedError
            return await server(request, timeout)

        return Resource(f"r{number}", fetch)

    resources = [replica(number) for number in range(3)]
    async with AsyncExitStack() as running:
        agents = [await running.enter_async_context(Agent(resources)) for _ in range(12)]
        during, after = await play(agents, 96, 10), await play(agents, 96, 3)  # 80% of capacity
    assert share(during, ok) > 0.85 and share(after, ok) > 0.99


@pytest.mark.parametrize("cap", [None, 2])
@virtual
async def test_in_an_overload_places_go_to_requests_that_can_still_use_them(cap):
    async with Agent([Resource("only", Server(), max_in_flight=cap)], timeout=0.5) as agent:
        outcomes = await play(agent, 50, 20)
    assert sum(map(ok, outcomes)) > 0.95 * 40 * 20


@virtual
async def test_a_cheap_resource_that_needs_most_of_the_timeout_is_mostly_kept():
    draw, kept, served = random.Random(2), [], []
    resources = [Resource(f"r{c}", hits(lambda: draw.uniform(2, 14)), c) for c in (1, 5, 30)]
    for _ in range(8):
        async with Agent(resources, timeout=20) as agent:
            requests = [await started(agent.access("k"), 1) for _ in range(400)]
            outcomes = await asyncio.gather(*requests)
        kept.append(statistics.fmean(outcome.cost for outcome in outcomes[300:]) < 1.3)
        served.append(share(outcomes, ok))
    assert sum(kept) >= 4 and min(served) > 0.95  # the manual states the rest as a limit


@pytest.mark.parametrize("share_held", [0.1, 0.5])
@virtual
async def test_a_slow_origin_is_found_behind_slow_caches_that_leave_it_no_time(share_held):
    async def cache(request, timeout):
        await asyncio.sleep(0.55)
        return Hit() if int(request.key) % 10 < 10 * share_held else Miss()

    resources = [Resource("a", cache), Resource("b", cache, 2), Resource("origin", hits(0.7), 9)]
    async with Agent(resources) as agent:
        outcomes = [await agent.access(str(number * 7)) for number in range(400)]
    assert share(outcomes[100:], ok) > 0.95


@virtual
async def test_few_requests_are_risked_on_a_resource_that_has_always_hung():
    draw = random.Random(1)

    async def lossy(request, timeout):
        await asyncio.sleep(0.01)
        if draw.random() < 0.1:
            raise ConnectionError
        return Hit()

    async with Agent([Resource("lossy", lossy), Resource("dead", hits(FOREVER), 5)]) as agent:
        outcomes = await in_turn(agent, 1000)
    assert 1 <= sum(outcome.attempts[0].resource == "dead" for outcome in outcomes) <= 7


@pytest.mark.parametrize("planner", ["auto", "greedy", "dp"])
@virtual
async def test_with_a_stated_reward_no_attempt_is_bought_that_has_no_time_to_finish(planner):
    draw = random.Random(1)
    lossy = hits(lambda: 0.1 if draw.random() < 0.4 else FOREVER)
    resources = [Resource(f"r{n}", lossy, 0.2, p=0.4, delay=0.1) for n in range(8)]
    settings = {"timeout": 0.25, "reward": 1, "estimator": "stated", "planner": planner}
    async with Agent(resources, **settings) as agent:
        outcomes = await in_turn(agent, 100)
    assert max(len(outcome.attempts) for outcome in outcomes) == 2


@virtual
async def test_a_lost_attempt_does_not_hold_the_only_place_while_others_wait():
    draw = random.Random(1)
    lossy = Fake(hits(lambda: FOREVER if draw.random() < 0.1 else 0.01))
    async with Agent([Resource("only", lossy, max_in_flight=1)], timeout=5) as agent:
        await in_turn(agent, 20)
        outcomes = await play(agent, 20, 30)
    assert share(outcomes, ok) > 0.85


@virtual
async def test_an_attempt_that_nobody_waits_behind_keeps_its_place():
    async with Agent([Resource("only", only := Fake(hits(0.01)), max_in_flight=1)]) as agent:
        await in_turn(agent, 20)
        only.behaviour = hits(0.9)
        assert (await agent.access("key")).ok


@virtual
async def test_a_short_request_passes_over_a_resource_that_has_never_been_so_quick():
    resources = [Resource("slow", hits(0.4), 0), Resource("quick", hits(0.01))]
    async with Agent(resources) as agent:
        await in_turn(agent, 50)
        outcomes = await in_turn(agent, 200, timeout=0.3)
    assert all(one.ok and one.skipped == {"slow": "too_slow"} for one in outcomes)


@pytest.mark.parametrize("errors", range(200, 204))
@virtual
async def test_no_time_is_kept_for_a_retry_that_has_no_token(errors):
    async with Agent([Resource("only", only := Fake(hits(0.02)), max_attempts=3)]) as agent:
        await in_turn(agent, 100)
        only.behaviour = fails(0.001)
        await in_turn(agent, errors)
        only.behaviour = hits(0.2)
        assert all(map(ok, await in_turn(agent, 5)))


@virtual
async def test_a_quick_fallback_is_left_its_time_by_a_resource_that_needs_most_of_it():
    slow = Fake(hits(0.7))
    async with Agent([Resource("slow", slow, delay=0.7), Resource("quick", hits(), 5)]) as agent:
        await agent.access("k", prefer="quick")
        assert share(await in_turn(agent, 30), lambda outcome: outcome.resource == "slow") > 0.9
        slow.behaviour = hits(FOREVER)
        assert (await agent.access("k")).resource == "quick"


@virtual
async def test_no_time_is_kept_for_a_fallback_that_is_down():
    database = Fake(hits(0.01))
    async with Agent([Resource("cache", fails(0.001)), Resource("db", database, 10)]) as agent:
        for _ in range(3):
            database.behaviour = hits(0.01)
            await in_turn(agent, 20)
            database.behaviour = hits(0.85)
            assert (await agent.access("key")).ok


@virtual
async def test_a_limit_is_forgotten_after_a_quiet_spell():
    def behaviour(request, timeout):
        return (fails(0) if only.active > 3 and now() < 100 else hits(0.1))(request, timeout)

    async with Agent([Resource("only", only := Fake(behaviour))]) as agent:
        await play(agent, 40, 10)
        assert agent.loads()[0].capacity in (3, 4)
        await asyncio.sleep(3600)
        assert all(map(ok, await at_once(agent, 200)))


@pytest.mark.parametrize("refusal", [ConnectionError(), Miss()], ids=["error", "miss"])
@virtual
async def test_a_replica_that_refuses_writes_keeps_its_reads(refusal):
    async def replica(request, timeout):
        await asyncio.sleep(0.01)
        if request.payload is not None and isinstance(refusal, Exception):
            raise refusal.with_traceback(None)
        return Hit() if request.payload is None else refusal

    draw, costs = random.Random(1), {None: [], b"": []}
    async with Agent([Resource("replica", replica), Resource("primary", hits(), 2)]) as agent:
        for number in range(800):
            payload = draw.choice([None, b"", b""])
            costs[payload].append((await agent.access(str(number), payload=payload)).cost)
    assert statistics.fmean(costs[None][50:]) < 1.05 and statistics.fmean(costs[b""][50:]) < 2.1


@virtual
async def test_no_attempt_is_waited_for_beyond_the_timeout_that_its_adapter_was_given():
    draw, told = random.Random(1), {}

    async def moody(request, timeout):
        told.setdefault(request.id, []).append(timeout)
        await asyncio.sleep(draw.choices([0.01, 0.6, FOREVER], (8, 1, 1))[0])
        return Hit()

    async with Agent([Resource(name, moody, cost) for cost, name in enumerate("abc")]) as agent:
        outcomes = await in_turn(agent, 300)
    for outcome in outcomes:
        for attempt, timeout in zip(outcome.attempts, told[outcome.id], strict=True):
            assert attempt.elapsed <= timeout + EPSILON and attempt.timeout == timeout


@pytest.mark.parametrize(("fallback_heard", "wait"), [(False, 0.5), (True, 0.75)])
@virtual
async def test_a_first_hang_is_given_the_wait_that_the_manual_states(fallback_heard, wait):
    near = Fake(hits())
    async with Agent([Resource("near", near), Resource("far", hits(), 3)]) as agent:
        await in_turn(agent, 20 * fallback_heard, prefer="far")
        await in_turn(agent, 20)
        near.behaviour = hits(FOREVER)
        outcome = await agent.access("key")
    assert outcome.ok and outcome.attempts[0].elapsed == pytest.approx(wait)
