"""The share of the loop that learning and planning may take. Under heavy traffic a plan therefore
lags its estimates a little. Work is counted at nominal prices, not timed, so that runs repeat."""

from __future__ import annotations

# In seconds of the processor.
FORECAST, NEW_FORECAST, RANKED_RESOURCE, TIMETABLE = 10e-6, 250e-6, 5e-6, 1.5e-3
_SHARE_OF_TIME = 0.05
_EARNED_BY_FAILURE = 20e-6  # a request that takes several attempts has more to gain
_MOST_SAVED = 0.05


class Allowance:
    __slots__ = ("_earned_at", "_saved")

    def __init__(self) -> None:
        self._saved = _MOST_SAVED
        self._earned_at: float | None = None

    def spend(self, seconds: float) -> None:
        self._saved -= seconds

    def attempt_failed(self) -> None:
        self._saved += _EARNED_BY_FAILURE

    def is_open(self, now: float) -> bool:
        if self._earned_at is not None:
            self._saved = min(self._saved + (now - self._earned_at) * _SHARE_OF_TIME, _MOST_SAVED)
        self._earned_at = now
        return self._saved > 0
