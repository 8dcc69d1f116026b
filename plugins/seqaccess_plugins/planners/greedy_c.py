"""A baseline from the paper's study: the cheapest resource first.

The paper says "decreasing" cost, but only increasing cost behaves as its remarks describe.
"""

from __future__ import annotations

import numpy as np

from seqaccess.plugin import Planner, Problem, Shortlist, hookimpl


class GreedyC(Planner):
    """A baseline: by increasing cost, up to the first resource that doesn't fit."""

    def solve(self, problem: Problem) -> list[list[int]]:
        shortlist = Shortlist.of(problem)
        ranking = np.argsort(shortlist.cost, kind="stable")
        return problem.until_deadline(shortlist.rows[ranking].tolist())


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"greedy-c": GreedyC}
