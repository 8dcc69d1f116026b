"""Order, skips, timeouts and overlap, from the distributions of delay.

For a fixed order, the least loss from position i with time t left is

    W(i, t) = min( W(i+1, t),
                   min over w of  c + sum over s <= w of refusal(s) W(i+1, t-s)
                                    + pending(w) W(i+1, t-w) )

which is exact up to the time grid. The order is a heuristic: by cost per hit, which is optimal when
time is ample, and again with time priced in when it is not; the better of the two is kept.

With a spare lane, an attempt still pending after w may stay in flight while the next one starts.
The part F of W that is failure is then scaled by the chance that it never hits. Later costs are not
scaled, so overlap is never rated above its worth. Time: O(candidates * lanes * STEPS^2).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqaccess.plugin import LivePlanner, Outlook, Planner, Timetable, hookimpl, timetable
from seqaccess_plugins.planners.auto import Auto

_ROWS, _WAITS, _WHOLE = timetable.ROWS, timetable.WAITS, timetable.WHOLE
_TOO_LONG = np.where(_ROWS[:, None] < _WAITS, np.inf, 0.0)
_OVER_HALF = np.where(_ROWS[:, None] < 2 * _WAITS, np.inf, 0.0)
_LEFT = np.maximum(_ROWS[:, None] - _WAITS, 0.0) / timetable.STEPS
_SPANS = np.diff(_WAITS, prepend=0.0) / timetable.STEPS
# The price of waiting out the horizon when time is free, as a share of the cheapest attempt's
# cost. It makes the sooner of two equals win, and ends waits that are all but hopeless.
_IMPATIENCE = 2e-3
_LEAST_COST = 1e-3
# Overlap must win by this share of an attempt's cost, so that the budget goes where it matters.
_OVERLAP_SURCHARGE = 0.25
# An untried resource may be far quicker than guessed. Its time is priced low, so that it is tried.
_UNPROVEN_TIME = 0.05


class _Attempt(NamedTuple):
    cost: float
    price: float  # of waiting for it through the whole horizon
    hit: np.ndarray
    refusal: np.ndarray
    longest: int
    barred: np.ndarray  # [row, wait]: infinite where the wait is not allowed


class _Value(NamedTuple):
    """For each amount of time left."""

    loss: np.ndarray
    failure: np.ndarray


class Adaptive(Auto, LivePlanner):
    """For a live agent: order, skips, timeouts and overlap from the delay distributions."""

    def schedule(self, outlook: Outlook) -> Timetable:
        price = outlook.time_cost + _IMPATIENCE * max(float(outlook.cost.min()), _LEAST_COST)
        order = _order(outlook, price)
        table, loss = _fill(outlook, order, price)
        # What the last third of the horizon is worth shows how scarce time is.
        scarcity = 3 * float(loss[2 * timetable.STEPS // 3] - loss[-1])
        if (hurried := _order(outlook, price + min(scarcity, 3 * float(loss[-1])))) != order:
            other, other_loss = _fill(outlook, hurried, price)
            if other_loss[-1] < loss[-1]:
                return other
        return table


def _prices(outlook: Outlook, price: float) -> np.ndarray:
    prices = np.full(len(outlook), price)
    if outlook.time_cost:
        prices[list(outlook.unproven)] -= (1 - _UNPROVEN_TIME) * outlook.time_cost
    return prices


def _order(outlook: Outlook, price: float) -> tuple[int, ...]:
    """By what a hit costs, in money and priced time, at each candidate's best wait."""
    prices = _prices(outlook, price)[:, None]
    allowed = np.arange(len(_WAITS)) <= outlook.longest[:, None]

    def cost_of_a_hit(hit: np.ndarray, refusal: np.ndarray) -> np.ndarray:
        spent = outlook.cost[:, None] + prices * np.cumsum((1 - hit - refusal) * _SPANS, axis=1)
        least: np.ndarray = ((spent + 1e-12) / (hit * allowed + 1e-12)).min(axis=1)
        return least

    first = int(cost_of_a_hit(outlook.hit, outlook.refusal).argmin())
    later = cost_of_a_hit(outlook.later_hit, outlook.later_refusal)
    later[first] = -1.0
    if not any(outlook.group_down):
        return tuple(np.argsort(later, kind="stable").tolist())
    order, rest = [first], [row for row in range(len(outlook)) if row != first]
    while rest:
        order.append(min(rest, key=lambda row: later[row] / outlook.doubt(row, order)))
        rest.remove(order[-1])
    return tuple(order)


def _fill(outlook: Outlook, order: tuple[int, ...], price: float) -> tuple[Timetable, np.ndarray]:
    prices = _prices(outlook, price)
    lanes = min(outlook.max_parallel, len(order))
    wait = np.zeros((lanes, len(order), len(_ROWS)), dtype=np.intp)
    keep = np.zeros(wait.shape, dtype=bool)
    values = [_Value(np.ones(len(_ROWS)), np.ones(len(_ROWS)))] * lanes
    for position in reversed(range(len(order))):
        row = order[position]
        hit, refusal = outlook.chances(order, position)
        barred = _OVER_HALF if row in outlook.unproven and values[0].loss[-1] < 1 else _TOO_LONG
        attempt = _Attempt(
            outlook.cost[row], prices[row], hit, refusal, outlook.longest[row], barred
        )
        if attempt.cost >= attempt.hit[attempt.longest]:
            continue
        following, values = values, []
        for spare in range(lanes):
            beside = following[spare - 1] if spare else None
            value, wait[spare, position], keep[spare, position] = _choose(
                attempt, following[spare], beside, lanes > 1
            )
            values.append(value)
            if not outlook.time_cost:
                # With nothing to follow and time free, there is no reason to give up early.
                last = (following[spare].loss >= 1) & (wait[spare, position] != timetable.SKIP)
                wait[spare, position, last] = np.minimum(_WHOLE[last], attempt.longest)
    return Timetable(order, wait, keep), values[-1].loss


def _choose(
    attempt: _Attempt, following: _Value, beside: _Value | None, track_failure: bool
) -> tuple[_Value, np.ndarray, np.ndarray]:
    """The best wait for each row. `beside` is the value of what follows with a lane fewer."""
    pending = 1 - attempt.hit - attempt.refusal
    refused = attempt.refusal.copy()
    refused[1:] -= attempt.refusal[:-1]

    loss_after = timetable.after_each_wait(following.loss)
    settled = (refused * loss_after).cumsum(axis=1)
    settled += attempt.cost + attempt.price * (pending * _SPANS).cumsum()
    settled += attempt.barred
    settled[:, attempt.longest + 1 :] = np.inf
    loss = settled + pending * loss_after
    loss[:, timetable.SKIP] = following.loss
    wait = loss.argmin(axis=1)
    best = loss[_ROWS, wait]
    keep = np.zeros(len(_ROWS), dtype=bool)
    if not track_failure:
        return _Value(best, following.failure), wait, keep

    failure_after = timetable.after_each_wait(following.failure)
    failed = (refused * failure_after).cumsum(axis=1)
    failure = (failed + pending * failure_after)[_ROWS, wait]
    if beside is not None:
        in_the_end = attempt.hit[np.minimum(_WHOLE, attempt.longest)]
        late_hit = np.maximum(in_the_end[:, None] - attempt.hit, 0.0)
        failure_beside = timetable.after_each_wait(beside.failure)
        loss = settled + pending * timetable.after_each_wait(beside.loss)
        loss -= late_hit * failure_beside
        loss += pending * (
            attempt.cost * _OVERLAP_SURCHARGE + attempt.price * failure_beside * _LEFT
        )
        loss[:, timetable.SKIP] = np.inf
        head_start = loss.argmin(axis=1)
        overlapped = loss[_ROWS, head_start]
        keep = overlapped < best - 1e-9
        kept_failure = (failed + (pending - late_hit) * failure_beside)[_ROWS, head_start]
        wait = np.where(keep, head_start, wait)
        best = np.where(keep, overlapped, best)
        failure = np.where(keep, kept_failure, failure)
    return _Value(best, failure), wait, keep


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"adaptive": Adaptive}
