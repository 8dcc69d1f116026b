"""The Kaplan-Meier estimate of a delay, from answers and from censored waits.

    hazard[b] = (answers[b] + prior[b]) / (the attempts, and the prior, that waited as far as b)
    P(no answer by b) = product over a <= b of (1 - hazard[a])

A timeout says only that no answer had come by then. The prior fills in wherever few waited.
"""

from __future__ import annotations

import math

import numpy as np

from seqaccess.estimation import bins
from seqaccess.model.forecast import Delay
from seqaccess.model.planner import Floats

_MEMORY_REQUESTS = 20_000
_MOST_WEIGHT = 300.0
_LATE_DOUBT = 20.0  # answers and silences. Fitted to the traces
_LEAST_WEIGHT = 6.0  # age alone never leaves less: a rarely used resource keeps its rough speed


class Distribution:
    """A finished distribution over the bins."""

    __slots__ = ("arrived", "delay", "shares")

    def __init__(self, shares: Floats) -> None:
        self.shares = shares
        self.arrived = np.zeros(bins.COUNT)  # by each bin's lower edge
        shares[:-1].cumsum(out=self.arrived[1:])
        self.delay = Delay(bins.EDGES, self.arrived)

    def near(self, position: float) -> float:
        """The share within about a fifth of this delay."""
        return self.beyond(max(position - 3.5, 0)) - self.beyond(min(position + 3.5, bins.NEVER))

    def beyond(self, position: float) -> float:
        """The share that a wait ending at this position does not see."""
        index = int(position)
        return max(1.0 - float(self.arrived[index] + self.shares[index] * (position % 1)), 0.0)


class Survival:
    """What an attempt that is not refused does, silence included.

    `whole` is also split in two, so that each context can have its own share of silence: the
    `usual` answers, like those seen, and the rest, which come `late` or never. Only the prior
    speaks for a late answer, so that gives way to never as answers and silences both add up.
    """

    def __init__(self, answers: Floats, cuts: Floats, prior: Floats) -> None:
        events = answers + prior + 1e-12
        waiting = (events + cuts)[::-1].cumsum()[::-1] - cuts / 2
        hazard = events / waiting
        hazard[bins.NEVER] = 1.0
        shares, silent = hazard.copy(), np.cumprod(1 - hazard[:-1])
        shares[1:] *= silent
        self.whole = Distribution(shares)

        usual = shares * (answers + (prior + 1e-12) / (1 + 4 * answers.sum())) / events
        usual[bins.NEVER] = 0.0
        self.usual = Distribution(bins.normalised(usual))
        late = bins.normalised(np.maximum(shares - usual, 0.0) + 1e-12 * shares)
        late[: bins.NEVER] /= 1 + min(cuts.sum(), answers.sum()) / _LATE_DOUBT
        late[bins.NEVER] = 1 - late[: bins.NEVER].sum()
        self.late = Distribution(late)


class Histogram:
    """Fading weights of answers and of cut waits, by bin."""

    __slots__ = ("_tick", "_unit", "answers", "borrowed", "cuts", "last_cut", "news", "weight")

    def __init__(self) -> None:
        # Weights are stored divided by `_unit`, so that fading them all is one multiplication.
        self.answers: dict[int, float] = {}
        self.cuts: dict[int, float] = {}
        self.borrowed: dict[int, float] = {}
        self.weight = 0.0
        self.news = 0.0  # the weight ever added, by which readers see how much has changed
        self.last_cut = 0.0  # in news
        self._unit = 1.0
        self._tick = 0

    def add(self, tick: int, index: int, weight: float = 1.0, *, cut: bool = False) -> None:
        self._fade(tick)
        counts = self.cuts if cut else self.answers
        counts[index] = counts.get(index, 0.0) + weight / self._unit
        self.weight += weight
        self.news += weight
        if cut:
            self.last_cut = self.news

    def replace(self, tick: int, answers: dict[int, float], cuts: dict[int, float]) -> None:
        self.answers, self.cuts, self._tick, self._unit = answers, cuts, tick, 1.0
        self.weight = self.news = sum(answers.values()) + sum(cuts.values())

    def _fade(self, tick: int) -> None:
        factor = math.exp(min(self._tick - tick, 0) / _MEMORY_REQUESTS)
        self._tick = max(tick, self._tick)
        self.keep_only(min(self.weight * factor, _MOST_WEIGHT))

    def keep_only(self, weight: float = 0.0) -> None:
        """Scale the weights down, as when there is reason to think that they no longer hold."""
        if self.weight <= _LEAST_WEIGHT:
            return
        factor = max(weight, _LEAST_WEIGHT) / self.weight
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

    def fit(self, prior: Distribution, weight: float = 1.5, width: float = 0.0) -> Survival:
        """`weight` is the prior's. The answers are smoothed over at least `width` bins."""
        answers = self._answered()
        seen, _, variance = _moments(answers)
        if seen > 0:
            # Narrow enough to keep the sharp lower edge that a network path has.
            own = 0.7 * min(math.sqrt(variance), 6.0) / (1 + seen) ** 0.3 + 1.8 / (1 + seen)
            answers = bins.smoothed(answers, max(own, width, 0.2))
        return Survival(answers, _spread(self.cuts) * self._unit, weight * prior.shares)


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
