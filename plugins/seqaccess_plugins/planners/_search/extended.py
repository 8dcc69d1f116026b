"""The search behind `auto` and `exact` when there are groups or rounds.

Plans for nearby basic problems are improved by local search, which is a heuristic. The search over
subsets then finds the optimum or proves that it has been found, if it ends within its work limit.
Otherwise the gap comes from two floors. One ignores the deadline. The other treats the resources as
independent, which can only flatter them, and gives them max_parallel deadlines one after another.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from seqaccess.plugin import TOLERANCE, Problem, Proposal, Shortlist
from seqaccess_plugins.planners._search.basic import solve_basic
from seqaccess_plugins.planners._search.local_search import improve
from seqaccess_plugins.planners._search.rounds import Rounds, arrange, floor_after, score, trimmed
from seqaccess_plugins.planners._search.subsets import best_rounds

_SUBSET_STEPS = 300_000
_THOROUGH_STEPS = 3_000_000
_LOCAL_STEPS = 150_000
_SPARE_ROWS = 16


def solve_extended(problem: Problem, thorough: bool = False) -> Proposal:
    shortlist = Shortlist.of(problem)
    if not shortlist:
        return Proposal((), gap=0.0)
    rounds, floor = heuristic(problem, shortlist)
    loss = score(problem, rounds)[0]
    if loss - floor > TOLERANCE * loss:
        steps = _THOROUGH_STEPS if thorough else _SUBSET_STEPS
        better, ended = best_rounds(problem, shortlist.rows, loss, steps)
        if better is not None:
            rounds = improve(problem, better, [], _LOCAL_STEPS)
            loss = score(problem, rounds)[0]
        if not ended and loss - floor > TOLERANCE * loss:
            return Proposal(trimmed(problem, rounds), gap=loss - floor)
    return Proposal(trimmed(problem, rounds), gap=0.0)


def heuristic(problem: Problem, shortlist: Shortlist) -> tuple[Rounds, float]:
    """A good plan, and a floor under the loss of any."""
    floor = floor_after(problem, [], shortlist.rows)
    starts: list[Rounds] = [[]]
    widest = min(problem.max_parallel, len(shortlist))
    for width in sorted({1, min(2, widest), (widest + 1) // 2, widest}):
        for view in _independent_views(problem, shortlist):
            roomy = dataclasses.replace(view, time_limit=width * view.time_limit)
            proposal = solve_basic(roomy)
            order = [row for row in proposal.order if isinstance(row, int)]
            if view is shortlist and width == widest:
                chosen = set(order)
                loss = view.loss([i for i, row in enumerate(view.rows) if row in chosen])
                floor = max(floor, loss - (proposal.gap or 0.0))
            by_delay = sorted(order, key=problem.delay.__getitem__, reverse=True)
            starts += (_packed(problem, rows, width) for rows in (order, by_delay))

    p, c, d = problem.p, problem.cost, problem.delay
    pool = dict.fromkeys(shortlist.rows[:_SPARE_ROWS])
    pool |= dict.fromkeys(sorted(shortlist.rows, key=lambda i: c[i] - p[i])[:_SPARE_ROWS])
    pool |= dict.fromkeys(sorted(shortlist.rows, key=lambda i: d[i] / (p[i] - c[i]))[:_SPARE_ROWS])
    pool |= dict.fromkeys(row for start in starts for members in start for row in members)
    distinct = sorted(dict.fromkeys(map(tuple, starts)), key=lambda start: score(problem, start))
    improved = (improve(problem, list(start), list(pool), _LOCAL_STEPS) for start in distinct[:3])
    return min(improved, key=lambda rounds: score(problem, rounds)), floor


def _independent_views(problem: Problem, shortlist: Shortlist) -> Iterator[Shortlist]:
    """The resources as if no failure told of another, and as if each group's better ones failed."""
    yield shortlist
    if problem.groups:
        p = [0.0] * len(problem)
        for row, chance in zip(shortlist.rows, problem.chances(shortlist.rows), strict=True):
            p[row] = chance
        yield Shortlist.of(Problem(tuple(p), problem.cost, problem.delay, problem.deadline))


def _packed(problem: Problem, rows: list[int], width: int) -> Rounds:
    """`rows` in rounds of `width`, without the rounds that then don't fit."""
    rounds, left = [], problem.time_limit
    chunks = [tuple(rows[i : i + width]) for i in range(0, len(rows), width)]
    for members in arrange(problem, chunks):
        if (length := max(problem.delay[row] for row in members)) <= left:
            rounds.append(members)
            left -= length
    return rounds
