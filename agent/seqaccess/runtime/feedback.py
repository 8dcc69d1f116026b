"""Who is told what when an attempt ends.

The counters hear of every attempt. The estimator hears of the resource as it is without our own
traffic: the time spent in a queue of our making is taken off, and a failure that our traffic
explains is given as an attempt that was cancelled at once.
"""

from __future__ import annotations

from seqaccess.model.errors import LoopError
from seqaccess.model.forecast import Estimator, Observation
from seqaccess.model.outcome import Result
from seqaccess.runtime.flight import Flight


def count(flight: Flight, result: Result, retry: bool, timeout: float) -> bool:
    """Update the resource's counters. Returns whether the attempt tells of the resource itself."""
    slot, began, ended = flight.slot, flight.began, flight.ended
    capacity, history, retries = slot.capacity, slot.history, slot.retries
    capacity.end(flight.started)
    if result == "rejected" or isinstance(flight.reply, LoopError):
        return False
    if retries and retry and result != "cancelled":
        retries.retried(result == "hit", flight.move.p)
        if result == "error":
            retries.erred_again(history.typical, timeout)
    if result == "hit" or result == "miss":
        history.answered((ended - began) / capacity.own_stretch(flight.found), ended)
        capacity.answered(flight.found, began, ended, timeout)
        if retries:
            retries.answered()
    elif result != "error":
        capacity.abandoned(flight.found, began, ended)
        if result == "timeout":
            if capacity.timed_out(flight.found, began, ended, timeout):
                return False
            history.failed(True, ended)
    elif flight.rejection is None:
        if capacity.erred(flight.found, flight.started):
            return False
        history.failed(False, ended)
    return True


def tell(estimator: Estimator, flight: Flight, result: Result, *, telling: bool) -> None:
    slot, elapsed, timeout = flight.slot, flight.ended - flight.began, flight.timeout
    if slot.removed:
        return
    if flight.reply is None:
        elapsed = min(elapsed, timeout + max(flight.grace, 0.0))
    if result != "error":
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
