"""A client that follows a rule: when each attempt starts and when it is given up.

It is driven by callbacks and does no I/O, so it runs on an event loop with real resources, and on
a bare calendar of timers in a simulation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from seqaccess.lab.baselines.rule import Pacing, Rule, Sign
from seqaccess.model.outcome import Result

# An attempt is not begun in what rounding leaves of the time.
_SLIVER_SECONDS = 1e-6


class Pending(Protocol):
    def cancel(self) -> object: ...


class Clock(Protocol):
    """The part of an asyncio loop that keeps time."""

    def time(self) -> float: ...

    def call_at(self, when: float, callback: Any, /, *args: Any) -> Pending: ...


class Terms(Protocol):
    """What a client is told of a resource."""

    @property
    def cost(self) -> float: ...

    @property
    def max_attempts(self) -> int: ...

    @property
    def authoritative(self) -> bool: ...


@dataclass(slots=True)
class Client:
    """`send(request, attempt)` starts an attempt, and later calls its `end` unless cancelled."""

    resources: Sequence[Terms]
    rule: Rule
    pacing: Pacing
    clock: Clock
    send: Callable[[Any, Attempt], Pending]
    closed: bool = False
    paused_until: dict[int, float] = field(default_factory=dict)

    def may_ask(self, resource: int, now: float) -> bool:
        limits = self.pacing.limits
        if limits and self.rule.in_flight[resource] >= limits[resource]:
            return False
        return now >= self.paused_until.get(resource, -math.inf)


class Attempt:
    __slots__ = ("_began", "_call", "_sent", "_timer", "resource", "timeout")

    def __init__(self, call: Call, resource: int, now: float, timeout: float) -> None:
        self._call, self.resource, self._began, self.timeout = call, resource, now, timeout
        client = call.client
        call.asked.append(resource)
        call.cost += client.resources[resource].cost
        client.rule.in_flight[resource] += 1
        self._timer = client.clock.call_at(now + timeout, self._time_out)
        self._sent = client.send(call.request, self)

    def _time_out(self) -> None:
        self._sent.cancel()
        self.end("timeout")

    def cancel(self) -> None:
        self._sent.cancel()
        self._timer.cancel()
        self._call.client.rule.in_flight[self.resource] -= 1

    def end(self, result: Result, retry_after: float | None = None, value: Any = None) -> None:
        call, resource = self._call, self.resource
        client = call.client
        now = client.clock.time()
        self._timer.cancel()
        client.rule.in_flight[resource] -= 1
        client.rule.record(resource, call.signs[resource], result, now - self._began, now)
        if retry_after and client.pacing.honours_pauses:
            client.paused_until[resource] = now + retry_after
        call.take(self, result, value, now)


class Call:
    """One request. It begins at once, and `done` gets it when it is over."""

    winner: int | None = None
    value: Any = None
    cost = elapsed = 0.0
    overlapped = False
    _over = False
    _probe: Attempt | None = None
    _next_start: Pending | None = None

    def __init__(
        self,
        client: Client,
        request: Any,
        signs: Sequence[Sign],
        timeout: float,
        done: Callable[[Call], None],
    ) -> None:
        self.client, self.request, self.signs, self._done = client, request, signs, done
        self.asked: list[int] = []
        self._began = now = client.clock.time()
        self._deadline = now + timeout
        self._running: list[Attempt] = []
        self._not_before: dict[int, float] = {}
        self._waiting = list(client.rule.order(signs, now))
        probe = client.rule.probe(self._waiting, signs, now) if self._waiting else None
        if probe is not None:
            self._waiting = [resource for resource in self._waiting if resource != probe]
            self._probe = Attempt(self, probe, now, min(client.pacing.attempt_timeout, timeout))
            self.overlapped = True
        self._go_on(now)

    def _go_on(self, now: float) -> None:
        client, waiting, pacing = self.client, self._waiting, self.client.pacing
        if self._next_start:
            self._next_start.cancel()
            self._next_start = None
        left = self._deadline - now
        while waiting and not client.may_ask(waiting[0], now):
            del waiting[0]
        if waiting and left > _SLIVER_SECONDS and not client.closed:
            if (due := self._not_before.pop(waiting[0], now)) > now:
                return self._go_on_at(due)
            resource = waiting.pop(0)
            if pacing.attempt_timeout < left and (
                self._may_retry(resource, 1) or any(client.may_ask(r, now) for r in waiting)
            ):
                left = pacing.attempt_timeout
            self._running.append(Attempt(self, resource, now, left))
            self.overlapped |= len(self._running) > 1
            if waiting and len(self._running) < pacing.max_parallel:
                self._go_on_at(now + pacing.hedge_delay)
        elif not self._running and not self._probe:
            self._finish(now)

    def _go_on_at(self, when: float) -> None:
        when = min(when, self._deadline)
        self._next_start = self.client.clock.call_at(when, self._go_on, when)

    def _may_retry(self, resource: int, more: int = 0) -> bool:
        return (
            self.client.pacing.retries != "never"
            and self.asked.count(resource) + more < self.client.resources[resource].max_attempts
        )

    def take(self, attempt: Attempt, result: Result, value: Any, now: float) -> None:
        if self._over:
            return
        resource, pacing, is_probe = attempt.resource, self.client.pacing, attempt is self._probe
        if is_probe:
            self._probe = None
        else:
            self._running.remove(attempt)
        if result == "hit":
            self.winner, self.value = resource, value
            return self._finish(now)
        if result == "miss":
            if self.client.resources[resource].authoritative:
                return self._finish(now)
        elif self._may_retry(resource):
            self._waiting.insert(0 if pacing.retries == "at once" else len(self._waiting), resource)
            self._not_before[resource] = now + pacing.retry_pause
        if not is_probe or not (self._running or self._next_start):
            self._go_on(now)

    def _finish(self, now: float) -> None:
        self._over, self.elapsed = True, now - self._began
        if self._next_start:
            self._next_start.cancel()
        if self.client.pacing.max_parallel > 1:  # otherwise what a probe beat is still measured
            for attempt in self._running:
                attempt.cancel()
        self._done(self)
