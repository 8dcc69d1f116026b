"""The share of the loop that learning and planning may take. Under heavy traffic a plan therefore
lags its estimates a little. Work is counted at nominal prices, not timed, so that runs repeat."""

from __future__ import annotations

import math

# In seconds of the processor, as measured.
FORECAST, NEW_FORECAST, TIMETABLE = 10e-6, 400e-6, 1.5e-3
_RANKING, _RANKED_RESOURCE = 20e-6, 5e-6
_BATCH, _OBSERVATION = 200e-6, 250e-6  # the second grows as the square root of their number

_SHARE_OF_TIME = 0.03
# However idle the loop is. A stale plan costs more after an error or a silence.
_MOST_FOR_A_REQUEST, _MOST_FOR_TROUBLE = 0.25e-3, 2e-3
# There is more to gain while requests take several attempts, or a resource seems to be down.
_EARNED_BY_MISS, _EARNED_BY_TROUBLE = 60e-6, 60e-6
_EARNED_BY_LOOK = 1e-3
_FIRST_MISSES = 300  # after so many, a miss earns half: there is ever less to learn from one
_MOST_SAVED = 0.03


class Allowance:
    __slots__ = (
        "_earned_at",
        "_failures",
        "_misses",
        "_requests",
        "_saved",
        "_troubles",
        "is_open",
    )

    def __init__(self) -> None:
        self._saved = _MOST_SAVED
        self._earned_at = -math.inf
        self._failures = self._misses = self._requests = self._troubles = 0
        self.is_open = True

    def spend(self, seconds: float) -> None:
        self._saved -= seconds
        self.is_open = self._saved > 0

    def spend_on_learning(self) -> None:
        """From the attempts since the last time."""
        self.spend(_BATCH + _OBSERVATION * math.sqrt(self._failures))
        self._failures = 0

    def spend_on_ranking(self, resources: int) -> None:
        """Not for one that a request must have: a debt from those would stop all learning."""
        self.spend(_RANKING + resources * _RANKED_RESOURCE)

    def missed(self) -> None:
        self._saved += _EARNED_BY_MISS / (1 + self._misses / _FIRST_MISSES)
        self._misses += 1
        self._failures += 1

    def troubled(self) -> None:
        self._saved += _EARNED_BY_TROUBLE
        self._troubles += 1

    def disproved(self) -> None:
        """A resource that the plan passes over has hit."""
        self._saved += _EARNED_BY_LOOK

    def earn(self, now: float, requests: int) -> None:
        """`requests` counts the agent's so far."""
        most = (
            requests - self._requests
        ) * _MOST_FOR_A_REQUEST + self._troubles * _MOST_FOR_TROUBLE
        saved = self._saved + min((now - self._earned_at) * _SHARE_OF_TIME, most)
        self._saved = saved if saved < _MOST_SAVED else _MOST_SAVED
        self._earned_at, self._requests, self._troubles, self.is_open = now, requests, 0, saved > 0
