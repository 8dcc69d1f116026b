"""The paper's greedy rule: by decreasing p/c, up to the first resource that doesn't fit.

It is optimal if everything fits, or if along that order p - c never rises and d never falls: then
any resource can give its place to an earlier one at no loss. That is Theorems 1 and 3, with ties
allowed and without their condition that c rises, which the exchange doesn't need. O(N log N).
"""

from __future__ import annotations

from itertools import pairwise

from seqaccess.plugin import Planner, Problem, Proposal, Shortlist, hookimpl


class Greedy(Planner):
    """By decreasing p/c; its gap is 0 when the paper's test shows that this is optimal."""

    def solve(self, problem: Problem) -> Proposal:
        shortlist = Shortlist.of(problem)
        order = shortlist.order()
        rounds = problem.until_deadline(order)
        optimal = len(rounds) == len(order) or _passes_test(shortlist)
        return Proposal(rounds, gap=0.0 if optimal else None)


def _passes_test(shortlist: Shortlist) -> bool:
    p, c, d = shortlist.p, shortlist.cost, shortlist.delay
    return all(p[i] - c[i] >= p[j] - c[j] and d[i] <= d[j] for i, j in pairwise(range(len(p))))


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"greedy": Greedy}
