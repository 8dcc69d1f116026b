"""A heuristic for groups and rounds: move one resource at a time while the plan gets better.

A resource may leave the plan, get a round of its own, join a round, or change places with another.
A move that leaves the loss as it is counts as better if the plan is expected to end sooner.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from seqaccess.plugin import TOLERANCE, Problem
from seqaccess_plugins.planners._search.rounds import Rounds, arrange, score


def improve(problem: Problem, rounds: Rounds, pool: list[int], max_steps: int) -> Rounds:
    """`pool` holds the rows that may enter. Looking at a plan takes a step for each of its rows."""
    rows = list(dict.fromkeys(itertools.chain(*rounds, pool)))
    loss, wait = score(problem, rounds)
    idle = 0
    for row in itertools.cycle(rows):
        if (idle := idle + 1) > len(rows):
            break
        size = sum(map(len, rounds)) + 1
        for move in _moves(rounds, row, problem.max_parallel):
            if (max_steps := max_steps - size) < 0:
                return rounds
            if _length(problem, move) > problem.time_limit:
                continue
            arranged = arrange(problem, move)
            its_loss, its_wait = score(problem, arranged)
            sooner = its_loss <= loss * (1 + TOLERANCE) and its_wait < wait * (1 - TOLERANCE)
            if its_loss < loss * (1 - TOLERANCE) or sooner:
                # The mark never rises, or ties within the tolerance could add up to a real loss.
                rounds, loss, wait, idle = arranged, min(loss, its_loss), its_wait, 0
    return rounds


def _length(problem: Problem, rounds: Rounds) -> float:
    delay_of = problem.delay.__getitem__
    return sum([max(map(delay_of, members)) for members in rounds])


def _moves(rounds: Rounds, row: int, max_parallel: int) -> Iterator[Rounds]:
    rest = [left for members in rounds if (left := tuple(i for i in members if i != row))]
    yield rest
    yield [*rest, (row,)]
    for k, members in enumerate(rest):
        before, after = rest[:k], rest[k + 1 :]
        if len(members) < max_parallel:
            yield [*before, (*members, row), *after]
        if len(members) > 1:
            yield [*before, (row,), *after]
        for other in members:
            swap = {row: other, other: row}
            yield [tuple(map(swap.get, together, together)) for together in rounds]
