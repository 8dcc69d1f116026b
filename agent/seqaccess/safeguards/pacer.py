"""Whether a resource may be asked now: the pause that it asked for, and at most one learned rate.

One pause is only obeyed. A second of the same length, with answers between the two, shows a rate
limit. Attempts are then spaced a little more widely than those that earned it, and the rate creeps
up while it is used.
"""

from __future__ import annotations

import math

_LONGEST_PAUSE_SECONDS = 86400.0
_BACK_OFF = 0.7
_PAUSES_TO_REGAIN, _LEAST_GAIN = 6, 1.05  # the rate that was refused, or at least this much more
_ALIKE = 1.25  # pauses that differ more say when there is room, and are only obeyed
_LIFETIME = 50  # pauses


class Pacer:
    def __init__(self) -> None:
        self.paused_until = self.ready_at = self.lapses_at = -math.inf
        self._rate = math.inf  # attempts a second
        self._refused_at = -math.inf
        self._answers = 0  # since then
        self._growth, self._seconds = 1.0, 0.0  # the latter of the last pause

    def rate(self, now: float) -> float:
        return self._rate if now < self.lapses_at else math.inf

    def turn_of(self, began: float, deadline: float) -> float:
        """For a request that came during the pause. Those go at twice the rate at which they came,
        since all at once they would earn the next."""
        end = self.paused_until
        return end + max(min(began - self._refused_at, deadline - end), 0.0) / 2

    def begin(self, now: float) -> None:
        if (rate := self.rate(now)) < math.inf:
            if now < self.ready_at + 1 / rate:
                self._rate *= self._growth
            self.ready_at = now + 1 / self._rate

    def answered(self) -> None:
        self._answers += 1

    def pause(self, seconds: float, sent: float, now: float) -> None:
        seconds = min(seconds, _LONGEST_PAUSE_SECONDS)
        if sent >= self.paused_until:  # else it was on its way when the last pause began
            is_alike = self._seconds / _ALIKE <= seconds <= self._seconds * _ALIKE
            if self._answers and now < self.lapses_at and is_alike:
                # Both times its bucket was empty, so it takes at least what it has answered since.
                least = self._answers / (now - self._refused_at)
                refused = min(self._rate, self._answers / (now - self.paused_until + 1e-9))
                self._rate = max(least, _BACK_OFF * refused)
                # The more attempts a pause wastes, the longer until the next is risked.
                attempts = _PAUSES_TO_REGAIN * (1 + self._rate * seconds)
                self._growth = max(refused / self._rate, _LEAST_GAIN) ** (1 / attempts)
            elif now >= self.lapses_at:
                self._rate = math.inf
            self._refused_at, self._answers, self._seconds = now, 0, seconds
            self.lapses_at = now + _LIFETIME * seconds
        self.paused_until = max(self.paused_until, now + seconds)
        self.ready_at = max(self.ready_at, self.paused_until)
