"""The search behind `auto` and `exact`, for independent resources tried one at a time."""

from __future__ import annotations

from seqaccess.plugin import Proposal, Shortlist
from seqaccess_plugins.planners._search.depth_first import depth_first
from seqaccess_plugins.planners._search.fallback import fall_back

_MOST_ENTRIES = 4_000_000
# The pruned list keeps 4 bytes an entry, and makes about 40 million entries a second.
_THOROUGH_ENTRIES = 40_000_000
_THOROUGH_STEPS = 1_000_000


def solve_basic(shortlist: Shortlist, thorough: bool = False) -> Proposal:
    """Work is counted, not timed, so that the same input always gives the same plan."""
    n = len(shortlist.rows)
    found, optimal = depth_first(shortlist, 8000 + 20 * n + (_THOROUGH_STEPS if thorough else 0))
    if optimal:
        return Proposal(shortlist.order(found), 0.0)
    entries = _THOROUGH_ENTRIES if thorough else min(200_000 + 1000 * n, _MOST_ENTRIES)
    return fall_back(shortlist, found, entries)
