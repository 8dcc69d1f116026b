"""Plays a world by a rule without an event loop, fast enough to search for its best setting.

Where no reply depends on what was asked before, a request's course is plain arithmetic, which is
three times as fast as running its events. A test holds both to the results of `Failover`.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from seqaccess.lab.baselines import Pacing, Rule, Sign
from seqaccess.lab.baselines.client import SLIVER_SECONDS, Attempt, Call, Client
from seqaccess.lab.simulation.score import Fate
from seqaccess.lab.simulation.servers import Job, Server
from seqaccess.lab.simulation.world import World
from seqaccess.model.outcome import Result

Signs = Sequence[Sequence[Sign]]


def replay(
    world: World, signs: Signs, make_rule: Callable[[], Rule], pacing: Pacing
) -> Iterator[tuple[int, Fate]]:
    """Each request's number and fate, as soon as it is known."""
    if (
        world.feels_load
        or world.has_pauses
        or world.scenario.agents > 1
        or pacing.retries != "never"
        or any(model.authoritative for model in world.models)
    ):
        return by_events(world, signs, make_rule, pacing)
    return enumerate(_by_arithmetic(world, signs, make_rule(), pacing))


class _Event(list[Any]):
    """[when, a tie-breaker, callback, arguments]"""

    __slots__ = ()

    def cancel(self) -> None:
        self[2] = None


class Calendar:
    """The timers of an event loop, and nothing else of it."""

    def __init__(self) -> None:
        self._now = 0.0
        self._events: list[_Event] = []
        self._numbers = itertools.count()

    def time(self) -> float:
        return self._now

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> _Event:
        event = _Event((when, next(self._numbers), callback, args))
        heapq.heappush(self._events, event)
        return event

    def run_until(self, time: float) -> None:
        events = self._events
        while events and events[0][0] <= time:
            self._now, _, callback, args = heapq.heappop(events)
            if callback:
                callback(*args)
        self._now = time


def by_events(
    world: World, signs: Signs, make_rule: Callable[[], Rule], pacing: Pacing
) -> Iterator[tuple[int, Fate]]:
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
        Call(clients[sender], request, signs[request], world.scenario.timeout, done)
        yield from ended
        ended.clear()
    clock.run_until(math.inf)
    yield from ended


def _by_arithmetic(world: World, signs: Signs, rule: Rule, pacing: Pacing) -> Iterator[Fate]:
    timeout, tracks = world.scenario.timeout, world.tracks
    hedges = pacing.max_parallel > 1
    # The rule hears of an attempt only once it has ended, which may be several requests later.
    untold: list[tuple[float, int, int, Result, float]] = []
    for request, now in enumerate(world.arrivals):
        while untold and untold[0][0] <= now:
            time, earlier, resource, result, elapsed = heapq.heappop(untold)
            rule.record(resource, signs[earlier][resource], result, elapsed, time)
        order = rule.order(signs[request], now)
        probe = rule.probe(order, signs[request], now) if order else None
        if probe is not None:
            order = [probe, *(resource for resource in order if resource != probe)]

        attempts = []
        in_flight: list[float] = []
        start = cost = finished = 0.0
        served = math.inf
        overlapped = probe is not None
        for resource in order:
            limit = timeout - start
            if start >= served or limit <= SLIVER_SECONDS:
                break
            if resource != order[-1]:
                limit = min(limit, pacing.attempt_timeout)
            track = tracks[resource]
            result, elapsed = track.results[request], track.delays[request]
            if elapsed >= limit:
                result, elapsed = "timeout", limit
            end = start + elapsed
            attempts.append((end, resource, result, elapsed))
            cost += track.cost
            finished = max(finished, end)
            if result == "hit":
                served = min(served, end)
            if resource == probe:
                continue
            if hedges:
                in_flight = [other for other in in_flight if other > start] + [end]
                overlapped |= len(in_flight) > 1
                has_room = len(in_flight) < pacing.max_parallel
                start = min(*in_flight, start + pacing.hedge_delay if has_room else math.inf)
            else:
                start = end

        for end, resource, result, elapsed in attempts:
            if end <= served or not hedges or resource == probe:
                heapq.heappush(untold, (now + end, request, resource, result, elapsed))
        yield Fate(served < math.inf, cost, min(served, finished), len(attempts), overlapped)
