"""A request that repeats the last first attempt without a route ends as any other would."""

import asyncio

import pytest

from seqaccess import Agent, Hit, Resource
from seqaccess.runtime import agent as agent_module
from seqaccess.runtime import repeating
from seqaccess.runtime.repeating import RepeatedRun, run_of
from seqaccess.runtime.run import Run
from seqaccess.testing import run_virtual
from tests.runtime.stage import (
    Recorder,
    after,
    agent_of,
    fails,
    fakes,
    hangs,
    hits,
    in_turn,
    misses,
    started,
    story,
    virtual,
)


def note_runs(monkeypatch):
    runs = []

    def noted(*arguments):
        runs.append(run_of(*arguments))
        return runs[-1]

    monkeypatch.setattr(agent_module, "run_of", noted)
    return runs


@pytest.mark.parametrize(
    ("behaviour", "expected"),
    [
        (hits(), "a:hit"),
        (hits(0.02), "a:hit"),
        (after(0.01, Hit(b"12345", cost=0.5, ttl=3)), "a:hit"),
        (misses(), "a:miss b:hit"),
        (fails(), "a:error b:hit"),
        (hangs(), "a:timeout b:hit"),
    ],
    ids=["hit", "late hit", "reported cost", "miss", "error", "hang"],
)
def test_the_outcome_is_that_of_a_request_with_a_route(monkeypatch, behaviour, expected):
    async def last_outcome():
        async with agent_of(hits(), hits()) as agent:
            await in_turn(agent, 70)
            fakes(agent)[0].behaviour = behaviour
            outcome = await agent.access("key")
            assert story(outcome) == expected and outcome.plan.order[0] == "a"
            fields = ("status", "value", "resource", "cost", "elapsed", "size", "ttl", "attempts")
            return [getattr(outcome, field) for field in fields], agent.estimates()

    runs = note_runs(monkeypatch)
    repeated = run_virtual(last_outcome())
    assert type(runs[-1]) is RepeatedRun
    monkeypatch.setattr(repeating, "_FIRST_ALONE", None)
    assert run_virtual(last_outcome()) == repeated and type(runs[-1]) is Run


@virtual
async def test_a_caller_that_leaves_ends_the_attempt(monkeypatch):
    runs, recorder = note_runs(monkeypatch), Recorder()
    async with agent_of(hits(), hits(), observers=[recorder]) as agent:
        await in_turn(agent, 70)
        request = await started(agent.access("key"), 0.005)
        request.cancel()
        with pytest.raises(asyncio.CancelledError):
            await request
        assert type(runs[-1]) is RepeatedRun and not fakes(agent)[0].active
    assert (recorder.outcomes[-1].status, story(recorder.outcomes[-1])) == (
        "cancelled",
        "a:cancelled",
    )


@virtual
async def test_a_removed_resource_is_not_repeated():
    async with Agent([Resource("a", hits()), Resource("b", hits(), cost=3)]) as agent:
        await in_turn(agent, 70)
        await agent.remove("a")
        assert story(await agent.access("key")) == "b:hit"
