"""The delay distributions of one resource, rebuilt only when there is enough news."""

from __future__ import annotations

import math
from collections.abc import Sequence

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell
from seqaccess.estimation.delays import Histogram, Shape
from seqaccess.estimation.inertia import FIRST_TRUST
from seqaccess.estimation.lateness import Lateness

_NEWS_SHARE = 0.15
_MOST_SHAPES = 64


class Population:
    """The first answers of all resources: the best guess at one that has never answered."""

    def __init__(self) -> None:
        self.histogram = Histogram()
        self.lateness = Lateness()
        self.inertia = list(FIRST_TRUST)
        self._news = 0.0
        self._guesses: dict[tuple[float, float | None, bool], Shape] = {}

    def guess(self, timeout: float, stated: float | None, doubted: bool = False) -> Shape:
        if self.histogram.news > 2 * self._news or len(self._guesses) > _MOST_SHAPES:
            self._news = self.histogram.news
            self._guesses.clear()
        key = (timeout, stated, doubted and stated is not None)
        if key not in self._guesses:
            shares = bins.vague(timeout)
            if self._news:
                seen = self.histogram.shape(shares).shares
                shares = 0.4 * shares + 0.3 * seen + 0.3 * bins.widened(seen)
            if stated is not None:
                shares = (shares + bins.around(stated)) / 2 if doubted else bins.around(stated)
            self._guesses[key] = Shape(shares)
        return self._guesses[key]


class Fitted:
    """A histogram's shape, kept until it is out of date."""

    __slots__ = ("_held", "_news", "_prior", "_shape")

    def __init__(self) -> None:
        self._shape: Shape | None = None
        self._prior: Shape | None = None
        self._news = self._held = 0.0

    def shape(
        self, histogram: Histogram, prior: Shape, held: Sequence[tuple[int, float]] = ()
    ) -> Shape:
        if not (histogram.news or histogram.borrowed or held):
            return prior
        held_weight = sum(weight for _, weight in held)
        news = histogram.news - self._news + abs(held_weight - self._held)
        if (
            self._shape is None
            or news > _NEWS_SHARE * histogram.weight + 0.1
            or (prior is not self._prior and histogram.weight < 3)
        ):
            self._shape = histogram.shape(prior.shares, held)
            self._news, self._held, self._prior = histogram.news, held_weight, prior
        return self._shape

    def forget(self) -> None:
        self._shape = None


class Speeds:
    def __init__(self) -> None:
        self.hits = Histogram()
        self.refusals = Histogram()
        self._hit_fit = Fitted()
        self._refusal_fit = Fitted()
        self._own_fits: dict[Cell, tuple[float, Fitted | None]] = {}

    def overall(self, prior: Shape, held: Sequence[tuple[int, float]]) -> Shape:
        return self._hit_fit.shape(self.hits, prior, held)

    def of_refusals(self, hits: Shape) -> Shape:
        if not (self.refusals.answers or self.refusals.borrowed):
            return hits
        return self._refusal_fit.shape(self.refusals, hits)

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

    def forget(self) -> None:
        """Something was seen that the shapes all but ruled out."""
        self._hit_fit.forget()
        self._refusal_fit.forget()
        self._own_fits.clear()
