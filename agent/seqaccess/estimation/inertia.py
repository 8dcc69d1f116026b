"""Whether a resource's next delay will be like its last.

On real paths slowness comes in spells. The next delay is taken to stay in the last one's window of
bins with a chance that fades over the requests between; how fast, if at all, is learned.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqaccess.estimation import bins
from seqaccess.estimation.delays import Shape

NEAR = 3  # bins either side, about 19%
LEAST_STRENGTH = 0.15  # less is not worth a new plan
_SPELLS = (4.0, 16.0, 64.0, 256.0)  # typical lengths, in requests
FIRST_TRUST = (0.03, 0.02, 0.02, 0.01)  # what is left says that delays are independent
_MOST = 0.999
_SWITCH = 0.001
_TOWARDS_COMMON = 0.02
_TAIL_ALLOWANCE = 1.1
_LEAST_WOBBLE = 0.3  # bins


class Window(NamedTuple):
    low: int
    high: int  # the first bin past it
    centre: float | None = None  # where the answer was, if there was one
    wobble: float = 0.0

    def resembles(self, other: Window) -> bool:
        if self.centre is None or other.centre is None:
            return self == other
        near = abs(self.centre - other.centre) <= max(self.wobble, 0.5)
        return near and self.wobble < 2 * other.wobble

    def shares(self, shape: Shape, strength: float) -> Shape:
        """The distribution if the delay stays here with the chance `strength`."""
        inside = slice(self.low, self.high)
        if self.centre is None:
            held = shape.shares[inside] + 1e-12
        else:
            held = np.exp(-0.5 * ((bins.INDEXES[inside] + 0.5 - self.centre) / self.wobble) ** 2)
        shares = shape.shares * (1 - strength)
        shares[inside] += strength * bins.normalised(held)
        return Shape(shares)


class Inertia:
    __slots__ = ("_common", "_sure", "_trust", "_variance", "tick", "window")

    def __init__(self, common: list[float]) -> None:
        """`common` is the trust that all resources share: one's spells make another's likely."""
        self._common = common
        self.window = Window(0, 1)
        self.tick = 0
        self._sure = 0.0  # that the last delay was in the window: a timeout may have been a loss
        self._variance = 1.0  # of the step from one delay to the next within a spell, in bins
        self._trust = common  # until it has evidence of its own

    def _holds(self, tick: int) -> list[float]:
        gap = max(abs(tick - self.tick), 1)
        return [_MOST * self._sure * math.exp(-gap / spell) for spell in _SPELLS]

    def strength(self, tick: int) -> float:
        """The chance that a delay at `tick` is held in the window."""
        return sum(map(float.__mul__, self._trust, self._holds(tick)))

    def persistence(self) -> tuple[float, float]:
        """The chance that a delay is held into the next request, and a spell's typical length."""
        held = sum(t * math.exp(-1 / spell) for t, spell in zip(self._trust, _SPELLS, strict=True))
        length = sum(map(float.__mul__, self._trust, _SPELLS)) / sum(self._trust)
        return _MOST * held, length

    def held_beyond(self, shape: Shape, index: int) -> float:
        """The chance that a held delay is longer than a wait that ends in this bin."""
        low, high, centre, wobble = self.window
        if centre is not None:
            return math.erfc((index + 0.5 - centre) / wobble / math.sqrt(2)) / 2
        window = shape.within(low, high)
        return 1.0 if index <= low or window <= 0 else shape.beyond(index) / window

    def answered(self, shape: Shape, seconds: float, tick: int) -> float:
        """Take a delay. Returns the chance that it is a fresh draw, not the last one over again."""
        low, high, centre, _ = self.window
        position = bins.position_of(seconds)
        # Some of the shape's tail is prior, and a steady resource should not look sticky for that.
        usual = min(max(shape.within(low, high) * _TAIL_ALLOWANCE, 0.01), 1.0)
        ratio = 1 / usual if low <= position < high else 0.0
        strength = self.strength(tick)
        fresh = (1 - strength) / (1 - strength + strength * ratio)
        self.judge(tick, ratio)
        if ratio and centre is not None and tick - self.tick <= _SPELLS[0]:
            self._variance += 0.1 * ((position - centre) ** 2 - self._variance)
        if tick >= self.tick:
            index, wobble = int(position), max(math.sqrt(self._variance), _LEAST_WOBBLE)
            self.window = Window(max(index - NEAR, 0), index + NEAR + 1, position, wobble)
            self.tick, self._sure = tick, 1.0
        return 1.0 if centre is None else fresh

    def outlasted(self, tick: int, index: int, sure: float, held: float) -> None:
        """Take a wait that saw no answer. It was slowness with the chance `sure`, and if so the
        same slowness as last time with the chance `held`."""
        if tick >= self.tick:
            if held < 0.5 or index > self.window.low:
                self.window = Window(index, bins.COUNT)
            self.tick, self._sure = tick, sure

    def judge(self, tick: int, ratio: float) -> None:
        """Take something that was `ratio` times as likely if the delay was held."""
        holds = self._holds(tick)
        self._trust = _judged(self._trust, holds, ratio, self._common, _TOWARDS_COMMON)
        self._common[:] = _judged(self._common, holds, ratio, FIRST_TRUST, _SWITCH)


def _judged(
    trust: list[float], holds: list[float], ratio: float, base: Sequence[float], pull: float
) -> list[float]:
    scores = [old * (hold * ratio + 1 - hold) for old, hold in zip(trust, holds, strict=True)]
    scale = (1 - pull) / (sum(scores) + 1 - sum(trust))
    return [score * scale + pull * share for score, share in zip(scores, base, strict=True)]
