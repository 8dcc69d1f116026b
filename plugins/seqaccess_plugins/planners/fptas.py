"""The paper's Algorithm 3: a pruned list of (delay, loss), kept short by rounding the losses.

The paper rounds to a fixed step that is set by the smallest cost, which may be 0. Here a loss is
rounded down by a share of itself, small enough that the k resources of a plan together lose less
than a factor of 1 + epsilon. With V* for the least loss within T:

    by default      delay <= T               V <= (1 + epsilon) V*    delays are not rounded
    overrun=True    delay <= (1 + delta) T   V <= (1 + epsilon) V*

The least rounded loss is a floor under V*, and gives the gap. The list has O(k log(1/V) / epsilon)
entries, where V is the least loss with no deadline, and with overrun at most k / delta as well.
"""

from __future__ import annotations

import math
import sys

from pydantic import Field

from seqaccess import plugin
from seqaccess.plugin import TOLERANCE, Planner, Problem, Proposal, Shortlist, hookimpl
from seqaccess_plugins.planners._search import rounding
from seqaccess_plugins.planners._search.extended import solve_extended
from seqaccess_plugins.planners._search.preprocess import most_that_fit, preprocess
from seqaccess_plugins.planners._search.pruned_list import MANTISSA_BITS, PrunedList

_KEPT_BYTES_AN_ENTRY = 4
_WORKING_BYTES_AN_ENTRY = 160  # while a list is merged into one up to twice as long


class Fptas(Planner):
    """The paper's pruned list: a loss of at most 1 + epsilon times the optimum's."""

    knows_groups_and_rounds = True

    class Options(plugin.Options):
        epsilon: float = Field(
            0.01, gt=0, allow_inf_nan=False, description="The share of extra loss allowed."
        )
        delta: float = Field(
            0.01, gt=0, le=1, description="With overrun, the share of extra time allowed."
        )
        overrun: bool = Field(False, description="Round the delays too, as the paper does.")

    def solve(self, problem: Problem) -> Proposal:
        if not problem.is_basic:
            return solve_extended(problem)
        delta = self.options.delta if self.options.overrun else 0.0
        return _solve(Shortlist.of(problem), self.options.epsilon, delta)


def _solve(shortlist: Shortlist, epsilon: float, delta: float) -> Proposal:
    """With a `delta` of 0, delays are not rounded."""
    shortlist, forced = preprocess(shortlist)
    if sum(shortlist.delay) <= shortlist.time_limit:
        return Proposal(shortlist.order(), gap=0.0)
    delays, limit = shortlist.delay, shortlist.time_limit
    most = most_that_fit(delays, (1 + delta) * limit)
    if delta:
        limit = cells = rounding.cells_for(shortlist, delta)
        delays = list(map(float, rounding.rounded_down(shortlist, cells)))
    limit -= sum(d for d, certain in zip(delays, forced, strict=True) if certain)

    sets, entries = PrunedList(limit, _bits_for(epsilon, most)), 0
    for i in reversed(range(len(shortlist))):
        if forced[i]:
            sets.force(i, shortlist.p[i], shortlist.cost[i])
            continue
        # The worst case is far above what most input needs, so the list's real length decides.
        # One that is going to be too long gets there within a few dozen merges.
        if _bytes(entries + (i + 1) * len(sets), len(sets)) > rounding.MEMORY_LIMIT_BYTES:
            raise rounding.too_fine(
                "fptas", "epsilon", epsilon, lambda e: _worst_bytes(shortlist, e, most), math.inf
            )
        sets.offer(i, shortlist.p[i], shortlist.cost[i], delays[i])
        entries += len(sets)

    positions = sets.positions(len(sets) - 1)
    loss = shortlist.loss(positions)
    gap = loss - max(float(sets.loss[-1]), shortlist.loss())
    return Proposal(shortlist.order(positions), gap if gap > TOLERANCE * loss else 0.0, delta)


def _bits_for(epsilon: float, most: int) -> int:
    """Enough that `most` roundings together lose less than a factor of 1 + epsilon."""
    bits = math.ceil(math.log2(most) - math.log2(math.log1p(epsilon)))
    return min(max(bits, 0), MANTISSA_BITS)


def _bytes(entries: float, longest: float) -> float:
    return entries * _KEPT_BYTES_AN_ENTRY + longest * _WORKING_BYTES_AN_ENTRY


def _worst_bytes(shortlist: Shortlist, epsilon: float, most: int) -> float:
    """A list has at most an entry for each rounded loss: 2^bits to a factor of two, and zero."""
    p, c = shortlist.p, shortlist.cost
    above_zero = shortlist.loss([i for i in range(len(p)) if p[i] < 1 or c[i] > 0])
    octaves = math.log2(1 + epsilon) - math.log2(max(above_zero, sys.float_info.min))
    longest = (math.ceil(octaves) + 1) * 2.0 ** _bits_for(epsilon, most) + 2
    return _bytes(len(p) * longest, longest)


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"fptas": Fptas}
