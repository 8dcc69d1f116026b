"""What holds whatever the estimator says: each test runs with one that is wrong on purpose."""

import asyncio
import random

import pytest

from benchmarks import everyday
from benchmarks.everyday_worlds import draw_table
from seqaccess import Agent, Hint, Request, Resource, ResourceError
from seqaccess.plugin import Delay, Estimator, Forecast
from tests.runtime.stage import (
    Fake,
    agent_of,
    fails,
    fakes,
    hangs,
    hits,
    in_turn,
    line_up,
    misses,
    served_by,
    share,
    started,
    story,
    tried,
    virtual,
)


class Wrong(Estimator):
    """It believes each resource's (chance, delay), and never learns."""

    def __init__(self, **beliefs):
        self.forecasts = {}
        for name, (hit, seconds) in beliefs.items():
            delay = Delay.of([0.9 * seconds, seconds])
            self.forecasts[name] = Forecast(hit, 1 - hit, 0.0, delay, delay, samples=10**6)

    def forecast(self, resource, cue):
        return self.forecasts[resource]

    def record(self, observation):
        pass


PLANNERS = pytest.mark.parametrize("planner", ["auto", "greedy"])


@PLANNERS
@virtual
async def test_a_cheaper_resource_gets_another_look_within_a_bounded_number_of_requests(planner):
    wrong = Wrong(a=(0.0, 0.01), b=(1.0, 0.01))
    async with agent_of(hits(), hits(), estimator=wrong, planner=planner) as agent:
        looks = [n for n, outcome in enumerate(await in_turn(agent, 700)) if tried("a")(outcome)]
    gaps = [later - earlier for earlier, later in zip([0, *looks], [*looks, 700], strict=True)]
    assert max(gaps) <= 140 and len(looks) <= 7


@PLANNERS
@pytest.mark.parametrize("belief", [(1.0, 1e-6), (0.0, 0.01), (1.0, 100.0)], ids=str)
@virtual
async def test_the_fallback_keeps_its_time_and_a_margin(planner, belief):
    wrong = Wrong(a=(1.0, 0.9), b=belief)
    async with agent_of(hits(), hits(0.3), estimator=wrong, planner=planner) as agent:
        await in_turn(agent, 20)
        fakes(agent)[0].behaviour = hangs()
        outcomes = await in_turn(agent, 50)
    assert all(outcome.ok and outcome.elapsed < 0.9 for outcome in outcomes)


@virtual
async def test_an_attempt_that_a_stalled_loop_starts_late_still_leaves_the_fallback_time():
    async with agent_of(hits(0.001), hits(0.001), timeout=0.3) as agent:
        await in_turn(agent, 50)
        fakes(agent)[0].behaviour = hangs()
        clock = asyncio.get_running_loop()._jumper
        asyncio.get_running_loop().call_soon(setattr, clock, "now", clock.now + 0.28)
        outcome = await agent.access("key")
    assert outcome.resource == "b" and outcome.elapsed > 0.28


@virtual
async def test_a_relayed_request_gets_the_time_that_its_hint_asks_for_after_a_silence_too():
    wrong = Wrong(a=(1.0, 0.001), b=(1.0, 0.001))
    resources = line_up(hits(0.001), hits(0.001))
    resources[0].adapter.hint = lambda _: Hint(delay=0.01)
    async with Agent(resources, estimator=wrong, timeout=0.08) as agent:
        await in_turn(agent, 50)
        for number, behaviour in enumerate([hangs(), hits(0.05)]):
            fakes(agent)[0].behaviour = behaviour
            outcome = await agent.access("key", via=Request("key", id=str(number), path=("x",)))
    assert story(outcome) == "a:hit"


@PLANNERS
@virtual
async def test_with_no_reward_stated_every_resource_is_asked_before_giving_up(planner):
    wrong = Wrong(a=(0.0, 0.01), b=(1.0, 0.01), c=(0.0, 50.0))
    async with agent_of(misses(), fails(), hits(), estimator=wrong, planner=planner) as agent:
        assert all(outcome.resource == "c" for outcome in await in_turn(agent, 30))


@pytest.mark.parametrize("last_resort", [True, False])
@virtual
async def test_with_a_reward_stated_only_a_last_resort_is(last_resort):
    resources = [Resource("a", misses()), Resource("b", hits(), 500, last_resort=last_resort)]
    wrong = Wrong(a=(0.5, 0.01), b=(0.0, 0.01))
    async with Agent(resources, reward=100, estimator=wrong) as agent:
        assert (await agent.access("key")).ok == last_resort
        assert ("b" in agent.explain("key").order) == last_resort


@pytest.mark.parametrize(
    "settings", [{}, {"time_cost": 1}, {"time_cost": 1, "reward": 10}], ids=str
)
@virtual
async def test_the_last_attempt_is_never_cut_short(settings):
    wrong = Wrong(a=(0.5, 0.001), b=(0.5, 0.001))
    async with agent_of(
        misses(0.001), hits(0.001), estimator=wrong, timeout=120, **settings
    ) as agent:
        for number, behaviour in enumerate([hits(0.001), misses(0.001)] * 20):
            fakes(agent)[0].behaviour = behaviour
            await agent.access(str(number))
        fakes(agent)[1].behaviour = hits(110)
        assert story(await agent.access("key")) == "a:miss b:hit"


@PLANNERS
@pytest.mark.parametrize("attempts", [2, 3])
@virtual
async def test_the_last_retry_is_never_cut_short(planner, attempts):
    only, wrong = Fake(hits(0.01)), Wrong(a=(0.7, 0.01))
    resources = [Resource("a", only, max_attempts=attempts)]
    async with Agent(resources, estimator=wrong, planner=planner, time_cost=1) as agent:
        await in_turn(agent, 50)
        only.behaviour = hangs()
        outcome = await agent.access("key")
    assert len(outcome.attempts) == attempts and outcome.status == "deadline"


@virtual
async def test_an_attempt_is_not_cut_sooner_than_its_resource_usually_answers():
    wrong = Wrong(a=(0.5, 1e-4), b=(1.0, 1e-4))
    async with agent_of(hits(0.3), misses(), estimator=wrong) as agent:
        assert all(outcome.ok for outcome in await in_turn(agent, 50))


@pytest.mark.parametrize(
    "wrong", [None, Wrong(a=(0.9, 0.01), b=(0.9, 0.01))], ids=["learned", "wrong"]
)
@virtual
async def test_keys_that_are_slow_everywhere_are_waited_for_once_cuts_have_lost_some(wrong):
    def mirror(request, timeout):
        return hits(0.01 if int(request.key) % 10 else 0.85)(request, timeout)

    async with agent_of(mirror, mirror, estimator=wrong) as agent:
        outcomes = await in_turn(agent, 600)
    assert sum(not outcome.ok for outcome in outcomes) <= 4


@virtual
async def test_a_generous_timeout_does_not_mean_long_waits_on_a_resource_known_to_hang():
    async with agent_of(hits(0.005), hits(0.02), timeout=60) as agent:
        await in_turn(agent, 100)
        fakes(agent)[0].behaviour = hangs()
        outcomes = await in_turn(agent, 400)
    assert all(outcome.ok for outcome in outcomes)
    assert sum(outcome.elapsed > 10 for outcome in outcomes) <= 1


@pytest.mark.parametrize("gap", [0.001, 0.05, 5.0])
@pytest.mark.parametrize("well_for", [0, 200])
@virtual
async def test_with_a_second_lane_no_request_waits_a_second_for_a_hang(gap, well_for):
    async with agent_of(hits(0.008), hits(0.02), timeout=120, max_parallel=2) as agent:
        await in_turn(agent, well_for)
        fakes(agent)[0].behaviour = hangs()
        requests = [await started(agent.access("key"), gap) for _ in range(400)]
        outcomes = await asyncio.gather(*requests)
    assert all(outcome.ok and outcome.elapsed < 1 for outcome in outcomes)


@virtual
async def test_the_first_attempt_is_still_listened_to_after_moving_on():
    async with agent_of(hits(0.008), hits(5), timeout=120, max_parallel=2) as agent:
        await in_turn(agent, 50)
        fakes(agent)[0].behaviour = hits(2)
        outcome = await agent.access("key")
    assert story(outcome) == "a:hit b:cancelled" and outcome.attempts[1].start < 0.1


@pytest.mark.parametrize("seed", range(5))
@virtual
async def test_bursts_in_which_all_fail_together_do_not_keep_the_cheapest_out_of_use(seed):
    draw = random.Random(seed)
    async with Agent(line_up(hits(), hits(), hits()), timeout=60) as agent:
        for _ in range(10):
            for fake in fakes(agent)[: draw.randint(1, 3)]:
                fake.behaviour = fails(0.002)
            await in_turn(agent, draw.randint(1, 6))
            for fake in fakes(agent):
                fake.behaviour = hits()
            await in_turn(agent, draw.randint(2, 20))
        assert share((await in_turn(agent, 200))[100:], served_by("a")) == 1


@virtual
async def test_a_pause_that_ends_in_time_is_waited_for():
    only = Fake(fails(0.01, ResourceError("429", retry_after=0.5)))
    async with Agent([Resource("only", only)]) as agent:
        await agent.access("key")
        only.behaviour = hits()
        outcome = await agent.access("key")
    assert outcome.ok and outcome.attempts[0].start == pytest.approx(0.5)


@pytest.mark.parametrize("number", range(12))
def test_in_everyday_worlds_it_serves_what_a_plain_list_would(number):
    result = everyday.compare(draw_table(0, number, requests=600))
    assert result.points_behind <= 2 and not result.false_absences
