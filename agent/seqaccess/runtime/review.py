"""What can be said only once a request has ended: why it was not served, and what its failed
attempts teach."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from seqaccess.model.errors import LoopError, Rejected
from seqaccess.model.outcome import Result, Status
from seqaccess.runtime import feedback
from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.flight import Flight
from seqaccess.runtime.route import Route


class Failure(NamedTuple):
    flight: Flight
    result: Result
    telling: bool  # of the resource itself, and not of our traffic or of the request


class Reasons(NamedTuple):
    """As in an Outcome."""

    absent: bool = False
    retry_after: float | None = None
    rejection: Rejected | None = None


def reasons_of(route: Route, failures: Sequence[Failure], said: Reasons, now: float) -> Reasons:
    """For a request that was not served. `said` is what a reply that ended it has settled."""
    if said.absent or said.rejection:
        return said
    briefing = route.first
    no = {failure.flight.slot for failure in failures if failure.result == "miss"} | route.barred
    if briefing.considered and all(s in no or briefing.says_no(s) for s in briefing.considered):
        return Reasons(absent=True)
    waits = [] if route.retry_after is None else [route.retry_after]
    for flight, result, telling in failures:
        if flight.slot.benched_until > now:
            waits.append(flight.slot.benched_until - now)
        elif result == "error" and not (telling or isinstance(flight.reply, LoopError)):
            waits.append(flight.slot.history.typical)  # it refused for want of room
    complaints = [failure.flight.rejection for failure in failures]
    rejection = complaints[0] if complaints and all(complaints) else None
    return Reasons(False, min(waits, default=None), rejection)


def review(
    engine: Engine,
    route: Route,
    failures: Sequence[Failure],
    status: Status | None,
    reasons: Reasons,
    deadline: float,
) -> None:
    for flight, result, telling in failures:
        if flight.awaited_late and status == "deadline":
            flight.slot.history.late_answers.lost_request()
        if result == "timeout" and status != "cancelled":
            if telling:
                _review_cut(engine, route, flight, status, deadline)
            if (late := flight.late) and (left := deadline - flight.ended) > EARLY:
                took = left if status == "deadline" else engine.clock() - flight.ended
                served = status in ("success", "rejected") or reasons.absent
                late.cuts.update(late.prospect, left, took, served=served)
        if result == "miss":
            last_resort = route.first.is_last_resort(flight.slot)
            # A key that was not found, because some resource failed, may be absent as well.
            if telling and (reasons.absent or (last_resort and status != "success")):
                telling = engine.absence.counts(last_resort=last_resort)
            feedback.tell(engine.estimator, flight, result, telling=telling)
        elif flight.rejection:
            feedback.tell(engine.estimator, flight, result, telling=reasons.rejection is None)


def _review_cut(
    engine: Engine, route: Route, flight: Flight, status: Status | None, deadline: float
) -> None:
    history, move, waited = flight.slot.history, flight.move, flight.ended - flight.began
    allowed = min(flight.slot.resource.attempt_timeout or math.inf, deadline - flight.began)
    overruled = (
        move.position >= 0 and max(flight.timeout, waited) < min(move.timeout, allowed) - EARLY
    )
    if status == "deadline":
        if history.is_unusually_silent or overruled:
            history.longest_wait = None
        if overruled:
            engine.overrules.failed(
                flight.began, engine.looks.requests, deadline, route.first.timeout
            )
    elif overruled:
        history.longest_wait = waited
        engine.overrules.served()
