"""A floor under the loss that knows about the deadline, from letting resources be tried in part.

The loss is the expected r = c/p of the resource that succeeds, or 1 if none does. With
w = -log q, and x[i] = 1 for the resources tried, summing by parts gives

    V(x) = r[0] + sum over k of (r[k+1] - r[k]) exp(-sum over i <= k of w[i] x[i]),  r[N] = 1.

That is convex in x, so it lies above each of its tangent planes, and a plane's lowest point within
the deadline is a fractional knapsack. Frank-Wolfe steps look for a good plane. The floor is tight
when every p is small, which is where the depth-first search is lost. O(N log N) a step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seqaccess.plugin import TOLERANCE, Shortlist
from seqaccess_plugins.planners._search.preprocess import most_that_fit

Floats = NDArray[np.float64]

_STEPS = 16
_EXCHANGES = 48
_STEP_SIZES = 0.6 ** np.arange(12)


@dataclass(frozen=True, slots=True)
class Relaxation:
    floor: float
    # A set that leaves out a resource with a positive margin, or takes one with a negative margin,
    # is at least that far above the floor.
    margins: Floats
    rounded: list[int]  # positions that fit


def relax(shortlist: Shortlist) -> Relaxation:
    """For a shortlist that does not fit whole."""
    p = np.array(shortlist.p)
    r = np.maximum.accumulate(np.array(shortlist.cost) / p)
    rises = np.diff(r, append=1.0)
    w = -np.log(np.maximum(1 - p, np.finfo(float).tiny))
    d = np.array(shortlist.delay) / shortlist.time_limit
    # No more time can be used than the slowest resources take, as many of them as can fit.
    most = most_that_fit(shortlist.delay, shortlist.time_limit)
    room = min(1.0, float(np.sort(d)[-most:].sum()))

    x = np.zeros(len(p))
    floor, margins, ranking = -np.inf, x, np.arange(len(p))
    for _ in range(_STEPS):
        exposure = np.cumsum(w * x)
        terms = rises * np.exp(-exposure)
        loss = r[0] + terms.sum()
        savings = w * terms[::-1].cumsum()[::-1]  # minus the gradient
        by_worth, price, corner = _fractional_knapsack(savings, d, room)
        surplus = savings - price * d
        lowest = loss + (savings * x).sum() - price * room - np.maximum(surplus, 0).sum()
        if lowest > floor:
            floor, margins, ranking = float(lowest), surplus, by_worth
        if loss - floor <= TOLERANCE * loss:
            break
        trials = exposure + _STEP_SIZES[:, None] * (np.cumsum(w * corner) - exposure)
        x += _STEP_SIZES[(np.exp(-trials) * rises).sum(axis=1).argmin()] * (corner - x)
    # Filling by worth can end one resource short, which starting from the quickest cannot.
    roundings = [_fill(shortlist, order) for order in (ranking, np.argsort(-x), np.argsort(d))]
    roundings += [_exchange(shortlist, roundings[k], savings) for k in (0, 2)]
    return Relaxation(floor, margins, min(roundings, key=shortlist.loss))


def _fractional_knapsack(
    savings: Floats, d: Floats, room: float
) -> tuple[NDArray[np.intp], float, Floats]:
    """The resources by saving a unit of time, the price of time, and the share taken of each."""
    worth = savings / np.maximum(d, 1e-150)
    ranking = np.argsort(-worth, kind="stable")
    used = d[ranking].cumsum()
    whole = int(used.searchsorted(room, side="right"))
    shares = np.zeros(len(d))
    shares[ranking[:whole]] = 1
    if whole == len(d):
        return ranking, 0.0, shares
    split = ranking[whole]
    shares[split] = 1 - (used[whole] - room) / d[split]
    return ranking, float(worth[split]), shares


def _fill(shortlist: Shortlist, ranking: NDArray[np.intp]) -> list[int]:
    positions, left = [], shortlist.time_limit
    for i in ranking.tolist():
        if shortlist.delay[i] <= left:
            positions.append(i)
            left -= shortlist.delay[i]
    return sorted(positions)


def _exchange(shortlist: Shortlist, positions: list[int], savings: Floats) -> list[int]:
    """Swap one resource for another, each time the pair that saves most and still fits."""
    by_delay = np.argsort(shortlist.delay)
    d, savings = np.array(shortlist.delay)[by_delay], savings[by_delay]
    taken = np.isin(by_delay, positions)
    for _ in range(_EXCHANGES):
        members, on_offer = np.flatnonzero(taken), np.where(taken, -np.inf, savings)
        slack = max(shortlist.time_limit - d[members].sum(), 0.0)
        slowest = d.searchsorted(d[members] + slack, side="right") - 1
        gains = np.maximum.accumulate(on_offer)[slowest] - savings[members]
        if gains[best := gains.argmax()] <= 0:
            break
        taken[members[best]], taken[on_offer[: slowest[best] + 1].argmax()] = False, True
    return sorted(by_delay[taken].tolist())
