"""The search behind `auto` and `exact`, for independent resources tried one at a time."""

from __future__ import annotations

from seqaccess.plugin import Proposal, Shortlist
from seqaccess_plugins.planners._search.depth_first import depth_first
from seqaccess_plugins.planners._search.fallback import fall_back

# The pruned list keeps 4 bytes an entry, and needs about 60 for each entry of its latest merge.
_MOST_ENTRIES = 4_000_000


def solve_basic(shortlist: Shortlist, effort: int = 1) -> Proposal:
    """Work is counted, not timed, so that the same input always gives the same plan."""
    n = len(shortlist.rows)
    found, optimal = depth_first(shortlist, effort * (2000 + 5 * n))
    if optimal:
        return Proposal(shortlist.order(found), 0.0)
    return fall_back(shortlist, found, min(effort * (200_000 + 1000 * n), _MOST_ENTRIES))
