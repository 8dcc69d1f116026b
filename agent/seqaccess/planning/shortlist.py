"""The resources worth trying, in the order in which any set of them is best tried.

Swapping two neighbours shows that a set is best tried by increasing r = c/p (the paper's Lemma 2),
so a planner only has to choose the set. Equal r costs the same either way round, and increasing
d/p then gives the earliest success.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from seqaccess.model.planner import Problem

# Adding r to 256 r rounds away its last 8 bits, so that 0.1/0.3 ties with 0.3/0.9.
_SPLITTER = 257.0
# From this many rows on, numpy repays the cost of calling it.
_MANY = 400


@dataclass(slots=True)
class Shortlist:
    """Resources that fit the deadline alone and have p > c, by increasing c/p."""

    rows: list[int]  # where each stands in the problem
    p: list[float]
    cost: list[float]
    delay: list[float]
    time_limit: float

    @classmethod
    def of(cls, problem: Problem) -> Shortlist:
        p, c, d, limit = problem.p, problem.cost, problem.delay, problem.time_limit
        if len(p) >= _MANY:
            return _of_many(problem)
        ratios = {
            i: (wide := (r := c[i] / p[i]) * _SPLITTER) - (wide - r)
            for i in range(len(p))
            if p[i] > c[i] and d[i] <= limit
        }
        if len(set(ratios.values())) == len(ratios):
            rows = sorted(ratios, key=ratios.__getitem__)
        else:
            rows = sorted(ratios, key=lambda i: (ratios[i], d[i] / p[i], -p[i]))
        return cls(rows, [p[i] for i in rows], [c[i] for i in rows], [d[i] for i in rows], limit)

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, positions: Sequence[int]) -> Shortlist:
        p, c, d = ([column[i] for i in positions] for column in (self.p, self.cost, self.delay))
        return Shortlist([self.rows[i] for i in positions], p, c, d, self.time_limit)

    def order(self, positions: Iterable[int] | None = None) -> list[int]:
        """The rows at these rising positions (by default all), up to one that cannot fail."""
        order = []
        for i in range(len(self)) if positions is None else positions:
            order.append(self.rows[i])
            if self.p[i] == 1:
                break
        return order

    def loss(self, positions: Sequence[int] | None = None) -> float:
        """V of trying these rising positions. By default all, which no plan can improve on."""
        loss = 1.0
        for i in reversed(range(len(self)) if positions is None else positions):
            loss = self.cost[i] + (1 - self.p[i]) * loss
        return loss


def _of_many(problem: Problem) -> Shortlist:
    import numpy as np  # slow to import, and most programs never get here

    p, c, d = (np.fromiter(x, float, len(x)) for x in (problem.p, problem.cost, problem.delay))
    rows = np.flatnonzero((p > c) & (d <= problem.time_limit))
    r = c[rows] / p[rows]
    ratios = r * _SPLITTER - (r * _SPLITTER - r)
    ranking = ratios.argsort()
    if not np.diff(ratios[ranking]).all():
        with np.errstate(over="ignore"):
            ranking = np.lexsort((-p[rows], d[rows] / p[rows], ratios))
    rows = rows[ranking]
    return Shortlist(
        rows.tolist(), p[rows].tolist(), c[rows].tolist(), d[rows].tolist(), problem.time_limit
    )
