"""The optimum or an error, never a guess: the searches of `auto`, with far more work allowed.

The problem is NP-hard, so some input takes longer than anyone would wait. That is refused within a
few seconds.
"""

from __future__ import annotations

from seqaccess import InputError
from seqaccess.plugin import Planner, Problem, Proposal, Shortlist, hookimpl
from seqaccess_plugins.planners._search.basic import solve_basic
from seqaccess_plugins.planners._search.extended import solve_extended


class Exact(Planner):
    """The proven optimum; refuses the rare input that would take more than a few seconds."""

    knows_groups_and_rounds = True

    def solve(self, problem: Problem) -> Proposal:
        if problem.is_basic:
            proposal = solve_basic(Shortlist.of(problem), thorough=True)
        else:
            proposal = solve_extended(problem, thorough=True)
        if proposal.gap:
            raise InputError(
                f"exact: no plan for these {len(problem)} resources could be proven optimal within "
                f"the work limit; the best found is within {proposal.gap:.2g} of a reward of it. "
                'Use planner "auto", which returns a plan with its gap'
            )
        return proposal


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"exact": Exact}
