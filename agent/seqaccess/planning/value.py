"""What a plan is worth, with groups and rounds or without.

A round is paid for in full if all before it failed, and lasts as long as its slowest member. A
member of a group succeeds with p = up * p_if_up. When it fails, Bayes' rule lowers the chance
that the group is up to (up - p) / (1 - p), and the other members' chances fall with it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from seqaccess.model.planner import Problem


def evaluate(problem: Problem, rounds: Iterable[Sequence[int]]) -> tuple[float, float, float]:
    """The chance of success, the expected cost in rewards, and the time if everything fails."""
    p_of, cost_of, delay_of = problem.p.item, problem.cost.item, problem.delay.item
    group_of = {row: k for k, group in enumerate(problem.groups) for row in group.members}
    up = [group.up for group in problem.groups]
    reach, success, cost = 1.0, 0.0, 0.0
    lengths = []
    for members in rounds:
        started, length = reach, 0.0
        for row in members:
            p = p_of(row)
            if (k := group_of.get(row)) is not None:
                p = min(p / problem.groups[k].up, 1.0) * up[k]
                up[k] = (up[k] - p) / (1 - p)
            cost += started * cost_of(row)
            success += reach * p
            reach *= 1 - p
            if (delay := delay_of(row)) > length:
                length = delay
        lengths.append(length)
    return min(success, 1.0), cost, _total(lengths)


def _total(lengths: list[float]) -> float:
    try:
        return math.fsum(lengths)
    except OverflowError:
        return math.inf
