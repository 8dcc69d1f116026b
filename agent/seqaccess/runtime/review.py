"""What can be said only once a request has ended: why it was not served, and what its failed
attempts teach."""

from __future__ import annotations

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
        if result == "timeout":
            _review_silence(flight, failures[-1], status, deadline)
        elif result == "miss":
            if reasons.absent and telling:
                telling = engine.absence.counts(last_resort=route.first.is_last_resort(flight.slot))
            feedback.tell(engine.estimator, flight, result, telling=telling)
        elif flight.rejection:
            feedback.tell(engine.estimator, flight, result, telling=reasons.rejection is None)


def _review_silence(flight: Flight, last: Failure, status: Status | None, deadline: float) -> None:
    history, move = flight.slot.history, flight.move
    planned = min(move.timeout, deadline - flight.started)
    planned = min(planned, flight.slot.resource.attempt_timeout or planned)
    overruled = move.position >= 0 and flight.timeout < planned - EARLY
    history.was_cut(flight.timeout, overruled=overruled, request_late=status == "deadline")
    if flight.ended >= deadline - EARLY:
        if flight.first:
            history.outlasted_request()
    elif status == "success":
        history.cut_paid()
    elif _had_no_use_for_the_time(flight, last):
        history.cut_in_vain(flight.began, flight.ended)


def _had_no_use_for_the_time(cut: Flight, last: Failure) -> bool:
    """Whether those after it were unusually slow as well, or did not have the key."""
    flight = last.flight
    if last.result == "timeout":
        return flight is not cut and flight.ended - flight.began > flight.slot.history.high
    return cut.slot.history.answered_at > cut.began or cut.slot.history.silences <= 1
