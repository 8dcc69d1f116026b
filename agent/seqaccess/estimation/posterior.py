"""A chance that is uncertain and may change: a posterior over a grid, with change points.

After `idle` requests the chance is still what it was with probability u, and has otherwise been
drawn afresh from its prior:

    belief = u * posterior + (1 - u) * prior,      u = sum over L of weight[L] * exp(-idle / L)

That follows a drift and a sudden change alike. The weights of the lifetimes L are learned.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from seqaccess.estimation.averaging import reweighted
from seqaccess.estimation.bins import normalised
from seqaccess.model.planner import Floats

_POINTS = 48
_LEAST = 1e-300  # that has a logarithm
# Closer towards 0 and 1, where a small difference matters. Equal weights are Jeffreys' prior.
GRID: Floats = (1 - np.cos((np.arange(_POINTS) + 0.5) * np.pi / _POINTS)) / 2
JEFFREYS: Floats = np.full(_POINTS, 1 / _POINTS)
_LOGS = np.log([GRID, 1 - GRID])
# In requests, a decade apart. Fitted to the traces: chances seldom change within a thousand.
_LIFETIMES = (80.0, 800.0, 8000.0, 80_000.0)
_LIFETIME_PRIOR = (0.01, 0.06, 0.46, 0.47)


@functools.lru_cache(maxsize=1024)
def likelihood(hits: float, failures: float) -> Floats:
    logs = hits * _LOGS[0] + failures * _LOGS[1]
    return normalised(np.exp(logs - logs.max()) + _LEAST)


@functools.lru_cache(maxsize=512)
def around(p: float, attempts: float = 4.0) -> Floats:
    """A prior that is worth so many attempts, and whose mean on the grid is `p`."""
    p = min(max(p, 0.001), 0.999)
    low, high = -40.0, 40.0
    for _ in range(30):
        hits = (low + high) / 2
        prior = likelihood.__wrapped__(hits, attempts - 1 - hits)
        low, high = (hits, high) if prior @ GRID < p else (low, hits)
    return prior


class Belief(NamedTuple):
    posterior: Floats  # if the chance is still what it was
    prior: Floats
    unchanged: float
    idle: int  # requests since the last evidence

    @property
    def now(self) -> Floats:
        now: Floats = self.unchanged * self.posterior + (1 - self.unchanged) * self.prior
        return now

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        now = self.now
        mean = float(now @ GRID)
        return mean, math.sqrt(max(float(now @ (GRID * GRID)) - mean * mean, 0.0))


class Lifetimes:
    """How long one resource's chances last, in all its contexts."""

    def __init__(self) -> None:
        self._weights = list(_LIFETIME_PRIOR)

    def unchanged(self, idle: int) -> float:
        return sum(
            [w * math.exp(-idle / n) for w, n in zip(self._weights, _LIFETIMES, strict=True)]
        )

    def mean(self, most: float) -> float:
        """In requests, counting none as longer than `most`."""
        return sum([w * min(n, most) for w, n in zip(self._weights, _LIFETIMES, strict=True)])

    def update(self, belief: Belief, evidence: Floats) -> None:
        same, changed = float(belief.posterior @ evidence), float(belief.prior @ evidence)
        fits = [changed + (same - changed) * math.exp(-belief.idle / n) for n in _LIFETIMES]
        self._weights = reweighted(self._weights, fits, _LIFETIME_PRIOR, 0.002)


class Chance(NamedTuple):
    """The evidence is kept apart from the prior, so that a better prior helps at once."""

    evidence: Floats = JEFFREYS
    tick: int | None = None
    updates: int = 0
    logs: Floats | None = None  # of the evidence, without its floor

    def predict(self, prior: Floats, lifetimes: Lifetimes, tick: int) -> Belief:
        if self.tick is None:
            return Belief(prior, prior, 1.0, 0)
        idle = max(tick - self.tick, 0)
        return Belief(normalised(prior * self.evidence), prior, lifetimes.unchanged(idle), idle)

    def updated(self, belief: Belief, evidence: Floats, tick: int) -> Chance:
        """With the likelihood of attempts at `tick`, when `belief` was held. The order of those
        at one tick makes no difference."""
        logs = self.logs
        if belief.idle or logs is None:
            logs = np.log(belief.now / belief.prior + _LEAST)
        logs = logs + np.log(evidence + _LEAST)
        joint = normalised(np.exp(logs - logs.max())) + 1e-12
        return Chance(joint, max(tick, self.tick or 0), self.updates + 1, logs)

    def counts(self, most: float) -> tuple[float, float]:
        """The hits and attempts that would give about the same evidence."""
        weights = normalised(self.evidence)
        mean = float(weights @ GRID)
        variance = float(weights @ (GRID - mean) ** 2)
        attempts = min(max(mean * (1 - mean) / (variance + 1e-12) - 2, 0.0), most)
        return min(max(mean * (attempts + 1) - 0.5, 0.0), attempts), attempts
