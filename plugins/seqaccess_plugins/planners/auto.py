"""The best order, by depth-first search."""

from __future__ import annotations

from seqaccess.plugin import Planner, Problem, Proposal, Shortlist, hookimpl
from seqaccess_plugins.planners._search.depth_first import search


class Auto(Planner):
    """The best order."""

    def solve(self, problem: Problem) -> Proposal:
        shortlist = Shortlist.of(problem)
        return Proposal(shortlist.order(search(shortlist)), gap=0.0)


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"auto": Auto}
