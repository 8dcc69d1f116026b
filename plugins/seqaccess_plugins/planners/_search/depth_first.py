"""Depth-first search over the shortlist."""

from __future__ import annotations

from seqaccess.plugin import Shortlist


def search(shortlist: Shortlist) -> list[int]:
    q, c, d = (1 - shortlist.p).tolist(), shortlist.cost.tolist(), shortlist.delay.tolist()
    floor = [1.0] * (len(q) + 1)
    for i in reversed(range(len(q))):
        floor[i] = c[i] + q[i] * floor[i + 1]
    best, chosen = 1.0, []
    stack: list[tuple[int, float, float, float]] = []
    i, paid, reach, left = 0, 0.0, 1.0, shortlist.time_limit
    while True:
        if paid + reach * floor[i] < best:
            if i == len(q):
                best, chosen = paid + reach, [frame[0] for frame in stack]
                continue
            if d[i] <= left:
                stack.append((i, paid, reach, left))
                paid, reach, left = paid + reach * c[i], reach * q[i], left - d[i]
        elif stack:
            i, paid, reach, left = stack.pop()
        else:
            return chosen
        i += 1
