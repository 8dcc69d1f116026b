"""How much of what looks like silence is an answer that was not waited for.

A resource that is always given 300 ms never shows that its "losses" come at 400, and a planner that
believes in those losses never waits longer. So waits that have seldom been tried are hoped to bring
answers, at the rate that late answers have come from all resources: often on a congested path,
hardly ever on a lossy link.
"""

from __future__ import annotations

import math

import numpy as np

from seqaccess.estimation import bins
from seqaccess.estimation.delays import Histogram, Shape
from seqaccess.model.planner import Floats

_MOST_EXPOSURE = 2.0  # doublings; one long outage must not settle the question
_MEMORY = 200.0
_OWN_WEIGHT = 2.0  # silences at a wait that halve the hope for it
_BOOST = 0.7
_MOST_SHARE = 0.95


class Lateness:
    """Late answers for each doubling of the wait, over all resources."""

    def __init__(self) -> None:
        self._answers = self._exposure = 0.0

    @property
    def rate(self) -> float:
        return min((self._answers + 1) / (self._exposure + 1), 2.0)

    def count(self, usual: Shape, index: int, weight: float, *, answered: bool) -> None:
        if (past := index - usual.late) > 0:
            fade = 1 - weight / _MEMORY
            self._answers = self._answers * fade + weight * answered
            doublings = min(past / bins.PER_DOUBLING, _MOST_EXPOSURE)
            self._exposure = self._exposure * fade + weight * doublings


class Silences:
    """One resource's waits that saw no answer, whatever the cause."""

    def __init__(self, lateness: Lateness) -> None:
        self.waits = Histogram()
        self._lateness = lateness
        self._kept: tuple[tuple[int, int, int], Shape] | None = None

    def _hazard(self) -> float:
        """For each bin. The more silence there is, the more it is worth finding out."""
        return (
            self._lateness.rate * (1 + _BOOST * math.log1p(self.waits.weight)) / bins.PER_DOUBLING
        )

    def late(self, usual: Shape) -> Shape:
        """By bin, the share of the resource's ordinary silence that is hoped to be answers."""
        hazard = self._hazard()
        key = (usual.median // 3, round(4 * math.log(hazard)), int(8 * math.log1p(self.waits.news)))
        if self._kept is None or self._kept[0] != key:
            hazards = hazard * _OWN_WEIGHT / (_OWN_WEIGHT + self.waits.outlasting())
            self._kept = key, Shape(_shares(hazards, (usual.median + usual.late) // 2))
        return self._kept[1]

    def spell(self, usual: Shape, outlasted: int) -> Floats:
        """The same for a silence that is going on, and has outlasted waits up to this bin."""
        known = usual.shares / (1.01 - usual.arrived[:-1])
        return _shares(known + self._hazard() * (usual.median < bins.INDEXES), outlasted + 1)


def _shares(hazards: Floats, start: int) -> Floats:
    arrived = -np.expm1(-(hazards * (start <= bins.INDEXES)).cumsum())
    shares: Floats = _MOST_SHARE * np.diff(arrived, prepend=0.0)
    return shares
