"""The evidence about one resource in one context."""

from __future__ import annotations

import math
from collections.abc import Hashable

from seqaccess.estimation.delays import Histogram
from seqaccess.estimation.rates import Rate
from seqaccess.model.forecast import Cue

_COST_MEMORY_ATTEMPTS = 30.0
_COST_MEMORY_REQUESTS = 600.0
_SITUATION_DOUBT = 0.5
_SITUATION_WEIGHT = 12.0
_SITUATION_MEMORY_REQUESTS = 4000.0

# The company that a context had, and whether the attempt was the request's first.
Situation = tuple[tuple[int, int] | None, bool]


def cell_key(cue: Cue) -> Hashable:
    """The context, or else the hinted figures, coarsely, so that they are not averaged away."""
    if cue.context is not None or (cue.p is None and cue.delay is None):
        return cue.context
    odds = None if cue.p is None else round(math.log((cue.p + 0.01) / (1.01 - cue.p)))
    scale = None if cue.delay is None else round(math.log2(cue.delay + 1e-6))
    return ("hinted", odds, scale)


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
        "used",
    )

    def __init__(self) -> None:
        self.rate = Rate()  # of hits, while the resource is up and is given the time
        self.failures = [0.0, 0.0, 0.0]  # recent misses, errors and silences
        self.delays = Histogram()  # of hits
        self.situations: dict[Situation, list[float]] = {}  # hits, expected hits, attempts, tick
        self.borrowed = (0.0, 0.0)  # other agents' hits and attempts
        self.cost = self.cost_weight = 0.0
        self.cost_tick = 0
        self.samples = 0
        self.run = 0  # hits in a row
        self.used = False  # again, since it was made or last passed over for eviction

    @property
    def counts(self) -> tuple[float, float]:
        """Hits and attempts over the longest memory, other agents' included."""
        return self.rate.hits[-1] + self.borrowed[0], self.rate.totals[-1] + self.borrowed[1]

    def count(
        self, tick: int, situation: Situation, hits: float, total: float, expected: float
    ) -> None:
        self.rate.add(tick, hits, total)
        self.run = self.run + int(hits) if hits == total else 0
        tally = self.situations.setdefault(situation, [0.0, 0.0, 0.0, tick])
        fade = math.exp(min(tally[3] - tick, 0) / _SITUATION_MEMORY_REQUESTS)
        tally[:] = (
            tally[0] * fade + hits,
            tally[1] * fade + expected * total,
            tally[2] * fade + total,
            max(tick, tally[3]),
        )

    def count_failure(self, kind: int, weight: float) -> None:
        self.failures = [count * (1 - 0.05 * weight) for count in self.failures]
        self.failures[kind] += weight

    def in_situation(
        self, tick: int, situation: Situation, p: float, variance: float
    ) -> tuple[float, float]:
        """The chance and its variance, corrected by how it has turned out in this situation.

        A resource that is seen only after another has failed looks worse than it is if they fail
        together, and one positive summary means more than one among many.
        """
        hits, expected, total, when = self.situations.get(situation) or (0.0, 0.0, 0.0, tick)
        fade = math.exp(min(when - tick, 0) / _SITUATION_MEMORY_REQUESTS)
        everything = sum(tally[2] for tally in self.situations.values())
        elsewhere = 1 - total / everything if everything > 0 else 0.0
        hits, expected, total = hits * fade, expected * fade, total * fade
        slack = _SITUATION_WEIGHT / 4
        odds = (hits + slack) / (expected + slack)
        odds *= (total - expected + slack) / (total - hits + slack)
        odds **= min(4 * elsewhere, 1.0)
        p = p * odds / (p * odds + 1 - p)
        return p, variance + _SITUATION_DOUBT * elsewhere * p * (1 - p) / (
            total + _SITUATION_WEIGHT
        )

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
