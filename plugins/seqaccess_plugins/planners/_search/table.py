"""The table of the paper's Algorithms 1 and 2, and the choice of its grid. See `dp`."""

from __future__ import annotations

import math
import sys
from fractions import Fraction

import numpy as np

from seqaccess.plugin import Proposal, Shortlist
from seqaccess_plugins.planners._search import rounding
from seqaccess_plugins.planners._search.preprocess import preprocess

_WORKING_BYTES_A_CELL = 18  # the row of losses, a trial row and its comparison


def solve_by_table(shortlist: Shortlist, delta: float, overrun: bool) -> Proposal:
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
