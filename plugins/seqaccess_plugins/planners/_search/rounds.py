"""Scoring and ordering rounds whose resources may share a cause of failure."""

from __future__ import annotations

import math
from collections.abc import Sequence

from seqaccess.plugin import Problem

Rounds = list[tuple[int, ...]]


def score(problem: Problem, rounds: Sequence[Sequence[int]]) -> tuple[float, float]:
    """The loss, which is infinite past the deadline, and the expected time until the plan ends."""
    loss, wait, time = 1.0, 0.0, 0.0
    for p, c, d in reversed(problem.merged(rounds)):
        loss, wait, time = c + (1 - p) * loss, d + (1 - p) * wait, time + d
    return (loss if time <= problem.time_limit else math.inf), wait


def arrange(problem: Problem, rounds: Rounds) -> Rounds:
    """By increasing c/p. That is the best order without groups, and a heuristic with them.

    The first sort settles each member's chance when its turn comes; the second interleaves groups.
    """
    if problem.groups:
        rounds = _by_ratio(rounds, [problem.merged([members])[0] for members in rounds])
    return _by_ratio(rounds, problem.merged(rounds))


def _by_ratio(rounds: Rounds, figures: list[tuple[float, float, float]]) -> Rounds:
    keys = [(c / p, d / p) if p > 0 else (math.inf, d) for p, c, d in figures]
    return [rounds[i] for i in sorted(range(len(rounds)), key=keys.__getitem__)]


def floor_after(problem: Problem, failed: list[int], rows: Sequence[int]) -> float:
    """A floor under the loss of going on with `rows`, whatever the deadline and the rounds.

    Further failures can only lower a resource's chance, so each success that it brings costs at
    least its present c/p. At those prices it is best to let the cheapest bring all that they can.
    """
    groups, scales = problem.groups, {}
    priced = []
    for row in rows:
        p = problem.p[row]
        if groups and (group := groups[row]) is not None:
            if group not in scales:
                scales[group] = problem.chances([*failed, row])[-1] / p
            p *= scales[group]
        if p > problem.cost[row]:
            priced.append((problem.cost[row] / p, row))
    priced.sort()
    chances = problem.chances([*failed, *(row for _, row in priced)])[len(failed) :]
    loss = 1.0
    for (price, _), p in zip(reversed(priced), reversed(chances), strict=True):
        loss = p * price + (1 - p) * loss
    return loss


def trimmed(problem: Problem, rounds: Rounds) -> Rounds:
    """Without the rounds that can't succeed or can't be reached."""
    kept = []
    for members, (p, _, _) in zip(rounds, problem.merged(rounds), strict=True):
        if p > 0:
            kept.append(members)
        if p == 1:
            break
    return kept
