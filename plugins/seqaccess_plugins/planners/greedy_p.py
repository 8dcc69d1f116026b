"""A baseline from the paper's study: the likeliest resource first."""

from __future__ import annotations

from seqaccess.plugin import Planner, Problem, Shortlist, hookimpl


class GreedyP(Planner):
    """A baseline: by decreasing p, up to the first resource that doesn't fit."""

    def solve(self, problem: Problem) -> list[list[int]]:
        rows = Shortlist.of(problem).rows
        return problem.until_deadline(sorted(rows, key=lambda row: -problem.p[row]))


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"greedy-p": GreedyP}
