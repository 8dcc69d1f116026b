"""One request, from its first plan to its outcome.

The loop starts what the plan says, sleeps until an answer or a timer, and takes stock. Trying one
resource at a time is the same loop with a single lane.
"""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from seqaccess.model.errors import Rejected, ResourceError
from seqaccess.model.forecast import Estimator, Observation
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import Attempt, Outcome, Result, Status
from seqaccess.runtime.alarms import EARLY, Alarms
from seqaccess.runtime.flight import Flight
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.overlap import OverlapBudget
from seqaccess.runtime.plans import Plans
from seqaccess.runtime.route import Route
from seqaccess.runtime.safe_text import describe

_LAG = 0.003  # a timer later than this shows a busy loop, not a slow resource


@dataclass(frozen=True, slots=True)
class Engine:
    """What all the requests of a running agent share."""

    loop: asyncio.AbstractEventLoop
    clock: Callable[[], float]
    alarms: Alarms
    estimator: Estimator
    budget: OverlapBudget
    max_parallel: int


class Run:
    hit: Hit | None = None
    _status: Status | None = None
    _winner: str | None = None
    _rejection: Rejected | None = None
    _final_miss = False
    _waiter: asyncio.Future[None] | None = None
    _next_start = -math.inf
    _extra: tuple[str, ...] = ()  # the resources that were started beside another
    _abandoned = False
    _cost = 0.0

    def __init__(
        self,
        engine: Engine,
        plans: Plans,
        request: Request,
        timeout: float,
        reward: float,
        idempotent: bool,
    ) -> None:
        self._engine = engine
        self.request = request
        self._idempotent = idempotent
        self._time = time.time()
        self._began = now = engine.clock()
        self.deadline = now + timeout
        engine.estimator.advance(now)
        self._route = Route(plans, request, timeout, reward, now)
        self._flights: list[Flight] = []
        self._attempts: list[Attempt] = []

    async def serve(self, now: float | None = None) -> None:
        """Go on until there is an outcome. `now` is given if the request has waited elsewhere."""
        engine, flights, deadline = self._engine, self._flights, self.deadline
        now = self._began if now is None else now
        try:
            while self._status is None:
                if now >= deadline - EARLY:
                    self._status = "deadline"
                    break
                if now >= self._next_start - EARLY:
                    self._start_next(now)
                    if not (flights or self._route.queue(self._wake)):
                        break
                wake_at = min(deadline, self._next_start)
                for flight in flights:
                    wake_at = min(wake_at, flight.due)
                self._waiter = engine.alarms.wait_until(wake_at)
                await self._waiter
                now = engine.clock()
                self._take_stock(now, now - wake_at)
        except asyncio.CancelledError:
            self._status = "cancelled"
            raise
        finally:
            if flights or self._route.full:
                self._clear_up()
            for name in self._extra:
                engine.budget.settle(won=name == self._winner, served=self._status != "deadline")
            if self._abandoned and engine.loop.is_running():
                await asyncio.sleep(0)  # an attempt that heeds its cancellation ends first

    def _wake(self) -> bool:
        if self._waiter is None or self._waiter.done():
            return False
        self._waiter.set_result(None)
        return True

    def _start_next(self, now: float) -> None:
        engine, route, flights = self._engine, self._route, self._flights
        self._next_start = math.inf
        first, left, spare = not route.tried, self.deadline - now, 0
        if engine.max_parallel > 1 and self._idempotent:
            if first:
                engine.budget.earn()
            if engine.budget.open:
                spare = engine.max_parallel - 1 - len(flights)
            elif flights:
                # Without overlap, what is in flight gets the timeout that it would have had alone.
                flights[-1].timeout = min(flights[-1].timeout, flights[-1].move.alone)
                return
        if (move := route.take(now, left, spare)) is None:
            return
        if flights:
            engine.budget.spend()
            self._extra += (move.slot.name,)
        if move.head_start is not None:
            self._next_start = now + move.head_start
        slot = move.slot
        # After a silence, a request that is not idempotent goes nowhere else: so it waits on.
        timeout = move.timeout if self._idempotent else slot.resource.attempt_timeout or math.inf
        cue = route.briefing.cues.get(slot, NO_CUE)
        flight = Flight(
            move, cue, engine.estimator.begin(slot.name, cue, now), first, now, min(timeout, left)
        )
        flight.task = engine.loop.create_task(flight.fly(self.request, engine.clock, self._wake))
        slot.in_flight += 1
        flights.append(flight)

    def _take_stock(self, now: float, lag: float) -> None:
        flights, route = self._flights, self._route
        if not flights:  # woken from the queue for room
            if now >= self.deadline - EARLY and not route.tried:
                self._status = "declined"
            route.leave_queues(self._wake)
            route.replan(now, self.deadline - now)
            self._next_start = now
        for flight in flights[:]:
            if flight.reply is None and not self._is_over(flight, now, lag):
                continue
            if flight is flights[-1] or self._next_start == math.inf:
                self._next_start = now
            flights.remove(flight)
            self._land(flight, "timeout", now)
            if self._status is None:
                if self._idempotent or flight.had_no_effect:
                    missed = isinstance(flight.reply, Miss)
                    route.failed(flight.move.slot, missed, now, self.deadline - now)
                else:
                    self._status = "uncertain"

    def _is_over(self, flight: Flight, now: float, lag: float) -> bool:
        if now >= self.deadline - EARLY:
            return True
        if now < flight.due - EARLY:
            return False
        if lag > _LAG and not flight.grace:
            flight.grace = now - flight.due + min(lag, flight.timeout)
            return False
        return True

    def _land(self, flight: Flight, if_silent: Result, now: float) -> None:
        """End an attempt if it has not ended, and record it."""
        slot, reply, cue = flight.move.slot, flight.reply, flight.cue
        if reply is None:
            flight.abandon(now)
            self._abandoned = True
        result, reported = flight.result(if_silent)
        elapsed, timeout = flight.ended - flight.began, flight.timeout
        error: BaseException | None = None
        text = None
        if isinstance(reply, Hit):
            if self._status is None:
                self._status, self.hit, self._winner = "success", reply, slot.name
        elif isinstance(reply, Miss):
            if self._status is None and (reply.final or slot.resource.authoritative):
                self._status, self._final_miss = "exhausted", True
        elif isinstance(reply, Rejected):
            error, text = reply, describe(reply)
            if self._status is None:
                self._status, self._rejection = "rejected", reply
        elif result == "error" and isinstance(reply, BaseException):
            error, text = reply, describe(reply, self.request.payload)
            slot.heed(reply, now)
        cost = reported
        if cost is None:
            cost = self._route.costs.get(slot.name, slot.resource.cost)
        self._cost += cost
        start, p = flight.began - self._began, flight.move.p
        self._attempts.append(
            Attempt(slot.name, result, start, elapsed, timeout, cost, cue.context, p, text, error)
        )
        if not slot.removed and result != "rejected":
            seen = min(elapsed, timeout) if reply is None else elapsed
            self._engine.estimator.record(
                Observation(
                    slot.name, cue, result, seen, timeout, reported, flight.first, flight.stamp
                )
            )

    def _clear_up(self) -> None:
        now = self._engine.clock()
        while self._flights:
            if_silent: Result = "timeout" if self._status == "deadline" else "cancelled"
            self._land(self._flights.pop(0), if_silent, now)
        self._route.leave_queues(self._wake)
        self._route.pass_on_room()

    def give_up(self, status: Status) -> None:
        self._status = status

    def share(self, other: Outcome) -> None:
        """End as another request did. Its attempts are listed, but it has paid for them."""
        self._status, self._winner = other.status, other.resource
        self.hit = Hit(other.value, None, other.content_type) if other.ok else None
        self._attempts = [replace(attempt, cost=0.0) for attempt in other.attempts]

    def outcome(self, coalesced: bool = False) -> Outcome:
        attempts, hit = self._attempts, self.hit
        if len(attempts) > 1:
            attempts.sort(key=lambda attempt: attempt.start)
        return Outcome(
            self.request.id,
            self.request.key,
            self._status or ("exhausted" if attempts else "declined"),
            hit.value if hit else None,
            hit.content_type if hit else None,
            self._winner,
            self._cost,
            self._engine.clock() - self._began,
            tuple(attempts),
            self._time,
            self._route.explain,
            coalesced,
            None,
            *((False, None, None) if hit else self._why_not()),
        )

    def _why_not(self) -> tuple[bool, float | None, Rejected | None]:
        """Whether the key is absent, when to come back, and what was wrong with the request."""
        now, attempts, slots = self._engine.clock(), self._attempts, self._route.briefing.considered
        missed = {attempt.resource for attempt in attempts if attempt.result == "miss"}
        absent = self._final_miss or all(slot.name in missed for slot in slots)
        pauses = [slot.benched_until - now for slot in slots if slot.benched_until > now]
        errors = [attempt.exception for attempt in attempts]
        said = [e.rejection if isinstance(e, ResourceError) else None for e in errors]
        rejection = self._rejection or (said[0] if said and all(said) else None)
        return absent, min(pauses, default=None), rejection
