"""The optimum whenever a bounded amount of work finds it; otherwise the best found, with a gap.

A depth-first search settles ordinary input. What it leaves goes to preprocessing, a convex
relaxation and a pruned list. The work allowed grows in proportion to N.
"""

from __future__ import annotations

from seqaccess.plugin import Planner, Problem, Proposal, Shortlist, hookimpl
from seqaccess_plugins.planners._search.basic import solve_basic
from seqaccess_plugins.planners._search.extended import solve_extended


class Auto(Planner):
    """The optimum if bounded work finds it, or else the best found with a proven gap."""

    knows_groups_and_rounds = True

    def solve(self, problem: Problem) -> Proposal:
        return solve_basic(Shortlist.of(problem)) if problem.is_basic else solve_extended(problem)


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"auto": Auto}
