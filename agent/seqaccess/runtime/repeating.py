"""A request that repeats the last one's first attempt, and makes a route only if that is no hit.

While nothing tells requests apart and nothing has failed, a route would choose the same again.
"""

from __future__ import annotations

import asyncio
import math
import time

from seqaccess.model.messages import Hit, Request
from seqaccess.model.outcome import Attempt
from seqaccess.runtime import feedback
from seqaccess.runtime.briefing import Briefing, Decision
from seqaccess.runtime.capacity import Room
from seqaccess.runtime.cues import NO_CUES
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.flight import Flight
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.plans import Plans
from seqaccess.runtime.route import Route
from seqaccess.runtime.run import Run
from seqaccess.runtime.streaming.transfer import size_of

_FIRST_ALONE = (0, 0)  # a decision's place: the first position, with no lane to spare


def run_of(engine: Engine, plans: Plans, request: Request, timeout: float) -> Run:
    """For a read with the agent's own reward."""
    if not plans.cues.active and plans.settings.planner.repeatable:
        briefing = plans.get(NO_CUES, timeout, plans.reward)
        if last := briefing.decisions.get(_FIRST_ALONE):
            slot, now = last.move.slot, engine.clock()
            if (
                last.holds(engine.failures, engine.looks.requests + 1, timeout)
                and not (slot.retries or slot.pacing or slot.adapter.instant)
                and slot.available(now)
                and slot.capacity.room(now, timeout) is Room.FREE
            ):
                return RepeatedRun(engine, plans, request, timeout, briefing, last, now)
    return Run(engine, plans, request, timeout, plans.reward)


class RepeatedRun(Run):
    def __init__(
        self,
        engine: Engine,
        plans: Plans,
        request: Request,
        timeout: float,
        briefing: Briefing,
        last: Decision,
        now: float,
    ) -> None:
        self._engine, self._plans, self._plan, self.request = engine, plans, briefing, request
        self._time, self._began, self.deadline = time.time(), now, now + timeout
        engine.request_begins(now)
        slot = last.move.slot
        slot.history.tried, slot.history.tried_at = engine.looks.requests, now
        stamp = engine.estimator.begin(slot.name, NO_CUE, now)
        self._flight = Flight(last.move, NO_CUE, stamp, True, now, last.share * timeout)

    async def serve(self, now: float | None = None) -> None:
        engine, flight = self._engine, self._flight
        flight.check_early()
        flight.start(engine.loop, self.request, self.deadline, engine.clock, self._wake)
        due = min(flight.due, self.deadline)
        self._waiter = engine.alarms.wait_until(due)
        try:
            await self._waiter
        except asyncio.CancelledError:
            self._take_route()
            self._status = "cancelled"
            await super().serve()
            raise
        if isinstance(flight.reply, Hit) and not flight.transfer:
            self._end_with(flight.reply)
        else:
            self._take_route()
            now = engine.clock()
            self._take_stock(now, now - due)
            await super().serve(now)

    def _take_route(self) -> None:
        plans, timeout = self._plans, self.deadline - self._began
        self._route = Route(self._engine, plans, self.request, timeout, plans.reward)
        self._route.follow(self._plan, self._flight.move)
        self._flights, self._attempts, self._next_start = [self._flight], [], math.inf

    def _end_with(self, hit: Hit) -> None:
        engine, flight, began = self._engine, self._flight, self._began
        name = self._winner = flight.slot.name
        size = self._size = size_of(hit.value)
        cost = self._cost = flight.bill({}, size)
        self._status, self.hit, self.won = "success", hit, flight
        start, elapsed, p = flight.began - began, flight.ended - flight.began, flight.move.p
        self._attempts = [
            Attempt(name, "hit", start, elapsed, flight.timeout, cost, None, p, None, None, size)
        ]
        feedback.count(flight, "hit", self.deadline - began)
        feedback.tell(engine.estimator, flight, "hit", telling=True)
        engine.absence.served()
        self._plans.used(self._plan, flight.ended)
