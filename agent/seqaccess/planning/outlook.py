"""From forecasts to the outlook that a live planner sees, and what a timetable is worth."""

from __future__ import annotations

import dataclasses
import functools
import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqaccess.model.forecast import Forecast, Prospect
from seqaccess.model.planner import Floats
from seqaccess.model.timetable import (
    ROWS,
    SKIP,
    STEPS,
    WAITS,
    WHOLE,
    Outlook,
    Timetable,
    after_each_wait,
)

# The price of waiting out the horizon when time is free, as a share of the cheapest attempt's
# cost. It makes the sooner of two equals win, and ends waits that are all but hopeless.
IMPATIENCE = 2e-3
LEAST_COST = 1e-3
# However quick a resource has been, a pause in some scheduler is no reason to give up on it.
_LEAST_WAIT_SECONDS = 0.025
# An untried resource may be far quicker than guessed. Its time is priced low, so that it is tried.
_UNPROVEN_TIME = 0.05
_FEW = 4  # attempts


class Candidate(NamedTuple):
    forecast: Forecast
    cost: float  # in rewards
    attempt_timeout: float | None = None
    group: str | None = None
    # What its forecast's chance is multiplied by, since that owes something to its place in the
    # order. `estimation.dependence` has the model.
    later_share: float = 1.0
    first_share: float = 1.0


class Curves(NamedTuple):
    """A forecast on the grid of waits."""

    hit: Floats
    hope: Floats
    later_hit: Floats
    refusal: Floats  # as a share of the failures in time, so that it makes way for what is hoped
    prospects: Sequence[Prospect]


@functools.lru_cache(maxsize=256)
def curves_of(forecast: Forecast, horizon: float, cap: float | None, hopeful: bool) -> Curves:
    waits = np.minimum(WAITS * (horizon / STEPS), cap or horizon)
    hit = hope = later_hit = forecast.hit * forecast.hit_delay.by(waits)
    prospects: Sequence[Prospect] = ()
    if hopeful and forecast.hope:
        prospects, later_hit = forecast.hope.at(waits)
        for weight, better, _ in prospects:
            hope = np.maximum(hope, (hit + weight * better) / (1 + weight))
        hope = np.maximum.accumulate(hope)
    refusal = (forecast.miss + forecast.error) * forecast.refusal_delay.by(waits)
    refusal = (refusal / max(1 - hit[-1], 1e-12)).clip(max=1.0)
    return Curves(hit, hope, later_hit, refusal, prospects)


@functools.lru_cache(maxsize=256)
def _again(forecast: Forecast) -> tuple[Forecast, float]:
    made = 1 - forecast.miss / max(1 - forecast.hit, 1e-9)  # none follows a miss
    hit, error = made * forecast.hit, made * forecast.error
    retry = dataclasses.replace(
        forecast, hit=hit, miss=1 - made, error=error, hope=None, group_down=0.0
    )
    return retry, made


def retry_of(candidate: Candidate) -> Candidate:
    """Another attempt on a resource that has failed."""
    forecast, made = _again(candidate.forecast)
    return candidate._replace(forecast=forecast, cost=candidate.cost * made)


def shortlist(candidates: Sequence[Candidate], horizon: float, size: int) -> list[int]:
    """Up to `size` candidates in their given order, so that planning takes bounded time: those
    with the cheapest hits, and to fall back on, the surest and the quickest."""
    if len(candidates) <= size:
        return list(range(len(candidates)))
    chances: dict[Forecast, tuple[float, float]] = {}
    for forecast, *_ in candidates:
        if forecast not in chances:
            curves = curves_of(forecast, horizon, None, True)
            chances[forecast] = (float(curves.hope[-1]), float(curves.hit[WHOLE[STEPS // 4]]))
    hopes, quick = zip(*(chances[candidate.forecast] for candidate in candidates), strict=True)
    rows = range(len(candidates))
    cost = [candidate.cost + 1e-9 for candidate in candidates]
    chosen = {
        *heapq.nlargest(2, rows, key=lambda row: candidates[row].forecast.hit - cost[row]),
        *heapq.nlargest(2, rows, key=lambda row: quick[row] - cost[row]),
    }
    for row in heapq.nlargest(size, rows, key=lambda row: hopes[row] / cost[row]):
        if len(chosen) < size:
            chosen.add(row)
    return sorted(chosen)


def make_outlook(
    candidates: Sequence[Candidate],
    horizon: float,
    time_cost: float = 0.0,
    max_parallel: int = 1,
    *,
    hopeful: bool = True,
    later: bool = False,
) -> Outlook:
    """With what the attempts may teach if `hopeful`, and otherwise only what to expect.

    `later` says that the request has had its first attempt.
    """
    seconds = WAITS * (horizon / STEPS)
    hit, hope, later_hit, refusal = np.empty((4, len(candidates), len(WAITS)))
    longest = np.full(len(candidates), len(WAITS) - 1)
    costs, prices, prospects, unproven = [], [], [], set()
    for row, (forecast, cost, cap, _, later_share, first_share) in enumerate(candidates):
        if cap is not None and cap < horizon:
            longest[row] = np.searchsorted(seconds, cap)
        curves = curves_of(forecast, horizon, cap, hopeful)
        hit[row], hope[row], later_hit[row], refusal[row] = curves[:4]
        if first_share != 1:
            hit[row] = hope[row] = first_share * curves.hit
        if later_share != 1:
            later_hit[row] = later_share * curves.hit
        prospects.append(() if later or first_share != 1 else curves.prospects)
        costs.append(cost)
        prices.append(time_cost * (_UNPROVEN_TIME if forecast.unproven else 1.0))
        if forecast.unproven:
            unproven.add(row)
    hit[:, SKIP] = hope[:, SKIP] = later_hit[:, SKIP] = refusal[:, SKIP] = 0.0
    least = _LEAST_WAIT_SECONDS / 20 if time_cost else _LEAST_WAIT_SECONDS
    if later:
        hit = hope = later_hit
    return Outlook(
        horizon=horizon,
        hit=hit,
        hope=hope,
        later_hit=later_hit,
        refusal=refusal * (1 - hit[:, -1:]),
        later_refusal=refusal * (1 - later_hit[:, -1:]),
        cost=np.array(costs),
        longest=longest,
        shortest=int(np.searchsorted(seconds, min(horizon / STEPS, least), side="right")) - 1,
        time_price=np.array(prices) + IMPATIENCE * max(min(costs, default=0.0), LEAST_COST),
        prospects=prospects,
        unproven=frozenset(unproven if hopeful else ()),
        little_known=frozenset(k for k, c in enumerate(candidates) if c.forecast.samples < _FEW),
        patient=not time_cost,
        max_parallel=max_parallel,
        groups=tuple(candidate.group for candidate in candidates),
        group_down=tuple(0.0 if c.forecast.probe else c.forecast.group_down for c in candidates),
    )


def assess(outlook: Outlook, table: Timetable, row: int = STEPS) -> tuple[float, float]:
    """The chance of success and the expected cost of following `table` from `row`."""
    nothing = np.stack([np.ones(len(ROWS)), np.zeros(len(ROWS))])
    values = [nothing] * len(table.wait)
    for position in reversed(range(len(table.order))):
        values = [
            _step_back(outlook, table, spare, position, values) for spare in range(len(values))
        ]
    failure, cost = values[-1][:, row].tolist()
    return min(max(1 - failure, 0.0), 1.0), cost


def _step_back(
    outlook: Outlook, table: Timetable, spare: int, position: int, values: list[Floats]
) -> Floats:
    """The chance of failure and the cost from this position on, given those from the next."""
    candidate = table.order[position]
    wait, keep = table.wait[spare, position], table.keep[spare, position]
    if not wait.any():
        return values[spare]
    hit, refusal = outlook.chances(table.order, position)
    pending = (1 - hit - refusal)[wait]
    refused = np.diff(refusal, prepend=0.0)
    result = np.empty_like(values[spare])
    for part in range(2):
        after = after_each_wait(values[spare][part])
        result[part] = (refused * after).cumsum(axis=1)[ROWS, wait]
        following = pending * after[ROWS, wait]
        if keep.any():
            late_hit = hit[np.minimum(WHOLE, outlook.longest[candidate])] - hit[wait]
            beside = after_each_wait(values[spare - 1][part])[ROWS, wait]
            still = pending if part else pending - late_hit
            following = np.where(keep, still * beside, following)
        result[part] += following
    result[1] += outlook.cost[candidate] * (wait != SKIP)
    return result
