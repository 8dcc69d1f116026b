"""A resource's delays: a Kaplan-Meier estimate at each of three levels, each the prior of the next.

    all resources   from the first few attempts on each, and a vague prior up to the timeout
    the resource    starts from that, or from its stated delay
    a context       only once it is seen to differ, or if its hint gives a delay

Refusals have an estimate of their own, so that failing fast does not make a resource look quick.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

from seqaccess.estimation import bins
from seqaccess.estimation.contexts import Contexts, context_of
from seqaccess.estimation.kaplan_meier import Distribution, Histogram, Survival
from seqaccess.model.forecast import Cue

_MOST_CONTEXTS = 256
_MOST_KNOWN = 10_000  # attempts
_SHARED_ATTEMPTS = 6.0  # a resource's first, which go into the guess at the others


class Population:
    """The best guess at a resource of which little is known."""

    def __init__(self) -> None:
        self._histogram = Histogram()
        self._news = 0.0
        self._guesses: dict[tuple[float, float | None], Survival] = {}

    def update(self, tick: int, index: int, weight: float, known: float, *, cut: bool) -> None:
        """Take an attempt on a resource that has had the weight `known` before."""
        if known < 10 * _SHARED_ATTEMPTS:
            self._histogram.add(
                tick, index, weight / (1 + (known / _SHARED_ATTEMPTS) ** 2), cut=cut
            )

    def predict(self, timeout: float, stated: float | None) -> Survival:
        if self._histogram.news > 1.3 * self._news or len(self._guesses) > _MOST_CONTEXTS // 4:
            self._news = self._histogram.news
            self._guesses.clear()
        if (guess := self._guesses.get((timeout, stated))) is None:
            if stated is None:
                vague = bins.vague(timeout, max(self._histogram.answers, default=None))
                # Resources differ by a fifth or so even where they are alike.
                prior = self._histogram.fit(Distribution(vague), 3.0, width=3.2).whole
            else:
                prior = Distribution(bins.around(stated))
            guess = self._guesses[timeout, stated] = Histogram().fit(prior)
        return guess


class _Fitted:
    """A histogram with its estimate, which is made again when a tenth of its attempts are new.
    After a silence, which matters more, only those that it still remembers are counted."""

    def __init__(self) -> None:
        self.histogram = Histogram()
        self.differs = False
        self._fit: Survival | None = None
        self._prior: Survival | None = None
        self._news = 0.0

    def outdate(self) -> None:
        self._fit = None

    def predict(self, prior: Survival) -> Survival:
        histogram = self.histogram
        if not (histogram.news or histogram.borrowed):
            return prior
        known = histogram.weight if histogram.last_cut > self._news else histogram.news
        if (
            self._fit is None
            or histogram.news - self._news > 0.1 * min(known, _MOST_KNOWN) + 0.05
            or (prior is not self._prior and histogram.weight < 20)  # it still leans on the prior
        ):
            self._fit = histogram.fit(prior.whole)
            self._news, self._prior = histogram.news, prior
        return self._fit


class Delays:
    def __init__(self, population: Population, timeout: float, stated: float | None) -> None:
        self._population = population
        self._timeout = timeout
        self._stated = stated
        self._hits = _Fitted()  # and silences
        self._refusals = _Fitted()
        self._contexts: Contexts[_Fitted] = Contexts()

    @property
    def hits(self) -> Histogram:
        return self._hits.histogram

    @property
    def refusals(self) -> Histogram:
        return self._refusals.histogram

    def in_context(self, context: Hashable) -> Histogram | None:
        return self._contexts[context].histogram if context in self._contexts else None

    def predict(self, cue: Cue) -> tuple[Survival, Distribution]:
        """Of an attempt that is not refused, and of a refusal."""
        stated = self._stated if cue.delay is None else cue.delay
        delays = self._population.predict(self._timeout, stated)
        if cue.delay is None:
            delays = self._hits.predict(delays)
        refusals = self._refusals.predict(delays)
        own = self._contexts.get(context_of(cue))
        if own and (own.differs or cue.delay is not None):
            delays = own.predict(delays)
        return delays, refusals.usual

    def update(self, cue: Cue, tick: int, index: int, weight: float, *, cut: bool) -> None:
        """Take a hit in this bin, or a wait that was `cut` there."""
        self._population.update(tick, index, weight, self.hits.news, cut=cut)
        self.hits.add(tick, index, weight, cut=cut)
        if (context := context_of(cue)) is not None:
            own, _ = self._contexts.use(context, _Fitted, _MOST_CONTEXTS)
            before = own.histogram.news
            own.histogram.add(tick, index, weight, cut=cut)
            # Looked at again each time that the evidence has grown by a third, or by a hundred.
            if _review(before) != _review(own.histogram.news):
                own.differs = self._differs(own.histogram)

    def missed(self, tick: int, index: int, count: float) -> None:
        """A miss takes much the same way as a hit, so it helps the guess at those too."""
        self._population.update(tick, index, count, self.refusals.news + self.hits.news, cut=False)
        self.refusals.add(tick, index, count)

    def _differs(self, own: Histogram) -> bool:
        """By four standard errors, and by enough to matter."""
        weight, mean, variance = own.moments()
        if weight < 2 or own.weight >= 0.98 * self.hits.weight:
            return False
        _, overall_mean, overall_variance = self.hits.moments()
        error = math.sqrt((variance + overall_variance / max(weight, 1.0)) / max(weight, 1.0))
        return abs(mean - overall_mean) > max(4 * error, 0.3 * math.sqrt(variance), 2.0)

    def outdate(self) -> None:
        """Something has been seen that the estimates must show at once."""
        self._hits.outdate()
        self._refusals.outdate()

    def forget(self, tick: int) -> None:
        """The delays have changed. All that stays is a hint of the old answers."""
        self.hits.keep_only()
        self.hits.replace(tick, self.hits.own(self.hits.answers), {})
        self._contexts.clear()
        self.outdate()

    def borrow(self, hits: dict[int, float], refusals: dict[int, float]) -> None:
        self.hits.borrowed, self.refusals.borrowed = hits, refusals
        self.outdate()

    def share(self, tick: int) -> None:
        """Let the guess at other resources know of delays that were restored."""
        for index, count in self.hits.answers.items():
            self._population.update(tick, index, 3 * count / self.hits.weight, 0.0, cut=False)

    def restore(self, context: Hashable, histogram: Histogram) -> None:
        if context is not None and histogram.weight:
            own, _ = self._contexts.use(context, _Fitted, _MOST_CONTEXTS)
            own.histogram, own.differs = histogram, self._differs(histogram)


def _review(news: float) -> int:
    return int(3.5 * math.log1p(news) + news / 100)
