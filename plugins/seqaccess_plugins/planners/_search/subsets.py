"""The exact search for groups and rounds, over the sets of resources that have been tried.

How likely a set is to have failed, and what that says about the groups, doesn't depend on the order
or on the rounds. So of two ways to try a set, one that is no quicker and no cheaper can go, as can
one that can't beat the best plan even with no deadline. O(3^N) times the ways kept for a set.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from seqaccess.plugin import TOLERANCE, Problem
from seqaccess_plugins.planners._search.rounds import Rounds, floor_after

Way = tuple[float, float, Rounds]  # the time used, the expected cost and the rounds

_MOST_RESOURCES = 64


def best_rounds(
    problem: Problem, rows: Sequence[int], loss: float, max_steps: int
) -> tuple[Rounds | None, bool]:
    """The best plan found with less than `loss`, if any, and whether the search ended."""
    n, limit = len(rows), problem.time_limit
    widths = range(1, min(problem.max_parallel, n) + 1)
    if n > _MOST_RESOURCES or n * sum(math.comb(n, width) for width in widths) > max_steps:
        return None, False
    bit = {row: 1 << i for i, row in enumerate(rows)}
    choices = sorted(
        (
            max(problem.delay[row] for row in members),
            sum(problem.cost[row] for row in members),
            sum(bit[row] for row in members),
            members,
        )
        for width in widths
        for members in itertools.combinations(rows, width)
    )

    best = None
    by_size: list[dict[int, list[Way]]] = [{} for _ in range(n + 1)]
    by_size[0][0] = [(0.0, 0.0, [])]
    for size, ways_by_set in enumerate(by_size):
        while ways_by_set:
            tried, ways = ways_by_set.popitem()
            failed = [row for row in rows if tried & bit[row]]
            reach = math.prod(1 - p for p in problem.chances(failed))
            left = limit - min(time for time, _, _ in ways)
            rest = [row for row in rows if not tried & bit[row] and problem.delay[row] <= left]
            floor = reach * floor_after(problem, failed, rest)
            max_steps -= 2 * n
            cheapest = math.inf
            for time, paid, rounds in sorted(ways):
                if paid >= cheapest:
                    continue
                cheapest = paid
                if paid + reach < loss * (1 - TOLERANCE):
                    best, loss = rounds, paid + reach
                if paid + floor >= loss * (1 - TOLERANCE):
                    continue
                for length, cost, added, members in choices:
                    if time + length > limit:
                        break
                    max_steps -= 1
                    if not tried & added and paid + reach * cost < loss:
                        way = (time + length, paid + reach * cost, [*rounds, members])
                        by_size[size + len(members)].setdefault(tried | added, []).append(way)
                        max_steps -= 3
                if max_steps < 0:
                    return best, False
    return best, True
