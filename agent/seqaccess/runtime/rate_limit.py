"""Learning a rate limit, whether it is enforced with bare errors or with pauses.

A token bucket is fitted to the refusals. Errors and pauses have other causes too. So after bare
errors, the bucket is kept to only while it clearly accounts for them, and after pauses only while
it gets more through than before. Pauses that differ in length are left alone: they say when there
is room again, so nothing is lost by waiting for them.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from seqaccess.runtime.pacing import Pace, Pacing
from seqaccess.runtime.token_bucket import AttemptLog, Bucket

_EVIDENCE_TO_BEGIN, _EVIDENCE_TO_KEEP, _LEAST_PRECISION = 11.0, 5.0, 0.6
_FIRST_FIT, _RAREST_FIT = 8, 512  # attempts between two fits, which grow rarer while they fail
_LONGEST_RUN = 8  # of errors; a longer one is no rate limit's doing
_WATCHED = 128  # answers after an error

# A period is a pause and the attempts up to the next one.
_LEAST_PERIODS = 2  # in a row; twice as many after each time that pacing was no use
_LEAST_PAUSED = 0.05  # of a period: less is not worth avoiding
_LEAST_GAIN = 1.05
_FILLS = 0.8  # a bucket that is full after this share of a pause wastes the rest
_TRIAL_BURST = 1 / 8  # of what a period let through
_PAUSES_COMPARED, _ALIKE = 8, 1.25


class _Pause(NamedTuple):
    since: float
    until: float
    length: float  # as first stated; attempts in flight may be refused later


class RateLimit(Pacing):
    """From a resource's first refusal."""

    def __init__(self) -> None:
        super().__init__()
        self._log = AttemptLog()
        self._accepted = 0  # in this period, or else since the last fit

        self._errors_in_a_row = self._answers_in_a_row = 0
        self._erred_at: float | None = None  # since the last fit
        self._refused_at = -math.inf  # while it was being paced
        self._fit_after = _FIRST_FIT

        self.pauses = False  # whether a refusal is worth avoiding at any price
        self._pause = _Pause(-math.inf, -math.inf, 0.0)  # the one that began this period
        self._next_pause: _Pause | None = None
        self._lengths: deque[float] = deque(maxlen=_PAUSES_COMPARED)  # of the pauses before it
        self._periods, self._periods_needed = 0, _LEAST_PERIODS
        self._unpaced_rate = 0.0
        self._gained = False  # in the last period, which excuses one that does not

    def rate(self, now: float) -> float:
        # Not sooner: until then, more of the period's attempts may turn out to have been refused.
        if self._next_pause and now >= self._next_pause.until:
            self._end_period(self._next_pause)
        return super().rate(now)

    def begin(self, now: float) -> None:
        self._accepted += 1
        self._log.begin(now)

    def lost(self, began: float) -> None:
        self._log.remove(began)

    def may_exceed(self, now: float) -> bool:
        """Whether a request that has no other hope may go out of turn: a refusal would do no harm,
        and none has lately borne out the limit."""
        pace = self._pace_at(now)
        sure = pace and pace.is_exact and (now - self._refused_at) * pace.rate < pace.span
        return not (self.pauses or sure)

    def is_needless(self, now: float) -> bool:
        return self._answers_in_a_row > _WATCHED and not (self.pauses or self._pace_at(now))

    def erred(self, began: float, now: float) -> bool:
        """Take a bare error. Returns whether the limit explains it."""
        if self.pauses:
            return False
        self._log.refused(began)
        self._errors_in_a_row, self._answers_in_a_row = self._errors_in_a_row + 1, 0
        self._erred_at = began
        if pace := self._pace_at(now):
            self._refused_at = now
            pace.back_off()
            if self._errors_in_a_row > 2:  # as at a limit for each window of time, after a burst
                pace.burst = max(pace.burst / 2, 1.0)
            self._void_turns(now + (pace.burst - 0.5) / pace.rate)
        return pace is not None and self._errors_in_a_row <= _LONGEST_RUN

    def answered(self, began: float, now: float) -> None:
        self._errors_in_a_row, self._answers_in_a_row = 0, self._answers_in_a_row + 1
        if self._erred_at is None or self.pauses or self._accepted < self._fit_after:
            return
        paced, bucket = self._pace_at(now), self._log.fit(max(began, self._erred_at))
        if bucket and _explains_errors(bucket, paced=paced is not None):
            if bucket.precision >= _LEAST_PRECISION:
                self._keep_to(Pace(bucket, now, 0.0, paced), now)
            self._fit_after = _FIRST_FIT
        else:
            self._pace = None
            self._void_turns()
            self._fit_after = min(self._fit_after * 5 // 4, _RAREST_FIT)
        self._accepted, self._erred_at = 0, None

    def paused(self, began: float, now: float, until: float) -> None:
        pause = self._next_pause or _Pause(now, until, until - now)
        if not self.pauses:
            self.pauses, self._log, self._pace = True, AttemptLog(), None
            self._pause, self._accepted = pause, 0
        elif began >= self._pause.until:
            self._accepted -= 1
            self._next_pause = pause._replace(until=max(pause.until, until))
        else:
            return
        self._log.refused(began)
        self._void_turns()

    def _end_period(self, pause: _Pause) -> None:
        last, accepted, before = self._pause, self._accepted, self._pace
        length, paced = pause.since - last.since, self._pace_at(pause.since)
        self._pause, self._next_pause, self._accepted, self._pace = pause, None, 0, None
        self._lengths.append(last.length)
        if accepted < 1 or not (before or last.length > _LEAST_PAUSED * length):
            self._periods = 0
            return
        rate = accepted / length
        bucket = self._log.fit(pause.since, rate)
        if not paced:
            self._unpaced_rate = min(rate, self._unpaced_rate) if self._periods else rate
            self._periods += 1
        # A limit for each window of time looks like a large bucket that loses nothing in a pause.
        # Only a trial of higher rates tells them apart.
        if not (bucket and bucket.is_exact and bucket.burst < _FILLS * bucket.most * pause.length):
            most = paced.rate if paced else accepted / max(pause.since - last.until, 1e-3)
            burst = paced.burst if paced else max(accepted * _TRIAL_BURST, 1.0)
            bucket = Bucket(min(rate, most), most, burst)
        gained = paced is not None and (bucket.is_exact or rate >= _LEAST_GAIN * self._unpaced_rate)
        if paced and not (gained or self._gained):
            self._periods, self._periods_needed = 0, 2 * self._periods_needed
        self._gained = gained
        if self._periods >= self._periods_needed and self._is_penalty(pause):
            self._keep_to(Pace(bucket, pause.until, pause.length, before), pause.until)

    def _is_penalty(self, pause: _Pause) -> bool:
        alike = sum(one / _ALIKE < pause.length < one * _ALIKE for one in self._lengths)
        return 2 * alike > len(self._lengths)


def _explains_errors(bucket: Bucket, *, paced: bool) -> bool:
    if paced:
        return bucket.evidence >= _EVIDENCE_TO_KEEP
    return bucket.evidence >= _EVIDENCE_TO_BEGIN and bucket.precision >= _LEAST_PRECISION
