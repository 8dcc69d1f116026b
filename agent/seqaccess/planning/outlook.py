"""From forecasts to the outlook that a live planner sees, and what a timetable is worth."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqaccess.model.forecast import Forecast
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

_LEAST_PROBED = 0.4  # of its answers: a probe that is given less time would show nothing


class Candidate(NamedTuple):
    forecast: Forecast
    cost: float  # in rewards
    attempt_timeout: float | None = None
    group: str | None = None


def shortlist(candidates: Sequence[Candidate], horizon: float, size: int) -> list[int]:
    """Up to `size` candidates in their given order, so that planning takes bounded time: those
    with the cheapest hits, and to fall back on, the surest and the quickest."""
    if len(candidates) <= size:
        return list(range(len(candidates)))
    chances: dict[Forecast, tuple[float, float]] = {}
    for forecast, *_ in candidates:
        if forecast not in chances:
            in_time = forecast.hit_delay.by((horizon, horizon / 4)).tolist()
            chances[forecast] = (forecast.hope * in_time[0], forecast.hit * in_time[1])
    hope, quick = zip(*(chances[candidate.forecast] for candidate in candidates), strict=True)
    rows = range(len(candidates))
    cost = [candidate.cost + 1e-9 for candidate in candidates]
    chosen = {
        *heapq.nlargest(2, rows, key=lambda row: candidates[row].forecast.hit - cost[row]),
        *heapq.nlargest(2, rows, key=lambda row: quick[row] - cost[row]),
    }
    for row in heapq.nlargest(size, rows, key=lambda row: hope[row] / cost[row]):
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
) -> Outlook:
    """With the chances to plan on if `hopeful`, and otherwise with those to expect."""
    seconds = WAITS * (horizon / STEPS)
    hits = np.empty((len(candidates), len(WAITS)))
    refusals = np.empty_like(hits)
    late = np.zeros_like(hits)
    longest = np.full(len(candidates), len(WAITS) - 1)
    figures = []
    for row, (forecast, cost, cap, _) in enumerate(candidates):
        waits = seconds
        if cap is not None and cap < horizon:
            waits = np.minimum(seconds, cap)
            longest[row] = np.searchsorted(seconds, cap)
        hits[row] = forecast.hit_delay.by(waits)
        if hopeful and forecast.probe:
            hits[row, hits[row] < _LEAST_PROBED * hits[row, -1]] = 0.0
        refusals[row] = forecast.refusal_delay.by(waits)
        first = later = forecast.hit
        if hopeful:
            first, later = forecast.hope * forecast.stake, forecast.later_hope * forecast.stake
            cost *= forecast.stake
            if forecast.late_hope:
                late[row] = forecast.late_hope.by(waits)
        refuses = (forecast.miss + forecast.error) / max(1 - forecast.hit, 1e-12)
        figures.append((first, later, (1 - first) * refuses, (1 - later) * refuses, cost))
    hits[:, SKIP] = refusals[:, SKIP] = late[:, SKIP] = 0.0
    hit, later_hit, refusal, later_refusal, costs = np.array(figures).T[:, :, None]
    return Outlook(
        horizon=horizon,
        hit=hit * hits + late * (1 - hit - refusal),
        later_hit=later_hit * hits + late * (1 - later_hit - later_refusal),
        refusal=refusal * refusals,
        later_refusal=later_refusal * refusals,
        cost=costs[:, 0],
        longest=longest,
        unproven=frozenset(row for row, c in enumerate(candidates) if c.forecast.unproven),
        time_cost=time_cost,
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
