"""A baseline from the paper's study: the likeliest resource first."""

from __future__ import annotations

import numpy as np

from seqaccess.plugin import Planner, Problem, Shortlist, hookimpl


class GreedyP(Planner):
    """A baseline: by decreasing p, up to the first resource that doesn't fit."""

    def solve(self, problem: Problem) -> list[list[int]]:
        shortlist = Shortlist.of(problem)
        ranking = np.argsort(-shortlist.p, kind="stable")
        return problem.until_deadline(shortlist.rows[ranking].tolist())


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"greedy-p": GreedyP}
