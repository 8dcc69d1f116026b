"""Whether a resource's next delay will be like its last.

On a congested path slowness comes in spells, and a silence is no more than a long delay. After
`gap` requests the delay is still near the last one with probability exp(-gap / L), and has
otherwise been drawn afresh. Six lengths L compete with a lossy link, on which every attempt is
independent. A resource's weights are drawn towards those of all resources together.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqaccess.estimation import bins
from seqaccess.estimation.averaging import reweighted
from seqaccess.estimation.kaplan_meier import Distribution
from seqaccess.model.planner import Floats

_LENGTHS = (1.0, 4.0, 16.0, 64.0, 256.0, 2048.0)  # in requests
PRIOR = (*[0.45 / len(_LENGTHS)] * len(_LENGTHS), 0.55)  # the last is the lossy link
_STRAY = 0.015  # of the delays within a spell, which are like any other


class Sources(NamedTuple):
    """A figure for each way that the next delay may come about."""

    held: float
    fresh: float
    independent: float

    def weigh(self, figures: Sources) -> float:
        return self.held * figures.held + self.fresh * figures.fresh + self[2] * figures[2]

    @property
    def afresh(self) -> Sources:
        return Sources(0.0, self.held + self.fresh, self.independent)


INDEPENDENT = Sources(0.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class LastDelay:
    """About `centre` after an answer, in bins; after a silence, distributed as `rest`."""

    rest: Distribution
    centre: float | None = None
    deviation: float = 0.0

    def _below(self, position: float) -> float:
        return math.erfc(((self.centre or 0.0) - position) / self.deviation / math.sqrt(2)) / 2

    def share(self, index: int) -> float:
        rest = float(self.rest.shares[index])
        if self.centre is None:
            return rest
        return _STRAY * rest + (1 - _STRAY) * (self._below(index + 1) - self._below(index))

    @functools.cached_property
    def distribution(self) -> Distribution:
        if self.centre is None:
            return self.rest
        low = max(int(self.centre - 4 * self.deviation), 0)
        high = min(int(self.centre + 4 * self.deviation) + 1, bins.NEVER)
        near = np.diff([self._below(edge) for edge in range(low, high + 1)])
        shares = _STRAY * self.rest.shares
        shares[low:high] += (1 - _STRAY) * bins.normalised(near)
        return Distribution(shares)

    def resembles(self, other: LastDelay | None) -> bool:
        if other is None or self.centre is None or other.centre is None:
            return self is other
        near = abs(self.centre - other.centre) <= max(self.deviation, 0.5)
        return near and self.deviation < 2 * other.deviation < 4 * self.deviation


class Spells:
    def __init__(self, common: list[float]) -> None:
        """`common` holds the weights that all resources share, and is updated in place."""
        self._common = self._weights = common
        self._variance = 1.0  # of the step from one delay to the next within a spell, in bins
        self.last: LastDelay | None = None
        self._tick = 0

    def _holds(self, gap: float) -> list[float]:
        return [math.exp(-gap / length) for length in _LENGTHS]

    def _gap(self, tick: int) -> float:
        return max(abs(tick - self._tick), 1) if self.last else math.inf

    def predict(self, tick: int | None = None) -> Sources:
        """The chance of each source at `tick`; by default, right after another answer."""
        holds = self._holds(1 if tick is None else self._gap(tick))
        held, independent = sum(map(float.__mul__, self._weights, holds)), self._weights[-1]
        return Sources(held, max(1 - held - independent, 0.0), independent)

    def beneficiaries(self, tick: int, idle: int) -> float:
        """The chance that an attempt now finds a new spell, times the requests that would gain by
        knowing of it now and not after half as long again."""
        holds = self._holds(self._gap(tick))
        return -sum(
            weight * (1 - hold) * length * math.expm1(-idle / 2 / length)
            for weight, hold, length in zip(self._weights, holds, _LENGTHS, strict=False)
        )

    def update(self, tick: int, likelihoods: Sources) -> None:
        if self.last is None:
            return
        held, fresh, independent = likelihoods
        fits = [fresh + hold * (held - fresh) for hold in self._holds(self._gap(tick))]
        fits.append(independent)
        common = reweighted(self._common, fits, PRIOR, 0.005)
        self._weights = reweighted(self._weights, fits, common, 0.02)
        self._common[:] = common

    def answered(self, tick: int, position: float, delays: Distribution) -> None:
        if tick < self._tick:
            return
        last = self.last.centre if self.last else None
        if last is not None and abs(position - last) < 4 and tick - self._tick <= 4:
            self._variance += 0.1 * ((position - last) ** 2 - self._variance)
        self.last = LastDelay(delays, position, max(math.sqrt(self._variance), 0.3))
        self._tick = tick

    def outlasted(self, tick: int, mass: Floats) -> None:
        """Take a silence, after which the delay is thought to be distributed as `mass`."""
        if tick >= self._tick:
            self.last, self._tick = LastDelay(Distribution(bins.normalised(mass))), tick

    def forget(self) -> None:
        self.last = None
