"""Limits that a resource enforces with bare errors, such as 429 or 503 with no Retry-After.

Both are learned from which attempts fail, since an adapter need not know what an error means, and
both keep testing whether the limit is still there.
"""

from __future__ import annotations

import itertools
import math
import statistics
from bisect import bisect_right
from collections import Counter, deque

import numpy as np

_STRIKES = 3  # errors at or above a level, with no answer there
_CERTAIN_STRIKES = 8
_ANSWERS_A_TEST = 16  # so about one attempt in this many is spent on testing the limit

_WINDOW = 16  # answers
_MOST_WATCHED = 1024
_GAP_MEMORY = 100  # errors
_LEAST_GAPS, _LEAST_CLOSER = 16, 0.3
_SIGNIFICANT = 3.0  # standard errors; one more after each false alarm
_FIRST_STEP = 0.02
_MOST_FUTILE_CUTS = 2
_LONGEST_RUN = 8  # of errors; a longer one is no rate limit's doing


class ConcurrencyLimit:
    """The number in flight from which on every attempt fails, while those below are answered."""

    def __init__(self) -> None:
        self.limit = math.inf
        self._lowest = math.inf  # the least in flight at an error since the last answer up there
        self._strikes = 0
        self._answers = 0  # since the last attempt at the limit, or else since the first strike

    @property
    def certain(self) -> bool:
        return self._strikes >= _CERTAIN_STRIKES

    def admits(self, in_flight: int) -> bool:
        return in_flight < self.limit or self._answers >= _ANSWERS_A_TEST

    def begin(self, in_flight: int) -> None:
        if in_flight >= self.limit:
            self._answers = 0

    def answered(self, in_flight: int) -> None:
        self._answers += 1
        if in_flight >= self._lowest:
            self.limit = self._lowest = math.inf
            self._strikes = 0

    def erred(self, in_flight: int) -> bool:
        """Whether the limit explains it."""
        if in_flight >= self.limit:
            self._strikes += 1
            return True
        if not self._strikes or self.limit < math.inf:
            self._strikes = self._answers = 0
        self.limit, self._lowest = math.inf, min(self._lowest, in_flight)
        self._strikes += 1
        if self._strikes >= _STRIKES and self._answers and self._lowest:
            self.limit = self._lowest
        return in_flight >= self.limit


class RateLimit:
    """Attempts a second, kept by a token bucket.

    A limit is suspected when errors follow an answered attempt more closely than answers do. The
    rate is then cut to that of the answers. If that does not stop the errors, they have another
    cause and the limit is dropped. While there are none, the rate rises ever faster.
    """

    def __init__(self) -> None:
        self.rate = math.inf
        self.watching = False  # from an error until there is no more sign of a limit
        self._tokens = self._filled_at = 0.0
        self._begun: deque[float] = deque(maxlen=_MOST_WATCHED)  # the attempts of this window
        self._errors: deque[float] = deque(maxlen=_MOST_WATCHED)  # when each of those began
        self._gaps: deque[float] = deque(maxlen=_GAP_MEMORY)  # of errors, in gaps between answers
        self._run = 0
        self._step = _FIRST_STEP
        self._futile_cuts = 0
        self._significant = _SIGNIFICANT
        self._ever_helped = False

    def admits(self, now: float) -> bool:
        return self.rate == math.inf or self._tokens_at(now) >= 1

    def _tokens_at(self, now: float) -> float:
        return min(self._tokens + (now - self._filled_at) * self.rate, 2 + self.rate / 20)

    def begin(self, now: float) -> None:
        self._begun.append(now)
        if self.rate < math.inf:
            self._tokens, self._filled_at = max(self._tokens_at(now) - 1, 0.0), now

    def erred(self, began: float) -> bool:
        """Whether the limit explains it."""
        self.watching = True
        self._errors.append(began)
        self._run += 1
        return self.rate < math.inf and self._run <= _LONGEST_RUN

    def answered(self, began: float, now: float) -> None:
        """Attempts that began no later and have not erred count as accepted, however slow."""
        self._run = 0
        begun = self._begun
        if len(begun) <= _WINDOW or begun[_WINDOW] > began:
            return
        refused = Counter(self._errors)
        errors: list[float] = []
        accepted: list[float] = []
        for at in itertools.takewhile(began.__ge__, begun):
            refused[at] -= 1
            (errors if refused[at] >= 0 else accepted).append(at)
        if len(accepted) <= _WINDOW or accepted[0] == accepted[-1]:
            return
        first, last = accepted[0], accepted[-1]
        self._begun = deque([last, *(at for at in begun if at > began)], _MOST_WATCHED)
        self._errors = deque((at for at in self._errors if at > began), _MOST_WATCHED)
        errors = [at for at in errors if first <= at <= last]
        served = (len(accepted) - 1) / (last - first)
        if self.rate < math.inf:
            self._adjust(served, len(errors), now)
        elif self._errors_follow_closely(accepted, errors, served):
            self._gaps.clear()
            self._cut(served, now)
        self.watching = bool(errors or self._errors) or self.rate < math.inf
        if not self.watching:
            self._begun.clear()

    def _errors_follow_closely(
        self, answers: list[float], errors: list[float], rate: float
    ) -> bool:
        # The errors between two answers are one sample, or an outage would pass for many.
        for after, run in itertools.groupby(errors, lambda at: bisect_right(answers, at) - 1):
            self._gaps.append((statistics.fmean(run) - answers[after]) * rate)
        if (count := len(self._gaps)) < _LEAST_GAPS or not errors:
            return False
        # Errors that have nothing to do with the rate have gaps like the answers' own.
        usual = [(later - at) * rate for at, later in itertools.pairwise(answers)]
        variance = float(max(np.var(usual), np.var(self._gaps)))
        closer = 1 - sum(self._gaps) / count
        return closer > max(self._significant * math.sqrt(variance / count), _LEAST_CLOSER)

    def _adjust(self, served: float, errors: int, now: float) -> None:
        if not errors:
            self._futile_cuts, self._ever_helped = 0, True
            self.rate *= 1 + self._step
            self._step *= 1.5
            if self._step > 1:
                self.rate = math.inf
            return
        self._futile_cuts += 1
        if self._futile_cuts <= _MOST_FUTILE_CUTS:
            self._cut(min(served, self.rate), now)
        else:
            self.rate, self._futile_cuts = math.inf, 0
            self._significant += not self._ever_helped

    def _cut(self, rate: float, now: float) -> None:
        self.rate, self._step = rate * (1 - _FIRST_STEP), _FIRST_STEP
        self._tokens, self._filled_at = 0.0, now
        self._begun.clear()
