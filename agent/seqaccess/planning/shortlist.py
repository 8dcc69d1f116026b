"""The resources worth trying, in the order in which any set of them is best tried.

Swapping two neighbours shows that a set is best tried by increasing r = c/p (the paper's Lemma 2),
so a planner only has to choose the set. Equal r costs the same either way round, and increasing
d/p then gives the earliest success.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from seqaccess.model.planner import TOLERANCE, Problem

# From this many rows on, numpy repays the cost of calling it.
_MANY = 400


@dataclass(slots=True)
class Shortlist:
    """Resources that fit the deadline alone and have p > c, by increasing c/p."""

    rows: Sequence[int]  # where each stands in the problem
    p: Sequence[float]
    cost: Sequence[float]
    delay: Sequence[float]
    time_limit: float

    @classmethod
    def of(cls, problem: Problem) -> Shortlist:
        p, c, d, limit = problem.p, problem.cost, problem.delay, problem.time_limit
        if len(p) >= _MANY:
            return _of_many(problem)
        rows = _ranked(p, c, d, limit)
        pick = _picker(rows)
        return cls(rows, pick(p), pick(c), pick(d), limit)

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, positions: Sequence[int]) -> Shortlist:
        pick = _picker(positions)
        rows, p, c, d = map(pick, (self.rows, self.p, self.cost, self.delay))
        return Shortlist(rows, p, c, d, self.time_limit)

    def order(self, positions: Iterable[int] | None = None) -> list[int]:
        """The rows at these rising positions (by default all), up to one that cannot fail."""
        order = []
        for i in range(len(self)) if positions is None else positions:
            order.append(self.rows[i])
            if self.p[i] == 1.0:
                break
        return order

    def loss(self, positions: Sequence[int] | None = None) -> float:
        """V of trying these rising positions. By default all, which no plan can improve on."""
        loss = 1.0
        for i in reversed(range(len(self)) if positions is None else positions):
            loss = self.cost[i] + (1 - self.p[i]) * loss
        return loss


def _ranked(p: Sequence[float], c: Sequence[float], d: Sequence[float], limit: float) -> list[int]:
    ratios = [2.0] * len(p)  # above the ratio of any resource worth trying
    rows = list(range(len(p)))
    for i in rows:
        if p[i] > c[i] and d[i] <= limit:
            ratios[i] = c[i] / p[i]
    rows.sort(key=ratios.__getitem__)
    while rows and ratios[rows[-1]] == 2.0:
        rows.pop()
    previous = -1.0
    for i in rows:
        if ratios[i] - previous < TOLERANCE:  # perhaps a tie, which needs the slower key
            return sorted(rows, key=lambda i: (_without_noise(ratios[i]), d[i] / p[i], -p[i], i))
        previous = ratios[i]
    return rows


def _without_noise(ratio: Any) -> Any:
    """A ratio, or an array of them, without the last 8 bits, so that 0.1/0.3 ties with 0.3/0.9."""
    return ratio * 257.0 - (ratio * 257.0 - ratio)


def _picker(places: Sequence[int]) -> Callable[[Sequence[Any]], Sequence[Any]]:
    # itemgetter is several times quicker, but gives a tuple only for two places or more.
    return itemgetter(*places) if len(places) > 1 else lambda column: [column[i] for i in places]


def _of_many(problem: Problem) -> Shortlist:
    p, c, d = (np.fromiter(x, float, len(x)) for x in (problem.p, problem.cost, problem.delay))
    rows = np.flatnonzero((p > c) & (d <= problem.time_limit))
    ratios = _without_noise(c[rows] / p[rows])
    ranking = ratios.argsort()
    if not np.diff(ratios[ranking]).all():
        with np.errstate(over="ignore"):
            ranking = np.lexsort((-p[rows], d[rows] / p[rows], ratios))
    rows = rows[ranking]
    return Shortlist(
        rows.tolist(), p[rows].tolist(), c[rows].tolist(), d[rows].tolist(), problem.time_limit
    )
