"""Plain counters of what a resource has done lately. The safeguards rest on these and not on the
estimator, so that they hold whatever it says."""

from __future__ import annotations

import math

_TYPICAL_GAIN, _RECENT_GAIN = 0.02, 0.25
_HIGH_UP, _HIGH_DOWN = 1.2, 0.996  # these balance where 2% of the answers are slower
_PEAK_FADE = 0.998
_FIRST_FUTILE_CUTS = 2


class History:
    """Delays are in seconds, and 0 until the resource has answered."""

    def __init__(self) -> None:
        self.typical = self.recent = self.high = self.peak = 0.0
        self.answers = 0
        self.answered_at = -math.inf
        self.silent = False  # its last attempt timed out
        self.silent_share = 0.0  # of its answers, those that came after a silence
        self.tried = 0  # the number of the last request that asked it
        self.tried_at = -math.inf
        self.failing_since: tuple[int, float] | None = None  # a request's number, and the time
        self.looks = 0  # since it last answered
        self._futile_cuts = 0
        self._most_futile_cuts = _FIRST_FUTILE_CUTS

    def answered(self, delay: float, now: float) -> None:
        """Take a hit or a miss."""
        self.answers += 1
        if self.answers == 1:
            self.typical = self.recent = self.high = self.peak = delay + 1e-9
        self.typical += (delay - self.typical) * max(_TYPICAL_GAIN, 1 / self.answers)
        self.recent += (delay - self.recent) * _RECENT_GAIN
        self.high = (
            min(self.high * _HIGH_UP, delay) if delay > self.high else self.high * _HIGH_DOWN
        )
        self.peak = delay if delay > self.peak else self.peak * _PEAK_FADE
        self.silent_share += (self.silent - self.silent_share) * _TYPICAL_GAIN * 2
        self.answered_at, self.silent, self.failing_since, self.looks = now, False, None, 0

    def failed(self, silent: bool, now: float) -> None:
        self.silent = silent
        self.failing_since = self.failing_since or (self.tried, now)

    @property
    def cuts_are_futile(self) -> bool:
        """Whether requests keep failing after its attempt was cut short: then it may be that all
        resources are slow for some keys, and only waiting on one can serve those."""
        return self._futile_cuts >= self._most_futile_cuts

    def was_cut(self, *, in_vain: bool) -> None:
        self._futile_cuts = self._futile_cuts + 1 if in_vain else 0

    def outlasted_request(self) -> None:
        """Waiting to the deadline did not help either."""
        if self.cuts_are_futile:
            self._futile_cuts, self._most_futile_cuts = 0, 4 * self._most_futile_cuts
