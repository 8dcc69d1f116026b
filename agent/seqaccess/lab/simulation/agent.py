"""The real agent in a world, on a virtual clock."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any, TypeVar

from seqaccess.lab.quiet import without_warnings
from seqaccess.lab.simulation.contestants import AGENT
from seqaccess.lab.simulation.score import Fate, Score
from seqaccess.lab.simulation.servers import Server
from seqaccess.lab.simulation.world import World
from seqaccess.model.errors import ResourceError
from seqaccess.model.interfaces import Adapter, Summary
from seqaccess.model.messages import Hint, Hit, Miss, Request
from seqaccess.model.outcome import Outcome, Result
from seqaccess.model.resource import Resource
from seqaccess.runtime.agent import Agent
from seqaccess.virtual_time import run_virtual

_T = TypeVar("_T")
_OVERLAP_SECONDS = 1e-6  # less than this is rounding
_HIT, _MISS = Hit(), Miss()


class NumberedKey(str):
    """A key that knows its request's number. A payload would make the request a write."""

    number: int

    @classmethod
    def of(cls, key: int | str, request: int) -> NumberedKey:
        numbered = cls(key)
        numbered.number = request
        return numbered


def key_of(world: World, request: int) -> str:
    return NumberedKey.of(world.keys[request], request)


def number_of(request: Request) -> int:
    assert isinstance(request.key, NumberedKey)
    return request.key.number


class _ServerAdapter(Adapter):
    def __init__(
        self, server: Server, contexts: Sequence[str | None], hints: Mapping[str | None, Hint]
    ) -> None:
        super().__init__()
        self._server = server
        self._contexts = contexts
        self._hints = hints

    def hint(self, request: Request) -> Hint | None:
        return self._hints.get(self._contexts[number_of(request)])

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        reply: asyncio.Future[tuple[Result, float | None]] = asyncio.Future()

        def answer(result: Result, retry_after: float | None) -> None:
            if not reply.cancelled():
                reply.set_result((result, retry_after))

        job = self._server.submit(number_of(request), answer)
        try:
            result, retry_after = await reply
        finally:
            job.cancel()
        if result == "error":
            raise ResourceError("simulated failure", retry_after=retry_after)
        return _HIT if result == "hit" else _MISS


class _TrackSummary(Summary):
    def __init__(self, verdicts: Sequence[bool], false_positive_rate: float) -> None:
        super().__init__()
        self._verdicts = verdicts
        self.false_positive_rate = false_positive_rate

    def verdict(self, request: Request, adapter: Adapter) -> bool:
        return self._verdicts[number_of(request)]


def start_servers(world: World) -> list[Server]:
    """Their time counts from now, on the running loop."""
    loop = asyncio.get_running_loop()
    return [Server(*pair, loop) for pair in zip(world.tracks, world.models, strict=True)]


def resources(world: World, servers: Sequence[Server] | None = None) -> list[Resource]:
    """One agent's. It is told costs, contexts, verdicts, declared groups and its own settings."""
    hints: dict[str | None, Hint] = {name: Hint(name) for name in world.scenario.contexts}
    return [
        Resource(
            track.name,
            _ServerAdapter(server, world.contexts, hints),
            track.cost,
            summary=_TrackSummary(track.verdicts, track.false_positive_rate)
            if track.verdicts
            else None,
            group=track.group,
            p=model.stated.p,
            delay=model.stated.delay,
            attempt_timeout=model.attempt_timeout,
            max_in_flight=model.max_in_flight,
            max_attempts=model.max_attempts,
            last_resort=model.last_resort,
            authoritative=model.authoritative,
        )
        for track, model, server in zip(
            world.tracks, world.models, servers or start_servers(world), strict=True
        )
    ]


async def send_requests(
    world: World,
    senders: Sequence[Callable[..., Awaitable[_T]]],
    advance: Callable[[float], None] | None = None,
) -> list[_T]:
    """Each request at its time, whether or not earlier ones have ended."""
    clock = asyncio.get_running_loop().time
    began = clock()
    calls = []
    for request, (arrival, sender) in enumerate(zip(world.arrivals, world.senders, strict=True)):
        await asyncio.sleep(began + arrival - clock())
        terms: dict[str, Any] = {"payload": b""} if request in world.writes else {}
        if world.timeouts:
            terms["timeout"] = world.timeouts[request]
        calls.append(asyncio.ensure_future(senders[sender](key_of(world, request), **terms)))
        if advance:
            advance(1)
    return [await call for call in calls]


def run_agent(
    world: World,
    advance: Callable[[float], None] | None = None,
    contestant: str = AGENT,
    **options: Any,
) -> list[Outcome]:
    """One outcome for each request, from a cold start. `options` go to the Agent, and win."""

    async def play() -> list[Outcome]:
        servers = start_servers(world)
        async with AsyncExitStack() as running:
            agents = []
            for number in range(world.scenario.agents):
                settings = world.scenario.settings(number, contestant) | options
                agent = Agent(resources(world, servers), **settings)
                agents.append(await running.enter_async_context(agent))
            return await send_requests(world, [agent.access for agent in agents], advance)

    with without_warnings():
        return run_virtual(play())


def score_agent(
    world: World, outcomes: Sequence[Outcome], name: str = AGENT, setting: str = ""
) -> Score:
    return Score.of(name, setting, map(fate_of, outcomes), world.prices)


def fate_of(outcome: Outcome) -> Fate:
    attempts = sorted(outcome.attempts, key=lambda attempt: attempt.start)
    overlapped = any(
        later.start < earlier.start + earlier.elapsed - _OVERLAP_SECONDS
        for earlier, later in itertools.pairwise(attempts)
    )
    return Fate(outcome.ok, outcome.cost, outcome.elapsed, len(attempts), overlapped)
