"""Plain counters of what a resource has done lately. The safeguards rest on these and not on the
estimator, so that they hold whatever it says."""

from __future__ import annotations

import math

from seqaccess.runtime.cuts import Cuts
from seqaccess.runtime.late_answers import LateAnswers

_TYPICAL_GAIN, _RECENT_GAIN = 0.02, 0.25
_HIGH_UP, _HIGH_DOWN = 1.2, 0.996  # these balance where 2% of the answers are slower
_PEAK_FADE = 0.998
_HIT_STEP, _FIRST_HITS = 1.05, 4  # it begins as the least of the first


class History:
    """Delays are in seconds, and 0 until the resource has answered."""

    def __init__(self) -> None:
        self.least = self.median = self.high = self.peak = 0.0
        self.typical = self.recent = 0.0  # means
        self.quick_hit = 0.0  # the first quartile of its hits; misses may be far quicker
        self._hits = 0
        self.answers = 0
        self.answered_at = self.silenced_at = self.sampled_until = -math.inf
        self.silences = 0  # in a row, up to its last attempt
        self.failures = 0  # of any kind, in a row
        self.run_began_at = -math.inf  # its latest run of failures, which may be over
        self.silent_share = 0.0  # of its answers, those that came after a silence
        self.tried = 0  # the number of the last request that asked it
        self.judged = 0  # and of the last whose attempt told whether it is worth asking
        self.tried_at = -math.inf
        self.failing_since: tuple[int, float] | None = None  # a request's number, and the time
        self.looks = 0  # since it last answered
        self.cuts, self.cuts_if_hung = Cuts(hung=False), Cuts(hung=True)
        self.late_answers = LateAnswers()
        self.listener: object = None  # the attempt that stays while others leave it for hung
        # Where an attempt was last cut sooner than planned. The planner is told of that limit, or
        # it would count for ever on a wait that never comes.
        self.longest_wait: float | None = None

    def answered(self, delay: float, now: float) -> None:
        """Take a hit or a miss."""
        self.answers = answers = self.answers + 1
        if answers == 1:
            self.least = self.median = self.high = self.peak = delay + 1e-9
            self.typical = self.recent = delay + 1e-9
        gain = _TYPICAL_GAIN if answers * _TYPICAL_GAIN > 1 else 1 / answers
        self.typical += (delay - self.typical) * gain
        self.recent += (delay - self.recent) * _RECENT_GAIN
        median, high = self.median, self.high
        step = 1 + 2 * gain
        self.median = min(median * step, delay) if delay > median else max(median / step, delay)
        self.high = min(high * _HIGH_UP, delay) if delay > high else high * _HIGH_DOWN
        self.least = delay if delay < self.least else self.least / _PEAK_FADE
        self.peak = delay if delay > self.peak else self.peak * _PEAK_FADE
        self.answered_at = now
        if self.longest_wait and 2 * delay > self.longest_wait:
            self.longest_wait = None
        if self.failing_since or self.silent_share:
            self.silent_share += (bool(self.silences) - self.silent_share) * _TYPICAL_GAIN * 2
            self.silences, self.failures, self.failing_since = 0, 0, None
        self.looks = 0

    def hit(self, delay: float) -> None:
        quick, self._hits = self.quick_hit or math.inf, self._hits + 1
        if self._hits <= _FIRST_HITS:
            quick = min(quick, delay + 1e-9)
        self.quick_hit = min(max(delay, quick / _HIT_STEP**3), quick * _HIT_STEP)

    @property
    def usual(self) -> float:
        return self.typical if self.typical > self.recent else self.recent

    @property
    def is_unusually_silent(self) -> bool:
        """On a lossy link that takes more silences in a row."""
        return self.silences > 1 + 30 * self.silent_share

    def slowed_to(self, delay: float) -> None:
        self.recent, self.high = delay, max(self.high, delay)

    def failed(self, silent: bool, now: float) -> None:
        self.silences = self.silences + 1 if silent else 0
        self.silenced_at = now if silent else self.silenced_at
        self.failures += 1
        self.run_began_at = self.run_began_at if self.failing_since else now
        self.failing_since = self.failing_since or (self.tried, now)
