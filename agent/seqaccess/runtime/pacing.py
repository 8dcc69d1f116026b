"""Staying under a rate limit that is enforced with pauses, such as 429 with Retry-After.

Running into such a limit again and again wastes what the resource could have served during the
pauses. If it accepted n attempts from one pause to the next, its limit lies between n over that
whole period and n over the part after the pause. Attempts are spaced at a rate between the two,
which rises to find the limit again:

    rate = n / (period - pause / 2) * exp((x + x^2) / 12),    x = attempts since / 2n

It stays near the rate in use, or the next burst would meet a rate that was never tried.
Pauses have other causes too, so pacing is kept only while it gets more through than before.

Even when it is not kept, a backlog that has waited for a pause goes at twice the rate at which it
built up. All at once, it would earn the next pause.
"""

from __future__ import annotations

import math

_LEAST_PERIODS = 2  # in a row; twice as many after each time that pacing was no use
_LEAST_PAUSED = 0.05  # of a period: less is not worth avoiding
_LEAST_GAIN = 1.05
_BURST = 2  # attempts
_HEADROOM = 1.6  # over the rate in use
_FIRST_SPAN = 16  # the first rate is a rough guess, and rises quickly
_PERIODS_KEPT = 16  # with no pause
_LEAST_BACKLOG = 4
_GAP_GAIN = 1 / 8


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


class Pacing:
    def __init__(self, now: float, until: float) -> None:
        """From a resource's first pause."""
        self._pause = now, until  # the one that began this period
        self._next_pause: tuple[float, float] | None = None  # and the one that has ended it
        self._accepted = self._periods = 0
        self._span = 0  # the 2n above, which falls only by a quarter at a time
        self._periods_needed = _LEAST_PERIODS
        self._unpaced = self._start = 0.0
        self._gained = False  # in the last period, which excuses one that does not
        self._next_at = self._ends_at = self._begun_at = -math.inf
        self._gap = math.inf  # between its latest attempts
        self._backlog = Backlog(0, now, now)

    def rate(self, now: float) -> float:
        """In attempts a second; infinite unless it is being paced."""
        # Not sooner: until then, more of the period's attempts may turn out to have been refused.
        if self._next_pause and now >= self._next_pause[1]:
            self._end_period(*self._next_pause)
        return self._paced_rate(now) if now < self._ends_at else self._backlog.rate(now)

    def _paced_rate(self, now: float) -> float:
        x = min(self._accepted / self._span, 10.0)
        mean_gap = (now - self._pause[1]) / max(self._accepted, 1e-9)
        in_use = 1 / max(min(mean_gap, max(self._gap, now - self._begun_at)), 1e-9)
        return min(self._start * math.exp((x + x * x) / 12), max(self._start, _HEADROOM * in_use))

    def next_turn(self, now: float) -> float:
        return max(self._next_at - (_BURST - 1) / self.rate(now), now)

    def book(self, now: float) -> float:
        """Take the next turn, and return its time."""
        turn, spacing = self.next_turn(now), 1 / self.rate(now)
        # No burst has been saved up during the pause.
        self._next_at = max(self._next_at, now, self._pause[1] + spacing) + spacing
        return turn

    def wait_for_pause(self, request: int, now: float, until: float) -> None:
        """`request` counts the agent's requests so far."""
        if now >= self._backlog.until:
            self._backlog = Backlog(request, now, until)
        self._backlog.add(request, now, until)

    def begin(self, now: float) -> None:
        gap = now - self._begun_at if self._accepted > 0 else math.inf
        self._gap = self._gap + (gap - self._gap) * _GAP_GAIN if self._accepted > 1 else gap
        self._accepted, self._begun_at = self._accepted + 1, now

    def refused(self, began: float, now: float, until: float) -> None:
        """An attempt has been told to pause. The turns that were booked are void."""
        if began >= self._pause[1]:
            self._accepted -= 1
            since, earlier = self._next_pause or (now, until)
            self._next_pause, self._next_at = (since, max(until, earlier)), -math.inf

    def _end_period(self, since: float, until: float) -> None:
        accepted, length = self._accepted, since - self._pause[0]
        paused, paced = self._pause[1] - self._pause[0], since < self._ends_at
        expired = -math.inf < self._ends_at <= since
        reached = self._paced_rate(since) if paced else 0.0
        self._pause, self._next_pause = (since, until), None
        self._accepted, self._ends_at = 0, -math.inf
        if accepted < _BURST or not (paced or expired or paused > _LEAST_PAUSED * length):
            self._periods = 0
            return
        rate = accepted / length
        if not paced:
            self._unpaced = min(rate, self._unpaced) if self._periods else rate
            self._periods += 1
        gained = paced and rate >= _LEAST_GAIN * self._unpaced
        if paced and not (gained or self._gained):
            self._periods, self._periods_needed = 0, 2 * self._periods_needed
        self._gained = gained
        if self._periods >= self._periods_needed:
            # A rate that has held for long, or half of one that was reached, is safe as well.
            lasted = accepted > self._span and (paced or expired)
            self._start = max(accepted / (length - paused / 2), self._start * lasted, reached / 2)
            self._span = max(2 * accepted, self._span * paced * 3 // 4) if paced else _FIRST_SPAN
            self._ends_at = until + _PERIODS_KEPT * length
