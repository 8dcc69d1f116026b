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
    """By increasing c/p. That is the best order unless there are both groups and rounds.

    Within a group the order by c/p stands, since a failure scales all members' chances alike.
    It fixes each member's chance when its turn comes, and a second sort interleaves the groups.
    """
    if problem.groups:
        rounds = _by_ratio(rounds, [problem.merged([members])[0] for members in rounds])
    return _by_ratio(rounds, problem.merged(rounds))


def _by_ratio(rounds: Rounds, figures: list[tuple[float, float, float]]) -> Rounds:
    keys = [(c / p, d / p) if p > 0 else (math.inf, d) for p, c, d in figures]
    return [rounds[i] for i in sorted(range(len(rounds)), key=keys.__getitem__)]


def floor_after(problem: Problem, failed: list[int], rows: Sequence[int]) -> float:
    """The least loss of going on with `rows`, which are in shortlist order, with no deadline."""
    chances = problem.chances([*failed, *rows])[len(failed) :]
    costs = (problem.cost[row] for row in rows)
    worthwhile = [(c / p, p, c) for p, c in zip(chances, costs, strict=True) if p > c]
    loss = 1.0
    for _, p, c in sorted(worthwhile, reverse=True):
        loss = c + (1 - p) * loss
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
