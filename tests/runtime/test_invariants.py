"""Seeded runs that mix every feature with cancellations and adapters that misbehave."""

import asyncio
import contextlib
import itertools
import random
from collections import Counter

import pytest

from seqaccess import Agent, Hint, Miss, Resource, ResourceError
from tests.runtime.stage import (
    EPSILON,
    Fake,
    Recorder,
    after,
    cleans_up_slowly,
    fails,
    hangs,
    hits,
    most_in_flight,
    now,
    swallows_cancellation,
    virtual,
)

REQUESTS = 150
# Coarse, so that answers, deadlines, cancellations and arrivals often coincide.
MOMENTS = (0, 0, 0.01, 0.01, 0.02, 0.05, 0.1, 0.2)


class Erratic(Fake):
    def __init__(self, draw):
        def delay():
            return draw.choice(MOMENTS)

        moods = [
            hits(delay),
            hits(delay),
            after(delay, Miss()),
            after(delay, Miss(cost=2)),
            after(delay, "no reply at all"),
            fails(delay),
            fails(delay, asyncio.CancelledError()),
            fails(delay, ResourceError("busy", retry_after=0.1, no_effect=True)),
            hangs(),
            cleans_up_slowly(0.3),
            swallows_cancellation(0.3),
        ]
        weights = [draw.random() ** 3 for _ in moods]
        super().__init__(lambda *call: draw.choices(moods, weights)[0](*call))
        self.fills = draw.random() < 0.3
        if draw.random() < 0.3:
            hints = None, Hint("east"), Hint("west", p=0.2), Hint(delay=0.01, cost=0.5)
            self.hint = lambda request: draw.choice(hints)

    async def store(self, request, hit):
        assert self.events == ["start"]
        await asyncio.sleep(0.05)


class Play:
    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.resources, self.recorder = {}, Recorder()
        self.max_parallel = draw.choice([1, 1, 2, 3])
        self.agent = Agent(
            [self.new_resource() for _ in range(draw.randint(1, 5))],
            timeout=0.2,
            planner=draw.choice(["auto", "auto", "auto", "greedy", "fixed"]),
            max_parallel=self.max_parallel,
            overlap_budget=draw.choice([0.05, 1]),
            coalesce=draw.random() < 0.5,
            time_cost=draw.choice([0, 20]),
            observers=[self.recorder],
        )
        self.slots, self.begun = set(), 0

    def new_resource(self):
        draw, name = self.draw, f"r{len(self.resources)}"
        self.resources[name] = Resource(
            name,
            Erratic(draw),
            draw.choice([0, 1, 1, 5]),
            group=draw.choice([None, None, "east", "west"]),
            max_in_flight=draw.choice([None, 1, 3]),
            attempt_timeout=draw.choice([None, None, 0.05]),
        )
        return self.resources[name]

    async def request(self):
        draw, began = self.draw, now()
        key, timeout = str(draw.randrange(4)), draw.choice([0.2, 0.2, 0.05, 0.5])
        idempotent, patience = draw.random() < 0.8, draw.choice([*MOMENTS, *[None] * 24])
        self.begun += 1
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience):
                outcome = await self.agent.access(key, timeout=timeout, idempotent=idempotent)
            assert outcome.value in ((f"value of {key}", "too late") if outcome.ok else (None,))
            if not idempotent:
                assert most_in_flight(outcome) <= 1
                assert all(
                    one.result == "miss" or "busy" in one.error for one in outcome.attempts[:-1]
                )
        assert now() - began <= min(timeout, timeout if patience is None else patience) + EPSILON

    async def change(self):
        self.slots.update(self.agent._roster.slots.values())
        if self.draw.random() < 0.5 and self.agent.resources:
            await self.agent.remove(self.draw.choice(self.agent.resources).name)
        else:
            await self.agent.add(self.new_resource())

    async def run(self):
        async with self.agent, asyncio.TaskGroup() as tasks:
            for _ in range(REQUESTS):
                tasks.create_task(self.change() if self.draw.random() < 0.03 else self.request())
                await asyncio.sleep(self.draw.choice(MOMENTS[:6]))
        self.slots.update(self.agent._roster.slots.values())


@pytest.mark.parametrize("seed", range(10))
@virtual
async def test_whatever_happens(seed):
    await (play := Play(seed)).run()
    records = play.recorder.outcomes
    assert len({record.id for record in records}) == len(records) == play.begun
    paid = Counter()
    for record in records:
        names = [attempt.resource for attempt in record.attempts]
        assert len(set(names)) == len(names)
        assert most_in_flight(record) <= play.max_parallel
        assert record.cost == pytest.approx(sum(attempt.cost for attempt in record.attempts))
        winners = [attempt.resource for attempt in record.attempts if attempt.result == "hit"]
        assert record.resource in winners if record.ok else record.resource is None
        if not record.coalesced:
            paid.update(itertools.product(names, [record.id]))
    for name, resource in play.resources.items():
        adapter = resource.adapter
        assert Counter((name, request.id) for request in adapter.requests) <= paid
        assert adapter.peak <= (resource.max_in_flight or REQUESTS)
        assert adapter.events == ["start", "close"]
    assert not any(slot.guard.in_flight or slot.waiters or slot.stragglers for slot in play.slots)
