"""The best skips, timeouts and overlap for a given order.

The least loss from position i with time t left is

    W(i, t) = min( W(i+1, t),
                   min over w of  c + sum over s <= w of refusal(s) W(i+1, t-s)
                                    + pending(w) W(i+1, t-w) )

which is exact up to the time grid. With a spare lane, an attempt still pending after w may stay in
flight while the next one starts. The part of W that is failure is then scaled by the chance that it
never hits. Later costs are not scaled, so overlap is never rated above its worth.

The first attempt may also teach something. With a loss Q now, and a loss U for n later requests if
it does, it scores (Q + n U) / (1 + n): the least loss for which one would pass it over.

Time: O(candidates * lanes * STEPS^2).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.model.forecast import Prospect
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
    prospects: Sequence[Prospect]


class _Choice(NamedTuple):
    """For each amount of time left."""

    loss: Floats
    score: Floats
    failure: Floats
    wait: NDArray[np.intp]
    keep: NDArray[np.bool_]


class _Sequel(NamedTuple):
    """[row, wait]: what follows once an attempt has ended, and what may run alongside it."""

    loss: Floats
    loss_beside: Floats | None
    failure_beside: Floats | None


_ALL = np.ones(len(ROWS))
_NOTHING = _Choice(_ALL, _ALL, _ALL, np.zeros(len(ROWS), np.intp), np.zeros(len(ROWS), bool))


def best_waits(outlook: Outlook, order: Sequence[int], least: Sequence[float] = ()) -> Timetable:
    """The first positions may be given a `least` wait each, in steps; those are never skipped."""
    lanes = max(min(outlook.max_parallel, len(order)), 1)
    wait = np.zeros((lanes, len(order), len(ROWS)), dtype=np.intp)
    keep = np.zeros(wait.shape, dtype=bool)
    after = [[_NOTHING] * lanes] * (len(order) + 1)
    for position in reversed(range(len(order))):
        floor = None
        if position < len(least):
            floor = np.minimum(least[position], ROWS / (len(order) - position))
        following = after[position + 1]
        chances = outlook.chances(order, position)
        after[position] = _choices(
            outlook, order[position:], chances, following, floor, not position
        )
        if after[position] is not following:
            wait[:, position] = [choice.wait for choice in after[position]]
            keep[:, position] = [choice.keep for choice in after[position]]
    loss, score = after[0][-1].loss.copy(), after[0][-1].score.copy()
    # Whichever is not skipped at the start is the first attempt, and has a first attempt's chances.
    for position in range(1, len(order)):
        if wait[-1, :position, STEPS].any():
            break
        candidate = order[position]
        chances = outlook.hit[candidate], outlook.refusal[candidate]
        choices = _choices(outlook, order[position:], chances, after[position + 1], None, True)
        if choices is not after[position + 1] and choices[-1].wait[STEPS] != SKIP:
            loss[STEPS], score[STEPS] = choices[-1].loss[STEPS], choices[-1].score[STEPS]
            wait[:, position, STEPS] = [choice.wait[STEPS] for choice in choices]
            keep[:, position, STEPS] = [choice.keep[STEPS] for choice in choices]
    return Timetable(tuple(order), wait, keep, loss, score)


def _choices(
    outlook: Outlook,
    order: Sequence[int],
    chances: tuple[Floats, Floats],
    following: list[_Choice],
    floor: Floats | None,
    first: bool,
) -> list[_Choice]:
    """For the first in `order`, one for each number of spare lanes; or `following` itself, if it
    is never worth its cost."""
    candidate = order[0]
    cost, longest = outlook.cost[candidate], outlook.longest[candidate]
    if floor is None and cost >= (outlook.hope[candidate] if first else chances[0])[longest]:
        return following
    barred = _TOO_LONG
    if floor is not None:
        least = np.searchsorted(WAITS, floor, side="right").clip(max=longest + 1) - 1
        barred = np.where(np.arange(len(WAITS)) < least[:, None], np.inf, barred)
    price, shortest = outlook.time_price[candidate], min(outlook.shortest, longest)
    prospects = outlook.prospects[candidate] if first else ()
    attempt = _Attempt(cost, price, *chances, shortest, longest, barred, floor is None, prospects)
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
    sequel = _Sequel(after_each_wait(alone.loss), None, None)
    if beside is not None:
        sequel = _Sequel(sequel.loss, *map(after_each_wait, (beside.loss, beside.failure)))
    losses = _losses(attempt, sequel)
    scores = _scores(attempt, sequel, losses) if attempt.prospects else losses
    scores[:, SKIP] = alone.loss if attempt.optional else np.inf
    option = scores.argmin(axis=1)  # SKIP after all, where no wait is allowed
    losses[:, SKIP] = scores[:, SKIP] = alone.loss
    loss, score = losses[ROWS, option], scores[ROWS, option]
    if not overlaps:
        return _Choice(loss, score, alone.failure, option, _NOTHING.keep)

    keep, wait = option >= len(WAITS), option % len(WAITS)
    pending, after = (1 - attempt.hit - attempt.refusal)[wait], after_each_wait(alone.failure)
    failure = pending * after[ROWS, wait]
    if sequel.failure_beside is not None:
        never = pending - _late_hit(attempt)[ROWS, wait]
        failure = np.where(keep, never * sequel.failure_beside[ROWS, wait], failure)
    failure += (_refused(attempt) * after).cumsum(axis=1)[ROWS, wait]
    return _Choice(loss, score, failure, wait, keep)


def _losses(attempt: _Attempt, sequel: _Sequel) -> Floats:
    """[row, option]: giving up after each wait; then, with a spare lane, staying in flight."""
    pending = 1 - attempt.hit - attempt.refusal
    settled = (_refused(attempt) * sequel.loss).cumsum(axis=1)
    settled += attempt.cost + attempt.price * (pending * SPANS).cumsum()
    settled += attempt.barred
    settled[:, SKIP] = settled[:, attempt.longest + 1 :] = np.inf
    dropped: Floats = settled + pending * sequel.loss
    dropped[:, : attempt.shortest] = np.inf
    if sequel.loss_beside is None or sequel.failure_beside is None:
        return dropped
    extra = attempt.cost * _OVERLAP_SURCHARGE + attempt.price * sequel.failure_beside * _LEFT + 1e-9
    kept = settled + pending * (sequel.loss_beside + extra)
    return np.hstack([dropped, kept - _late_hit(attempt) * sequel.failure_beside])


def _scores(attempt: _Attempt, sequel: _Sequel, losses: Floats) -> Floats:
    scores = losses.copy()
    for weight, hit, same_wait in attempt.prospects:
        refusal = attempt.refusal * (1 - hit[-1]) / (1 + 1e-12 - attempt.hit[-1])
        wiser = attempt._replace(hit=hit, refusal=np.minimum(refusal, 1 - hit), barred=_TOO_LONG)
        then = _losses(wiser, sequel)
        then = then if same_wait else then.min(axis=1, keepdims=True)
        if losses.shape[1] > len(WAITS):  # one that stays in flight shows what any wait would
            whole = np.broadcast_to(weight[WHOLE, None], _LEFT.shape)
            weight = np.hstack([np.broadcast_to(weight, _LEFT.shape), whole * (not same_wait)])
        np.minimum(scores, (losses + weight * then.clip(max=1.0)) / (1 + weight), out=scores)
    return scores


def _refused(attempt: _Attempt) -> Floats:
    """[wait]: the chance of a refusal since the wait before."""
    refused = attempt.refusal.copy()
    refused[1:] -= attempt.refusal[:-1]
    return refused


def _late_hit(attempt: _Attempt) -> Floats:
    """[row, wait]: the chance of a hit after the wait, and still in time."""
    late: Floats = (attempt.hit[np.minimum(WHOLE, attempt.longest), None] - attempt.hit).clip(0)
    return late
