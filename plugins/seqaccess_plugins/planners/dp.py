"""Dynamic programming over the time left: the paper's Algorithms 1 and 2.

    V(i, t) = min(V(i + 1, t), c[i] + q[i] V(i + 1, t - d[i])),  V(N, t) = 1

The table is filled from the last resource of the shortlist to the first, a whole row at a time.
Delays that are equal, or whole multiples of one unit, need no rounding, and the plan is optimal.
Others are rounded to a grid. With V*(T) for the least loss within T:

    by default      delay <= T               V <= V*((1 - delta) T)
    overrun=True    delay <= (1 + delta) T   V <= V*(T)

Rounding down is tried first, since a plan that then still fits is optimal; if it doesn't fit, its
loss is the floor for the gap. O(N k / delta) time and as many bits, where k resources can fit.
"""

from __future__ import annotations

import math
import sys
from fractions import Fraction

import numpy as np
from pydantic import Field

from seqaccess import plugin
from seqaccess.plugin import Planner, Problem, Proposal, Shortlist, hookimpl
from seqaccess_plugins.planners._search import rounding
from seqaccess_plugins.planners._search.extended import solve_extended
from seqaccess_plugins.planners._search.preprocess import preprocess

_WORKING_BYTES_A_CELL = 18  # the row of losses, a trial row and its comparison


class Dp(Planner):
    """The paper's table: optimal for equal delays, and otherwise for a deadline delta shorter."""

    knows_groups_and_rounds = True

    class Options(plugin.Options):
        delta: float = Field(
            0.01, gt=0, le=1, description="The share of the deadline that rounding may cost."
        )
        overrun: bool = Field(
            False, description="Lose no utility, but take up to delta deadlines too long."
        )

    def solve(self, problem: Problem) -> Proposal:
        if not problem.is_basic:
            return solve_extended(problem)
        return _solve(Shortlist.of(problem), self.options.delta, self.options.overrun)


def _solve(shortlist: Shortlist, delta: float, overrun: bool) -> Proposal:
    shortlist, forced = preprocess(shortlist)
    if sum(shortlist.delay) <= shortlist.time_limit:
        return Proposal(shortlist.order(), gap=0.0)

    cells = rounding.cells_for(shortlist, delta)
    bytes_a_cell = len(shortlist) / 8 + _WORKING_BYTES_A_CELL
    affordable = int(rounding.MEMORY_LIMIT_BYTES / bytes_a_cell) - 1
    if unit := _common_unit(shortlist, min(cells, affordable)):
        sizes = [round(d / unit) for d in shortlist.delay]
        positions = _fill(shortlist, sizes, int(shortlist.time_limit / unit), forced)
        return Proposal(shortlist.order(positions), gap=0.0)
    if cells > affordable:

        def bytes_for(delta: float) -> float:
            return (rounding.cells_for(shortlist, delta) + 1) * bytes_a_cell

        raise rounding.too_fine("dp", "delta", delta, bytes_for, most=1)

    free = [False] * len(shortlist)
    hopeful = _fill(shortlist, rounding.rounded_down(shortlist, cells), cells, free)
    if overrun or sum(shortlist.delay[i] for i in hopeful) <= shortlist.time_limit:
        return Proposal(shortlist.order(hopeful), gap=0.0, overrun=delta if overrun else 0.0)
    safe = _fill(shortlist, rounding.rounded_up(shortlist, cells), cells, free)
    gap = shortlist.loss(safe) - shortlist.loss(hopeful)
    return Proposal(shortlist.order(safe), gap=max(gap, 0.0))


def _common_unit(shortlist: Shortlist, most_cells: int) -> float | None:
    """A time of which every delay is a whole multiple, if a deadline holds few enough of them."""
    longest, parts = max(shortlist.delay), 1
    for d in set(shortlist.delay):
        share = Fraction(d / longest).limit_denominator(max(most_cells, 1))
        parts = math.lcm(parts, share.denominator)
        whole = math.isclose(share, d / longest, rel_tol=4 * sys.float_info.epsilon)
        if not whole or shortlist.time_limit / longest * parts >= most_cells + 1:
            return None
    return longest / parts


def _fill(shortlist: Shortlist, sizes: list[int], cells: int, forced: list[bool]) -> list[int]:
    """The best positions whose `sizes` add up to at most `cells`."""
    cells -= sum(size for size, certain in zip(sizes, forced, strict=True) if certain)
    loss, trials = np.ones(cells + 1), np.empty(cells + 1)
    takes = {}
    for i in reversed(range(len(shortlist))):
        size = 0 if forced[i] else sizes[i]
        if size > cells:
            continue
        trial = np.multiply(loss[: cells + 1 - size], 1 - shortlist.p[i], out=trials[size:])
        trial += shortlist.cost[i]
        if not forced[i]:
            takes[i] = np.packbits(trial <= loss[size:], bitorder="little")
        np.minimum(trial, loss[size:], out=loss[size:])

    positions = []
    for i, size in enumerate(sizes):
        if forced[i]:
            positions.append(i)
        elif (left := cells - size) >= 0 and takes[i].item(left // 8) >> left % 8 & 1:
            positions.append(i)
            cells = left
    return positions


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"dp": Dp}
