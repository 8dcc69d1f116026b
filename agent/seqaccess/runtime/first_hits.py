"""Whether a resource hits less often than forecast when it is asked first.

Its forecast may be stale, or owe much to the times when it was asked after others had missed.
"""

from __future__ import annotations

import math

_MEMORY = 50  # answers
_MEMORY_OVER_LAG = 8
_SIGNIFICANT = 3.0  # standard deviations
_LEAST_SHARE = 1 / 8
_NEARLY_ALWAYS = 0.85


def fade_for(memory: int, lag: int) -> float:
    """At each answer, told `lag` requests late. A batch's misses are told after its hits, which
    must still be remembered."""
    return 1 - 1 / max(memory, _MEMORY_OVER_LAG * lag)


class FirstHits:
    def __init__(self) -> None:
        self.share = 1.0  # of the forecast, as a power of two so that it seldom changes a plan
        self._answers = self._hits = self._expected = self._variance = 0.0

    @property
    def nearly_always(self) -> bool:
        return self._hits > _NEARLY_ALWAYS * (self._answers + 1)

    def share_of(self, chance: float) -> float:
        """Never less than has been seen, since the forecast may have caught up by now."""
        if self.share == 1:
            return 1.0
        return min(max(self.share, self._hits / (self._answers * chance + 1e-9)), 1.0)

    def update(self, hit: bool, chance: float, lag: int) -> bool:
        """Take a request's first answer, `lag` requests late. Returns whether the share has
        changed."""
        fade = fade_for(_MEMORY, lag)
        self._answers = self._answers * fade + 1
        self._hits = hits = self._hits * fade + hit
        self._expected = expected = self._expected * fade + chance
        self._variance = self._variance * fade + chance * (1 - chance)
        before, margin = self.share, _SIGNIFICANT * math.sqrt(self._variance) + 1
        if expected - hits > (margin if before == 1 else margin / 2):
            self.share = 2.0 ** round(math.log2(max(hits / expected, _LEAST_SHARE)))
        else:
            self.share = 1.0
        return self.share != before
