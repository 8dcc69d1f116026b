"""How often plans may be made. Under heavy traffic a plan may lag its estimates a little, so that
planning takes a small share of the loop. The allowance is counted, not timed, to keep runs
repeatable."""

from __future__ import annotations

from typing import NamedTuple

_PLANS_A_SECOND = 50
_PLANS_A_REQUEST = 1 / 100
_MOST_SAVED = 300.0
_CROWD = 64  # attempts in flight
_MOST_SAVED_IN_A_CROWD = 4.0
_MOST_OWED = 2.0
_HEAVY_TRAFFIC = 1000  # requests a second
_LONGEST_LULL = 4096  # requests


class Mark(NamedTuple):
    """When a plan was last checked."""

    requests: int
    failures: int
    time: float


class Allowance:
    __slots__ = ("_earned", "_saved", "failures", "requests")

    def __init__(self) -> None:
        self.requests = self.failures = 0
        self._saved = _MOST_SAVED
        self._earned: Mark | None = None

    def mark(self, now: float) -> Mark:
        return Mark(self.requests, self.failures, now)

    def spend(self, plans: float) -> None:
        self._saved -= plans

    def is_open(self, now: float, in_flight: int) -> bool:
        requests, _, then = self._earned or self.mark(now)
        earned = (now - then) * _PLANS_A_SECOND + (self.requests - requests) * _PLANS_A_REQUEST
        most = _MOST_SAVED
        if in_flight >= _CROWD:
            # A run of plans would hold up all of those, in one turn of the loop.
            earned, most = earned / 2, _MOST_SAVED_IN_A_CROWD
        self._saved = min(max(self._saved, -_MOST_OWED) + earned, most)
        self._earned = self.mark(now)
        return self._saved > 0

    def is_lull(self, since: Mark, now: float) -> bool:
        """Whether traffic has been heavy and nothing has failed, for a while that doubles."""
        requests = self.requests - since.requests
        return (
            self.failures == since.failures
            and requests <= min(since.requests, _LONGEST_LULL)
            and requests > (now - since.time) * _HEAVY_TRAFFIC
        )
