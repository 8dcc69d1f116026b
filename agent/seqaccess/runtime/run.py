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

from seqaccess.model.errors import ResourceError
from seqaccess.model.forecast import Estimator, Observation
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import Attempt, Outcome, Result, Status
from seqaccess.runtime.briefing import Move
from seqaccess.runtime.explaining import UNAVAILABLE
from seqaccess.runtime.flight import Flight, had_no_effect
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.overlap import OverlapBudget
from seqaccess.runtime.plans import Plans
from seqaccess.runtime.safe_text import describe
from seqaccess.runtime.slot import LONGEST_BENCH_SECONDS, Slot

_EARLY = 2e-8  # a loop may run a timer this much before its time
_LAG = 0.003  # a timer later than this shows a busy loop, not a slow resource


@dataclass(frozen=True, slots=True)
class Engine:
    """What all the requests of a running agent share."""

    loop: asyncio.AbstractEventLoop
    clock: Callable[[], float]
    estimator: Estimator
    budget: OverlapBudget
    max_parallel: int


class Run:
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
        self._plans = plans
        self.request = request
        self._reward = reward
        self._idempotent = idempotent
        self._time = time.time()
        self._began = now = engine.clock()
        self.deadline = now + timeout
        engine.estimator.advance(now)
        self._costs: dict[str, float] = {}
        self._cues = tuple([hinter.cue(request, self._costs) for hinter in plans.hinters])
        self._briefing, self._explain = plans.get(self._cues, max(timeout, 1e-9), reward, now)
        self._position = 0
        self._tried: list[Slot] = []
        self._full: list[Slot] = []  # wanted, but at their limit
        self._flights: list[Flight] = []
        self._next_start = -math.inf  # while attempts are in flight
        self._attempts: list[Attempt] = []
        self._waiter: asyncio.Future[None] | None = None
        self._abandoned = False
        self._status: Status | None = None
        self.hit: Hit | None = None
        self._winner: str | None = None

    async def serve(self, now: float | None = None) -> None:
        """Go on until there is an outcome. `now` is given if the request has waited elsewhere."""
        engine = self._engine
        now = self._began if now is None else now
        try:
            while self._status is None:
                if now >= self.deadline - _EARLY:
                    self._status = "deadline"
                    break
                if now >= self._next_start - _EARLY:
                    self._start_next(now)
                    if not (self._flights or self._queue_for_room()):
                        break
                wake_at = self._next_event()
                self._waiter = engine.loop.create_future()
                timer = engine.loop.call_later(wake_at - now, self._wake)
                try:
                    await self._waiter
                finally:
                    timer.cancel()
                now = engine.clock()
                self._take_stock(now, now - wake_at)
        except asyncio.CancelledError:
            self._status = "cancelled"
            raise
        finally:
            if self._flights or self._full:
                self._clear_up()
            if self._abandoned and engine.loop.is_running():
                await asyncio.sleep(0)  # an attempt that heeds its cancellation ends first

    def _wake(self) -> bool:
        if self._waiter is None or self._waiter.done():
            return False
        self._waiter.set_result(None)
        return True

    def _next_event(self) -> float:
        soonest = self.deadline
        for flight in self._flights:
            soonest = min(soonest, flight.began + flight.timeout + flight.grace)
        return min(soonest, self._next_start) if self._flights else soonest

    def _start_next(self, now: float) -> None:
        engine, flights = self._engine, self._flights
        spare = 0
        if engine.max_parallel > 1 and self._idempotent:
            if not self._tried:
                engine.budget.earn()
            if flights and not engine.budget.open:
                # Without overlap, what is in flight gets the timeout that it would have had alone.
                flights[-1].timeout = min(flights[-1].timeout, flights[-1].move.alone)
                self._next_start = math.inf
                return
            spare = engine.max_parallel - 1 - len(flights) if engine.budget.open else 0
        move = self._choose(now, spare)
        self._next_start = math.inf
        if move is None:
            return
        if flights:
            engine.budget.spend()
        if move.head_start is not None:
            self._next_start = now + move.head_start
        if move.probe:
            self._plans.discard()
        slot = move.slot
        cue = self._briefing.cues.get(slot, NO_CUE)
        # After a silence, a request that is not idempotent goes nowhere else: so it waits on.
        timeout = move.timeout if self._idempotent else slot.resource.attempt_timeout or math.inf
        timeout = min(timeout, self.deadline - now)
        flight = Flight(move, cue, engine.estimator.begin(slot.name), not self._tried, now, timeout)
        flight.task = engine.loop.create_task(flight.fly(self.request, engine.clock, self._wake))
        slot.in_flight += 1
        flights.append(flight)
        self._tried.append(slot)
        self._position = move.position + 1

    def _choose(self, now: float, spare: int) -> Move | None:
        left = self.deadline - now
        while True:
            move = self._briefing.course.move(self._position, left, spare)
            if move is None:
                if not (self._briefing.more and self._position) and not self._room_came(now):
                    return None
            elif move.slot.available(now):
                return move
            elif move.slot.full and move.slot not in self._full:
                self._full.append(move.slot)
            self._replan(now)

    def _room_came(self, now: float) -> bool:
        passed_over = self._briefing.passed_over
        return any(
            passed_over.get(slot) is UNAVAILABLE and slot.available(now) and slot not in self._tried
            for slot in self._full
        )

    def _replan(self, now: float) -> None:
        unavailable = (slot for slot in self._plans.slots if not slot.available(now))
        without = frozenset((*self._tried, *unavailable))
        left, later = max(self.deadline - now, 1e-9), bool(self._tried)
        self._briefing, explain = self._plans.get(
            self._cues, left, self._reward, now, without, later
        )
        self._position = 0
        if not later:
            self._explain = explain

    def _queue_for_room(self) -> bool:
        """With nothing else to try, wait for a resource that is only busy."""
        wanted = [slot for slot in self._full if slot.full and slot not in self._tried]
        for slot in wanted:
            slot.waiters[self._wake] = None
        return bool(wanted)

    def _take_stock(self, now: float, lag: float) -> None:
        flights = self._flights
        if not flights:  # woken from the queue for room
            if now >= self.deadline - _EARLY and not self._tried:
                self._status = "declined"
            self._leave_queues()
            self._replan(now)
            self._next_start = -math.inf
        for flight in flights[:]:
            if flight.reply is None:
                if now < min(flight.began + flight.timeout + flight.grace, self.deadline) - _EARLY:
                    continue
                if lag > _LAG and now < self.deadline and not flight.grace:
                    flight.grace = now - flight.began - flight.timeout + min(lag, flight.timeout)
                    continue
                flight.abandon(now)
                self._abandoned = True
            latest = flight is flights[-1]
            flights.remove(flight)
            self._land(flight, "timeout", now)
            if self._status is None:
                if not self._idempotent and not had_no_effect(flight.reply):
                    self._status = "uncertain"
                elif flight.move.slot.resource.group is not None or not self._plans.live:
                    self._replan(now)
                if latest or self._next_start == math.inf:
                    self._next_start = now

    def _land(self, flight: Flight, if_silent: Result, now: float) -> None:
        """Record an attempt that has ended."""
        slot, reply = flight.move.slot, flight.reply
        elapsed = seen = flight.ended - flight.began
        reported = text = exception = None
        result = if_silent
        if reply is None:
            seen = min(elapsed, flight.timeout)
        elif isinstance(reply, Hit):
            result, reported = "hit", reply.cost
            if self._status is None:
                self._status, self.hit, self._winner = "success", reply, slot.name
        elif isinstance(reply, Miss):
            result, reported = "miss", reply.cost
        elif isinstance(reply, TimeoutError) and elapsed >= 0.9 * flight.timeout:
            result = "timeout"  # the adapter kept to the timeout by itself
        else:
            result, text, exception = "error", describe(reply, self.request.payload), reply
            if isinstance(reply, ResourceError):
                reported = reply.cost
                if reply.retry_after:
                    slot.benched_until = now + min(reply.retry_after, LONGEST_BENCH_SECONDS)
        cost = self._costs.get(slot.name, slot.resource.cost) if reported is None else reported
        cue, start = flight.cue, flight.began - self._began
        self._attempts.append(
            Attempt(
                slot.name,
                result,
                start,
                elapsed,
                flight.timeout,
                cost,
                cue.context,
                flight.move.p,
                text,
                exception,
            )
        )
        if not slot.removed:
            self._engine.estimator.record(
                Observation(
                    slot.name,
                    cue,
                    result,
                    seen,
                    flight.timeout,
                    reported,
                    flight.first,
                    flight.stamp,
                )
            )

    def _clear_up(self) -> None:
        now = self._engine.clock()
        while self._flights:
            flight = self._flights.pop(0)
            if flight.reply is None:
                flight.abandon(now)
                self._abandoned = True
            self._land(flight, "timeout" if self._status == "deadline" else "cancelled", now)
        self._leave_queues()
        for slot in self._full:
            if slot not in self._tried:
                slot.offer()  # room that this request was woken for, and did not take

    def _leave_queues(self) -> None:
        for slot in self._full:
            slot.waiters.pop(self._wake, None)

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
            sum([attempt.cost for attempt in attempts]),
            self._engine.clock() - self._began,
            tuple(attempts),
            self._time,
            self._explain,
            coalesced,
        )
