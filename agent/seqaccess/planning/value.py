"""What a plan is worth."""

from __future__ import annotations

from collections.abc import Sequence

from seqaccess.model.planner import Problem


def evaluate(
    problem: Problem, order: Sequence[int], rounds: Sequence[Sequence[int]]
) -> tuple[float, float, float]:
    """The chance of success, the expected cost in rewards, and the time if everything fails."""
    p, c, d = problem.p, problem.cost, problem.delay
    if rounds and not problem.is_basic:
        p, c, d = zip(*problem.merged(rounds), strict=True)
        order = range(len(rounds))
    reach, success, cost, delay = 1.0, 0.0, 0.0, 0.0
    for i in order:
        cost += reach * c[i]
        success += reach * p[i]
        reach *= 1.0 - p[i]
        delay += d[i]
    return success if success < 1.0 else 1.0, cost, delay
