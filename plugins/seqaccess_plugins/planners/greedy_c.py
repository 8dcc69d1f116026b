"""A baseline from the paper's study: the cheapest resource first.

The paper says "decreasing" cost, but only increasing cost behaves as its remarks describe.
"""

from __future__ import annotations

from seqaccess.plugin import Planner, Problem, Shortlist, hookimpl


class GreedyC(Planner):
    """A baseline: by increasing cost, up to the first resource that doesn't fit."""

    def solve(self, problem: Problem) -> list[list[int]]:
        rows = Shortlist.of(problem).rows
        return problem.until_deadline(sorted(rows, key=lambda row: problem.cost[row]))


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"greedy-c": GreedyC}
