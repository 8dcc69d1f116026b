"""Making the attempts on a resource take turns, by a token bucket of our own.

The rate starts at the least that fits the refusals, and rises while it holds attempts back: first
to the most that fits, then ever faster, in case the limit has been raised. The dearer a refusal,
the more slowly it does so:

    rate = least * (most / least)^sqrt(min(x, 1)) * exp(x^4 / 32),    x = attempts held back / span

Even with no known limit, a backlog that has waited for a pause goes at twice the rate at which it
built up. All at once, it would earn the next pause.
"""

from __future__ import annotations

import math

from seqaccess.runtime.token_bucket import Bucket

_MARGIN = 0.98  # for jitter on the way
_WIDEST = 3  # of the rates that fit, the highest are the likeliest
_LEAST_SPAN, _MOST_SPAN = 8, 64  # times the attempts that a refusal wastes
_WASTED = 2  # attempts, besides those of the pause
_LIFTED = 4  # spans
_SPANS_KEPT = 16  # in time, with no refusal
_LEAST_BACKLOG = 4


class Backlog:
    """The requests that wait for one pause. The rate is of all the agent's requests meanwhile, so
    that a few which have nowhere else to go do not hold back the rest."""

    def __init__(self, request: int, now: float, until: float) -> None:
        self._first, self._since, self.until = request, now, until
        self._rate = math.inf

    def add(self, request: int, now: float, until: float) -> None:
        self.until = until
        if request - self._first >= _LEAST_BACKLOG and now > self._since:
            self._rate = 2 * (request - self._first) / (now - self._since)

    def rate(self, now: float) -> float:
        """Until it has caught up with the requests that came after it."""
        return self._rate if now < 2 * self.until - self._since else math.inf


class Pace:
    """The rate and the burst that are kept to, from one fit to the next."""

    _least: float
    span: float
    _lasted = _held_back = 0

    def __init__(self, bucket: Bucket, now: float, pause: float, before: Pace | None) -> None:
        least = max(bucket.least, bucket.most / _WIDEST)
        lasted = max(before._lasted, before._held_back) if before else 0
        if before and before._least < bucket.most and 2 * lasted > before.span:
            least = max(least, before._least)  # the log may not reach back to what showed it
        self._least, self._width = least, math.log(bucket.most / least)
        self.burst, self.is_exact = bucket.burst, bucket.is_exact
        if before and not bucket.is_exact:
            self.burst = min(self.burst, 2 * before.burst)
        wasted = least * pause + _WASTED
        self.span = min(max(2 * lasted, _LEAST_SPAN * wasted), _MOST_SPAN * wasted)
        self.ends_at = now + _SPANS_KEPT * self.span / least
        self.rate = least * _MARGIN

    def back_off(self) -> None:
        self._lasted = max(self._lasted, self._held_back)
        self._held_back, self.rate = 0, self._least * _MARGIN

    def hold_back(self) -> None:
        self._held_back += 1
        x = self._held_back / self.span
        self.rate = self._least * _MARGIN * math.exp(self._width * min(x, 1) ** 0.5 + x**4 / 32)
        if x > _LIFTED:
            self.ends_at = -math.inf


class Pacing:
    """A base of `RateLimit`."""

    def __init__(self) -> None:
        self._pace: Pace | None = None
        self._full_at = -math.inf  # when the bucket will be, after the turns that are booked
        self.edition = 0  # turns that were booked in an earlier one are void
        self._backlog = Backlog(0, -math.inf, -math.inf)

    def rate(self, now: float) -> float:
        """In attempts a second; infinite unless it is being paced."""
        pace = self._pace_at(now)
        return pace.rate if pace else self._backlog.rate(now)

    def _pace_at(self, now: float) -> Pace | None:
        return self._pace if self._pace and now < self._pace.ends_at else None

    def next_turn(self, now: float) -> float:
        spacing, pace = 1 / self.rate(now), self._pace_at(now)
        return max(self._full_at - (pace.burst - 1) * spacing if pace else self._full_at, now)

    def book(self, now: float) -> float:
        """Take the next turn, and return its time."""
        turn, spacing, pace = self.next_turn(now), 1 / self.rate(now), self._pace_at(now)
        if pace and self._full_at - now > (pace.burst - 1.5) * spacing:
            pace.hold_back()
        self._full_at = max(self._full_at, now) + spacing
        return turn

    def wait_for_pause(self, request: int, now: float, until: float) -> None:
        """`request` counts the agent's requests so far."""
        if now >= self._backlog.until:
            self._backlog = Backlog(request, now, until)
        self._backlog.add(request, now, until)

    def _keep_to(self, pace: Pace, empty_at: float) -> None:
        self._pace = pace
        self._full_at = max(self._full_at, empty_at + (pace.burst - 1) / pace.rate)

    def _void_turns(self, full_at: float = -math.inf) -> None:
        self._full_at = full_at
        self.edition += 1
