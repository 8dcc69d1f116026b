"""A request that is not served says truly why: absent, rejected, or to be tried later."""

import asyncio

import pytest

from seqaccess import Agent, Hit, Miss, Rejected, Resource, ResourceError
from tests.runtime.stage import (
    after,
    agent_of,
    estimate,
    fails,
    fakes,
    hangs,
    hits,
    in_turn,
    misses,
    story,
    virtual,
)
from tests.runtime.test_hints import Listed, holding

PAUSING = fails(error=ResourceError("429", retry_after=30))


@pytest.mark.parametrize(
    ("behaviours", "absent", "attempts"),
    [
        ([misses(), misses()], True, "a:miss b:miss"),
        ([after(0.01, Miss(final=True)), hits()], True, "a:miss"),
        ([fails(), after(0.01, Miss(final=True))], True, "a:error b:miss"),
        ([misses(), fails()], False, "a:miss b:error"),
        ([hangs(), misses()], False, "a:timeout b:miss"),
        ([misses(), hits()], False, "a:miss b:hit"),
    ],
)
@virtual
async def test_a_key_is_absent_only_if_all_said_no_or_one_for_all(behaviours, absent, attempts):
    async with agent_of(*behaviours) as agent:
        outcome = await agent.access("key")
    assert (outcome.absent, story(outcome)) == (absent, attempts)


@virtual
async def test_an_authoritative_miss_is_final():
    async with Agent(
        [Resource("a", misses(), authoritative=True), Resource("b", hits(), 3)]
    ) as agent:
        outcome = await agent.access("key")
    assert (outcome.absent, story(outcome)) == (True, "a:miss")


@virtual
async def test_a_negative_summary_is_a_no_but_one_that_was_not_worth_asking_is_not():
    dear = {"adapter": hits(), "cost": 500}
    for more, absent in (({"summary": Listed(lambda key: False)}, True), ({}, False)):
        async with Agent(
            [Resource("a", misses()), Resource("b", **dear, **more)], reward=100
        ) as agent:
            outcome = await agent.access("key")
        assert (outcome.absent, story(outcome)) == (absent, "a:miss")


@virtual
async def test_while_the_origin_is_paused_a_miss_is_no_absence_and_the_time_left_is_told():
    async with agent_of(misses(), PAUSING) as agent:
        assert (await agent.access("key")).retry_after == pytest.approx(30)
        outcome = (await in_turn(agent, 100))[-1]
    assert not outcome.absent and outcome.retry_after == pytest.approx(29, abs=0.05)


@virtual
async def test_a_shorter_pause_does_not_end_a_longer_one():
    async with agent_of(fails(error=ResourceError("429", retry_after=7200))) as agent:
        slow = fails(0.5, ResourceError("429", retry_after=1))
        fakes(agent)[0].behaviour, first = slow, fakes(agent)[0].behaviour
        late = asyncio.create_task(agent.access("key"))
        await asyncio.sleep(0.1)
        fakes(agent)[0].behaviour = first
        await agent.access("key")
        await late
        assert agent.loads()[0].paused_for == pytest.approx(7200, abs=1)


@pytest.mark.parametrize("settings", [{}, {"reward": 100}], ids=str)
@pytest.mark.parametrize("before", [0, 100])
@virtual
async def test_a_storm_of_absent_keys_is_held_against_nobody(settings, before):
    cache = holding(lambda key: key[0] != "-" and int(key) % 2)
    resources = [
        Resource("cache", cache, 1),
        Resource("origin", holding(lambda k: k[0] != "-"), 30),
    ]
    async with Agent(resources, **settings) as agent:
        await in_turn(agent, before)
        assert all([(await agent.access(f"-{n}")).absent for n in range(1, 300)])
        outcomes = [await agent.access(str(n)) for n in range(1000, 1200)]
        assert all(outcome.ok for outcome in outcomes)
        assert sum(outcome.resource == "cache" for outcome in outcomes[100:]) == 50
        assert estimate(agent, "origin", "5000").p > (0.9 if before else 0.2)


@virtual
async def test_absent_keys_do_not_keep_a_resource_that_was_down_out_of_use():
    exists = holding(lambda key: int(key) % 5)
    async with agent_of(exists, exists) as agent:
        await in_turn(agent, 50)
        fakes(agent)[0].behaviour = fails()
        await in_turn(agent, 50)
        fakes(agent)[0].behaviour = exists
        assert {one.resource for one in (await in_turn(agent, 100))[50:]} == {"a", None}


@virtual
async def test_a_rejected_request_goes_nowhere_else_blames_nobody_and_gets_its_reason():
    def judge(request):
        if request.payload == b"bad":
            raise Rejected("HTTP 400", value=b"a field is missing", code=400)
        return Hit()

    async with agent_of(after(0.01, judge), hits()) as agent:
        await in_turn(agent, 20)
        outcome = (await in_turn(agent, 100, payload=b"bad"))[-1]
        assert estimate(agent, "a").p > 0.9
    assert (outcome.status, story(outcome), outcome.absent) == ("rejected", "a:rejected", False)
    assert (outcome.rejection.value, outcome.rejection.code) == (b"a field is missing", 400)


@pytest.mark.parametrize("everyone", [True, False])
@virtual
async def test_a_complaint_is_passed_on_only_if_all_make_it_and_otherwise_is_the_resources_fault(
    everyone,
):
    complains = fails(error=ResourceError("HTTP 422", rejection=Rejected("HTTP 422", code=422)))
    async with agent_of(hits(), hits()) as agent:
        await in_turn(agent, 20)
        for fake in fakes(agent)[: 1 + everyone]:
            fake.behaviour = complains
        outcome = (await in_turn(agent, 30))[-1]
        assert (estimate(agent, "a").p > 0.9) == everyone
    assert (outcome.ok, outcome.rejection is None) == (not everyone, not everyone)


@virtual
async def test_a_hit_that_fails_the_check_is_an_error():
    resources = [
        Resource("a", after(0.01, Hit(b"torn")), check=lambda _, hit: hit.value == b"whole")
    ]
    async with Agent([*resources, Resource("b", after(0.01, Hit(b"whole")), 3)]) as agent:
        outcome = await agent.access("key")
    assert (story(outcome), outcome.value) == ("a:error b:hit", b"whole")
