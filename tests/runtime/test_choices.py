"""What the agent finds worth trying, and in which order."""

import pytest

from seqaccess import Agent, Hit, Miss, Resource, ResourceError
from seqaccess.registry import installed
from tests.runtime.stage import (
    EPSILON,
    Fake,
    after,
    agent_of,
    estimate,
    fails,
    hangs,
    hits,
    in_turn,
    misses,
    served_by,
    share,
    story,
    tried,
    virtual,
)


def every(nth, behaviour, otherwise):
    """`behaviour` for every nth of `in_turn`'s keys."""
    return lambda request, timeout: (otherwise if int(request.key) % nth else behaviour)(
        request, timeout
    )


@pytest.mark.parametrize(("costs", "reward"), [((1, 30), 3000), ((0, 0), 1), ((0, 1e-6), 1e-4)])
@virtual
async def test_the_default_reward_skips_nobodys_origin(costs, reward):
    resources = [Resource("cache", misses(), costs[0]), Resource("origin", hits(), costs[1])]
    async with Agent(resources) as agent:
        assert agent.explain("key").reward == pytest.approx(reward)
        assert all(outcome.ok for outcome in await in_turn(agent, 50))


@virtual
async def test_the_default_reward_follows_the_resources():
    async with agent_of(misses()) as agent:
        await agent.add(Resource("origin", hits(), 500))
        assert (await agent.access("key")).ok


@pytest.mark.parametrize(
    ("settings", "arguments", "status"),
    [
        ({"reward": 10}, {}, "declined"),
        ({"reward": 100}, {}, "success"),
        ({"reward": 10}, {"reward": 100}, "success"),
        ({"reward": 100}, {"reward": 10}, "declined"),
        ({"reward": 10, "penalty": 90}, {}, "success"),
        ({"reward": 10, "penalty": 5}, {}, "declined"),
        ({"reward": 100, "penalty": 90}, {"reward": 10}, "success"),
    ],
)
@virtual
async def test_a_resource_is_tried_only_if_reward_and_penalty_cover_its_cost(
    settings, arguments, status
):
    async with Agent([Resource("origin", hits(), 20)], **settings) as agent:
        outcome = await agent.access("key", **arguments)
    assert (outcome.status, outcome.cost) == (status, 20 * outcome.ok)


@pytest.mark.parametrize(("time_cost", "winner"), [(0, "slow"), (1, "slow"), (100, "quick")])
@virtual
async def test_time_cost_prices_waiting(time_cost, winner):
    resources = [Resource("slow", hits(0.2), 1), Resource("quick", hits(0.01), 5)]
    async with Agent(resources, time_cost=time_cost) as agent:
        assert share((await in_turn(agent, 150))[50:], served_by(winner)) > 0.9


@pytest.mark.parametrize("cost", [0, 1])
@virtual
async def test_among_equals_the_quicker_goes_first(cost):
    delays = {"slow": 0.1, "quick": 0.01}
    resources = [Resource(name, hits(d), cost, p=1, delay=d) for name, d in delays.items()]
    async with Agent(resources) as agent:
        assert share(await in_turn(agent, 50), served_by("quick")) > 0.9


@pytest.mark.parametrize(("nth", "worth_it"), [(2, True), (50, False)])
@virtual
async def test_a_cache_is_asked_first_only_if_it_hits_often_enough(nth, worth_it):
    resources = [Resource("cache", every(nth, hits(), misses()), 1), Resource("origin", hits(), 5)]
    async with Agent(resources) as agent:
        asked = share((await in_turn(agent, 300))[100:], tried("cache"))
    assert asked > 0.9 if worth_it else asked < 0.3


@pytest.mark.parametrize("prior", [{"p": 0.01}, {"delay": 5.0}], ids=str)
@virtual
async def test_evidence_overrides_a_prior_that_is_too_gloomy(prior):
    async with Agent([Resource("a", hits(), 1, **prior), Resource("b", hits(), 10)]) as agent:
        first = estimate(agent, "a")
        assert first.p < 0.05 or first.delay > 2
        assert story((await in_turn(agent, 600))[-1]) == "a:hit"


@virtual
async def test_evidence_overrides_a_prior_that_is_too_rosy():
    async with Agent([Resource("a", misses(), 1, p=1), Resource("b", hits(), 3)]) as agent:
        outcomes = await in_turn(agent, 100)
    assert story(outcomes[0]) == "a:miss b:hit" and share(outcomes[50:], tried("a")) < 0.2


@virtual
async def test_a_cost_that_an_adapter_reports_is_paid_and_learned():
    resources = [Resource("metered", after(0.01, Hit(cost=40)), 1), Resource("flat", hits(), 5)]
    async with Agent(resources) as agent:
        outcomes = await in_turn(agent, 50)
        assert estimate(agent, "metered").cost > 20
    assert (outcomes[0].cost, outcomes[-1].cost) == (40, 5)


@pytest.mark.parametrize(
    ("first", "status", "attempts"),
    [
        (misses(), "success", "a:miss b:hit"),
        (fails(error=ConnectionRefusedError()), "success", "a:error b:hit"),
        (fails(error=ResourceError("not sent", no_effect=True)), "success", "a:error b:hit"),
        (fails(error=ConnectionResetError()), "uncertain", "a:error"),
        (fails(error=ResourceError("HTTP 500")), "uncertain", "a:error"),
        (hangs(), "uncertain", "a:timeout"),
        # Giving up early would gain nothing, since no other may then be tried.
        (hits(0.95), "success", "a:hit"),
    ],
)
@pytest.mark.parametrize("max_parallel", [1, 2])
@virtual
async def test_a_request_that_is_not_idempotent_moves_on_only_if_it_surely_had_no_effect(
    first, status, attempts, max_parallel
):
    async with agent_of(first, hits(), max_parallel=max_parallel) as agent:
        outcome = await agent.access("key", payload=b"order", idempotent=False)
    assert (outcome.status, story(outcome)) == (status, attempts)


@pytest.mark.parametrize("planner", installed().names("planner"))
@virtual
async def test_every_planner_serves_a_live_agent(planner):
    resources = [
        Resource("hung", hangs(), 1),
        Resource("cache", every(2, hits(), after(0.01, Miss())), 1),
        Resource("origin", hits(0.05), 10),
    ]
    async with Agent(resources, planner=planner, seed=1) as agent:
        outcomes = await in_turn(agent, 200)
    assert outcomes[0].ok and share(outcomes, lambda outcome: outcome.ok) > 0.95
    assert all(outcome.elapsed <= 1 + EPSILON for outcome in outcomes)
    assert outcomes[-1].plan.planner == ("adaptive" if planner == "auto" else planner)
    if planner in ("greedy", "dp", "fptas", "exact", "adaptive", "auto"):
        assert share(outcomes[100:], served_by("cache")) > 0.45
        assert share(outcomes[100:], tried("hung")) < 0.1


@virtual
async def test_the_papers_overrun_does_not_overrun_a_live_deadline():
    planner = {"name": "fptas", "epsilon": 0.1, "delta": 0.3, "overrun": True}
    async with agent_of(misses(0.6), hits(0.6), planner=planner) as agent:
        assert all(outcome.elapsed <= 1 + EPSILON for outcome in await in_turn(agent, 20))


@virtual
async def test_fixed_keeps_the_listed_order_whatever_it_learns():
    resources = [Resource("dear", misses(), 9), Resource("cheap", hits(), 1)]
    async with Agent(resources, planner="fixed") as agent:
        assert set(map(story, await in_turn(agent, 50))) == {"dear:miss cheap:hit"}


@pytest.mark.parametrize("planner", ["auto", "random"])
@virtual
async def test_a_seed_makes_a_run_repeatable(planner):
    async def run():
        behaviours = every(3, hangs(), hits()), every(2, fails(), misses()), hits(0.02)
        async with agent_of(*behaviours, planner=planner, seed=7) as agent:
            return list(map(story, await in_turn(agent, 40)))

    assert await run() == await run()


@virtual
async def test_explain_accesses_nothing_and_tells_what_access_then_does():
    cache = Fake(misses())
    resources = [Resource("cache", cache), Resource("gold", hits(), 500), Resource("b", hits(), 5)]
    async with Agent(resources, reward=100) as agent:
        explanation = agent.explain("key")
        assert not cache.requests and explanation.order == ("cache", "b")
        assert "costs 500" in explanation.reasons["gold"]
        outcome = await agent.access("key")
    assert story(outcome) == "cache:miss b:hit" and outcome.plan.steps == explanation.steps


@virtual
async def test_the_first_request_reaches_the_origin_behind_many_empty_caches():
    caches = [Resource(f"cache {number}", misses(), 1 + number) for number in range(8)]
    async with Agent([*caches, Resource("origin", hits(0.1), 30)], reward=100) as agent:
        assert (await agent.access("key")).resource == "origin"
