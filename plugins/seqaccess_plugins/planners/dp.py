"""Dynamic programming over the time left: the paper's Algorithms 1 and 2.

    V(i, t) = min(V(i + 1, t), c[i] + q[i] V(i + 1, t - d[i])),  V(N, t) = 1

The table is filled from the last resource of the shortlist to the first, a whole row at a time.
Delays that are equal, or whole multiples of one unit, need no rounding, and the plan is optimal.
Others are rounded to a grid. With V*(T) for the least loss within T:

    by default      delay <= T               V <= V*((1 - delta) T)
    overrun=True    delay <= (1 + delta) T   V <= V*(T)

Rounding down is tried first, since a plan that then still fits is optimal; if it doesn't fit, its
loss is the floor for the gap. O(N k / delta) time and as many bits, where k resources can fit.
"""

from __future__ import annotations

from pydantic import Field

from seqaccess.plugin import Options, Planner, Problem, Proposal, Shortlist, hookimpl
from seqaccess_plugins.planners._search.extended import solve_extended


class Dp(Planner):
    """The paper's table: optimal for equal delays, and otherwise for a deadline delta shorter."""

    knows_groups_and_rounds = True

    class Options(Options):
        delta: float = Field(
            0.01, gt=0, le=1, description="The share of the deadline that rounding may cost."
        )
        overrun: bool = Field(
            False, description="Lose no utility, but take up to delta deadlines too long."
        )

    def solve(self, problem: Problem) -> Proposal:
        if not problem.is_basic:
            return solve_extended(problem)
        from seqaccess_plugins.planners._search.table import solve_by_table

        return solve_by_table(Shortlist.of(problem), self.options.delta, self.options.overrun)


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"dp": Dp}
