"""One request, from its first plan to its outcome.

The loop starts what the route says, sleeps until an answer or a timer, and takes stock. Trying one
resource at a time is the same loop with a single lane.
"""

from __future__ import annotations

import asyncio
import math
import time
from dataclasses import replace

from seqaccess.model.errors import LoopError, Rejected, ResourceError
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import Attempt, Outcome, Result, Status
from seqaccess.runtime import feedback, overlap
from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.extensions import extended
from seqaccess.runtime.flight import Flight
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.plans import NOBODY, Plans
from seqaccess.runtime.review import Failure, Reasons, reasons_of, review
from seqaccess.runtime.route import Route
from seqaccess.runtime.safe_text import describe
from seqaccess.runtime.slot import Slot
from seqaccess.runtime.streaming.transfer import Transfer, size_of

YIELD_EVERY = 64  # requests that needed no turn of the loop


class Run:
    hit: Hit | None = None
    won: Flight | None = None  # the attempt of its own that gave the hit
    transfer: Transfer | None = None  # the hit's, if it came as a body
    _status: Status | None = None
    _winner: str | None = None
    _reasons = Reasons()
    _waiter: asyncio.Future[None] | None = None
    _next_start = -math.inf
    _extra: tuple[str, ...] = ()  # the resources that were started beside another, on the budget
    _failed: tuple[Failure, ...] = ()
    _queued_at: tuple[Slot, ...] = ()
    _abandoned = False
    _cost = 0.0
    _size: int | None = None

    def __init__(
        self,
        engine: Engine,
        plans: Plans,
        request: Request,
        timeout: float,
        reward: float,
        barred: frozenset[Slot] = NOBODY,
        prefer: str | None = None,
    ) -> None:
        """`barred` resources are never asked. `prefer` goes first if it is well and has room."""
        self._engine = engine
        self.request = request
        self._time = time.time()
        self._began = now = engine.clock()
        self.deadline = now + timeout
        engine.request_begins(now)
        self._route = Route(engine, plans, request, timeout, reward, barred, prefer)
        self._plan = self._route.first
        self._flights: list[Flight] = []
        self._attempts: list[Attempt] = []

    async def serve(self, now: float | None = None) -> None:
        """Go on until there is an outcome. `now` is given if the request has waited elsewhere."""
        engine, route, flights, deadline = self._engine, self._route, self._flights, self.deadline
        now = self._began if now is None else now
        try:
            while self._status is None:
                if now >= deadline - EARLY:
                    self._status = "deadline"
                    break
                if now >= self._next_start - EARLY:
                    self._start_next(now)
                    if not flights:
                        if not route.full and route.resume_at == math.inf:
                            break
                        self._queue_for_room()
                    elif self._queued_at:
                        self._leave_queues()
                wake_at = deadline if deadline < self._next_start else self._next_start
                for flight in flights:
                    due = flight.due if flight.reply is None else -math.inf
                    wake_at = due if due < wake_at else wake_at
                if wake_at > -math.inf:
                    self._waiter = engine.alarms.wait_until(wake_at)
                    await self._waiter
                now = engine.clock()
                self._take_stock(now, now - wake_at if wake_at > -math.inf else 0.0)
        except asyncio.CancelledError:
            self._status = "cancelled"
            raise
        finally:
            self._finish(now)
            # An attempt that heeds its cancellation ends first. And a caller whose requests never
            # wait must still leave the background its turns.
            starving = self._waiter is None and not engine.looks.requests % YIELD_EVERY
            if (self._abandoned or starving) and engine.loop.is_running():
                await asyncio.sleep(0)

    @property
    def open_transfer(self) -> Transfer | None:
        """Of a streamed hit that is still arriving. Whoever takes it must close it."""
        return self.transfer if self.transfer and self.transfer.is_open else None

    def _wake(self) -> bool:
        if self._waiter is None or self._waiter.done():
            return False
        self._waiter.set_result(None)
        return True

    def _queue_for_room(self) -> None:
        """Where it is waiting already, it keeps its place."""
        self._leave_queues(but=self._route.full)
        for slot in self._route.full:
            slot.waiters[self._wake] = None
        self._queued_at = tuple(dict.fromkeys(self._queued_at + self._route.full))

    def _leave_queues(self, but: tuple[Slot, ...] = ()) -> None:
        for slot in self._queued_at:
            if slot not in but:
                slot.waiters.pop(self._wake, None)

    def _start_next(self, now: float) -> None:
        engine, route, flights = self._engine, self._route, self._flights
        self._next_start = math.inf
        first, left, spare, on_budget = not route.tried, self.deadline - now, 0, False
        if engine.lanes > 1 and self.request.idempotent:
            if first:
                engine.budget.earn()
            spare = engine.lanes - 1 - len(flights)
            if spare < 0:
                return
            if flights and (transfer := flights[-1].transfer):
                until = transfer.patience(now, self.deadline, to_overlap=True)
                if until > now + EARLY:
                    self._next_start = until
                    return
            free_at = (
                overlap.free_at(flights[-1], now, engine.absence.any_served) if flights else now
            )
            if free_at > now + EARLY:
                if not engine.budget.open:
                    self._next_start = free_at
                    return
                on_budget = True
        if (move := route.take(now, left, spare)) is None:
            self._next_start = route.resume_at
            if flights and flights[-1].slot.retries:  # its retry cannot start beside it
                flights[-1].timeout = min(flights[-1].timeout, flights[-1].alone)
            return
        slot = move.slot
        if on_budget:
            engine.budget.spend()
            self._extra += (slot.name,)
        cue = route.briefing.cues.get(slot, NO_CUE)
        timeout = alone = route.timeout
        if spare:
            timeout = min(slot.resource.attempt_timeout or left, left)
        stamp = engine.estimator.begin(slot.name, cue, now)
        flights.append(flight := Flight(move, cue, stamp, first, now, timeout))
        flight.follows_cut = route.cut
        if slot.retries:
            flight.is_retry = route.tried[slot] > 1
        if spare:
            flight.alone = alone
            unknown = slot.history.answers or route.briefing.considered[slot].forecast.unproven
            known = 0.0 if unknown else route.briefing.guess(slot, 0.0)
            self._next_start = now + overlap.head_start(flight, known)
        else:
            flight.check_early()
        flight.start(engine.loop, self.request, self.deadline, engine.clock, self._wake)
        if not first:
            route.renew_plans(now)

    def _take_stock(self, now: float, lag: float) -> None:
        flights, route = self._flights, self._route
        if not flights:  # it was waiting for room, or for a pause to end
            if now >= self.deadline - EARLY and not route.tried:
                self._status = "declined"
            self._next_start = now
        for flight in flights[:]:
            if flight.reply is None and not self._is_over(flight, now, lag):
                continue
            if flight is flights[-1]:
                self._next_start = now
            elif self._next_start == math.inf:
                self._next_start = flights[-1].started + flights[-1].timeout
            flights.remove(flight)
            result = self._land(flight, "timeout", now)
            if self._status is not None:
                continue
            if not (self.request.idempotent or flight.had_no_effect):
                self._status = "uncertain"
            elif isinstance(flight.reply, Miss):
                route.missed(flight.slot, self.deadline - now)
            else:
                again = flight.rejection is None and not isinstance(flight.reply, LoopError)
                route.failed(flight.slot, now, self.deadline - now, result == "timeout", again)

    def _is_over(self, flight: Flight, now: float, lag: float) -> bool:
        if now >= self.deadline - EARLY:
            return True
        if now >= flight.due - EARLY:
            until = extended(flight, self._route, now, self.deadline, lag, self._engine.patient)
            overdue = until > now and now - flight.began >= flight.move.overdue - EARLY
            if overdue and flight.may_be_followed:
                feedback.tell_overdue(self._engine.estimator, flight, now)
                self._route.renew_plans(now)
            flight.grace += until - flight.due if until > now else 0.0
        return now >= flight.due - EARLY

    def _land(self, flight: Flight, if_silent: Result, now: float) -> Result:
        """End an attempt if it has not ended, and record it."""
        slot, reply, engine = flight.slot, flight.reply, self._engine
        error = text = size = None
        if isinstance(reply, Hit):
            result: Result = "hit"
            size = self._take_hit(flight, reply)
        else:
            result = self._take_failure(flight, if_silent, now)
            size = flight.transfer.billed if flight.transfer else None
            if isinstance(reply, BaseException) and result != "timeout":
                error, text = reply, describe(reply, self.request.payload)
        cost = flight.bill(self._route.costs, size)
        self._cost += cost
        start, elapsed = flight.began - self._began, flight.ended - flight.began
        name, timeout, context, p = slot.name, flight.timeout, flight.cue.context, flight.move.p
        self._attempts.append(
            Attempt(name, result, start, elapsed, timeout, cost, context, p, text, error, size)
        )
        telling = feedback.count(flight, result, self.deadline - self._began)
        if result != "hit":
            engine.failures += result != "miss"
            self._failed += (Failure(flight, result, telling),)
        # What a miss or a complaint says depends on how the request ends.
        if result == "hit" or not (result == "miss" or flight.rejection):
            feedback.tell(engine.estimator, flight, result, telling=telling)
        return result

    def _take_hit(self, flight: Flight, hit: Hit) -> int | None:
        """Returns the bytes to be paid for."""
        transfer, size = flight.transfer, size_of(hit.value)
        if self._status is None:
            self._status, self.hit, self._winner = "success", hit, flight.slot.name
            self.won, self.transfer, self._size = flight, transfer, size
            self._route.served(flight.slot)
        elif transfer:
            transfer.close()
        return transfer.billed if transfer else size

    def _take_failure(self, flight: Flight, if_silent: Result, now: float) -> Result:
        slot, reply = flight.slot, flight.reply
        if reply is None:
            flight.abandon(now)
            self._abandoned = True
        elif isinstance(reply, ResourceError):
            slot.heed(reply, flight.started, now)
        slot.keeps_timeout |= flight.ended_itself
        if self._status is not None:
            if flight.transfer:
                flight.transfer.close()
        elif isinstance(reply, Miss) and (reply.final or slot.resource.authoritative):
            self._status, self._reasons = "exhausted", Reasons(absent=True)
        elif isinstance(reply, Rejected):
            self._status, self._reasons = "rejected", Reasons(rejection=reply)
        return flight.failure(if_silent)

    def _finish(self, now: float) -> None:
        engine, route = self._engine, self._route
        while self._flights:
            if_silent: Result = "timeout" if self._status == "deadline" else "cancelled"
            self._land(self._flights.pop(0), if_silent, engine.clock())
        if self._queued_at:
            self._leave_queues()
            for slot in self._queued_at:  # room that it may have been woken for, and did not take
                if slot not in route.tried:
                    slot.offer()
        for name in self._extra:
            engine.budget.settle(won=name == self._winner, served=self._status != "deadline")
        if self.hit:
            engine.absence.served()
        elif self._status != "cancelled":
            self._reasons = reasons_of(route, self._failed, self._reasons, engine.clock())
            if self._reasons.absent:
                engine.absence.absent()
                if route.barred and not self._attempts:
                    self._status = "exhausted"
        if self._failed:
            review(engine, route, self._failed, self._status, self._reasons, self.deadline)
        route.renew_plans(now)

    def give_up(self, status: Status) -> None:
        self._status = status

    def share(self, other: Outcome) -> None:
        """End as another request did. Its attempts are listed, but it has paid for them."""
        self._status, self._winner = other.status, other.resource
        self.hit = Hit(other.value, None, other.content_type, other.ttl) if other.ok else None
        self._size = size_of(other.value)
        self._reasons = Reasons(other.absent, other.retry_after, other.rejection)
        self._attempts = [replace(attempt, cost=0.0) for attempt in other.attempts]

    def outcome(self, coalesced: bool = False) -> Outcome:
        attempts, hit = self._attempts, self.hit
        absent, retry_after, rejection = self._reasons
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
            self._plan.explain,
            coalesced,
            None,
            absent,
            retry_after,
            rejection,
            hit.ttl if hit else None,
            self.request.path[:-1],
            self._size,
        )
