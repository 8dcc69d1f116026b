"""The pruned list with rounded losses, and the memory that it needs. See `fptas`."""

from __future__ import annotations

import math
import sys

from seqaccess.plugin import TOLERANCE, Proposal, Shortlist
from seqaccess_plugins.planners._search import rounding
from seqaccess_plugins.planners._search.preprocess import most_that_fit, preprocess
from seqaccess_plugins.planners._search.pruned_list import MANTISSA_BITS, PrunedList

_KEPT_BYTES_AN_ENTRY = 4
_WORKING_BYTES_AN_ENTRY = 160  # while a list is merged into one up to twice as long


def solve_by_list(shortlist: Shortlist, epsilon: float, delta: float) -> Proposal:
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
