"""Whether a resource hits less often than forecast when it is asked first.

Where keys are sharded, the one that is asked after the others have missed always hits. Its forecast
then says little of a request that has had no miss yet.
"""

from __future__ import annotations

import math

_FADE = 0.98
_SIGNIFICANT = 3.0  # standard deviations
_LEAST_SHARE = 1 / 8
_NEARLY_ALWAYS = 0.85


class FirstHits:
    def __init__(self) -> None:
        self.share = 1.0  # of the forecast, as a power of two so that it seldom changes a plan
        self._answers = self._hits = self._expected = self._variance = 0.0

    @property
    def nearly_always(self) -> bool:
        return self._hits > _NEARLY_ALWAYS * (self._answers + 1)

    def update(self, hit: bool, chance: float) -> bool:
        """Take a request's first answer. Returns whether the share has changed."""
        self._answers = self._answers * _FADE + 1
        self._hits = hits = self._hits * _FADE + hit
        self._expected = expected = self._expected * _FADE + chance
        self._variance = self._variance * _FADE + chance * (1 - chance)
        before, margin = self.share, _SIGNIFICANT * math.sqrt(self._variance) + 1
        if expected - hits > (margin if before == 1 else margin / 2):
            self.share = 2.0 ** round(math.log2(max(hits / expected, _LEAST_SHARE)))
        else:
            self.share = 1.0
        return self.share != before
