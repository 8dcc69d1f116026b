"""Whether a resource's next delay will be like its last.

On real paths slowness comes in spells. The next delay is taken to stay in the last one's window of
bins with a chance that fades over the requests between; how fast, if at all, is learned.
"""

from __future__ import annotations

import math

from seqaccess.estimation.delays import Shape

NEAR = 3  # bins either side, about 19%
_SPELLS = (4.0, 16.0, 64.0, 256.0)  # typical lengths, in requests
_FIRST_TRUST = (0.04, 0.03, 0.02, 0.01)  # what is left says that delays are independent
_MOST = 0.97
_SWITCH = 0.002


class Inertia:
    __slots__ = ("_sure", "_trust", "high", "low", "tick")

    def __init__(self) -> None:
        self.low = self.high = 0
        self.tick = 0
        self._sure = 0.0  # that the last delay was in the window: a timeout may have been a loss
        self._trust = list(_FIRST_TRUST)

    def _holds(self, tick: int) -> list[float]:
        gap = max(abs(tick - self.tick), 1)
        return [_MOST * self._sure * math.exp(-gap / spell) for spell in _SPELLS]

    def strength(self, tick: int) -> float:
        """The chance that a delay at `tick` is held in the window."""
        return sum(map(float.__mul__, self._trust, self._holds(tick)))

    def beyond(self, shape: Shape, index: int, tick: int) -> float:
        """The chance that an answer takes longer than a wait ending in this bin."""
        strength = self.strength(tick)
        return strength * self.held_beyond(shape, index) + (1 - strength) * shape.beyond(index)

    def held_beyond(self, shape: Shape, index: int) -> float:
        window = shape.within(self.low, self.high)
        if index < self.low or window <= 0:
            return 1.0
        return max(shape.within(index + 1, self.high), 0.0) / window

    def answered(self, shape: Shape, index: int, tick: int) -> None:
        inside = self.low <= index < self.high
        self.judge(tick, 1 / max(shape.within(self.low, self.high), 0.01) if inside else 0.0)
        self.move(tick, index - NEAR, index + NEAR + 1, 1.0)

    def judge(self, tick: int, ratio: float) -> None:
        """Take something that was `ratio` times as likely if the delay was held."""
        scores = [
            trust * (hold * ratio + 1 - hold)
            for trust, hold in zip(self._trust, self._holds(tick), strict=True)
        ]
        scale = (1 - _SWITCH) / (sum(scores) + 1 - sum(self._trust))
        self._trust = [
            score * scale + _SWITCH * first
            for score, first in zip(scores, _FIRST_TRUST, strict=True)
        ]

    def move(self, tick: int, low: int, high: int, sure: float) -> None:
        if tick >= self.tick:
            self.low, self.high, self.tick, self._sure = max(low, 0), high, tick, sure
