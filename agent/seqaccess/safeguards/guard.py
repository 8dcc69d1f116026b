"""One resource's safeguards, and the one place that says which of them a result belongs to."""

from __future__ import annotations

import math
from typing import Literal

from seqaccess.model.outcome import Result
from seqaccess.model.resource import Resource
from seqaccess.safeguards.budget import Balance
from seqaccess.safeguards.circuit import Circuit
from seqaccess.safeguards.latency import Latency
from seqaccess.safeguards.limit import Limit
from seqaccess.safeguards.pacer import Pacer
from seqaccess.safeguards.tokens import TokenBudget

# A shorter silence may be a pause in some scheduler, and is no sign of anything.
JITTER_SECONDS = 0.025
GOLDEN_RATIO = 0.618034  # its multiples are spread evenly over 0 to 1
_RETRY_SHARE = 0.1
_OVERDUE = 2.0  # usual delays

# Whose doing a result is: the resource's, our own traffic's, or the request's.
Cause = Literal["resource", "traffic", "request"]


class Guard:
    def __init__(self, resource: Resource, ceiling: float, timeout: float) -> None:
        """`ceiling` is the most that may ever be in flight there."""
        self.resource, self.name = resource, resource.name
        self.removed = False
        self.in_flight = 0  # abandoned attempts too, until they really end, and open downloads
        self.sharers: list[Guard] = []  # of its `max_in_flight`, itself included, or else none
        self.latency = Latency()
        failing = 0.0 if resource.p is None else 1 - resource.p
        self.circuits = Circuit(failing), Circuit(failing)  # writes may be refused while reads work
        self.limit = Limit(ceiling, timeout)
        self.pacer = Pacer()
        self.budget: Balance | None = None  # once the agent runs, if it has one
        self.retries = TokenBudget(_RETRY_SHARE) if resource.max_attempts > 1 else None
        self._asked_at = -math.inf
        self._last_found = 0  # in flight, by the latest attempt to have been answered
        self.unanswered = 0  # the attempts since its last answer
        self._least_overdue = min(JITTER_SECONDS, timeout / 8)
        # From 0 to 1, and new at each attempt. It breaks ties, so that agents with the same figures
        # differ, and comes from the clock, so that a run on a virtual one repeats.
        self.luck = 0.5

    def is_down(self, write: bool, now: float) -> bool:
        """Whether its circuit is open or half-open."""
        if not self.in_flight and not self.circuits[write].failures:
            return False
        usual = max(self.latency.usual or math.inf, self.limit.wait(now))
        return self.circuits[write].is_open(now, max(_OVERDUE * usual, self._least_overdue))

    @property
    def shared_in_flight(self) -> int:
        return sum(one.in_flight for one in self.sharers) if self.sharers else self.in_flight

    def is_at_ceiling(self) -> bool:
        if self.sharers and self.shared_in_flight >= (self.resource.max_in_flight or math.inf):
            return True
        return self.in_flight >= self.limit.ceiling

    def is_unheard(self, write: bool) -> bool:
        """Whether it has never hit, and its last attempt was a silence."""
        circuit = self.circuits[write]
        return circuit.failures > 0 and circuit.is_silent and not self.latency.has_hit

    def has_room(self, now: float, left: float) -> bool:
        """For an attempt that has `left` seconds."""
        return self.in_flight + 1 <= self.limit.learned(now, left) and not self.is_at_ceiling()

    def over_limit_at(self, now: float, left: float) -> float:
        """When one attempt may exceed the learned limit."""
        return self._asked_at + self.limit.gap(self.limit.learned(now, left))

    def begin(self, request: int, write: bool, now: float, retry: bool) -> int:
        """Returns how many the attempt finds in flight."""
        found = self.in_flight
        self.in_flight, circuit = found + 1, self.circuits[write]
        circuit.asked_in = request
        circuit.asked_at = self._asked_at = now
        self.luck = (self.luck + GOLDEN_RATIO + now * 1e3) % 1
        self.unanswered += 1
        if now < self.pacer.lapses_at:
            self.pacer.begin(now)
        if self.retries:
            self.retries.spend() if retry else self.retries.earn()
        return found

    def end(
        self,
        result: Result,
        write: bool,
        found: int,
        sent: float,
        now: float,
        pause: float | None = None,
        lag: float = 0.0,
        queue_seen: bool = False,
    ) -> Cause:
        """`pause` is what an error asked for, and `lag` how late our own loop was running.
        `queue_seen` is whether this resource or an equal has lately had a queue."""
        circuit, delay = self.circuits[write], now - sent
        circuit.ended(sent)
        if result == "hit" or result == "miss":
            # A clock may give a whole batch one time, but each finds one more in flight.
            in_turn = (sent, found) >= (circuit.last_answered, self._last_found)
            if in_turn:
                self._last_found = found
            in_turn = in_turn and result == "hit" and lag < delay / 2
            if not self.limit.answered(found, sent, now, in_turn, self.latency.slow):
                self.latency.answered(delay, result == "hit")
            self.circuits[not write].is_silent = False
            self.pacer.answered()
            circuit.answered(sent, now)
            self.unanswered = 0
            if self.retries:
                self.retries.succeeded()
            return "resource"
        if pause:
            self.pacer.pause(pause, sent, now)
            return "traffic"
        if result == "rejected":
            return "request"
        cause: Cause = "resource"
        if result == "error":
            if not circuit.has_failed and self.limit.erred(found, now):
                return "traffic"
        elif result == "cancelled" or delay < (self.latency.usual or self.resource.delay or 0):
            return cause  # so short a silence is only to be expected
        elif queue_seen and sent >= circuit.last_answered:  # a queue lets none overtake
            self.limit.timed_out(found, delay, now)
            cause = "traffic" if found else cause
            if circuit.answered_at > sent:  # else the queue has stopped moving, and may be a hang
                return cause
        elif not circuit.has_failed:
            self.latency.silent(delay)
        circuit.failed(sent, now, silent=result == "timeout")
        if circuit.has_failed:  # so its refusals were the start of an outage
            self.limit.forget_refusals()
        return cause
