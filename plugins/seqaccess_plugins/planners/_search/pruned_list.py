"""The pruned list of the paper's Algorithm 3.

The list holds (delay, loss) for the sets of the resources seen so far, by rising delay and falling
loss: a set that is no quicker and no better than another can never lead to a better plan. Putting
resource i in front of a set gives (delay + d, c + q loss). Since that step puts it *first*, the
resources go in from the last of the shortlist to the first; the paper has it the other way round.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from seqaccess.plugin import Shortlist

MANTISSA_BITS = 52
# Whatever its length, a merge takes about as long as this many entries do.
_MERGE_OVERHEAD = 800
_LONGEST_LIST = 2**20  # a merge needs about 100 bytes an entry


class PrunedList:
    """Losses are rounded down to `bits` binary places after the first: by a share under 2^-bits."""

    def __init__(self, time_limit: float, bits: int = MANTISSA_BITS) -> None:
        self.delay, self.loss = np.zeros(1), np.ones(1)
        self._time_limit = time_limit
        self._mask = -1 << (MANTISSA_BITS - bits)
        # For each resource: where each entry came from, and how many of those places took it.
        self._steps: list[tuple[int, NDArray[np.int32] | None, int]] = []

    def __len__(self) -> int:
        return len(self.loss)

    def offer(self, position: int, p: float, c: float, d: float) -> None:
        """Let every set take this resource or leave it."""
        longer = self.delay + d
        takers = int(longer.searchsorted(self._time_limit, side="right"))
        lower = c + (1 - p) * self.loss[:takers]
        if self._mask != -1:
            lower = (lower.view(np.int64) & self._mask).view(np.float64)
        delay = np.concatenate((longer[:takers], self.delay))
        loss = np.concatenate((lower, self.loss))
        sources = delay.argsort(kind="stable")  # merges two sorted runs in linear time
        least = np.minimum.accumulate(loss[sources])
        sources = sources[np.concatenate(([True], least[1:] < least[:-1]))]
        delay = delay[sources]
        last_of_its_delay = np.concatenate((delay[:-1] < delay[1:], [True]))
        sources = sources[last_of_its_delay]
        self.delay, self.loss = delay[last_of_its_delay], loss[sources]
        self._steps.append((position, sources.astype(np.int32), takers))

    def force(self, position: int, p: float, c: float) -> None:
        """Make every set take this resource, whose delay is already off the time limit."""
        self.loss = c + (1 - p) * self.loss
        self._steps.append((position, None, 0))

    def positions(self, entry: int) -> list[int]:
        """The set behind an entry of the list."""
        positions = []
        for position, sources, takers in reversed(self._steps):
            if sources is not None:
                entry = sources.item(entry)
                if entry >= takers:
                    entry -= takers
                    continue
            positions.append(position)
        return positions


def best_set(shortlist: Shortlist, forced: list[bool], max_entries: int) -> list[int] | None:
    """The optimal positions among those that include `forced`, or None if that is too much work.

    Once the list is as long as the resources still to come have subsets, it is cheaper to spell
    those subsets out and look each one's best tail up. So the worst case is O(2^(N/2)).
    """
    p, c, d = shortlist.p, shortlist.cost, shortlist.delay
    limit = shortlist.time_limit - sum(d[i] for i in range(len(d)) if forced[i])
    if limit < 0:
        return None
    tails = PrunedList(limit)
    head, undecided = len(p), forced.count(False)
    while undecided >= len(tails).bit_length():
        head -= 1
        if forced[head]:
            tails.force(head, p[head], c[head])
            max_entries -= (len(tails) + _MERGE_OVERHEAD) // 8
        else:
            tails.offer(head, p[head], c[head], d[head])
            max_entries -= len(tails) + _MERGE_OVERHEAD
            undecided -= 1
        # Lists seldom shrink, so give up as soon as the merges that remain can't be afforded.
        merges = max(undecided - max(max_entries, 1).bit_length(), 0)
        if merges * (len(tails) + _MERGE_OVERHEAD) > max_entries or len(tails) > _LONGEST_LIST:
            return None

    paid, reach, left = np.zeros(1), np.ones(1), np.full(1, limit)
    for i in range(head):
        taken = paid + reach * c[i], reach * (1 - p[i]), left if forced[i] else left - d[i]
        if not forced[i]:
            taken = np.append(taken[0], paid), np.append(taken[1], reach), np.append(taken[2], left)
        paid, reach, left = taken
    entries = tails.delay.searchsorted(left, side="right") - 1
    best = int(np.where(entries >= 0, paid + reach * tails.loss[entries], np.inf).argmin())
    # Each undecided resource doubled the arrays, so a bit of the index says if it was left out.
    free = (i for i in range(head) if not forced[i])
    left_out = {i for bit, i in enumerate(free) if best >> bit & 1}
    return [i for i in range(head) if i not in left_out] + tails.positions(int(entries[best]))
