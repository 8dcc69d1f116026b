"""Every attempt and every resource that is passed over has its true reason, beforehand too."""

import asyncio
import json
import logging
import random

import pytest

from seqaccess import Agent, InputError, Resource, ResourceError
from seqaccess.model.record import RecordEncoder
from seqaccess.plugin import Summary
from seqaccess_plugins.adapters.memory import MemoryAdapter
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
    started,
    virtual,
)


def reasons(outcome):
    return " ".join(f"{attempt.resource}:{attempt.reason}" for attempt in outcome.attempts)


class Denies(Summary):
    def verdict(self, request, adapter):
        return False


async def pause(agent):
    fakes(agent)[0].behaviour = fails(error=ResourceError("busy", retry_after=30))
    await agent.access("key")


async def fill(agent):
    fakes(agent)[0].behaviour = hits(0.4)
    await started(agent.access("key"), 0.01)


async def fail(agent):
    fakes(agent)[0].behaviour = fails()
    while not agent.loads()[0].down:
        await asyncio.gather(*(agent.access("key") for _ in range(2)))


async def empty(agent):
    fakes(agent)[0].behaviour = misses()
    await in_turn(agent, 230)


async def nothing(agent):
    pass


@pytest.mark.parametrize(
    ("why", "options", "prepare", "prefer", "words"),
    [
        ("paused", {}, pause, None, "pause"),
        ("full", {"max_in_flight": 1}, fill, None, "busy"),
        ("down", {}, fail, None, "down"),
        ("not_worth", {}, empty, None, "chance"),
        ("summary", {"summary": Denies()}, empty, None, "summary"),
        ("disabled", {"enabled": False}, nothing, None, "disabled"),
        ("not_preferred", {}, nothing, "b", "preferred"),
    ],
)
@virtual
async def test_the_record_says_why_the_cheaper_was_passed_over(
    why, options, prepare, prefer, words
):
    resources = [Resource("a", Fake(hits()), 1, **options), Resource("b", Fake(hits()), 3)]
    async with Agent(resources) as agent:
        await agent.access("first")
        await prepare(agent)
        foreseen = agent.explain("asked", prefer=prefer)
        outcome = await agent.access("asked", prefer=prefer)
    assert (outcome.resource, outcome.skipped, foreseen.order[0]) == ("b", {"a": why}, "b")
    record = json.loads(RecordEncoder().encode(outcome))
    assert record["skipped"] == {"a": why} and words in record["reasons"]["a"]
    assert [one["reason"] for one in record["attempts"]] == ["preferred" if prefer else "planned"]


@virtual
async def test_one_that_cannot_answer_in_the_time_left_is_not_paid_for():
    async with agent_of(hits(0.5), hits(0.6)) as agent:
        await in_turn(agent, 20, prefer="b", timeout=5)
        fakes(agent)[0].behaviour = misses(0.5)
        outcome = await agent.access("key", prefer="a", timeout=1.05)
    assert (reasons(outcome), outcome.skipped) == ("a:preferred", {"b": "too_slow"})


@pytest.mark.parametrize(
    ("behaviour", "options", "settings", "expected"),
    [
        (fails(), {"max_attempts": 2}, {}, "a:planned a:retry b:planned"),
        (hits(0.3), {}, {"max_parallel": 2}, "a:planned b:hedge"),
    ],
)
@virtual
async def test_second_attempts_say_what_they_are(behaviour, options, settings, expected):
    async with Agent(line_up(hits(), hits(), **options), **settings) as agent:
        await in_turn(agent, 30)
        fakes(agent)[0].behaviour = behaviour
        assert reasons(await agent.access("key")) == expected


@virtual
async def test_one_that_is_down_is_probed_and_is_a_last_resort():
    async with agent_of(fails(), hits()) as agent:
        assert "a:probe b:planned" in map(reasons, await in_turn(agent, 150))
        fakes(agent)[1].behaviour = misses()
        assert "b:planned a:last_resort" in map(reasons, await in_turn(agent, 2))


@pytest.mark.parametrize("seed", range(3))
@virtual
async def test_explain_names_the_next_attempt_and_changes_nothing(seed):
    async def play(explaining):
        draw, requests, foreseen = random.Random(seed), [], []

        def moody(request, timeout):
            behaviour = draw.choices([hits(), misses(), fails(), hangs()], (20, 2, 1, 1))[0]
            return behaviour(request, timeout)

        resources = [Resource(f"r{n}", moody, 1 + n // 3, max_in_flight=3) for n in range(4)]
        async with Agent(resources, timeout=0.2) as agent:

            async def ask(key):
                foreseen.append(agent.explain(key).steps[:1] if explaining else None)
                return await agent.access(key)

            for number in range(300):
                requests.append(await started(ask(str(number)), draw.expovariate(150)))
            return await asyncio.gather(*requests), foreseen

    outcomes, foreseen = await play(explaining=True)
    made = [[(a.resource, a.reason) for a in one.attempts[:1] if not a.start] for one in outcomes]
    said = [[(step.resource, step.reason) for step in steps] for steps in foreseen]
    assert sum(map(list.__eq__, made, said)) >= 0.99 * len(made)
    assert any(reason == "spread" for one in made for _, reason in one)


@virtual
async def test_changes_of_state_are_logged_at_a_bounded_rate(caplog):
    caplog.set_level(logging.INFO, "seqaccess.safeguards")
    async with agent_of(hits()) as agent:
        for behaviour in [hits(), fails()] * 100:
            fakes(agent)[0].behaviour = behaviour
            await in_turn(agent, 20)  # 0.2 s
    lines = [record.message for record in caplog.records if record.name == "seqaccess.safeguards"]
    assert "'a' is down" in lines[0] and "'a' is up again" in lines[1]
    assert len(lines) <= 7 + 40 / 10


@virtual
async def test_a_pause_is_inherited_by_the_agent_that_takes_over():
    async with agent_of(hits(), hits()) as old:
        await pause(old)
        await (new := agent_of(hits(), hits())).inherit(old, ["a", "b"])
    async with new:
        assert (await new.access("key")).skipped == {"a": "paused"}
        await asyncio.sleep(31)
        assert (await new.access("key")).resource == "a"


@virtual
async def test_a_disabled_resource_does_not_keep_a_key_from_being_absent():
    resources = [Resource("a", hits(), enabled=False), Resource("b", misses())]
    async with Agent(resources) as agent:
        assert (await agent.access("key")).absent
    async with Agent(resources[:1]) as agent:
        outcome = await agent.access("key")
    assert (outcome.status, outcome.absent) == ("declined", False)


@pytest.mark.parametrize("cache", [True, False], ids=["only caches left", "an authority"])
@virtual
async def test_a_key_is_not_absent_while_its_source_is_drained(cache):
    rest = Resource("rest", MemoryAdapter() if cache else misses(), 0)
    origin = Resource("origin", hits(), enabled=False, authoritative=not cache)
    async with Agent([rest, origin]) as agent:
        outcome = await agent.access("key")
    assert (outcome.ok, outcome.absent, outcome.skipped) == (False, False, {"origin": "disabled"})


@pytest.mark.parametrize(("stated", "missing"), [({"p": 0.5}, "no delay"), ({}, "no p or delay")])
def test_the_stated_estimator_names_a_missing_figure(stated, missing):
    with pytest.raises(InputError, match=f"resource 'a' has {missing}"):
        Agent([Resource("a", hits(), **stated)], estimator="stated")
