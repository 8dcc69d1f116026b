"""How long an attempt may take, whatever the estimator and the planner say. It rests on counters
and the clock."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable

from seqaccess.model.messages import Request
from seqaccess.runtime.briefing import Briefing, Move
from seqaccess.runtime.history import History
from seqaccess.runtime.progress import LEAST_PATIENCE_SECONDS
from seqaccess.runtime.slot import Slot

MARGIN, _FITS = 1.5, 1.1  # on a measured delay: what it is given, and the least that will do
_LEAST_KEPT, _KEPT_IF_UNHEARD = 1 / 4, 1 / 2  # the shares of the time left that a fallback keeps
# A margin for a busy loop, which may have to end everything in flight there at the same moment.
_BUSY_LOOP_SECONDS, _SECONDS_AN_ATTEMPT, _MOST_FOR_BUSY_LOOP = 0.1, 0.003, 2 / 3
_BRIEF, _LITTLE = 1 / 8, 1 / 3  # of the time left
HUNG = 3  # silences in a row; then its slowest answers no longer count
_HINT_SLACK_SECONDS = 0.04  # for jitter, and for what each hop ahead keeps for its reply
_FEW_ANSWERS = 8
_AMPLE = 8  # slowest answers in the time left
_SILENT_WAIT = 30  # in usual delays


def timeout_for(
    move: Move,
    briefing: Briefing,
    request: Request,
    fallbacks: list[Slot],
    now: float,
    left: float,
    overrule: bool,
) -> float:
    slot = move.slot
    cap = slot.resource.attempt_timeout
    cap = cap if cap and cap < left else left
    if slot.adapter.instant or not fallbacks:
        return cap
    guess = 0.0 if slot.history.answers else briefing.guess(slot, left)
    overrule = overrule or move.position < 0
    timeout = attempt_timeout(slot, move.timeout, guess, fallbacks, now, left, overrule)
    timeout = timeout if timeout > move.patience else move.patience
    # A sender has kept time for a fallback. If every hop did, none would be left.
    relayed = len(request.path) > 1
    # The counters mix all contexts, and a hint may know that this one is slower.
    if (cue := briefing.cues.get(slot)) and cue.delay:
        hinted = 2 * cue.delay + _HINT_SLACK_SECONDS
        if not relayed:
            most = left / 2 if slot.history.silences else 2 * cue.delay + _LEAST_KEPT * left
            hinted = min(hinted, most)
        timeout = max(timeout, hinted)
    if relayed and not slot.history.silences:
        timeout = max(timeout, min(move.timeout, (1 - _LEAST_KEPT) * left))
    return timeout if timeout < cap else cap


def attempt_timeout(
    slot: Slot,
    planned: float,
    guess: float,
    fallbacks: Collection[Slot],
    now: float,
    left: float,
    overrule: bool = True,
) -> float:
    """The planned timeout, moved as far as it must be. All of `left` if nothing could follow.

    A fallback's time is kept only where there is time for both. Otherwise which to risk is for the
    planner to say. `guess` is the time that the resource may need while it has never answered.
    Without `overrule`, a fallback's time is kept only where time is ample.
    """
    history, capacity = slot.history, slot.capacity
    in_flight = capacity.in_flight(now)
    queued = capacity.is_queued(in_flight)
    queue_time = capacity.latest_answer(in_flight) if queued else 0.0  # unknown to the plan
    wanted = min(max(planned, queue_time, _least_timeout(history, left)), left)
    if wanted < _BRIEF * left and not history.silences:
        for other in fallbacks:
            if other.history.answers and other.expected_delay(now) < left / 2:
                return wanted  # there is time for all
    least_kept = _BUSY_LOOP_SECONDS + (0.0 if queued else _SECONDS_AN_ATTEMPT * in_flight)
    least_kept = min(max(least_kept, _LEAST_KEPT * left), _MOST_FOR_BUSY_LOOP * left)
    spare = left - _own_need(history, guess, queue_time, left)
    if _AMPLE * history.peak > left or not history.answers:
        if not overrule:
            spare = 0.0
        elif history.answers and history.silences < HUNG:
            spare = min(spare, least_kept)  # or it could never show that it sometimes needs longer
    kept, quickest = _time_to_keep(fallbacks, history, least_kept, spare, now, left)
    if overrule and kept < _LITTLE * left:
        kept = max(kept, _little_needed(fallbacks, now, left))
    timeout = min(wanted, left - kept)
    if history.silences and kept:
        timeout = min(timeout, _wait_after_silence(slot, quickest))
    return timeout if quickest < left - timeout else left


def _own_need(history: History, guess: float, queue_time: float, left: float) -> float:
    hung = history.silences >= HUNG
    if history.answers:
        needed = max(MARGIN * (history.usual if hung else history.peak), queue_time)
    else:
        needed = left / 2 if hung else guess
    return max(needed, min(LEAST_PATIENCE_SECONDS, left / 2))


def time_needed(fallbacks: list[Slot], current: Slot, now: float, timeout: float) -> float:
    """What the fallbacks should have, whatever the current attempt may need."""
    least = _LEAST_KEPT * timeout
    return _time_to_keep(fallbacks, current.history, least, timeout, now, timeout)[0]


def _least_timeout(history: History, left: float) -> float:
    if history.answers < _FEW_ANSWERS and history.silences < HUNG:
        return left / 2
    if not history.answers:
        return left / 4
    usual = min(history.median, history.recent)
    return max(min(MARGIN * usual, left / 4), min(_FITS * usual, left / 2))


def _time_to_keep(
    fallbacks: Iterable[Slot],
    current: History,
    least: float,
    spare: float,
    now: float,
    left: float,
) -> tuple[float, float]:
    """Of what can be spared, enough for one fallback that is well and has every key, or else for
    any of the others. Also the delay of the quickest. One that has never answered is taken to be
    like the current one."""
    for_sure = quickest = math.inf
    for_any, unheard = 0.0, False
    for slot in fallbacks:
        history = slot.history
        if not history.answers:
            unheard = True
            continue
        delay = slot.expected_delay(now)
        quickest = min(quickest, delay if delay > history.recent else history.least)
        high = max(delay, history.high, history.typical)
        if _FITS * high < spare:
            need = MARGIN * high if MARGIN * high > least else least
            for_any = need if need > for_any else for_any
            if need < for_sure and not (slot.selective or history.failing_since):
                for_sure = need
                if need == least:
                    break
    if unheard:
        quickest = min(quickest, current.high / 2)
        if _FITS * current.high < spare:
            for_any = max(for_any, least, _KEPT_IF_UNHEARD * left)
    return for_any and min(for_sure, for_any, spare), quickest


def _little_needed(fallbacks: Iterable[Slot], now: float, left: float) -> float:
    """By the quickest fallback that is well, has room and has the key; 0 if that is not little."""
    needs = [
        MARGIN * slot.history.high
        for slot in fallbacks
        if 0 < _FITS * slot.history.high < _LITTLE * left
        and slot.has_most_keys
        and not (slot.history.silences or slot.capacity.room(now, left))
    ]
    return min(*needs, _LITTLE * left) if needs else 0.0


def _wait_after_silence(slot: Slot, fallback_delay: float) -> float:
    """Short, however generous the timeout. Every second look waits twice as long, every fourth
    four times and so on, in case it has only become slow."""
    history = slot.history
    usual = max(history.typical, fallback_delay)
    looks = history.looks or 1
    return (
        max(_SILENT_WAIT * usual, LEAST_PATIENCE_SECONDS) * (looks & -looks) if usual else math.inf
    )
