"""What follows when the depth-first search runs out of steps.

After preprocessing, the relaxation gives a floor and a margin for each resource. The few with the
smallest margins are searched exactly, which gives a good plan. Any resource whose margin exceeds
that plan's height above the floor is then settled, and the pruned list searches the rest.
"""

from __future__ import annotations

import numpy as np

from seqaccess.plugin import TOLERANCE, Proposal, Shortlist
from seqaccess_plugins.planners._search.preprocess import preprocess
from seqaccess_plugins.planners._search.pruned_list import best_set
from seqaccess_plugins.planners._search.relaxation import Floats, relax

_CORE_SIZE = 18


def fall_back(shortlist: Shortlist, found: list[int], max_entries: int) -> Proposal:
    """`found` is the best set so far."""
    loss, order = shortlist.loss(found), shortlist.order(found)
    shortlist, _ = preprocess(shortlist)
    if sum(shortlist.delay) <= shortlist.time_limit:
        return Proposal(shortlist.order(), gap=0.0)
    relaxed = relax(shortlist)
    candidates = [(loss, order), _scored(shortlist, relaxed.rounded)]
    if len(shortlist) > 2 * _CORE_SIZE:
        doubtful = np.zeros(len(shortlist), dtype=bool)
        doubtful[np.argsort(np.abs(relaxed.margins))[:_CORE_SIZE]] = True
        if core := _search(shortlist, relaxed.margins, doubtful, max_entries):
            candidates.append(core)
    loss, order = _first_of_best(candidates)

    floor = max(relaxed.floor, shortlist.loss())
    if loss - floor <= TOLERANCE * loss:
        return Proposal(order, gap=0.0)
    doubtful = np.abs(relaxed.margins) <= loss - relaxed.floor + TOLERANCE
    if rest := _search(shortlist, relaxed.margins, doubtful, max_entries):
        return Proposal(_first_of_best([(loss, order), rest])[1], gap=0.0)
    return Proposal(order, gap=loss - floor)


def _search(
    shortlist: Shortlist, margins: Floats, doubtful: np.typing.NDArray[np.bool_], max_entries: int
) -> tuple[float, list[int]] | None:
    """The best plan that follows the margins of all but the doubtful resources."""
    kept = np.flatnonzero(doubtful | (margins > 0))
    narrowed = shortlist.only(kept.tolist())
    positions = best_set(narrowed, (~doubtful[kept]).tolist(), max_entries)
    return None if positions is None else _scored(narrowed, positions)


def _scored(shortlist: Shortlist, positions: list[int]) -> tuple[float, list[int]]:
    return shortlist.loss(positions), shortlist.order(positions)


def _first_of_best(candidates: list[tuple[float, list[int]]]) -> tuple[float, list[int]]:
    # Rounding noise must not displace the depth-first plan, which breaks ties toward speed.
    least = min(loss for loss, _ in candidates)
    return next(candidate for candidate in candidates if candidate[0] <= least * (1 + TOLERANCE))
