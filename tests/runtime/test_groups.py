"""Once a member of a group fails within a request, the others are judged given that fact."""

import random

from seqaccess import Agent, Resource
from tests.runtime.stage import estimate, fails, hits, in_turn, share, story, virtual

REQUESTS = 800


def racks(is_down):
    """`is_down(name, request number)` says when a near replica fails. The far one never does."""

    def replica(name):
        async def behaviour(request, timeout):
            return await (fails() if is_down(name, int(request.key)) else hits())(request, timeout)

        return Resource(name, behaviour, 1, group="near")

    return Agent([*map(replica, ("a", "b", "c")), Resource("far", hits(), 3)])


def unlucky(chance, *causes):
    return random.Random(repr(causes)).random() < chance


def second_attempts(outcomes):
    return [one.attempts[1] for one in outcomes[REQUESTS // 2 :] if len(one.attempts) > 1]


@virtual
async def test_a_dead_rack_is_left_at_once():
    async with racks(lambda name, number: unlucky(0.2, number)) as agent:
        outcomes = await in_turn(agent, REQUESTS)
    assert all(outcome.ok for outcome in outcomes)
    assert share(second_attempts(outcomes), lambda attempt: attempt.resource == "far") > 0.9


@virtual
async def test_a_healthy_rack_is_stayed_in():
    async with racks(lambda name, number: unlucky(0.2, name, number)) as agent:
        outcomes = await in_turn(agent, REQUESTS)
    assert share(second_attempts(outcomes), lambda attempt: attempt.resource != "far") > 0.9


@virtual
async def test_an_outage_of_the_group_is_shown_for_all_its_members_and_ends():
    outage = range(200, 400)
    async with racks(lambda name, number: number in outage) as agent:
        outcomes = await in_turn(agent, outage.stop)
        assert share(outcomes[outage.start :], lambda one: story(one) == "far:hit") > 0.8
        assert all(estimate(agent, name).group_down > 0.5 for name in "abc")
        assert (estimate(agent, "a").group, estimate(agent, "far").group_down) == ("near", 0)
        assert (await in_turn(agent, outage.start))[-1].cost == 1


@virtual
async def test_one_dead_member_does_not_condemn_its_group():
    async with racks(lambda name, number: name == "a") as agent:
        outcomes = await in_turn(agent, 200)
        assert estimate(agent, "b").group_down < 0.1
    assert share(outcomes, lambda outcome: outcome.resource != "far") > 0.95
