"""Depth-first search over the shortlist: take a resource, then see what skipping it would give.

A branch that has paid `paid` and still fails with chance `reach` can end no lower than
paid + reach * floor[i], where floor[i] = c[i] + q[i] * floor[i + 1] is the loss of trying all from
i on, deadline or not. `reach` shrinks fast on ordinary input, so this cuts nearly everything. On
knapsack-like input it cuts nearly nothing and the search is O(2^N): hence `max_steps`.
"""

from __future__ import annotations

from seqaccess.plugin import TOLERANCE, Shortlist


def depth_first(shortlist: Shortlist, max_steps: int) -> tuple[list[int], bool]:
    """The best positions found, and whether the search ended, which proves them optimal."""
    p, c, end = shortlist.p, shortlist.cost, len(shortlist.p)
    d = [*shortlist.delay, -1.0]  # the end always fits
    floor = [loss := 1.0] * (end + 1)
    for i in range(end - 1, -1, -1):
        floor[i] = loss = c[i] + (1.0 - p[i]) * loss
    # Deep in the search little time is left and almost nothing fits. So each resource learns
    # where the next quicker one is, and the search leaps from record to record.
    quicker = list(range(1, end + 2))

    taken: list[tuple[int, float, float, float]] = []
    best, to_beat = taken[:], 2.0
    i, paid, reach, left = 0, 0.0, 1.0, shortlist.time_limit
    for _ in range(max_steps):
        while (too_slow := d[i]) > left:
            j = quicker[i]
            while d[j] >= too_slow:
                j = quicker[j]
            quicker[i] = j
            i = j
        if paid + reach * floor[i] < to_beat:
            if i < end:
                taken.append((i, paid, reach, left))
                paid += reach * c[i]
                reach *= 1.0 - p[i]
                left -= d[i]
                i += 1
                continue
            best, to_beat = taken[:], (paid + reach) * (1.0 - TOLERANCE)
        while taken:
            i, paid, reach, left = taken.pop()
            i += 1
            if paid + reach * floor[i] < to_beat:
                break
        else:
            return [step[0] for step in best], True
    return [step[0] for step in best], False
