"""Plain counters of what a resource has done lately. The safeguards rest on these and not on the
estimator, so that they hold whatever it says."""

from __future__ import annotations

import math

_TYPICAL_GAIN, _RECENT_GAIN = 0.02, 0.25
_HIGH_UP, _HIGH_DOWN = 1.2, 0.996  # these balance where 2% of the answers are slower
_PEAK_FADE = 0.998
_FIRST_FUTILE_CUTS = 2
_FUTILE_MEMORY = 500  # answers, none of which needed the longer wait


class History:
    """Delays are in seconds, and 0 until the resource has answered."""

    def __init__(self) -> None:
        self.typical = self.recent = self.high = self.peak = 0.0
        self.answers = 0
        self.answered_at = -math.inf
        self.silences = 0  # in a row, up to its last attempt
        self.silent_share = 0.0  # of its answers, those that came after a silence
        self.tried = 0  # the number of the last request that asked it
        self.tried_at = -math.inf
        self.failing_since: tuple[int, float] | None = None  # a request's number, and the time
        self.looks = 0  # since it last answered
        # When an attempt is cut sooner than planned, the planner is told of that limit, or it would
        # count for ever on a wait that never comes. If the request fails all the same, the planner
        # has its way instead, until the resource answers or has been given all that was planned.
        self.longest_wait: float | None = None
        self.overruled_in_vain = False
        self._futile_cuts = self._quick_answers = 0
        self._cut_at, self._cut_after = -math.inf, 0.0
        self._most_futile_cuts = _FIRST_FUTILE_CUTS

    def answered(self, delay: float, now: float) -> None:
        """Take a hit or a miss."""
        self.answers += 1
        self.overruled_in_vain = False
        if self.longest_wait and 2 * delay > self.longest_wait:
            self.longest_wait = None
        if self._futile_cuts:
            self._quick_answers = 0 if delay > self._cut_after else self._quick_answers + 1
            if self._quick_answers > _FUTILE_MEMORY:
                self._futile_cuts = 0
        if self.answers == 1:
            self.typical = self.recent = self.high = self.peak = delay + 1e-9
        self.typical += (delay - self.typical) * max(_TYPICAL_GAIN, 1 / self.answers)
        self.recent += (delay - self.recent) * _RECENT_GAIN
        self.high = (
            min(self.high * _HIGH_UP, delay) if delay > self.high else self.high * _HIGH_DOWN
        )
        self.peak = delay if delay > self.peak else self.peak * _PEAK_FADE
        self.silent_share += (bool(self.silences) - self.silent_share) * _TYPICAL_GAIN * 2
        self.answered_at, self.silences, self.failing_since, self.looks = now, 0, None, 0

    def failed(self, silent: bool, now: float) -> None:
        self.silences = self.silences + 1 if silent else 0
        self.failing_since = self.failing_since or (self.tried, now)

    @property
    def cuts_are_futile(self) -> bool:
        """Whether requests keep failing after its attempt was cut short: then it may be that all
        resources are slow for some keys, and only waiting on one can serve those."""
        return self._futile_cuts >= self._most_futile_cuts

    def was_cut(self, timeout: float, *, overruled: bool, request_late: bool) -> None:
        self.overruled_in_vain = overruled and request_late
        if request_late:
            self.longest_wait = None
        elif overruled:
            self.longest_wait = timeout

    def cut_paid(self) -> None:
        self._futile_cuts = 0

    def cut_in_vain(self, began: float, ended: float) -> None:
        """Attempts that were in flight together count once, unless others were answered."""
        if began >= self._cut_at or self.answered_at > began:
            self._futile_cuts += 1
            self._cut_at, self._cut_after, self._quick_answers = ended, ended - began, 0

    def outlasted_request(self) -> None:
        """Waiting to the deadline did not help either."""
        if self.cuts_are_futile:
            self._futile_cuts, self._most_futile_cuts = 0, 4 * self._most_futile_cuts
