"""A resource that is down costs little, and is found again soon after it returns."""

import asyncio
import math
import random

import pytest

from seqaccess import Agent, Resource, ResourceError
from tests.runtime.stage import (
    FOREVER,
    Fake,
    agent_of,
    fails,
    fakes,
    hangs,
    hits,
    in_turn,
    line_up,
    misses,
    now,
    served_by,
    share,
    started,
    story,
    tried,
    virtual,
)

DOWN = {"silent": hangs(), "refusing": fails(0.0001, ConnectionRefusedError())}


@pytest.mark.parametrize("well_for", [0, 200], ids=["at start", "later"])
@pytest.mark.parametrize("down", DOWN.values(), ids=DOWN)
@virtual
async def test_an_outage_and_a_return(down, well_for):
    async with agent_of(hits(), hits(0.02), timeout=0.2) as agent:
        await in_turn(agent, well_for)
        fakes(agent)[0].behaviour = down
        during = await in_turn(agent, 1000)
        assert share(during, lambda outcome: outcome.ok) > 0.99
        assert share(during, tried("a")) < 0.05
        fakes(agent)[0].behaviour = hits()
        assert share((await in_turn(agent, 550))[-50:], served_by("a")) > 0.5


@pytest.mark.parametrize("down", DOWN.values(), ids=DOWN)
@virtual
async def test_the_agent_recovers_after_all_were_down(down):
    async with agent_of(down, down, down, timeout=0.2) as agent:
        await in_turn(agent, 500)
        fakes(agent)[1].behaviour = hits()
        assert all(outcome.ok for outcome in (await in_turn(agent, 300))[-100:])


@virtual
async def test_thin_traffic_does_not_put_off_a_return():
    async with agent_of(hangs(), hits(), timeout=0.2) as agent:
        await in_turn(agent, 300)
        fakes(agent)[0].behaviour = hits()
        for _ in range(10):
            await asyncio.sleep(600)
            outcome = await agent.access("key")
        assert outcome.resource == "a"


@virtual
async def test_few_of_a_busy_stream_pay_for_an_outage():
    async with agent_of(hangs(), hits(), timeout=0.2) as agent:
        requests = []
        for _ in range(4000):
            requests.append(asyncio.create_task(agent.access("key")))
            await asyncio.sleep(0.001)
        outcomes = await asyncio.gather(*requests)
    assert all(outcome.ok for outcome in outcomes)
    assert share(outcomes[1000:], tried("a")) < 0.05


class Unstartable(Fake):
    async def start(self):
        await self.behaviour(None, FOREVER)
        await super().start()


@pytest.mark.parametrize("down", DOWN.values(), ids=DOWN)
@virtual
async def test_an_adapter_that_cannot_start_stops_nothing_and_is_started_later(down):
    adapter = Unstartable(down)
    resources = [Resource("a", adapter, 1), Resource("b", Fake(hits(0.1)), 3)]
    async with Agent(resources, timeout=1.0) as agent:
        assert now() <= 5
        assert all(outcome.ok for outcome in await in_turn(agent, 50))
        assert not adapter.requests
        adapter.behaviour = lambda request, timeout: (
            hits()(request, 1) if request else asyncio.sleep(0)
        )
        assert (await in_turn(agent, 400))[-1].resource == "a"
    assert adapter.events == ["start", "close"]


@pytest.mark.parametrize("planner", ["auto", "fixed"])
@virtual
async def test_retry_after_benches_the_resource_while_the_request_moves_on(planner):
    async with agent_of(hits(), hits(), planner=planner) as agent:
        await in_turn(agent, 20)
        busy = fakes(agent)[0]
        busy.behaviour = fails(0.01, ResourceError("busy", retry_after=30))
        outcome = await agent.access("key")
        assert (story(outcome), outcome.elapsed) == ("a:error b:hit", pytest.approx(0.02))
        busy.behaviour, back = hits(), now() + 30
        assert "a" not in agent.explain("key").order
        while now() < back - 0.1:
            assert story(await agent.access("key")) == "b:hit"
        assert (await in_turn(agent, 50))[-1].resource == "a"


@virtual
async def test_with_all_benched_a_request_is_declined_at_once():
    async with agent_of(fails(0.01, ResourceError("busy", retry_after=30))) as agent:
        await agent.access("key")
        outcome = await agent.access("key")
    assert (outcome.status, outcome.cost, outcome.elapsed) == ("declined", 0, 0)


@pytest.mark.parametrize("figure", ["retry_after", "cost"])
@pytest.mark.parametrize("value", [math.nan, math.inf, -1, "120"])
@virtual
async def test_nonsense_in_an_adapters_error_breaks_no_request_and_benches_nothing_for_good(
    figure, value
):
    async def confused(request, timeout):
        raise ResourceError("busy", **{figure: value})

    async with Agent(line_up(confused, hits())) as agent:
        outcome = await agent.access("key")
        assert (story(outcome), outcome.cost) == ("a:error b:hit", 4)
        fakes(agent)[0].behaviour = hits()
        await asyncio.sleep(86400)
        assert (await in_turn(agent, 50))[-1].resource == "a"


@virtual
async def test_a_return_is_found_even_when_a_probe_takes_all_the_time():
    async with agent_of(hits(0.06), hits(0.06), timeout=0.1) as agent:
        await in_turn(agent, 200)
        fakes(agent)[0].behaviour = hangs()
        assert share(await in_turn(agent, 1000), lambda outcome: outcome.ok) > 0.97
        fakes(agent)[0].behaviour = hits(0.06)
        assert share((await in_turn(agent, 450))[-50:], served_by("a")) > 0.5


@pytest.mark.parametrize("down", DOWN.values(), ids=DOWN)
@virtual
async def test_runs_of_one_request_each_learn_an_outage_and_its_end(down, tmp_path):
    async def run(behaviour):
        async with agent_of(behaviour, hits(), timeout=0.2, state=tmp_path / "state") as agent:
            return await agent.access("key")

    during = [await run(down) for _ in range(40)]
    assert all(outcome.ok for outcome in during) and share(during[10:], tried("a")) < 0.4
    assert share([await run(hits()) for _ in range(200)][-10:], served_by("a")) > 0.5


@pytest.mark.parametrize("failure", [fails(), misses()], ids=["erring", "missing"])
@virtual
async def test_with_no_reward_stated_the_origin_is_always_asked(failure):
    async def cache(request, timeout):
        return await (hits() if int(request.key) % 2 else misses())(request, timeout)

    async with Agent([Resource("cache", cache, 1), Resource("origin", failure, 30)]) as agent:
        outcomes = await in_turn(agent, 1000)
    assert all(outcome.ok or tried("origin")(outcome) for outcome in outcomes)


@virtual
async def test_a_busy_stream_turns_away_before_the_first_timeout_is_reported():
    draw = random.Random(1)
    near = hits(lambda: 0.02 * draw.lognormvariate(0, 0.2))
    async with agent_of(near, hits(0.05), timeout=4.0, reward=30) as agent:
        await in_turn(agent, 100)
        fakes(agent)[0].behaviour = hangs()
        outcomes = await asyncio.gather(
            *[await started(agent.access("k"), 0.005) for _ in range(100)]
        )
    assert outcomes[0].attempts[0].timeout > 0.5  # so all had begun by then
    assert all(outcome.ok for outcome in outcomes)
    assert share(outcomes, tried("a")) < 0.3


@virtual
async def test_a_resource_that_has_become_slower_is_not_taken_for_dead():
    draw = random.Random(1)
    async with agent_of(hits(lambda: 0.02 * draw.lognormvariate(0, 0.2)), hits(0.3)) as agent:
        await in_turn(agent, 300)
        fakes(agent)[0].behaviour = hits(lambda: 0.5 * draw.lognormvariate(0, 0.1))
        assert share((await in_turn(agent, 200))[100:], served_by("a")) > 0.9


@virtual
async def test_a_quick_resource_that_hangs_leaves_an_untried_fallback_half_the_time():
    async with agent_of(hits(0.01), hits(0.45)) as agent:
        await in_turn(agent, 30)
        fakes(agent)[0].behaviour = hangs()
        assert story(await agent.access("key")) == "a:timeout b:hit"


@pytest.mark.parametrize("down", DOWN.values(), ids=DOWN)
@pytest.mark.parametrize("requests", [1, 60, 500])
@virtual
async def test_one_that_was_down_at_the_start_is_found_though_it_is_hardly_cheaper(down, requests):
    resources = [Resource("a", Fake(down), 1), Resource("b", hits(0.04), 1.1)]
    async with Agent(resources, timeout=0.2) as agent:
        assert all(outcome.ok for outcome in await in_turn(agent, requests))
        fakes(agent)[0].behaviour = hits()
        assert share((await in_turn(agent, 300))[-50:], served_by("a")) > 0.5
