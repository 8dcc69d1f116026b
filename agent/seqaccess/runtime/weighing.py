"""Putting an unanswered attempt to the model in `cuts`. Until a cut has lost a request, the model
is mostly prior, and may not take the time that is kept for a fallback."""

from __future__ import annotations

import math

from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.capacity import Room
from seqaccess.runtime.cuts import LATE, LateAttempt, Prospect
from seqaccess.runtime.flight import Flight
from seqaccess.runtime.route import Route
from seqaccess.runtime.safeguards import HUNG, attempt_timeout
from seqaccess.runtime.slot import Slot

_UNPROVEN, _NO_ROOM = 0.8, 0.25  # factors on a fallback's chance
_NEGLIGIBLE = 1 / 32  # of a wait


def wait_serves_more_until(
    flight: Flight, route: Route, fallbacks: list[Slot], now: float, deadline: float, *, lost: bool
) -> float:
    """Of an attempt that would be cut now. `lost` if that is because others show it to be."""
    if flight.transfer or not fallbacks:
        return now
    waited, left = now - flight.began, deadline - now
    _, cuts, prospect = _weigh(flight, route, fallbacks, now, deadline, lost)
    most, whole = left, waited + left
    if not (cuts.have_failed or all(_is_swamped(one, flight, now, left) for one in fallbacks)):
        most = longest_with_time_kept(flight.slot, fallbacks, now, whole) - waited
    if most <= EARLY:
        return now
    # It is weighed again on the way, since other attempts may bring news.
    step = min(waited, most / 2 if most > 2 * _NEGLIGIBLE * waited else most)
    return now + min(cuts.further_wait(waited, left, prospect, route.time_price), step)


def cut_serves_more_at(
    flight: Flight, route: Route, fallbacks: list[Slot], now: float, deadline: float
) -> float:
    """Of an attempt that has time left. A stated reward leaves that to the planner."""
    history, waited, left = flight.slot.history, now - flight.began, deadline - now
    if not (history.cuts.have_failed and fallbacks and route.serves_first) or flight.transfer:
        return math.inf
    if waited <= max(history.median, LATE * (waited + left)):
        return math.inf
    _, cuts, prospect = _weigh(flight, route, fallbacks, now, deadline, False)
    wait = cuts.longest_wait(waited, left, prospect)
    return now if wait < _NEGLIGIBLE * left else now + wait


def full_wait_until(flight: Flight, route: Route, fallbacks: list[Slot], deadline: float) -> float:
    """The model learns only from the waits that it allows. If every resource seems hung, all may
    only have become slow, so every second first attempt tries that, one at a time, for as long as
    its request is worth the time."""
    slot = flight.slot
    if not (flight.first and fallbacks and flight.silences_before % 2) or flight.transfer:
        return -math.inf
    if slot.resource.attempt_timeout or slot.history.listener not in (None, flight):
        return -math.inf
    if not (slot.history.silences and all(one.history.is_unusually_silent for one in fallbacks)):
        return -math.inf
    return min(deadline, flight.began + 1 / route.time_price) if route.time_price else deadline


def longest_with_time_kept(slot: Slot, fallbacks: list[Slot], now: float, whole: float) -> float:
    return attempt_timeout(slot, whole, whole / 2, fallbacks, now, whole)


def seems_hung(flight: Flight, now: float, whole: float) -> bool:
    """A fallback's old silences may only show that it was given too little time."""
    history = flight.slot.history
    counts = not flight.follows_cut or now - history.silenced_at < whole
    return (history.is_unusually_silent and counts) or flight.slot.capacity.is_stalled(now)


def _weigh(
    flight: Flight, route: Route, fallbacks: list[Slot], now: float, deadline: float, lost: bool
) -> LateAttempt:
    slot = flight.slot
    stalled = slot.capacity.stalled_at >= flight.started
    hung = lost or stalled or seems_hung(flight, now, deadline - flight.began)
    flight.late = LateAttempt(
        flight.late.since if flight.late else now - flight.began,
        slot.history.cuts_if_hung if hung else slot.history.cuts,
        _prospect(route, flight, fallbacks, now, deadline - now),
    )
    return flight.late


def _prospect(
    route: Route, flight: Flight, fallbacks: list[Slot], now: float, left: float
) -> Prospect:
    current, timeout = flight.slot, route.first.timeout
    unserved, delay, unwell = 1.0, 0.0, False
    # As the route would, it passes over those that have no room.
    for slot in sorted(fallbacks, key=lambda one: one.capacity.room(now, left) is not Room.FREE):
        history, capacity = slot.history, slot.capacity
        usual = max(history.median, history.quick_hit) or current.history.median or left / 4
        if capacity.is_queued(capacity.in_flight(now)):
            usual = max(usual, slot.expected_delay(now))
        delay += unserved * (max(slot.benched_until - now, 0.0) + usual)
        chance = _chance(route, slot, proven=slot.has_stood_in or slot is current)
        swamped = _is_swamped(slot, flight, now, left)
        unserved *= 1 - chance * (_NO_ROOM if swamped else 1)
        unwell |= swamped or history.silences > 0
        if not unserved:
            return Prospect("sure", 1.0, delay, timeout)
    return Prospect("unwell" if unwell else "partial", 1 - unserved, delay, timeout)


def _chance(route: Route, slot: Slot, *, proven: bool) -> float:
    """Only the counters can make it sure."""
    briefing = route.briefing
    forecast = min(briefing.odds(slot).hit, _UNPROVEN) if slot in briefing.considered else 0.0
    if not slot.has_most_keys:
        return forecast
    return max(forecast, (1.0 if proven else _UNPROVEN) * 0.5**slot.history.failures)


def _is_swamped(slot: Slot, flight: Flight, now: float, left: float) -> bool:
    """Whether it has no room; or has answered nothing begun since `flight`, and has attempts of
    ours that will show when that ends. Moving on would only add to the load that may be why."""
    capacity = slot.capacity
    silent = slot.history.silences >= HUNG and capacity.last_answered < flight.started
    if not slot.history.answers and flight.slot.history.answered_at > flight.began:
        silent |= capacity.is_late_for_all(now, flight.slot.history.least)
    return (silent and is_being_tried(slot, now)) or capacity.room(now, left) is Room.NONE


def is_being_tried(slot: Slot, now: float) -> bool:
    """By an attempt that may yet be answered. Older ones may be lost in an outage that is over."""
    capacity = slot.capacity
    recent = not slot.history.answers or now - capacity.begun_at < capacity.unusual_delay(0)
    return slot.in_flight > 0 and recent
