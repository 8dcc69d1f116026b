"""Resources whose fate is known before any search.

Placed before a tail whose loss is v, a resource saves p v - c, and v lies between its c/p and 1.
So i *dominates* j if it comes earlier in the shortlist, p - c is no less and d is no more: i can
take j's place in any set at no loss. This includes the paper's dominance in (q, c, d), and since
position breaks every tie, no two resources dominate each other. Hence one optimal set holds,
with each of its members, all that dominate that member. Every rule here keeps that set.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seqaccess.plugin import Shortlist

_BLOCK = 32
# Where little is dominated, a full pass would be O(N^2) for nothing.
_COMPARISONS_A_RESOURCE = 512


def preprocess(shortlist: Shortlist) -> tuple[Shortlist, list[bool]]:
    """The resources that can still matter, and which of those are certainly tried."""
    forced_rows = set()
    if len(set(shortlist.delay)) == 1 and sum(shortlist.delay) > shortlist.time_limit:
        forced_in, forced_out = rank_lemma(shortlist)
        forced_rows = set(np.array(shortlist.rows)[forced_in].tolist())
        shortlist = shortlist.only(np.flatnonzero(~forced_out).tolist())
    shortlist = shortlist.only(undominated(shortlist))
    return shortlist, [row in forced_rows for row in shortlist.rows]


def rank_lemma(shortlist: Shortlist) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Who is forced in and who out, when delays are equal and k resources fit (Lemma 4).

    With ranks y by c/p and z by p - c, counted from 1, a resource dominates all but y + z - 2
    others and is dominated by at least y + z - N - 1.
    """
    n, k = len(shortlist), int(shortlist.time_limit / shortlist.delay[0])
    y = np.arange(1, n + 1)
    z = np.empty_like(y)
    z[np.argsort(np.subtract(shortlist.cost, shortlist.p), kind="stable")] = y
    return y + z <= k + 1, y + z >= n + k + 1


def undominated(shortlist: Shortlist) -> list[int]:
    """The positions left once those go that can't fit together with all that dominate them."""
    gain, d = np.subtract(shortlist.p, shortlist.cost), np.array(shortlist.delay)
    needed = d.copy()
    kept: list[int] = []
    waiting = np.arange(len(d))
    comparisons = _COMPARISONS_A_RESOURCE * len(d)
    while len(waiting) and comparisons > 0:
        block = waiting[:_BLOCK, None]
        dominates = (block < waiting) & (gain[block] >= gain[waiting]) & (d[block] <= d[waiting])
        needed[waiting] += np.einsum("i,ij->j", d[block[:, 0]], dominates)
        comparisons -= dominates.size
        fits = needed[waiting] <= shortlist.time_limit
        kept += waiting[:_BLOCK][fits[:_BLOCK]].tolist()
        waiting = waiting[_BLOCK:][fits[_BLOCK:]]
    return [*kept, *waiting.tolist()]


def most_that_fit(delays: Sequence[float], time_limit: float) -> int:
    """How many resources a plan can hold."""
    return int(np.searchsorted(np.sort(delays).cumsum(), time_limit, side="right"))
