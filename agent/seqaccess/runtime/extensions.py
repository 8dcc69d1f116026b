"""An attempt that is still unanswered: the reasons to give it longer than its timeout, or less,
by what has become known since it began."""

from __future__ import annotations

import math

from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.flight import Flight
from seqaccess.runtime.route import Route

_LONG_TAIL = 4  # typical delays
CHECK = 1 / 4  # of its timeout, after which an attempt is looked at, and again
_LAG = 0.003  # a timer later than this shows a busy loop, not a slow resource


def extended(flight: Flight, route: Route, now: float, deadline: float, lag: float) -> float:
    """When it is due now. That is not after `now` if it is to be cut."""
    slot, left = flight.slot, deadline - now
    history, capacity, cuts = slot.history, slot.capacity, slot.history.cuts
    cap = min(flight.began + (slot.resource.attempt_timeout or math.inf), deadline)
    answering = history.answered_at > flight.began

    if now < flight.began + flight.timeout - EARLY:  # only a check, on the way
        if not flight.transfer and route.should_leave(slot, flight.began, now, deadline):
            # One attempt stays, or a resource that has only become slow would never be heard.
            history.listener = history.listener or flight
            if history.listener is not flight:
                return now
        return min(now + flight.timeout * CHECK, flight.began + flight.timeout)

    def later(until: float) -> float:
        return until if now + EARLY < (until := min(until, cap)) else 0.0

    if flight.transfer and (until := later(flight.transfer.patience(now, deadline))):
        return until
    if answering and capacity.is_queued(flight.found):  # leaving a queue that moves only adds load
        answer_by = flight.began + capacity.latest_answer(flight.found)
        if answer_by < cap and later(answer_by):
            return answer_by
    # It gets all that the fallbacks can spare if its timeout was a guess; if later attempts are
    # answered and no cut has ever served a request; or if cuts often don't and it can be this slow.
    untested = capacity.last_answered > flight.started and not cuts.have_paid
    long_tail = history.peak > max((now - flight.began) / 2, _LONG_TAIL * history.typical)
    if flight.guessed or untested or (cuts.often_fail and long_tail):
        longer = route.longest_timeout(slot, flight.began, now, deadline)
        if until := later(flight.began + longer):
            return until
    # One attempt at a time finds out whether waiting helps.
    sure = cuts.waiting_has_served and capacity.last_answered > flight.started
    if cuts.waiting_is_better and (sure or not cuts.waiting) and later(cap):
        flight.waited_out = True
        cuts.waiting += 1
        return cap
    until = later(now + max(left / 4, flight.timeout / 8))
    if until and route.is_no_better_elsewhere(slot, now, deadline):
        return until
    if lag > _LAG and flight.grace < EARLY:  # its answer may be waiting to be read
        return now + min(lag, flight.timeout, left / 4)
    return now
