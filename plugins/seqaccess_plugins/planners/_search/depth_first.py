"""Depth-first search over the shortlist: take a resource, then see what skipping it would give.

A branch that has paid `paid` and still fails with chance `reach` can end no lower than
paid + reach * floor[i], where floor[i] = c[i] + q[i] * floor[i + 1] is the loss of trying all from
i on, deadline or not. `reach` shrinks fast on ordinary input, so this cuts nearly everything. On
knapsack-like input it cuts nearly nothing and the search is O(2^N): hence `max_steps`.
"""

from __future__ import annotations

from seqaccess.plugin import TOLERANCE, Shortlist

# The latest resource taken, (paid, reach, time left) before it, and the trail that led to it.
Trail = tuple[int, float, float, float, "Trail"] | None

_SHORT = 64


def depth_first(shortlist: Shortlist, max_steps: int) -> tuple[list[int], bool]:
    """The best positions found, and whether the search ended, which proves them optimal."""
    p, c, end = shortlist.p, shortlist.cost, len(shortlist.p)
    d = [*shortlist.delay, -1.0]  # the end always fits
    floor = [loss := 1.0] * (end + 1)
    for i in range(end - 1, -1, -1):
        floor[i] = loss = c[i] + (1.0 - p[i]) * loss
    # Deep in the search little time is left and almost nothing fits. So the search leaps from a
    # resource to the next quicker one. In a short list it is cheaper to look when the need arises.
    quicker = [0] * end if end < _SHORT else _next_quicker(d)

    taken: Trail = None
    best, to_beat = taken, 2.0
    i, paid, reach, left = 0, 0.0, 1.0, shortlist.time_limit
    for _ in range(max_steps):
        if (delay := d[i]) > left:
            if not (j := quicker[i]):
                j = i + 1
                while d[j] >= delay:
                    j += 1
                quicker[i] = j
            i = j
            continue
        if paid + reach * floor[i] < to_beat:
            if i < end:
                taken = (i, paid, reach, left, taken)
                paid += reach * c[i]
                reach *= 1.0 - p[i]
                left -= delay
                i += 1
                continue
            best, to_beat = taken, (paid + reach) * (1.0 - TOLERANCE)
        while taken is not None:
            i, paid, reach, left, taken = taken
            i += 1
            if paid + reach * floor[i] < to_beat:
                break
        else:
            return _positions(best), True
    return _positions(best), False


def _next_quicker(d: list[float]) -> list[int]:
    quicker = [0] * (len(d) - 1)
    for i in reversed(range(len(quicker))):
        j, delay = i + 1, d[i]
        while d[j] >= delay:
            j = quicker[j]
        quicker[i] = j
    return quicker


def _positions(taken: Trail) -> list[int]:
    positions = []
    while taken is not None:
        positions.append(taken[0])
        taken = taken[-1]
    positions.reverse()
    return positions
