"""Planning takes a small share of the loop, and still keeps up with what matters."""

import asyncio
import random

from seqaccess import Agent, Hint, Resource
from seqaccess_plugins.planners.adaptive import Adaptive
from tests.runtime.stage import (
    Fake,
    agent_of,
    fails,
    fakes,
    hits,
    in_turn,
    misses,
    served_by,
    share,
    virtual,
)


class Counting(Adaptive):
    plans = 0

    def schedule(self, outlook):
        self.plans += 1
        return super().schedule(outlook)


def quick():
    draw = random.Random(1)
    return hits(lambda: 1e-4 * draw.lognormvariate(0, 0.5))


@virtual
async def test_heavy_traffic_that_the_cheapest_serves_is_seldom_planned_for():
    async with agent_of(quick(), quick(), planner=(planner := Counting())) as agent:
        await in_turn(agent, 3000)
    assert planner.plans < 15


@virtual
async def test_under_heavy_traffic_an_outage_and_a_return_are_still_followed():
    async with agent_of(quick(), quick()) as agent:
        await in_turn(agent, 3000)
        fakes(agent)[0].behaviour = fails(1e-4)
        assert share(await in_turn(agent, 1000), lambda outcome: outcome.cost > 3) < 0.05
        fakes(agent)[0].behaviour = quick()
        assert share((await in_turn(agent, 300))[-50:], served_by("a")) > 0.9


@virtual
async def test_a_crowd_of_failures_does_not_set_off_a_plan_for_each():
    draw = random.Random(1)
    flaky = fails(lambda: draw.uniform(0.01, 0.02))

    async def caller():
        for _ in range(4):
            await agent.access("key")

    async with agent_of(flaky, flaky, hits(), planner=(planner := Counting())) as agent:
        await asyncio.gather(*(caller() for _ in range(300)))
    assert planner.plans < 30


@virtual
async def test_a_flood_of_new_combinations_of_hints_does_not_stop_the_learning():
    class Hinted(Fake):
        def hint(self, request):
            return Hint(context=int(request.key) >> self.shift & 1)

    caches = [Resource(f"cache{n}", Hinted(misses(1e-5)), 1) for n in range(12)]
    for shift, cache in enumerate(caches):
        cache.adapter.shift = shift
    async with Agent([*caches, Resource("origin", Fake(hits(1e-5)), 3)]) as agent:
        outcomes = await in_turn(agent, 1500)
    assert sum(len(outcome.attempts) for outcome in outcomes[-300:]) < 6 * 300  # of 13 each
