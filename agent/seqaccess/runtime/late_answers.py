"""Waiting for a late answer, which saves the fallback's cost.

An attempt that is cut hides its delay, so a resource that is always cut at the same moment can
never show that it only needed a little longer. Where waiting is free, an attempt therefore gets as
long as the slowest recent answer took, and ever more seldom one gets several times its timeout.
"""

from __future__ import annotations

_LONGEST_PROBE = 64  # timeouts of the attempt
_PROBE_EVERY = 64  # cuts, in the long run
_LOST_REQUEST = 100.0  # in late answers; a cut that is made meanwhile makes up for half of one


class LateAnswers:
    def __init__(self) -> None:
        self._cuts = 0  # since the last late answer
        self._credit = 0.0

    def wait(self, waited: float, slowest: float) -> float:
        """How long in all to wait for an attempt whose time is up."""
        if self._credit < 0:
            self._credit += 0.5
            return waited
        self._cuts = cuts = self._cuts + 1
        probes = cuts.bit_count() == 1 or not cuts % _PROBE_EVERY
        return max(slowest, waited * (min(2 * cuts, _LONGEST_PROBE) if probes else 1))

    def answered(self) -> None:
        self._cuts, self._credit = 0, min(self._credit + 1, _LOST_REQUEST / 2)

    def lost_request(self) -> None:
        """It ran out of time after such a wait."""
        self._credit = max(self._credit - _LOST_REQUEST, -_LOST_REQUEST)
