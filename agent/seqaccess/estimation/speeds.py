"""The delay distributions of one resource, rebuilt only when there is enough news."""

from __future__ import annotations

import math

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell
from seqaccess.estimation.delays import Delays, Histogram, Shape
from seqaccess.estimation.spells import FIRST_TRUST

_NEWS_SHARE = 0.1
_MOST_SHAPES = 64
_LITTLE_WEIGHT = 20.0  # a histogram with less leans on its prior
_SHARED_ATTEMPTS = 6.0  # a resource's first, which go into the guess at the others
_VAGUE_WEIGHT = 3.0
_WIDTH_BETWEEN_RESOURCES = 3.2  # bins


class Population:
    """What the resources have in common: the best guess at one of which little is known."""

    def __init__(self) -> None:
        self.spells = list(FIRST_TRUST)
        self._histogram = Histogram()
        self._news = 0.0
        self._guesses: dict[tuple[float, float | None, bool], Delays] = {}

    def add(self, tick: int, index: int, weight: float, known: float, *, cut: bool) -> None:
        """Take an attempt on a resource that has had the weight `known` before."""
        if known < 10 * _SHARED_ATTEMPTS:
            weight /= 1 + (known / _SHARED_ATTEMPTS) ** 2
            self._histogram.add(tick, index, weight, cut=cut)

    def guess(self, timeout: float, stated: float | None, doubted: bool = False) -> Delays:
        if self._histogram.news > 1.3 * self._news or len(self._guesses) > _MOST_SHAPES:
            self._news = self._histogram.news
            self._guesses.clear()
        key = (timeout, stated, doubted and stated is not None)
        if key not in self._guesses:
            vague = Shape(bins.vague(timeout, max(self._histogram.answers, default=None)))
            seen = self._histogram.fit(vague, _VAGUE_WEIGHT, _WIDTH_BETWEEN_RESOURCES)
            shares = seen.whole.shares
            if stated is not None:
                shares = (shares + bins.around(stated)) / 2 if doubted else bins.around(stated)
            self._guesses[key] = Histogram().fit(Shape(shares))
        return self._guesses[key]


class Fitted:
    """A histogram's distribution, kept until it is out of date."""

    __slots__ = ("_delays", "_news", "_prior")

    def __init__(self) -> None:
        self._delays: Delays | None = None
        self._prior: Delays | None = None
        self._news = 0.0

    def of(self, histogram: Histogram, prior: Delays) -> Delays:
        if not (histogram.news or histogram.borrowed):
            return prior
        if (
            self._delays is None
            or histogram.news - self._news > _NEWS_SHARE * histogram.weight + 0.05
            or (prior is not self._prior and histogram.weight < _LITTLE_WEIGHT)
        ):
            self._delays = histogram.fit(prior.whole)
            self._news, self._prior = histogram.news, prior
        return self._delays


class Speeds:
    def __init__(self) -> None:
        self.hits = Histogram()  # and silences
        self.refusals = Histogram()
        self.forget()

    def forget(self) -> None:
        """Drop the fits, which something has put out of date."""
        self._hit_fit = Fitted()
        self._refusal_fit = Fitted()
        self._own_fits: dict[Cell, tuple[float, Fitted | None]] = {}

    def overall(self, prior: Delays) -> Delays:
        return self._hit_fit.of(self.hits, prior)

    def of_refusals(self, hits: Delays) -> Shape:
        return self._refusal_fit.of(self.refusals, hits).usual

    def own_fit(self, cell: Cell, hinted: bool) -> Fitted | None:
        """A fit for the context alone, if it was hinted to differ or has been seen to."""
        news, fit = self._own_fits.get(cell) or (-1.0, None)
        if cell.delays.news > news + 0.3 * cell.delays.weight:
            if len(self._own_fits) > 4 * _MOST_SHAPES:
                self._own_fits.clear()
            fit = (fit or Fitted()) if hinted or self._differs(cell) else None
            self._own_fits[cell] = (cell.delays.news, fit)
        return fit

    def _differs(self, cell: Cell) -> bool:
        if not 2 <= cell.delays.weight < 0.98 * self.hits.weight:
            return False
        weight, mean, variance = cell.delays.moments()
        _, overall_mean, overall_variance = self.hits.moments()
        error = math.sqrt((variance + overall_variance / max(weight, 1.0)) / max(weight, 1.0))
        return abs(mean - overall_mean) > max(4 * error, 0.3 * math.sqrt(variance), 2.0)
