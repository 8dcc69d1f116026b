"""Where resources miss together, the agent learns when to stop."""

import asyncio
import math
import random
import shutil
import statistics
from dataclasses import replace
from pathlib import Path

import pytest

from seqaccess import Agent, Resource
from tests.runtime.stage import hits, share, story, virtual
from tests.runtime.test_hints import holding

SAMPLE = Path(__file__).parents[1] / "fixtures/state/file-v1-after-misses.json"
PRICES = [0.04, 0.05, 0.06, *(0.25 + 0.03 * step for step in range(9))]


class Tasks:
    """Each has a hardness, which most often decides for all services alike."""

    def __init__(self, count=400):
        draw = random.Random(1)
        self.keys = [str(number) for number in range(count)]
        self.solved = {
            key: [draw.random() < 1 / (1 + math.exp(hardness)) for _ in PRICES]
            for key, hardness in ((key, draw.gauss(-1.5, 6)) for key in self.keys)
        }

    def services(self, **options):
        return [
            Resource(f"s{k}", holding(lambda key, k=k: self.solves(k, key)), price, **options)
            for k, price in enumerate(PRICES)
        ]

    def solves(self, service, key):
        return key in self.solved and self.solved[key][service]

    def loss_of_list(self, length):
        return statistics.fmean(
            sum(PRICES[: solved.index(True) + 1])
            if any(solved[:length])
            else sum(PRICES[:length]) + 1
            for solved in self.solved.values()
        )


TASKS = Tasks()


async def ask(agent, keys, callers=1):
    waiting, outcomes = iter(keys), []

    async def caller():
        for key in waiting:
            outcomes.append(await agent.access(key))

    await asyncio.gather(*(caller() for _ in range(callers)))
    return outcomes


@pytest.mark.parametrize(("callers", "most"), [(1, 1.12), (8, 1.25)])
@virtual
async def test_from_a_cold_start_it_loses_little_more_than_the_best_list(callers, most):
    async with Agent(TASKS.services(), reward=1) as agent:
        outcomes = await ask(agent, TASKS.keys, callers)
    loss = statistics.fmean(one.cost + (not one.ok) for one in outcomes)
    assert loss < most * min(map(TASKS.loss_of_list, range(1, len(PRICES) + 1)))


@virtual
async def test_it_says_beforehand_and_afterwards_where_it_stops():
    async with Agent(TASKS.services(), reward=1) as agent:
        await ask(agent, TASKS.keys[:200])
        told, outcome = agent.explain("unsolvable"), await agent.access("unsolvable")
    assert [step.resource for step in told.steps] == [one.resource for one in outcome.attempts]
    assert len(outcome.attempts) <= 4 and not outcome.absent
    assert outcome.attempts[-1].p < outcome.attempts[0].p / 3
    assert outcome.skipped["s6"] == told.skipped["s6"] == "not_worth"
    assert told.reasons["s6"].startswith("once those before it have missed, a chance of")
    assert told.success == pytest.approx(1 - math.prod(1 - one.p for one in outcome.attempts))


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({"reward": 1}, {"last_resort": True}),
        ({"reward": 1, "planner": "fixed"}, {}),
        ({"reward": 1, "estimator": "stated"}, {"p": 0.6, "delay": 0.01}),
    ],
    ids=["no reward", "last resorts", "a list", "stated chances"],
)
@virtual
async def test_it_goes_on_to_the_end_where_it_was_told_to(settings, options):
    async with Agent(TASKS.services(**options), **settings) as agent:
        outcomes = await ask(agent, TASKS.keys[:80])
    assert all(one.ok == any(TASKS.solved[one.key]) for one in outcomes)


@virtual
async def test_an_error_is_no_sign_that_a_request_is_hard():
    def solves(service, key):
        if key == "breaks the cheap ones" and service < 3:
            raise ConnectionResetError
        return TASKS.solves(service, key) or key == "breaks the cheap ones"

    services = [
        replace(one, adapter=holding(lambda key, k=k: solves(k, key)))
        for k, one in enumerate(TASKS.services())
    ]
    async with Agent(services, reward=1) as agent:
        await ask(agent, TASKS.keys[:150])
        outcome = await agent.access("breaks the cheap ones")
    assert outcome.ok, story(outcome)


@virtual
async def test_a_sure_fallback_is_not_written_off_for_an_absent_key_at_the_start():
    origin = Resource("origin", holding(lambda key: key != "absent"), 0.4)
    async with Agent([*TASKS.services()[:5], origin], reward=1) as agent:
        outcomes = await ask(agent, ["absent", *TASKS.keys[:300]])
    assert share(outcomes[100:], lambda one: one.ok) > 0.98


@virtual
async def test_a_sure_fallback_that_joins_later_is_found():
    async with Agent(TASKS.services(), reward=1) as agent:
        await ask(agent, TASKS.keys[:200])
        await agent.add(Resource("origin", hits(), 0.4))
        outcomes = await ask(agent, TASKS.keys[200:])
    assert share(outcomes[100:], lambda one: one.ok) > 0.98


@pytest.mark.parametrize("saved_by", ["this release", "the first that kept it"])
@virtual
async def test_where_to_stop_survives_a_restart(tmp_path, saved_by):
    path = tmp_path / "state.json"
    if saved_by == "this release":
        async with Agent(TASKS.services(), reward=1, state=path) as agent:
            await ask(agent, TASKS.keys[:100])
    else:
        shutil.copy(SAMPLE, path)
    async with Agent(TASKS.services(), reward=1, state=path) as agent:
        told = agent.explain("unsolvable")
    assert len(told.steps) <= 4
    assert told.reasons["s6"].startswith("once those before it have missed")
