"""The real agent in a world, on a virtual clock. A request's payload is its number."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from seqaccess.lab.simulation.score import Fate, Score
from seqaccess.lab.simulation.world import Track, World
from seqaccess.model.errors import ResourceError
from seqaccess.model.interfaces import Adapter, Summary
from seqaccess.model.messages import Hint, Hit, Miss, Request
from seqaccess.model.outcome import Outcome
from seqaccess.model.resource import Resource
from seqaccess.runtime.agent import Agent
from seqaccess.virtual_time import run_virtual

_T = TypeVar("_T")
_OVERLAP_SECONDS = 1e-6  # less than this is rounding


def _number(request: Request) -> int:
    return int(request.payload or 0)


class _TrackAdapter(Adapter):
    def __init__(self, track: Track, hints: Sequence[Hint | None]) -> None:
        super().__init__()
        self._track = track
        self._hints = hints

    def hint(self, request: Request) -> Hint | None:
        return self._hints[_number(request)]

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        result = self._track.results[_number(request)]
        if result == "timeout":
            await asyncio.Event().wait()
        await asyncio.sleep(self._track.delays[_number(request)])
        if result == "error":
            raise ResourceError("simulated failure")
        return Hit() if result == "hit" else Miss()


class _TrackSummary(Summary):
    def __init__(self, verdicts: Sequence[bool], false_positive_rate: float) -> None:
        super().__init__()
        self._verdicts = verdicts
        self.false_positive_rate = false_positive_rate

    def verdict(self, request: Request, adapter: Adapter) -> bool:
        return self._verdicts[_number(request)]


def resources(world: World) -> list[Resource]:
    """With no priors: the agent is told costs, contexts, verdicts and declared groups."""
    shared = {context: Hint(context) for context in world.scenario.contexts}
    hints = [None if context is None else shared[context] for context in world.contexts]
    return [
        Resource(
            track.name,
            _TrackAdapter(track, hints),
            track.cost,
            summary=_TrackSummary(track.verdicts, track.false_positive_rate)
            if track.verdicts
            else None,
            group=track.group,
        )
        for track in world.tracks
    ]


async def send_requests(
    world: World,
    access: Callable[..., Awaitable[_T]],
    advance: Callable[[float], None] | None = None,
) -> list[_T]:
    """Each request at its time, whether or not earlier ones have ended."""
    clock = asyncio.get_running_loop().time
    began = clock()
    calls = []
    for request, arrival in enumerate(world.arrivals):
        await asyncio.sleep(began + arrival - clock())
        call = access(str(world.keys[request]), payload=b"%d" % request)
        calls.append(asyncio.ensure_future(call))
        if advance:
            advance(1)
    return [await call for call in calls]


def run_agent(
    world: World, advance: Callable[[float], None] | None = None, **options: Any
) -> list[Outcome]:
    """One outcome for each request, from a cold start. `options` go to the Agent, and win."""
    scenario = world.scenario
    settings = {
        "reward": world.reward,
        "timeout": scenario.timeout,
        "planner": scenario.make_planner(),
        "max_parallel": scenario.max_parallel,
        "seed": scenario.seed,
    }

    async def play() -> list[Outcome]:
        async with Agent(resources(world), **settings | options) as agent:
            return await send_requests(world, agent.access, advance)

    return run_virtual(play())


def score_agent(
    world: World, outcomes: Sequence[Outcome], name: str = "seqaccess", setting: str = ""
) -> Score:
    return Score.of(name, setting, map(_fate, outcomes), world.reward)


def _fate(outcome: Outcome) -> Fate:
    attempts = sorted(outcome.attempts, key=lambda attempt: attempt.start)
    overlapped = any(
        later.start < earlier.start + earlier.elapsed - _OVERLAP_SECONDS
        for earlier, later in itertools.pairwise(attempts)
    )
    return Fate(outcome.ok, outcome.cost, outcome.elapsed, len(attempts), overlapped)
