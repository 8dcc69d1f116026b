"""The evidence about one resource in one context."""

from __future__ import annotations

import math
from collections.abc import Hashable

from seqaccess.estimation.delays import Histogram
from seqaccess.estimation.rates import ANY, Belief, Drift, Rate, likelihood
from seqaccess.model.forecast import Cue
from seqaccess.model.planner import Floats

_COST_MEMORY_ATTEMPTS = 30.0
_COST_MEMORY_REQUESTS = 600.0
_UNLIKE = 0.85  # the chance that a situation is nothing like its context, if situations differ
_OPEN = 0.5
_LEAST_DOUBT = 0.002  # about whether they do
_NOTHING = Rate()


def cell_key(cue: Cue) -> Hashable:
    """The context, or else the hinted figures, coarsely, so that they are not averaged away."""
    if cue.context is not None or (cue.p is None and cue.delay is None):
        return cue.context
    odds = None if cue.p is None else round(math.log((cue.p + 0.01) / (1.01 - cue.p)))
    scale = None if cue.delay is None else round(math.log2(cue.delay + 1e-6))
    return ("hinted", odds, scale)


def _situation(cue: Cue) -> Hashable:
    """What else is known of the request, if anything. A key that was asked for lately is likely
    to be in a cache; of a new one, the other caches' summaries say something."""
    if cue.recency:
        return cue.recency
    alike, unlike = cue.company or (1, 0)
    return None if cue.recency is None and not unlike else (alike > 1, unlike > 0)


class Cell:
    __slots__ = (
        "borrowed",
        "cost",
        "cost_tick",
        "cost_weight",
        "delays",
        "failures",
        "rate",
        "run",
        "samples",
        "situations",
        "situations_differ",
        "used",
    )

    def __init__(self) -> None:
        self.rate = _NOTHING  # of hits, while the resource is up and is given the time
        self.situations: dict[Hashable, Rate] = {}
        self.situations_differ = 0.5
        self.failures = [0.0, 0.0, 0.0]  # recent misses, errors and silences
        self.delays = Histogram()
        self.borrowed = (0.0, 0.0)  # other agents' hits and attempts
        self.cost = self.cost_weight = 0.0
        self.cost_tick = 0
        self.samples = 0
        self.run = 0  # hits in a row
        self.used = False  # again, since it was made or last passed over for eviction

    @property
    def known(self) -> float:
        """The attempts that it rests on, other agents' included."""
        return self.samples + self.borrowed[1]

    def overall(self, prior: Floats, drift: Drift, tick: int) -> Belief:
        hits, attempts = self.borrowed
        if attempts:
            prior = prior * likelihood(hits, attempts - hits)
            prior /= prior.sum()
        return self.rate.belief(prior, drift, tick)

    def _within(self, cue: Cue, overall: Belief, drift: Drift, tick: int) -> Belief:
        # A summary's verdict says little of a key that has been asked for since it was made.
        unlike = (1 - _OPEN) * overall.prior + _OPEN * ANY if cue.recency else overall.prior
        prior = (1 - _UNLIKE) * overall.now + _UNLIKE * unlike
        return self.situations.get(_situation(cue), _NOTHING).belief(prior, drift, tick)

    def belief(self, cue: Cue, prior: Floats, drift: Drift, tick: int) -> Belief:
        overall = self.overall(prior, drift, tick)
        if _situation(cue) is None or not self.situations:
            return overall
        own, share = self._within(cue, overall, drift, tick), self.situations_differ
        return own._replace(
            learned=share * own.learned + (1 - share) * overall.learned,
            unchanged=share * own.unchanged + (1 - share) * overall.unchanged,
            among=len(self.situations),
        )

    def count(self, cue: Cue, prior: Floats, drift: Drift, tick: int, evidence: Floats) -> None:
        overall = judged = self.overall(prior, drift, tick)
        if (situation := _situation(cue)) is not None:
            own = judged = self._within(cue, overall, drift, tick)
            rate = self.situations.get(situation, _NOTHING).after(own, evidence, tick)
            self.situations = {**self.situations, situation: rate}  # a streak may hold the old
            differ = self.situations_differ * float(own.now @ evidence)
            differ /= differ + (1 - self.situations_differ) * float(overall.now @ evidence)
            self.situations_differ = min(max(differ, _LEAST_DOUBT), 1 - _LEAST_DOUBT)
        drift.judge(judged, evidence)
        self.rate = self.rate.after(overall, evidence, tick)

    def count_failure(self, kind: int, weight: float) -> None:
        self.failures = [count * (1 - 0.05 * weight) for count in self.failures]
        self.failures[kind] += weight

    def count_cost(self, tick: int, cost: float) -> float:
        """Returns how much the mean has moved, in units of 1%."""
        before = self.cost
        self.cost_weight = min(self._cost_weight(tick), _COST_MEMORY_ATTEMPTS) + 1
        self.cost += (cost - self.cost) / self.cost_weight
        self.cost_tick = max(tick, self.cost_tick)
        return 100 * (self.cost - before) / (self.cost + before + 1e-300)

    def expected_cost(self, tick: int, stated: float) -> float:
        """Old reports give way to the stated cost, so that a price that has fallen is found."""
        weight = self._cost_weight(tick)
        return (self.cost * weight + stated * 0.05) / (weight + 0.05)

    def _cost_weight(self, tick: int) -> float:
        return self.cost_weight * math.exp(min(self.cost_tick - tick, 0) / _COST_MEMORY_REQUESTS)
