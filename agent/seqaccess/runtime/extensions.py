"""An attempt that is still unanswered: the reasons to give it longer than its timeout, or less,
by what has become known since it began."""

from __future__ import annotations

import math

from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.capacity import Room
from seqaccess.runtime.flight import CHECK, Flight
from seqaccess.runtime.last_resorts import last_moment
from seqaccess.runtime.progress import LEAST_PATIENCE_SECONDS
from seqaccess.runtime.route import Route
from seqaccess.runtime.safeguards import HUNG, MARGIN, attempt_timeout, time_needed
from seqaccess.runtime.slot import Slot

_EVEN_CHANCE = 0.5
_LAG = 0.003  # a timer later than this shows a busy loop, not a slow resource


def extended(
    flight: Flight, route: Route, now: float, deadline: float, lag: float, patient: bool
) -> float:
    """When it is due next. That is not after `now` if it is to be cut."""
    slot, left, fallbacks = flight.slot, deadline - now, route.fallbacks(flight.slot, deadline)
    history, latest = slot.history, deadline
    if not flight.transfer:
        latest = flight.began + route.longest(flight.move, fallbacks, now, deadline - flight.began)
    lost_at = _lost_in_outage_at(flight, fallbacks, now, deadline)
    if now >= lost_at - EARLY:
        return now
    until = max(flight.began + flight.timeout, flight.extended_until)
    if now >= until - EARLY:
        cap = min(flight.began + (slot.resource.attempt_timeout or math.inf), deadline, lost_at)
        until = _longer(flight, fallbacks, now, deadline, cap, latest, patient)
        if until > now:
            flight.extended_until = until
        elif lag > _LAG and flight.grace < EARLY:  # its answer may be waiting to be read
            return now + min(lag, flight.timeout, left / 4)
        else:
            return now
    elif now >= latest - EARLY or _may_leave(flight, fallbacks, now, left):
        # One attempt stays, or a resource that has only become slow would never be heard.
        history.listener = history.listener or flight
        if history.listener is not flight:
            return now
    return _next_check(flight, now, min(until, latest) if now < latest - EARLY else until)


def _next_check(flight: Flight, now: float, until: float) -> float:
    slot, allowed = flight.slot, max(flight.timeout, flight.extended_until - flight.began)
    late = slot.in_flight > HUNG and now - flight.began > slot.capacity.late_delay
    due = min(now + allowed * (CHECK / 4 if late and slot.history.answers else CHECK), until)
    overdue_at = flight.began + flight.move.overdue
    return min(due, overdue_at) if now < overdue_at - EARLY else due


def _longer(
    flight: Flight,
    fallbacks: list[Slot],
    now: float,
    deadline: float,
    cap: float,
    latest: float,
    patient: bool,
) -> float:
    """Until when it goes on, now that its time is up."""
    slot, left, whole = flight.slot, deadline - now, deadline - flight.began
    history, capacity, cuts = slot.history, slot.capacity, slot.history.cuts

    def later(until: float) -> float:
        return until if now + EARLY < (until := min(until, cap)) else 0.0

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
    if patient and (until := later(_if_cut_is_doubtful(flight, fallbacks, now, deadline))):
        return until
    if patient and (until := later(_if_none_is_as_sure(flight, fallbacks, now, deadline))):
        return until
    # Until waiting is known to help, one attempt at a time finds out.
    known = cuts.waiting_has_served and capacity.last_answered > flight.started
    waits = cuts.waiting_is_better and (known or not cuts.waiting) and not flight.waited_out
    # A slow key is not followed by more silences. Those are the resource's own.
    if waits and history.silences and not all(one.history.failing_since for one in fallbacks):
        waits = False
    if waits and flight.move.p < _EVEN_CHANCE and not slot.has_most_keys:
        waits = not any(one.has_most_keys for one in fallbacks)
    if waits and (until := later(deadline - last_moment(slot, fallbacks, whole))):
        flight.waited_out = True
        cuts.waiting += 1
        return until
    if patient and (until := later(_if_answer_may_come(flight, fallbacks, now, deadline))):
        flight.awaited_late = True
        return until
    until = later(now + max(left / 4, flight.timeout / 8))
    if until and all(_is_swamped(other, flight, now, left) for other in fallbacks):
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
    if flight.amid_silence or flight.follows_cut or capacity.stalled_at >= flight.started:
        least = min(LEAST_PATIENCE_SECONDS, (deadline - flight.began) / 2)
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
        not (other.selective or (other.history.failing_since and _is_being_tried(other, now)))
        and MARGIN * (other.history.usual or history.typical) < left
        for other in fallbacks
    )


def _if_cut_is_doubtful(
    flight: Flight, fallbacks: list[Slot], now: float, deadline: float
) -> float:
    """Then it gets all that the fallbacks can spare. Returns until when."""
    slot, history, whole = flight.slot, flight.slot.history, deadline - flight.began
    if flight.guessed:  # and there may be more to go by now
        if any(one.history.answers for one in (slot, *fallbacks)):
            timeout = attempt_timeout(slot, whole, whole / 2, fallbacks, now, whole)
            return min(flight.began + timeout, deadline - last_moment(slot, fallbacks, whole))
        return now
    # Later attempts are answered, and no cut has ever served a request.
    if not history.cuts.have_paid and slot.capacity.last_answered > flight.started:
        return deadline - time_needed(fallbacks, slot, now, whole)
    return now


def _if_none_is_as_sure(
    flight: Flight, fallbacks: list[Slot], now: float, deadline: float
) -> float:
    """The last resource that is sure to have the key gets all that the others can spare."""
    slot, whole = flight.slot, deadline - flight.began
    if not (slot.has_most_keys or flight.cue.place == "hit") or _seems_hung(flight, now, whole):
        return now
    kept = 0.0
    for other in fallbacks:
        history = other.history
        if other.capacity.room(now, deadline - now) is Room.NONE:
            continue
        if other.has_most_keys or other is slot:
            if history.quick_hit or flight.amid_silence:
                return now
            kept = max(kept, whole / 2)
        kept += MARGIN * (history.high or slot.history.high)
    return deadline - max(kept, whole / 4)


def _if_answer_may_come(
    flight: Flight, fallbacks: list[Slot], now: float, deadline: float
) -> float:
    """Until when it is worth waiting for a late answer, at no risk to the fallbacks."""
    history, whole = flight.slot.history, deadline - flight.began
    if flight.awaited_late or flight.transfer or not (history.answers and fallbacks):
        return now
    if _seems_hung(flight, now, whole):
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


def _seems_hung(flight: Flight, now: float, whole: float) -> bool:
    """A fallback's old silences may only show that it was given too little time."""
    history = flight.slot.history
    counts = not flight.follows_cut or now - history.silenced_at < whole
    return (history.is_unusually_silent and counts) or flight.slot.capacity.is_stalled(now)


def _is_swamped(slot: Slot, flight: Flight, now: float, left: float) -> bool:
    """Whether it has no room; or has answered nothing begun since `flight`, and has attempts of
    ours that will show when that ends. Moving on would only add to the load that may be why."""
    capacity = slot.capacity
    silent = slot.history.silences >= HUNG and capacity.last_answered < flight.started
    if not slot.history.answers and flight.slot.history.answered_at > flight.began:
        silent |= capacity.is_late_for_all(now, flight.slot.history.least)
    return (silent and _is_being_tried(slot, now)) or capacity.room(now, left) is Room.NONE


def _is_being_tried(slot: Slot, now: float) -> bool:
    """By an attempt that may yet be answered. Older ones may be lost in an outage that is over."""
    capacity = slot.capacity
    recent = not slot.history.answers or now - capacity.begun_at < capacity.unusual_delay(0)
    return slot.in_flight > 0 and recent
