"""Plays a world by a rule without an event loop, fast enough to search for its best setting.

It is the `Client` that `Failover` runs on real resources, on a bare calendar of timers.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from seqaccess.lab.baselines import Pacing, Rule, Sign
from seqaccess.lab.baselines.client import Attempt, Call, Client
from seqaccess.lab.simulation.score import Fate
from seqaccess.lab.simulation.servers import Job, Server
from seqaccess.lab.simulation.world import World

Signs = Sequence[Sequence[Sign]]


class _Event(list[Any]):
    """[the nanosecond, a tie-breaker, callback, arguments, when]"""

    __slots__ = ()

    def cancel(self) -> None:
        self[2] = None


class Calendar:
    """The timers of an event loop, and nothing else of it.

    Those due in the same nanosecond run in the order that they were set. Otherwise rounding would
    decide whether an answer that takes exactly its timeout is in time.
    """

    def __init__(self) -> None:
        self._now = 0.0
        self._events: list[_Event] = []
        self._numbers = itertools.count()

    def time(self) -> float:
        return self._now

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> _Event:
        event = _Event(((when * 1e9 + 0.5) // 1, next(self._numbers), callback, args, when))
        heapq.heappush(self._events, event)
        return event

    def run_until(self, time: float) -> None:
        events, last = self._events, time * 1e9 + 0.5
        while events and events[0][0] <= last:
            _, _, callback, args, self._now = heapq.heappop(events)
            if callback:
                callback(*args)
        self._now = time


def replay(
    world: World, signs: Signs, make_rule: Callable[[], Rule], pacing: Pacing
) -> Iterator[tuple[int, Fate]]:
    """Each request's number and fate, as soon as it is known."""
    clock, models = Calendar(), world.models
    servers = [Server(*pair, clock) for pair in zip(world.tracks, models, strict=True)]
    ended: list[tuple[int, Fate]] = []

    def send(request: int, attempt: Attempt) -> Job:
        return servers[attempt.resource].submit(request, attempt.end)

    def done(call: Call) -> None:
        ok = call.winner is not None
        fate = Fate(ok, call.cost, call.elapsed, len(call.asked), call.overlapped)
        ended.append((call.request, fate))

    clients = [
        Client(models, make_rule(), pacing, clock, send) for _ in range(world.scenario.agents)
    ]
    for number, client in enumerate(clients):
        client.rule.random.seed(number)
    for request, (now, sender) in enumerate(zip(world.arrivals, world.senders, strict=True)):
        clock.run_until(now)
        timeout = world.timeouts[request] if world.timeouts else world.scenario.timeout
        Call(clients[sender], request, signs[request], timeout, done)
        yield from ended
        ended.clear()
    clock.run_until(math.inf)
    yield from ended
