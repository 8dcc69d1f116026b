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

_STRIKES = 3  # errors at or above a level, with no answer there; more where stray errors are common
_STRAY_GAIN = 0.03
_CERTAIN_REFUSALS = 8
_ANSWERS_A_TEST, _MOST_ANSWERS_A_TEST = 16, 128  # a test may cost a request, so they grow rarer
_PASSES_TO_LIFT = 3

_WINDOW = 16  # answers
_MOST_WATCHED = 1024
_GAP_MEMORY = 100  # errors
_LEAST_GAPS, _LEAST_CLOSER = 16, 0.3
_SIGNIFICANT = 3.0  # standard errors; one more after each false alarm
_FIRST_STEP = 0.02
_MOST_FUTILE_CUTS = 2
_LONGEST_RUN = 8  # of errors; a longer one is no rate limit's doing


class ConcurrencyLimit:
    """The number in flight from which on every attempt fails, while those below are answered.

    One stray error below it does not undo it, and one answer above it only raises it."""

    def __init__(self) -> None:
        self.limit = math.inf
        self._refusals = self._passes = 0  # in a row, of the attempts at the limit
        self._since_test = 0  # answers
        # Errors below the limit with no answer up there, and the least in flight at one of them.
        self._strikes, self._lowest = 0, math.inf
        self._errors_in_a_row = 0
        self._stray_share = 0.0

    @property
    def certain(self) -> bool:
        return self._refusals >= _CERTAIN_REFUSALS

    def admits(self, in_flight: int) -> bool:
        if in_flight < self.limit:
            return True
        rest = _ANSWERS_A_TEST * max(self._refusals - _CERTAIN_REFUSALS, 1)
        return self._since_test >= (1 if self._passes else min(rest, _MOST_ANSWERS_A_TEST))

    def begin(self, in_flight: int) -> None:
        if in_flight >= self.limit:
            self._since_test = 0

    def answered(self, in_flight: int) -> None:
        self._since_test += 1
        self._errors_in_a_row = 0
        self._stray_share *= 1 - _STRAY_GAIN
        if in_flight >= self._lowest:
            self._stray_share += _STRAY_GAIN
            self._strikes, self._lowest = 0, math.inf
        if in_flight >= self.limit:
            self._refusals, self._passes = 0, self._passes + 1
            self.limit = in_flight + self._passes if self._passes < _PASSES_TO_LIFT else math.inf

    def erred(self, in_flight: int) -> bool:
        """Whether the limit explains it."""
        if in_flight >= self.limit:
            self._refusals, self._passes = self._refusals + 1, 0
            return True
        self._errors_in_a_row += 1
        self._strikes, self._lowest = self._strikes + 1, min(self._lowest, in_flight)
        if self._errors_in_a_row >= _STRIKES:  # an outage, of which its refusals may have been part
            self.limit, self._refusals = math.inf, 0
        amid_answers = self._strikes > self._errors_in_a_row
        if (
            amid_answers
            and self._lowest
            and self._strikes >= _STRIKES + int(10 * self._stray_share)
        ):
            self.limit, self._refusals = self._lowest, self._strikes
            self._lowest = math.inf
            self._strikes = self._passes = self._since_test = self._errors_in_a_row = 0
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

    def admits_in(self, now: float) -> float:
        """Seconds."""
        return 0.0 if self.admits(now) else (1 - self._tokens_at(now)) / self.rate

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
        # Errors at a rate far below the limit are none of its doing.
        if self._futile_cuts <= _MOST_FUTILE_CUTS and served > self.rate / 2:
            self._cut(min(served, self.rate), now)
        else:
            self.rate, self._futile_cuts = math.inf, 0
            self._significant += not self._ever_helped

    def _cut(self, rate: float, now: float) -> None:
        self.rate, self._step = rate * (1 - _FIRST_STEP), _FIRST_STEP
        self._tokens, self._filled_at = 0.0, now
        self._begun.clear()
