"""How much of a member's failing is its group's.

The outage chain alone learns this slowly, because a member's own rate explains a failure just as
well. It shows directly, though, in how the next member does within the same request.
"""

from __future__ import annotations

import math

_PRIOR_SHARE = 0.6
_PRIOR_WEIGHT = 2.0
_FADE = 0.99  # for each failure, so that a group that is always left is checked again in time
_OPTIMISM = 1.0  # in standard deviations


class Kinship:
    def __init__(self) -> None:
        self._usual = 0.1  # how often an attempt fails when none has before it
        self._attempts = 0.0
        self._excess = self._weight = 0.0

    def led(self, failed: bool, times: int = 1) -> None:
        """Take attempts that followed no failure in the group."""
        self._attempts = min(self._attempts + times, 500)
        self._usual += (failed - self._usual) * min(times / (self._attempts + 5), 1.0)
        if failed:
            self._excess *= _FADE
            self._weight *= _FADE

    def followed(self, failed: bool, anyway: float) -> None:
        """Take the attempt right after a first failure, which would fail `anyway` by itself."""
        expected = max(anyway, self._usual)
        self._excess += failed - expected
        self._weight += 1 - expected

    def share(self) -> float:
        """The chance that a first failure is the group's. It errs low, which keeps it tested."""
        weight = self._weight + _PRIOR_WEIGHT
        mean = min(max((self._excess + _PRIOR_SHARE * _PRIOR_WEIGHT) / weight, 0.01), 0.99)
        return max(mean - _OPTIMISM * math.sqrt(mean * (1 - mean) / (weight + 1)), mean / 4)
