"""The plan for when time is ample: by increasing cost over chance, which is then optimal (the
paper's Lemma 2). It takes microseconds, so it also stands in until a timetable has been made."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from seqaccess.model.forecast import Forecast
from seqaccess.model.timetable import SPANS, STEPS, WAITS
from seqaccess.planning.outlook import IMPATIENCE, LEAST_COST, Candidate, curves_of

_NEARLY_ALL = 0.99  # of the answers
_HOPELESS = 0.02  # the chance that a silent attempt will yet hit
_SELDOM_REACHED = 0.005
_AMPLE = 1 / 3  # of the horizon
_MOST_KEPT = 32  # horizons and caps of one forecast


class Odds(NamedTuple):
    """A forecast in a few numbers. Times are in seconds."""

    hit: float  # within the horizon
    first: float  # the same, raised by what a first attempt may teach
    later: float  # and by what a later one may
    mean: float  # the time that an attempt takes
    high: float  # by when nearly all its answers have come
    median: float  # of its hits; 0 if that is a pure guess
    give_up: float  # by when a hit has become unlikely
    hits: Sequence[float]  # the chance of a hit within each of WAITS


# Kept for as long as the forecast is: that of a rare cue may be old, and a request is waiting.
_odds: WeakKeyDictionary[Forecast, dict[tuple[float, float | None], Odds]] = WeakKeyDictionary()


def odds_of(forecast: Forecast, horizon: float, cap: float | None) -> Odds:
    try:
        return _odds[forecast][horizon, cap]
    except KeyError:
        kept = _odds.setdefault(forecast, {})
    if len(kept) >= _MOST_KEPT:
        kept.clear()
    odds = kept[horizon, cap] = _work_out(forecast, horizon, cap)
    return odds


def _work_out(forecast: Forecast, horizon: float, cap: float | None) -> Odds:
    curves = curves_of(forecast, horizon, cap, True)
    hit = float(curves.hit[-1])
    pending = 1 - curves.hit - curves.refusal * (1 - hit)
    in_time = float(forecast.hit_delay.by(horizon))
    high = forecast.hit_delay.quantile(_NEARLY_ALL * in_time)
    median = 0.0 if forecast.unproven else forecast.hit_delay.quantile(0.5)
    if forecast.miss + forecast.error > 1 - _NEARLY_ALL:
        high = max(high, forecast.refusal_delay.quantile(0.9))
    hopeful = np.flatnonzero(hit - curves.hit > _HOPELESS * pending)
    give_up = WAITS[min(hopeful[-1] + 1, len(WAITS) - 1)] * horizon / STEPS if len(hopeful) else 0
    high = min(high, horizon)
    give_up = max(float(give_up), 1.5 * high) if give_up < horizon else math.inf
    # What only a longer wait than it will get could show is no reason to try it.
    wait = min(max(high / horizon, 0.5), give_up / horizon) * STEPS
    given = min(int(WAITS.searchsorted(wait)), len(WAITS) - 1)
    first = now = float(curves.hit[given])
    for weight, better, same_wait in curves.prospects:
        if not same_wait:
            first = max(first, float((now + weight[given] * better[given]) / (1 + weight[given])))
    mean = min(float(pending @ SPANS) * horizon, high)
    later = float(curves.later_hit[given])
    return Odds(hit, first, later, mean, high, median, give_up, curves.hit.tolist())


def rank(
    candidates: Sequence[Candidate], odds: Sequence[Odds], horizon: float, time_price: float
) -> list[int]:
    """Those that are worth their cost, in order. `time_price` is that of a second, in rewards."""
    cheapest = min((candidate.cost for candidate in candidates), default=0.0)
    price = time_price + IMPATIENCE * max(cheapest, LEAST_COST) / horizon
    costs = [
        candidate.cost + (0.0 if candidate.forecast.unproven else price * figures.mean) + 1e-12
        for candidate, figures in zip(candidates, odds, strict=True)
    ]
    later = [
        figures.later if one.later_share == 1 else one.later_share * figures.hit + 1e-12
        for one, figures in zip(candidates, odds, strict=True)
    ]
    order = sorted(
        (row for row, figures in enumerate(odds) if costs[row] < max(figures.later, later[row])),
        key=lambda row: costs[row] / later[row],
    )
    at_first = [
        figures.first if one.first_share == 1 else one.first_share * figures.hit
        for one, figures in zip(candidates, odds, strict=True)
    ]
    first = max(range(len(odds)), key=lambda row: at_first[row] / costs[row], default=None)
    if first is None or costs[first] >= at_first[first]:
        return order
    return [first, *(row for row in order if row != first)]


def is_ample(candidates: Sequence[Candidate], odds: Sequence[Odds], horizon: float) -> bool:
    """Whether these, in this order, all fit with plenty to spare. Guessed delays don't count."""
    reached, needed = 1.0, 0.0
    for candidate, figures in zip(candidates, odds, strict=True):
        if not candidate.forecast.unproven:
            needed += figures.high
        if reached < _SELDOM_REACHED:  # this one is the fallback of all that are likely to be asked
            break
        reached *= 1 - figures.hit
    return needed <= _AMPLE * horizon
