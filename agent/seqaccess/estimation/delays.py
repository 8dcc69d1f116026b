"""A distribution of delays, learned from answers and from waits that were cut short.

A timeout says only that no answer had come by then. As in the Kaplan-Meier estimate, the chance of
an answer in a bin is the answers there over the attempts that waited so long; a prior fills in
wherever few did.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from seqaccess.estimation import bins
from seqaccess.model.forecast import Delay
from seqaccess.model.planner import Floats

_MEMORY_REQUESTS = 20_000
_MOST_WEIGHT = 300.0
_LEAST_WEIGHT = 6.0  # age alone never leaves less: a rarely used resource keeps its rough speed
_LATE_QUARTILES = 4
_LEAST_LATE = 6  # bins, about 1.4 times
_GUESS_WEIGHT = 1.5  # of the prior, beside answers: it supplies the far tail
_SURPRISE_WEIGHT = 0.8  # of the idea that the next delay is unlike any seen


class Shape:
    """A finished distribution over the bins."""

    __slots__ = ("arrived", "delay", "late", "median", "shares")

    def __init__(self, shares: Floats) -> None:
        self.shares = shares
        self.arrived = np.concatenate([[0.0], shares.cumsum()])  # by each edge
        quartile, self.median = (self.arrived.searchsorted((0.25, 0.5)) - 1).tolist()
        # Past any ordinary spread, judged by the quick side, which no timeout cuts.
        self.late = self.median + min(
            max(_LATE_QUARTILES * (self.median - quartile), _LEAST_LATE), 24
        )
        self.delay = Delay(bins.EDGES, self.arrived)

    def within(self, low: int, high: int) -> float:
        """The share of the bins from `low` up to but not including `high`."""
        return float(self.arrived[min(high, bins.COUNT)] - self.arrived[max(low, 0)])

    def beyond(self, index: int) -> float:
        """The share that a wait ending in this bin does not see."""
        return max(1.0 - float(self.arrived[index] + self.shares[index] / 2), 0.0)


class Histogram:
    """Fading weights of answers and of cut waits, by bin."""

    __slots__ = ("_tick", "_unit", "answers", "borrowed", "cuts", "news", "weight")

    def __init__(self) -> None:
        # Weights are stored divided by `_unit`, so that fading them all is one multiplication.
        self.answers: dict[int, float] = {}
        self.cuts: dict[int, float] = {}
        self.borrowed: dict[int, float] = {}
        self.weight = 0.0
        self.news = 0.0  # the weight ever added, by which readers see how much has changed
        self._unit = 1.0
        self._tick = 0

    def add(self, tick: int, index: int, weight: float = 1.0, *, cut: bool = False) -> None:
        self._fade(tick)
        counts = self.cuts if cut else self.answers
        counts[index] = counts.get(index, 0.0) + weight / self._unit
        self.weight += weight
        self.news += weight

    def replace(self, tick: int, answers: dict[int, float], cuts: dict[int, float]) -> None:
        self.answers, self.cuts, self._tick, self._unit = answers, cuts, tick, 1.0
        self.weight = self.news = sum(answers.values()) + sum(cuts.values())

    def _fade(self, tick: int) -> None:
        factor = math.exp(min(self._tick - tick, 0) / _MEMORY_REQUESTS)
        self._tick = max(tick, self._tick)
        if self.weight <= _LEAST_WEIGHT:
            return
        factor = max(min(factor, _MOST_WEIGHT / self.weight), _LEAST_WEIGHT / self.weight)
        self.weight *= factor
        self._unit *= factor
        if self._unit < 1e-3:
            self.answers, self.cuts = self.own(self.answers), self.own(self.cuts)
            self._unit = 1.0

    def own(self, counts: dict[int, float]) -> dict[int, float]:
        """`answers` or `cuts` as true weights, without the bins that have faded away."""
        unit = self._unit
        return {index: count * unit for index, count in counts.items() if count * unit > 1e-4}

    def moments(self) -> tuple[float, float, float]:
        """The answers' weight, and the mean and variance of their bins."""
        return _moments(self._answered())

    def _answered(self) -> Floats:
        counts = _spread(self.answers) * self._unit
        return counts + _spread(self.borrowed) if self.borrowed else counts

    def shape(self, prior: Floats, more_cuts: Iterable[tuple[int, float]] = ()) -> Shape:
        answers = self._answered()
        weight, _, variance = _moments(answers)
        if weight > 0:
            # Narrow enough to keep the sharp lower edge that a network path has.
            width = min(math.sqrt(variance), 6.0) * 0.5 / (1 + weight) ** 0.3 + 1.2 / (1 + weight)
            surprise = _SURPRISE_WEIGHT * min(weight, 1.0) * bins.widened(answers)
            answers = bins.smoothed(answers, max(width, 0.2)) + surprise + _GUESS_WEIGHT * prior
        else:
            answers = prior
        cuts = _spread(self.cuts) * self._unit
        for index, cut in more_cuts:
            cuts[index] += cut
        waiting = (answers + cuts)[::-1].cumsum()[::-1] - cuts / 2
        shares = answers / (waiting + 1e-300)
        survival = np.cumprod(1 - shares)
        shares[1:] *= survival[:-1]
        shares[-1] += survival[-1]
        return Shape(shares)

    def outlasting(self) -> Floats:
        """For each bin, the weight of the cut waits that reached it."""
        reached: Floats = _spread(self.cuts)[::-1].cumsum()[::-1] * self._unit
        return reached


def _spread(counts: dict[int, float]) -> Floats:
    mass = np.zeros(bins.COUNT)
    if counts:
        mass[list(counts)] = list(counts.values())
    return mass


def _moments(counts: Floats) -> tuple[float, float, float]:
    weight = float(counts.sum())
    if weight <= 0:
        return 0.0, 0.0, 0.0
    mean = float(counts @ bins.INDEXES) / weight
    return weight, mean, float(counts @ (bins.INDEXES - mean) ** 2) / weight
