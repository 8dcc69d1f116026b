"""Who is told what when an attempt ends.

The counters hear of all attempts. The estimator hears of the resource as it is without our own
traffic: the time spent in a queue of our making is taken off, and a failure that our traffic
explains is given as an attempt that was cancelled at once.
"""

from __future__ import annotations

import math

from seqaccess.model.errors import LoopError
from seqaccess.model.forecast import Estimator, Observation
from seqaccess.model.outcome import Result
from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.cuts import LATE
from seqaccess.runtime.flight import Flight

# Answers that come one after another, faster than this, are only sampled.
_SAMPLE_SECONDS, _WELL_KNOWN = 0.002, 32


def count(flight: Flight, result: Result, timeout: float) -> bool:
    """Update the resource's counters. Returns whether the attempt tells of the resource itself."""
    slot, began, ended = flight.slot, flight.began, flight.ended
    capacity, history, retries = slot.capacity, slot.history, slot.retries
    answered = result == "hit" or result == "miss"
    if result == "hit" and ended >= history.sampled_until:
        history.hit((ended - began) / capacity.own_stretch(flight.found))
    if answered and flight.found:
        capacity.overtaken(flight.started, ended, timeout, hit=result == "hit")
    capacity.end(flight.started)
    if history.listener is flight:
        history.listener = None
    if late := flight.late:
        late.cuts.answers.update(min(late.since, LATE * timeout), ended - began, happened=answered)
    elif ended - began > LATE * timeout and answered:
        history.cuts.answers.update(LATE * timeout, ended - began, happened=True)
    if flight.awaited_late and answered:
        history.late_answers.answered()
    if answered and ended < history.sampled_until and not flight.found:
        history.answered_at = ended
        capacity.progressed(began, ended)
        return not isinstance(flight.reply, LoopError)
    history.sampled_until = -math.inf
    if result == "rejected" or isinstance(flight.reply, LoopError):
        return False
    if retries and flight.is_retry and result != "cancelled":
        retries.retried(result == "hit", flight.move.p)
        if result == "error":
            retries.erred_again(history.typical, timeout)
    if retries and not answered and began >= capacity.last_answered:
        retries.failed()
    if answered:
        history.answered((ended - began) / capacity.own_stretch(flight.found), ended)
        capacity.answered(flight.found, began, ended, timeout)
        if pacing := slot.pacing:
            pacing.answered(flight.started, ended)
            slot.pacing = None if pacing.is_needless(ended) else pacing
        if retries:
            retries.answered(max(capacity.in_flight(ended), slot.in_flight))
        elif history.answers > _WELL_KNOWN and not (capacity.has_limit or pacing):
            history.sampled_until = ended + _SAMPLE_SECONDS
    elif result != "error":
        lost = capacity.lost_at(flight.started) <= ended + EARLY  # in a hang that is over
        if not lost:
            capacity.abandoned(flight.found, began, ended)
        if result == "timeout":
            if slot.pacing and ended - began > history.high:
                slot.pacing.lost(flight.started)
            if lost or capacity.timed_out(flight.found, began, ended, timeout):
                return False
            if ended - began >= history.usual:  # a shorter silence is only to be expected
                history.failed(True, ended)
    elif flight.rejection is None:
        if slot.erred(flight.found, flight.started, ended):
            return False
        history.failed(False, ended)
    return True


def tell(estimator: Estimator, flight: Flight, result: Result, *, telling: bool) -> None:
    slot, elapsed, timeout = flight.slot, flight.ended - flight.began, flight.timeout
    if slot.removed:
        return
    if flight.reply is None:
        elapsed = min(elapsed, timeout + max(flight.grace, 0.0))
    if flight.found and result != "error":
        elapsed /= slot.capacity.own_stretch(flight.found)
    seen = Observation(
        slot.name, flight.cue, result, elapsed, timeout, flight.cost, flight.first, flight.stamp
    )
    history = slot.history
    if telling:
        history.judged = history.tried
        estimator.record(seen)
    elif result == "miss" or result == "rejected" or flight.rejection:
        history.tried = history.judged  # it is no nearer to being used again, so no look is put off
        estimator.record_answer(seen)
    else:
        estimator.record(seen._replace(result="cancelled", elapsed=0.0))


def tell_overdue(estimator: Estimator, flight: Flight, now: float) -> None:
    slot, cue, waited = flight.slot, flight.cue, now - flight.began
    if not (slot.removed or flight.transfer or slot.capacity.own_stretch(flight.found) > 1):
        timeout, first, stamp = flight.timeout, flight.first, flight.stamp
        seen = Observation(slot.name, cue, "cancelled", waited, timeout, None, first, stamp)
        estimator.record_overdue(seen)
