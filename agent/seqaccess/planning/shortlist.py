"""The resources worth trying, in the order in which any set of them is best tried.

Swapping two neighbours shows that a set is best tried by increasing r = c/p (the paper's Lemma 2),
so a planner only has to choose the set. Equal r costs the same either way round, and increasing
d/p then gives the earliest success.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seqaccess.model.planner import Floats, Problem

Positions = NDArray[np.intp]

# Ratios are compared without their last bits, so that 0.1/0.3 ties with 0.3/0.9.
_NOISE_BITS = 8


@dataclass(frozen=True, slots=True, eq=False)
class Shortlist:
    """Resources that fit the deadline alone and have p > c, by increasing c/p."""

    rows: Positions  # where each stands in the problem
    p: Floats
    cost: Floats
    delay: Floats
    time_limit: float

    @classmethod
    def of(cls, problem: Problem) -> Shortlist:
        p, cost, delay, limit = problem.p, problem.cost, problem.delay, problem.time_limit
        rows = ((p > cost) & (delay <= limit)).nonzero()[0]
        # Floats of one sign sort as their bits do.
        ratio = ((cost[rows] / p[rows]).view(np.int64) + (1 << _NOISE_BITS - 1)) >> _NOISE_BITS
        ranking = ratio.argsort()
        ranked = ratio[ranking]
        if np.count_nonzero(ranked[1:] == ranked[:-1]):
            with np.errstate(over="ignore"):
                ranking = np.lexsort((-p[rows], delay[rows] / p[rows], ratio))
        rows = rows[ranking]
        return cls(rows, p[rows], cost[rows], delay[rows], limit)

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, keep: Positions | NDArray[np.bool_]) -> Shortlist:
        return Shortlist(
            self.rows[keep], self.p[keep], self.cost[keep], self.delay[keep], self.time_limit
        )

    def order(self, positions: Iterable[int]) -> list[int]:
        """The problem's rows for these rising positions, ending at one that cannot fail."""
        order = []
        for position in positions:
            order.append(self.rows.item(position))
            if self.p.item(position) == 1:
                break
        return order

    def loss(self, positions: Positions | list[int] | slice) -> float:
        """V of trying these rising positions."""
        reach = np.concatenate(([1.0], np.cumprod(1 - self.p[positions])))
        return float((reach[:-1] * self.cost[positions]).sum() + reach[-1])
