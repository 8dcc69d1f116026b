"""What a plan is worth.

A round is paid for in full if all before it failed, and lasts as long as its slowest member.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from seqaccess.model.planner import Problem


def evaluate(
    problem: Problem, order: Sequence[int], rounds: Sequence[Sequence[int]]
) -> tuple[float, float, float]:
    """The chance of success, the expected cost in rewards, and the time if everything fails."""
    costs, delays, chances = problem.cost, problem.delay, iter(problem.chances(order))
    reach, success, cost = 1.0, 0.0, 0.0
    lengths = []
    for members in rounds:
        started, length = reach, 0.0
        for row in members:
            p = next(chances)
            cost += started * costs[row]
            success += reach * p
            reach *= 1 - p
            if delays[row] > length:
                length = delays[row]
        lengths.append(length)
    try:
        return min(success, 1.0), cost, math.fsum(lengths)
    except OverflowError:
        return min(success, 1.0), cost, math.inf
