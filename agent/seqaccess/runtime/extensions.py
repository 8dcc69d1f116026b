"""An attempt that is still unanswered: the reasons to give it longer than its timeout, or less,
by what has become known since it began."""

from __future__ import annotations

import math

from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.capacity import Room
from seqaccess.runtime.flight import CHECK, Flight
from seqaccess.runtime.route import Route
from seqaccess.runtime.safeguards import HUNG, MARGIN, time_needed
from seqaccess.runtime.slot import Slot
from seqaccess.runtime.weighing import (
    cut_serves_more_at,
    full_wait_until,
    is_being_tried,
    longest_with_time_kept,
    seems_hung,
    wait_serves_more_until,
)

_LAG = 0.003  # a timer later than this shows a busy loop, not a slow resource


def extended(
    flight: Flight, route: Route, now: float, deadline: float, lag: float, patient: bool
) -> float:
    """When it is due next. That is not after `now` if it is to be cut."""
    slot, left, fallbacks = flight.slot, deadline - now, route.fallbacks(flight.slot, deadline)
    history, latest = slot.history, deadline
    if (until := full_wait_until(flight, route, fallbacks, deadline)) > now + EARLY:
        history.listener = flight
        return _next_check(flight, now, until)
    if not flight.transfer:
        latest = flight.began + route.longest(flight.move, fallbacks, now, deadline - flight.began)

    def is_better_cut() -> bool:
        return wait_serves_more_until(flight, route, fallbacks, now, deadline, lost=True) <= now

    lost_at = _lost_in_outage_at(flight, fallbacks, now, deadline)
    if now >= lost_at - EARLY and is_better_cut():
        return now
    until = max(flight.began + flight.timeout, flight.extended_until)
    if now >= until - EARLY:
        until = _longer(flight, route, fallbacks, now, deadline, latest, patient)
        if until > now:
            flight.extended_until = until
        elif lag > _LAG and flight.grace < EARLY:  # its answer may be waiting to be read
            return now + min(lag, flight.timeout, left / 4)
        else:
            return now
    elif now >= latest - EARLY or (_may_leave(flight, fallbacks, now, left) and is_better_cut()):
        # One attempt stays, or a resource that has only become slow would never be heard.
        history.listener = history.listener or flight
        if history.listener is not flight:
            return now
    elif (until := min(until, cut_serves_more_at(flight, route, fallbacks, now, deadline))) <= now:
        return now
    ahead = [moment for moment in (latest, lost_at) if moment > now + EARLY]
    return _next_check(flight, now, min([until, *ahead]))


def _next_check(flight: Flight, now: float, until: float) -> float:
    slot, allowed = flight.slot, max(flight.timeout, flight.extended_until - flight.began)
    late = slot.in_flight > HUNG and now - flight.began > slot.capacity.late_delay
    due = min(now + allowed * (CHECK / 4 if late and slot.history.answers else CHECK), until)
    overdue_at = flight.began + flight.move.overdue
    return min(due, overdue_at) if now < overdue_at - EARLY else due


def _longer(
    flight: Flight,
    route: Route,
    fallbacks: list[Slot],
    now: float,
    deadline: float,
    latest: float,
    patient: bool,
) -> float:
    """Until when it goes on, now that its time is up."""
    slot, left, whole = flight.slot, deadline - now, deadline - flight.began
    history, capacity = slot.history, slot.capacity
    cap = min(flight.began + (slot.resource.attempt_timeout or math.inf), deadline)

    def later(until: float) -> float:
        return until if now + EARLY < (until := min(until, cap)) else 0.0

    if not fallbacks and (until := later(cap)):  # those that it left time for have dropped out
        return until
    if flight.transfer and (until := later(flight.transfer.patience(now, deadline))):
        return until
    # Leaving a queue that moves would only add load.
    if history.answered_at > flight.began and capacity.is_queued(flight.found):
        answer_by = flight.began + capacity.latest_answer(flight.found)
        free = [other for other in fallbacks if not other.capacity.room(now, left)]
        until = min(answer_by, deadline - time_needed(free, slot, now, whole))
        if answer_by < cap and later(until):
            return until
    cap = min(cap, latest)
    if patient and (until := later(_if_timeout_was_guessed(flight, fallbacks, now, deadline))):
        return until
    if until := later(wait_serves_more_until(flight, route, fallbacks, now, deadline, lost=False)):
        return until
    if patient and (until := later(_if_answer_may_come(flight, fallbacks, now, deadline))):
        flight.awaited_late = True
        return until
    return now


def _lost_in_outage_at(flight: Flight, fallbacks: list[Slot], now: float, deadline: float) -> float:
    """When to give up on it, if its resource fell silent and has since answered later attempts."""
    slot, capacity = flight.slot, flight.slot.capacity
    if flight.transfer or not fallbacks or capacity.last_answered <= flight.started:
        return math.inf
    lost_at = math.inf
    # A whole run leaves together, which must not overload the fallback.
    sure = (one for one in fallbacks if one.has_most_keys)
    if slot in fallbacks or any(
        one.capacity.room(now, deadline - now) is Room.FREE for one in sure
    ):
        lost_at = capacity.lost_at(flight.started)
    if flight.silences_before or flight.follows_cut or capacity.stalled_at >= flight.started:
        least = min(capacity.least_patience, (deadline - flight.began) / 2)
        lost_at = min(lost_at, flight.began + max(MARGIN * slot.history.peak, least))
    return lost_at


def _may_leave(flight: Flight, fallbacks: list[Slot], now: float, left: float) -> bool:
    """Whether other attempts have shown its resource to be hung, and a fallback that is well and
    has every key can still answer."""
    history, capacity = flight.slot.history, flight.slot.capacity
    waited, unusual = now - flight.began, capacity.unusual_delay(0)
    if flight.transfer or waited < min(unusual, capacity.late_delay):
        return False
    hung = history.silences >= HUNG and history.silenced_at > flight.began and waited >= unusual
    return (hung or capacity.has_stalled(flight.began, now)) and any(
        not (other.selective or (other.history.failing_since and is_being_tried(other, now)))
        and MARGIN * (other.history.usual or history.typical) < left
        for other in fallbacks
    )


def _if_timeout_was_guessed(
    flight: Flight, fallbacks: list[Slot], now: float, deadline: float
) -> float:
    """There may be more to go by now."""
    slot, whole = flight.slot, deadline - flight.began
    if not (flight.guessed and any(one.history.answers for one in (slot, *fallbacks))):
        return now
    return flight.began + min(longest_with_time_kept(slot, fallbacks, now, whole), whole * 7 / 8)


def _if_answer_may_come(
    flight: Flight, fallbacks: list[Slot], now: float, deadline: float
) -> float:
    """Until when it is worth waiting for a late answer, at no risk to the fallbacks."""
    history, whole = flight.slot.history, deadline - flight.began
    if flight.awaited_late or flight.transfer or not (history.answers and fallbacks):
        return now
    if seems_hung(flight, now, whole):
        return now
    kept = 0.0
    for slot in fallbacks:
        known = slot.history.answers and not slot.retries
        kept += 3 * max(slot.history.median, slot.expected_delay(now)) if known else whole / 2
        if not (slot.selective or slot.history.failing_since):
            break
    if (latest := deadline - max(kept, whole / 4)) <= now:
        return now
    wait = history.late_answers.wait(now - flight.began, MARGIN * history.peak)
    return min(flight.began + wait, latest)
