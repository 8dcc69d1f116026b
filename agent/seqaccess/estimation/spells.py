"""Whether a resource's next attempt will go like its last.

On real paths slowness comes in spells. From one request to the next the delay either holds or is
drawn afresh. Several accounts of that compete, each trusted as far as it has predicted well: delays
are independent; or they hold for one of several typical lengths, and a silence is either part of
the spell (a congested path) or a loss that says nothing of it (a lossy link).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqaccess.estimation import bins
from seqaccess.estimation.delays import Shape
from seqaccess.estimation.trust import judged
from seqaccess.model.planner import Floats

_LENGTHS = (1.0, 4.0, 16.0, 64.0, 256.0, 2048.0)  # in requests
_KINDS = len(_LENGTHS)
_HOLDS_ONCE = [math.exp(-1 / length) for length in _LENGTHS]
# Congested, for each length; lossy, for each length; independent.
FIRST_TRUST = (*[0.45 / _KINDS] * _KINDS, *[0.1 / _KINDS] * _KINDS, 0.45)
_TOWARDS_COMMON = 0.02
_SWITCH = 0.005
_LEAST_WOBBLE = 0.3  # bins
_MOST_STEP = 4.0  # bins; a larger one is no wobble
_STRAY = 0.015  # of the delays within a spell, which are like any other
_LOOK_AGAIN = 0.5
NOTICEABLE = 0.1  # a smaller chance that the delay holds is not worth a new plan


class Ways(NamedTuple):
    """A figure for each way that an attempt may come about."""

    congested_held: float
    congested_fresh: float
    lossy_held: float
    lossy_fresh: float

    def weigh(self, figures: Ways) -> float:
        return sum(map(float.__mul__, self, figures))

    @property
    def held(self) -> float:
        return self.congested_held + self.lossy_held

    @property
    def lossy(self) -> float:
        return self.lossy_held + self.lossy_fresh

    @property
    def if_lossy(self) -> Ways:
        return Ways(0.0, 0.0, self.lossy_held / self.lossy, self.lossy_fresh / self.lossy)

    @property
    def afresh(self) -> Ways:
        return Ways(0.0, self.congested_held + self.congested_fresh, 0.0, self.lossy)


INDEPENDENT = Ways(0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Held:
    """Where the delay was last: about `centre` after an answer, or else anywhere in `rest`."""

    rest: Shape
    centre: float | None = None
    wobble: float = 0.0

    def _below(self, position: float) -> float:
        return math.erfc(((self.centre or 0.0) - position) / self.wobble / math.sqrt(2)) / 2

    def share(self, index: int) -> float:
        rest = float(self.rest.shares[index])
        if self.centre is None:
            return rest
        return _STRAY * rest + (1 - _STRAY) * (self._below(index + 1) - self._below(index))

    @functools.cached_property
    def shape(self) -> Shape:
        if self.centre is None:
            return self.rest
        low = max(int(self.centre - 4 * self.wobble), 0)
        high = min(int(self.centre + 4 * self.wobble) + 1, bins.NEVER)
        near = np.diff([self._below(edge) for edge in range(low, high + 1)])
        shares = _STRAY * self.rest.shares
        shares[low:high] += (1 - _STRAY) * bins.normalised(near)
        return Shape(shares)

    def resembles(self, other: Held | None) -> bool:
        if other is None or self.centre is None or other.centre is None:
            return self is other
        near = abs(self.centre - other.centre) <= max(self.wobble, 0.5)
        return near and self.wobble < 2 * other.wobble < 4 * self.wobble


class Spells:
    __slots__ = ("_common", "_trust", "_variance", "held", "tick")

    def __init__(self, common: list[float]) -> None:
        """`common` is the trust that all resources share: one's spells make another's likely."""
        self._common = self._trust = common
        self._variance = 1.0  # of the step from one delay to the next within a spell, in bins
        self.held: Held | None = None
        self.tick = 0

    def _holds(self, tick: int) -> list[float]:
        gap = max(abs(tick - self.tick), 1) if self.held else math.inf
        return [math.exp(-gap / length) for length in _LENGTHS]

    def _ways(self, holds: Sequence[float]) -> Ways:
        congested, lossy = self._trust[:_KINDS], self._trust[_KINDS:]
        first, second = (sum(map(float.__mul__, part, holds)) for part in (congested, lossy))
        return Ways(first, sum(congested) - first, second, sum(lossy) - second)

    def ways(self, tick: int) -> Ways:
        """The chance of each for an attempt at `tick`."""
        return self._ways(self._holds(tick))

    def next_ways(self) -> Ways:
        """The same for an attempt that follows an answer at once."""
        return self._ways(_HOLDS_ONCE)

    def stake(self, tick: int, idle: int) -> float:
        """The chance that an attempt at `tick` finds a new spell, times the requests that would
        gain by knowing of it now and not after as long again."""
        requests = 0.0
        for k, (length, hold) in enumerate(zip(_LENGTHS, self._holds(tick), strict=True)):
            fresh = (self._trust[k] + self._trust[_KINDS + k]) * (1 - hold)
            requests -= fresh * length * math.expm1(-_LOOK_AGAIN * idle / length)
        return requests

    def judge(self, tick: int, likelihoods: Ways, anyway: float) -> None:
        """Take a result with these likelihoods, and the chance `anyway` of some other cause."""
        if self.held is None:
            return
        held, fresh, lossy_held, lossy_fresh = (anyway + (1 - anyway) * one for one in likelihoods)
        holds = self._holds(tick)
        fits = [fresh + hold * (held - fresh) for hold in holds]
        fits += [lossy_fresh + hold * (lossy_held - lossy_fresh) for hold in holds]
        fits.append(lossy_fresh)
        common = judged(self._common, fits, FIRST_TRUST, _SWITCH)
        self._trust = judged(self._trust, fits, common, _TOWARDS_COMMON)
        self._common[:] = common

    def answered(self, tick: int, position: float, whole: Shape) -> None:
        if tick < self.tick:
            return
        last = self.held.centre if self.held else None
        if last is not None and abs(position - last) < _MOST_STEP and tick - self.tick <= 4:
            self._variance += 0.1 * ((position - last) ** 2 - self._variance)
        self.held = Held(whole, position, max(math.sqrt(self._variance), _LEAST_WOBBLE))
        self.tick = tick

    def outlasted(self, tick: int, mass: Floats) -> None:
        """Take a silence, after which the delay is thought to be distributed as `mass`."""
        if tick >= self.tick:
            self.held, self.tick = Held(Shape(bins.normalised(mass))), tick
