"""The best skips, timeouts and overlap for a given order.

The least loss from position i with time t left is

    W(i, t) = min( W(i+1, t),
                   min over w of  c + sum over s <= w of refusal(s) W(i+1, t-s)
                                    + pending(w) W(i+1, t-w) )

which is exact up to the time grid. With a spare lane, an attempt still pending after w may stay in
flight while the next one starts. The part of W that is failure is then scaled by the chance that it
never hits. Later costs are not scaled, so overlap is never rated above its worth.

Time: O(candidates * lanes * STEPS^2).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.model.planner import Floats
from seqaccess.model.timetable import (
    ROWS,
    SKIP,
    SPANS,
    STEPS,
    WAITS,
    WHOLE,
    Outlook,
    Timetable,
    after_each_wait,
)

_TOO_LONG = np.where(ROWS[:, None] < WAITS, np.inf, 0.0)
_OVER_HALF = np.where(ROWS[:, None] < 2 * WAITS, np.inf, 0.0)
_LEFT = np.maximum(ROWS[:, None] - WAITS, 0.0) / STEPS
# Overlap must win by this share of an attempt's cost, so that the budget goes where it matters.
_OVERLAP_SURCHARGE = 0.25


class _Attempt(NamedTuple):
    cost: float
    price: float  # of waiting for it through the whole horizon
    hit: Floats
    refusal: Floats
    shortest: int
    longest: int
    barred: Floats  # [row, wait]: infinite where the wait is not allowed
    optional: bool


class _Choice(NamedTuple):
    """For each amount of time left."""

    loss: Floats
    failure: Floats
    wait: NDArray[np.intp]
    keep: NDArray[np.bool_]


_NOTHING = _Choice(
    np.ones(len(ROWS)), np.ones(len(ROWS)), np.zeros(len(ROWS), np.intp), np.zeros(len(ROWS), bool)
)


def best_waits(outlook: Outlook, order: Sequence[int], least: Sequence[float] = ()) -> Timetable:
    """The first positions may be given a `least` wait each, in steps; those are never skipped."""
    lanes = max(min(outlook.max_parallel, len(order)), 1)
    wait = np.zeros((lanes, len(order), len(ROWS)), dtype=np.intp)
    keep = np.zeros(wait.shape, dtype=bool)
    after = [[_NOTHING] * lanes] * (len(order) + 1)
    for position in reversed(range(len(order))):
        candidate, chances = order[position], outlook.chances(order, position)
        floor = None
        if position < len(least):
            floor = np.minimum(least[position], ROWS / (len(order) - position))
        after[position] = _choices(outlook, candidate, chances, after[position + 1], floor)
        if after[position] is not after[position + 1]:
            wait[:, position] = [choice.wait for choice in after[position]]
            keep[:, position] = [choice.keep for choice in after[position]]
    loss = after[0][-1].loss.copy()
    # Whichever is not skipped at the start is the first attempt, and has a first attempt's chances.
    for position in range(1, len(order)):
        if wait[-1, :position, STEPS].any():
            break
        candidate = order[position]
        chances = outlook.hit[candidate], outlook.refusal[candidate]
        choices = _choices(outlook, candidate, chances, after[position + 1], None)
        if choices is not after[position + 1] and choices[-1].wait[STEPS] != SKIP:
            loss[STEPS] = choices[-1].loss[STEPS]
            wait[:, position, STEPS] = [choice.wait[STEPS] for choice in choices]
            keep[:, position, STEPS] = [choice.keep[STEPS] for choice in choices]
    return Timetable(tuple(order), wait, keep, loss)


def _choices(
    outlook: Outlook,
    candidate: int,
    chances: tuple[Floats, Floats],
    following: list[_Choice],
    floor: Floats | None,
) -> list[_Choice]:
    """One for each number of spare lanes; or `following` itself, if it is never worth its cost."""
    cost, longest = outlook.cost[candidate], outlook.longest[candidate]
    if floor is None and cost >= chances[0][longest]:
        return following
    has_fallback = following[0].loss[STEPS] < 1
    barred = _OVER_HALF if has_fallback and candidate in outlook.unproven else _TOO_LONG
    if floor is not None:
        shortest = np.searchsorted(WAITS, floor, side="right").clip(max=longest + 1) - 1
        barred = np.where(np.arange(len(WAITS)) < shortest[:, None], np.inf, barred)
    price = outlook.time_price[candidate]
    attempt = _Attempt(
        cost, price, *chances, min(outlook.shortest, longest), longest, barred, floor is None
    )
    choices = [
        _choose(attempt, alone, following[spare - 1] if spare else None, len(following) > 1)
        for spare, alone in enumerate(following)
    ]
    if outlook.patient:
        # With nothing to follow and time free, there is no reason to give up early.
        for choice, alone in zip(choices, following, strict=True):
            last = (alone.loss >= 1) & (choice.wait != SKIP)
            choice.wait[last] = np.minimum(WHOLE[last], longest)
    return choices


def _choose(attempt: _Attempt, alone: _Choice, beside: _Choice | None, overlaps: bool) -> _Choice:
    """`alone` is what follows once the attempt has ended, `beside` what may run alongside it."""
    pending = 1 - attempt.hit - attempt.refusal
    refused = attempt.refusal.copy()
    refused[1:] -= attempt.refusal[:-1]

    loss_after = after_each_wait(alone.loss)
    settled = (refused * loss_after).cumsum(axis=1)
    settled += attempt.cost + attempt.price * (pending * SPANS).cumsum()
    settled += attempt.barred
    settled[:, : attempt.shortest] = settled[:, attempt.longest + 1 :] = np.inf
    loss = settled + pending * loss_after
    loss[:, SKIP] = alone.loss if attempt.optional else np.inf
    wait = loss.argmin(axis=1)  # SKIP after all, where no wait is allowed
    loss[:, SKIP] = alone.loss
    best = loss[ROWS, wait]
    if not overlaps:
        return _Choice(best, alone.failure, wait, _NOTHING.keep)

    failure_after = after_each_wait(alone.failure)
    failed = (refused * failure_after).cumsum(axis=1)
    failure = (failed + pending * failure_after)[ROWS, wait]
    if beside is None:
        return _Choice(best, failure, wait, _NOTHING.keep)

    late_hit = (attempt.hit[np.minimum(WHOLE, attempt.longest), None] - attempt.hit).clip(0)
    failure_beside = after_each_wait(beside.failure)
    extra = attempt.cost * _OVERLAP_SURCHARGE + attempt.price * failure_beside * _LEFT
    loss = settled + pending * (after_each_wait(beside.loss) + extra) - late_hit * failure_beside
    loss[:, SKIP] = np.inf
    head_start = loss.argmin(axis=1)
    keep = loss[ROWS, head_start] < best - 1e-9
    kept_failure = (failed + (pending - late_hit) * failure_beside)[ROWS, head_start]
    return _Choice(
        np.where(keep, loss[ROWS, head_start], best),
        np.where(keep, kept_failure, failure),
        np.where(keep, head_start, wait),
        keep,
    )
