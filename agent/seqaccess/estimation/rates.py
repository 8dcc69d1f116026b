"""A chance that is uncertain and may change: a distribution over a grid of values.

Now and then the chance is taken to be drawn afresh from its prior. That follows a drift and a
sudden change alike, and how often it happens is learned.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from seqaccess.estimation.bins import normalised
from seqaccess.estimation.trust import judged
from seqaccess.model.planner import Floats

_POINTS = 48
# Closer towards 0 and 1, where a small difference matters. Equal weights are Jeffreys' prior.
GRID: Floats = (1 - np.cos((np.arange(_POINTS) + 0.5) * np.pi / _POINTS)) / 2
ANY: Floats = np.full(_POINTS, 1 / _POINTS)
_LOG_HIT, _LOG_FAILURE = np.log(GRID), np.log1p(-GRID)
_STATED_WEIGHT = 4.0  # in attempts
_LIFETIMES = (80.0, 800.0, 8000.0, 80_000.0)  # in requests
_FIRST_TRUST = (0.01, 0.06, 0.46, 0.47)
_SWITCH = 0.002
_LEAST = 1e-12


def likelihood(hits: float, failures: float) -> Floats:
    logs = hits * _LOG_HIT + failures * _LOG_FAILURE
    return normalised(np.exp(logs - logs.max()) + _LEAST)


@functools.lru_cache(maxsize=512)
def around(p: float, weight: float = _STATED_WEIGHT) -> Floats:
    """A prior that is worth `weight` attempts, and whose mean on the grid is `p`."""
    p = min(max(p, 0.001), 0.999)
    low, high = -40.0, 40.0
    for _ in range(30):
        hits = (low + high) / 2
        prior = likelihood(hits, weight - 1 - hits)
        low, high = (hits, high) if prior @ GRID < p else (low, hits)
    return prior


# Most resources that anyone lists work nearly always.
UNKNOWN = around(0.7, 1.1)


class Belief(NamedTuple):
    learned: Floats  # if the chance is still what it was
    prior: Floats  # if it has been drawn afresh
    unchanged: float
    idle: int  # requests since the last evidence
    among: int = 1  # situations, which share the requests of their context

    @property
    def now(self) -> Floats:
        now: Floats = self.unchanged * self.learned + (1 - self.unchanged) * self.prior
        return now

    @property
    def mean(self) -> float:
        return float(self.now @ GRID)

    @property
    def spread(self) -> float:
        return math.sqrt(float(self.now @ (GRID - self.mean) ** 2))


class Drift:
    """How often one resource's chances change, in all its contexts."""

    __slots__ = ("_trust",)

    def __init__(self) -> None:
        self._trust = list(_FIRST_TRUST)

    def unchanged(self, idle: int) -> float:
        return sum(t * math.exp(-idle / n) for t, n in zip(self._trust, _LIFETIMES, strict=True))

    def lifetime(self, most: float) -> float:
        """In requests, counting none as longer than `most`."""
        return sum(t * min(n, most) for t, n in zip(self._trust, _LIFETIMES, strict=True))

    def judge(self, belief: Belief, evidence: Floats) -> None:
        same, changed = float(belief.learned @ evidence), float(belief.prior @ evidence)
        fits = [changed + (same - changed) * math.exp(-belief.idle / n) for n in _LIFETIMES]
        self._trust = judged(self._trust, fits, _FIRST_TRUST, _SWITCH)


class Rate(NamedTuple):
    """Evidence is kept apart from the prior, so that a better prior helps a rate at once."""

    evidence: Floats = ANY
    tick: int | None = None

    def belief(self, prior: Floats, drift: Drift, tick: int) -> Belief:
        if self.tick is None:
            return Belief(prior, prior, 1.0, 0)
        idle = max(tick - self.tick, 0)
        return Belief(normalised(prior * self.evidence), prior, drift.unchanged(idle), idle)

    def after(self, belief: Belief, evidence: Floats, tick: int) -> Rate:
        """With the `evidence` of attempts at `tick`, when `belief` was held."""
        joint = normalised(belief.now / belief.prior * evidence) + _LEAST
        return Rate(joint, max(tick, self.tick or 0))

    def counts(self, most: float) -> tuple[float, float]:
        """The hits and attempts that would give about the same evidence."""
        weights = normalised(self.evidence)
        mean = float(weights @ GRID)
        variance = float(weights @ (GRID - mean) ** 2)
        attempts = min(max(mean * (1 - mean) / (variance + _LEAST) - 2, 0.0), most)
        return min(max(mean * (attempts + 1) - 0.5, 0.0), attempts), attempts
