"""Whether a resource is down.

                 an unlikely run                 the rest is over
        closed ------------------->  open  ------------------------>  half-open
           ^                          | ^-------- a probe begins -------- |
           +------- any answer -------+-----------------------------------+

A run is the failures since the last answer, and the attempts since then that are overdue. If a
share f of the resource's attempts usually fail, its chance is

    f ^ failures * max(f, 1/2) ^ overdue

So three failures open the circuit of a steady mirror, and a lossy link's takes many more.
"""

from __future__ import annotations

import math
from collections import deque

_UNLIKELY = math.log(1e-3)
_LEAST_SHARE, _MOST_SHARE = 0.05, 0.9  # of attempts, that are taken to fail
_GAIN = 0.03


class Circuit:
    def __init__(self, share: float = 0.0) -> None:
        """`share` is f, until it has been counted."""
        self.failures = 0  # in a row
        self.is_silent = False  # the last of them was a silence, not an error
        self.failing_since = (0, -math.inf)  # the request and the time of the first of them
        self.asked_in, self.asked_at = 0, -math.inf  # the request and the time of its last attempt
        self.answered_at = -math.inf
        self.last_answered = -math.inf  # when the latest attempt to have been answered was sent
        self._share = share
        self._log_share = _log_of(share)  # as it was before this run
        self._unanswered: deque[float] = deque()  # when each was sent, since the last to end

    @property
    def has_failed(self) -> bool:
        """Whether its failures alone are enough to open it."""
        return self.failures * self._log_share < _UNLIKELY

    def is_open(self, now: float, overdue: float) -> bool:
        """Or half-open. An attempt is overdue after so many seconds with no answer to any."""
        doubt = self.failures * self._log_share - _UNLIKELY
        if doubt < 0:
            return True
        if now - self.answered_at < overdue:
            return False
        more = int(doubt / -max(self._log_share, -math.log(2)))
        return len(self._unanswered) > more and now - self._unanswered[more] >= overdue

    def sent(self, now: float) -> None:
        self._unanswered.append(now)

    def ended(self, sent: float) -> None:
        """Every attempt that was sent comes here, and then perhaps to one of the next two."""
        unanswered = self._unanswered
        while unanswered and unanswered[0] <= sent:
            unanswered.popleft()

    def answered(self, sent: float, now: float) -> None:
        self.failures, self.answered_at = 0, now
        if sent > self.last_answered:
            self.last_answered = sent
        if self._share > _LEAST_SHARE / 2:
            self._share *= 1 - _GAIN
            self._log_share = _log_of(self._share)

    def failed(self, sent: float, now: float, *, silent: bool = False) -> None:
        if not self.has_failed:  # an outage says nothing of usual days
            self._share += _GAIN * (1 - self._share)
        if sent >= self.last_answered:  # else a later attempt has already shown it to be up
            if not self.failures:
                self.failing_since = self.asked_in, now
            self.failures += 1
            self.is_silent = silent


def _log_of(share: float) -> float:
    return math.log(min(max(share, _LEAST_SHARE), _MOST_SHARE))
