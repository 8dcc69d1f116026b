"""How long an attempt may take, whatever the estimator and the planner say. It rests on counters
and the clock."""

from __future__ import annotations

import math
from collections.abc import Iterable

from seqaccess.model.messages import Request
from seqaccess.runtime.briefing import Briefing, Move
from seqaccess.runtime.capacity import LEAST_PATIENCE_SECONDS
from seqaccess.runtime.history import History
from seqaccess.runtime.slot import Slot

MARGIN, _FITS = 1.5, 1.1  # on a measured delay: what it is given, and the least that will do
_LEAST_KEPT, _KEPT_IF_UNHEARD = 1 / 4, 1 / 2  # the shares of the time left that a fallback keeps
# A margin for a busy loop, which may have to end everything in flight there at the same moment.
_BUSY_LOOP_SECONDS, _SECONDS_AN_ATTEMPT, _MOST_FOR_BUSY_LOOP = 0.1, 0.003, 2 / 3
HUNG = 3  # silences in a row; then its slowest answers no longer count
_FRESH = 10  # timeouts, for which a silence is a reason not to count on a fallback
_HINT_SLACK_SECONDS = 0.04  # for jitter, and for what each hop ahead keeps for its reply
_FEW_ANSWERS = 8
_SILENT_WAIT = 30  # in usual delays


def timeout_for(
    move: Move, briefing: Briefing, request: Request, fallbacks: list[Slot], now: float, left: float
) -> float:
    slot = move.slot
    cap = slot.resource.attempt_timeout
    cap = cap if cap and cap < left else left
    if slot.adapter.instant or not fallbacks:
        return cap
    guess = 0.0 if slot.history.answers else briefing.guess(slot, left)
    timeout = attempt_timeout(slot, move.timeout, guess, fallbacks, now, left)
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
    slot: Slot, planned: float, guess: float, fallbacks: Iterable[Slot], now: float, left: float
) -> float:
    """The planned timeout, moved as far as it must be. All of `left` if nothing could follow.

    A fallback's time is kept only where there is time for both. Otherwise which to risk is for the
    planner to say. `guess` is the time that the resource may need while it has never answered.
    """
    history, capacity = slot.history, slot.capacity
    in_flight = capacity.in_flight(now)
    queued = capacity.is_queued(in_flight)
    hung = history.silences >= HUNG
    if not history.answers:
        needed = left / 2 if hung else guess
    elif queued:
        needed = max(MARGIN * history.peak, capacity.latest_answer(in_flight))
    else:
        needed = MARGIN * (history.typical if hung else history.peak)
    if needed < LEAST_PATIENCE_SECONDS:
        needed = max(needed, min(LEAST_PATIENCE_SECONDS, left / 2))
    least_kept = _BUSY_LOOP_SECONDS + (0.0 if queued else _SECONDS_AN_ATTEMPT * in_flight)
    if least_kept < _LEAST_KEPT * left:
        least_kept = _LEAST_KEPT * left
    elif least_kept > _MOST_FOR_BUSY_LOOP * left:
        least_kept = _MOST_FOR_BUSY_LOOP * left
    kept, quickest = _time_to_keep(
        fallbacks, history.high, least_kept, left - needed, now, left, hung
    )

    timeout = left if history.overruled_in_vain and planned > left - kept else left - kept
    if not queued:  # else the plan did not know of the queue
        if planned < timeout:
            timeout = min(timeout, max(planned, _least_timeout(history, left)))
        if history.silences and not history.overruled_in_vain:
            timeout = min(timeout, _wait_after_silence(slot, quickest))
    return timeout if quickest < left - timeout else left


def _least_timeout(history: History, left: float) -> float:
    if history.answers < _FEW_ANSWERS and history.silences < HUNG:
        return left / 2
    if not history.answers:
        return left / 4
    usual = min(history.typical, history.recent)
    return max(min(MARGIN * usual, left / 4), min(_FITS * usual, left / 2))


def _time_to_keep(
    fallbacks: Iterable[Slot],
    like: float,
    least: float,
    spare: float,
    now: float,
    left: float,
    hung: bool,
) -> tuple[float, float]:
    """Of what can be spared, enough for one fallback that is well and has every key, or else for
    any of the others. Also the delay of the quickest. One that has never answered may be `like`."""
    for_sure = quickest = math.inf
    for_any, unheard = 0.0, False
    for slot in fallbacks:
        history = slot.history
        if not history.answers:
            unheard = True
            continue
        delay = slot.expected_delay(now)
        quickest = delay if delay < quickest else quickest
        high = delay if delay > history.high else history.high
        just_silent = history.silences and now - history.tried_at < _FRESH * left
        if _FITS * high < spare and (hung or not just_silent):
            need = MARGIN * high if MARGIN * high > least else least
            for_any = need if need > for_any else for_any
            if need < for_sure and not (slot.selective or history.failing_since):
                for_sure = need
                if need == least:
                    break
    if unheard:
        quickest = min(quickest, like / 2)
        if _FITS * like < spare:
            for_any = max(for_any, _KEPT_IF_UNHEARD * left)
    return for_any and min(for_sure, for_any, spare), quickest


def _wait_after_silence(slot: Slot, fallback_delay: float) -> float:
    """Short, however generous the timeout. Every second look waits twice as long, every fourth
    four times and so on, in case it has only become slow."""
    history = slot.history
    usual = max(history.typical, fallback_delay)
    looks = history.looks or 1
    return (
        max(_SILENT_WAIT * usual, LEAST_PATIENCE_SECONDS) * (looks & -looks) if usual else math.inf
    )
