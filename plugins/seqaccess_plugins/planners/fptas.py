"""The paper's Algorithm 3: a pruned list of (delay, loss), kept short by rounding the losses.

The paper rounds to a fixed step that is set by the smallest cost, which may be 0. Here a loss is
rounded down by a share of itself, small enough that the k resources of a plan together lose less
than a factor of 1 + epsilon. With V* for the least loss within T:

    by default      delay <= T               V <= (1 + epsilon) V*    delays are not rounded
    overrun=True    delay <= (1 + delta) T   V <= (1 + epsilon) V*

The least rounded loss is a floor under V*, and gives the gap. The list has O(k log(1/V) / epsilon)
entries, where V is the least loss with no deadline, and with overrun at most k / delta as well.
"""

from __future__ import annotations

from pydantic import Field

from seqaccess.plugin import Options, Planner, Problem, Proposal, Shortlist, hookimpl
from seqaccess_plugins.planners._search.extended import solve_extended


class Fptas(Planner):
    """The paper's pruned list: a loss of at most 1 + epsilon times the optimum's."""

    knows_groups_and_rounds = True

    class Options(Options):
        epsilon: float = Field(
            0.01, gt=0, allow_inf_nan=False, description="The share of extra loss allowed."
        )
        delta: float = Field(
            0.01, gt=0, le=1, description="With overrun, the share of extra time allowed."
        )
        overrun: bool = Field(False, description="Round the delays too, as the paper does.")

    def solve(self, problem: Problem) -> Proposal:
        if not problem.is_basic:
            return solve_extended(problem)
        from seqaccess_plugins.planners._search.rounded_list import solve_by_list

        delta = self.options.delta if self.options.overrun else 0.0
        return solve_by_list(Shortlist.of(problem), self.options.epsilon, delta)


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"fptas": Fptas}
