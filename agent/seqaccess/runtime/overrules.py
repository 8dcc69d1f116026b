"""Whether a safeguard may cut an attempt sooner than planned where time is short.

There the counters can be wrong as well as the estimator: when all resources have become slow, the
time that is kept for a fallback is lost to both. So each time that such a request fails, the
planner has its way for twice as long.
"""

from __future__ import annotations

import math

_LONGEST_REST = 32  # in timeouts and in requests, whichever is longer


class Overrules:
    def __init__(self) -> None:
        self._rest = 0
        self._failed_at = self._until = self._until_request = -math.inf

    def allowed(self, request: int, now: float) -> bool:
        return now >= self._until and request > self._until_request

    def served(self) -> None:
        self._rest, self._until, self._until_request = 0, -math.inf, -math.inf

    def failed(self, began: float, request: int, now: float, timeout: float) -> None:
        if began >= self._failed_at:  # else it is the same failure again
            self._rest = min(2 * self._rest or 1, _LONGEST_REST)
            self._failed_at, self._until = now, now + self._rest * timeout
            self._until_request = request + self._rest
