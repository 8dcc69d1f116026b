"""Hits in a cache in the process skip planning, and nobody can tell."""

import asyncio
import random
from dataclasses import replace

import pytest

from seqaccess import Agent, Hit, Request, Resource
from seqaccess.runtime import shortcut
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.runtime.stage import Recorder, after, story, virtual


def tiers(memory, check=None, **settings):
    origin = Resource("origin", after(0.01, Hit(b"value", content_type="a/b")), 30)
    return Agent([Resource("memory", memory, 0.5, check=check), origin], **settings)


async def replay():
    keys = random.Random(1).choices("abcdefgh", k=600)
    async with tiers(MemoryAdapter(size=6), observers=[recorder := Recorder()]) as agent:
        outcomes = [await agent.access(key) for key in keys]
        own = [one for one in agent.estimates() if one.resource == "memory"]
    assert [one.id for one in recorder.outcomes] == [one.id for one in outcomes]
    learned = sum(one.p * one.samples for one in own) / sum(one.samples for one in own)
    return outcomes, learned


@virtual
async def test_outcomes_and_estimates_are_those_of_the_whole_way(monkeypatch):
    def facts(outcome):
        attempts = [(one.resource, one.result, one.cost, one.size) for one in outcome.attempts]
        times = {"time": 0, "elapsed": round(outcome.elapsed, 6), "ttl": round(outcome.ttl or 0, 6)}
        return replace(outcome, id="", attempts=attempts, **times)

    quick, quickly_learned = await replay()
    monkeypatch.setattr(shortcut, "_PLAN_EVERY", 1)
    whole, learned = await replay()
    assert list(map(facts, quick)) == list(map(facts, whole))
    assert quickly_learned == pytest.approx(learned, abs=0.1)
    assert quick[-1].plan.steps[0].resource == "memory"


@virtual
async def test_it_is_not_taken_where_the_hit_would_be_wrong():
    async with tiers(MemoryAdapter()) as agent:
        for _ in range(3):
            await agent.access("key")
        assert (await agent.access("key", payload=b"order")).resource == "origin"
        assert (await agent.access("key", deadline=-1)).status == "deadline"
        await agent.remove("memory")
        assert story(await agent.access("key")) == "origin:hit"
    async with tiers(memory := MemoryAdapter(), lambda _, hit: hit.value != b"bad") as agent:
        await memory.store(Request("bad"), Hit(b"bad"))
        for key in ("key", "key", "key", "bad"):
            assert (await agent.access(key)).value == b"value"


@virtual
async def test_a_loop_of_hits_lets_other_tasks_run():
    async with tiers(MemoryAdapter()) as agent:
        await agent.access("key")
        other = asyncio.create_task(asyncio.sleep(0))
        for _ in range(200):
            await agent.access("key")
        assert other.done()
