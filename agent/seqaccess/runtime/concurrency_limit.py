"""A limit on the attempts in flight that a resource enforces with bare errors, such as 429 or 503.

It is learned from which attempts fail, since an adapter need not know what an error means, and it
keeps testing whether the limit is still there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

_STRIKES = 3  # errors at or above a level, with no answer there; more where stray errors are common
_STRAY_GAIN, _BY_CHANCE = 0.03, 1e-5
_CERTAIN_REFUSALS = 8
_ANSWERS_A_TEST, _MOST_ANSWERS_A_TEST = 16, 128  # a test may cost a request, so they grow rarer
_PASSES_TO_LIFT, _TRIAL_LEAD = 3, 4
_FULLEST_FADE = 0.99
_SHORT_OF = 0.9  # replies on their way blur a limit


@dataclass(slots=True)
class _Trial:
    """Of a higher limit, with what to go back to."""

    limit: float
    refusals: int
    lead: int = 0  # of answers over errors, from the old limit up


class ConcurrencyLimit:
    """The number in flight from which on every attempt fails, while those below are answered.

    One stray error below it does not undo it. An answer above it raises it on trial, since the
    count includes replies that are on their way, and as many errors there take that back."""

    def __init__(self) -> None:
        self.limit = self.workers = math.inf  # the latter as its queue has shown them
        self._refusals = self._passes = 0  # in a row, of the attempts at the limit
        self._since_test = 0  # answers
        self._trial: _Trial | None = None
        # Errors below the limit with no answer up there, and the least in flight at one of them.
        self._strikes, self._lowest = 0, math.inf
        self._errors_in_a_row = 0
        self._stray_share = 0.0
        self._fullest = 0.0  # the most in flight at a recent answer
        self._ever_passed = False
        self._has_answered = False  # since its last refusal

    @property
    def certain(self) -> bool:
        return self._refusals >= _CERTAIN_REFUSALS or self._ends_queue

    @property
    def _ends_queue(self) -> bool:
        """Then going nearer to it risks a refusal, and gets no more through."""
        return 2 * self.workers < self.limit < math.inf

    @property
    def is_in_doubt(self) -> bool:
        """Then its errors may as well be those of a rate limit."""
        return self._ever_passed and not self.certain

    def is_near(self, in_flight: int) -> bool:
        """Only if it has lately been reached, or sparing it would keep a false one for ever."""
        return 2 * in_flight >= self.limit and self._since_test < _MOST_ANSWERS_A_TEST

    def admits(self, in_flight: int) -> bool:
        if self._ends_queue:
            return in_flight < _SHORT_OF * self.limit or self._since_test >= _MOST_ANSWERS_A_TEST
        if in_flight < self.limit:
            return True
        rest = _ANSWERS_A_TEST * max(self._refusals - _CERTAIN_REFUSALS, 1)
        return self._since_test >= (1 if self._passes else min(rest, _MOST_ANSWERS_A_TEST))

    def begin(self, in_flight: int) -> None:
        if in_flight >= self.limit:
            self._since_test = 0

    def turned_away(self) -> None:
        """A request has failed unasked. A test could have cost it no more, so one comes sooner."""
        self._since_test += 0 if self._ends_queue else _ANSWERS_A_TEST

    def answered(self, in_flight: int) -> None:
        self._since_test += 1
        self._errors_in_a_row, self._has_answered = 0, True
        self._stray_share *= 1 - _STRAY_GAIN
        self._fullest = max(self._fullest * _FULLEST_FADE, in_flight)
        if in_flight >= self._lowest:
            self._stray_share += _STRAY_GAIN
            self._strikes, self._lowest = 0, math.inf
        if in_flight >= self.limit and not self._trial and self.certain:
            self._trial = _Trial(self.limit, self._refusals)
        if self._trial and in_flight >= self._trial.limit:
            self._trial.lead += 1
            self._trial = self._trial if self._trial.lead < _TRIAL_LEAD else None
        if in_flight >= self.limit:
            self._refusals, self._passes, self._ever_passed = 0, self._passes + 1, True
            self.limit = in_flight + self._passes if self._passes < _PASSES_TO_LIFT else math.inf

    def erred(self, in_flight: int) -> bool:
        """Whether the limit explains it."""
        if self._trial and self._trial.limit <= in_flight < self.limit:
            self._trial.lead -= 1
            if not self._trial.lead:
                self.limit, self._refusals, self._trial = in_flight, self._trial.refusals, None
        if in_flight >= self.limit:
            # Once it is certain, a run counts as one refusal, since it may be an outage.
            self._refusals += self._has_answered or not self.certain
            self._passes, self._has_answered = 0, False
            return True
        self._errors_in_a_row += 1
        self._strikes, self._lowest = self._strikes + 1, min(self._lowest, in_flight)
        if self._errors_in_a_row >= _STRIKES:  # an outage, of which its refusals may have been part
            self.limit, self._refusals, self._trial = math.inf, 0, None
        amid_answers = self._strikes > self._errors_in_a_row
        telling = self._strikes >= _STRIKES and self._stray_share**self._strikes < _BY_CHANCE
        if amid_answers and self._lowest and telling:
            # Where it has lately taken more, the strikes may be one brief outage.
            most = _CERTAIN_REFUSALS if _SHORT_OF * self._fullest < self._lowest else _STRIKES
            self.limit, self._refusals = self._lowest, min(self._strikes, most)
            self._lowest, self._trial = math.inf, None
            self._strikes = self._passes = self._since_test = self._errors_in_a_row = 0
        return in_flight >= self.limit
