"""A chance that may drift. No one rate of forgetting suits both a steady link and a restless one,
so counts are kept at several, and each is trusted as far as it has predicted well."""

from __future__ import annotations

import math
from collections.abc import Iterable

MEMORIES = (30.0, 250.0, 2000.0, 16000.0)  # in requests
_OLDER_WEIGHT = (4.0, 10.0, 20.0)  # of all that is older, within each shorter memory
_FIRST_TRUST = (0.03, 0.12, 0.35, 0.5)
# How far each memory's own doubt counts. What is soon forgotten is hardly worth finding out.
_LASTING = (0.03, 0.2, 1.0, 1.0)
_SWITCH = 0.002

View = tuple[float, float]  # a chance, and the number of attempts that it is worth


class Rate:
    __slots__ = ("hits", "tick", "totals")

    def __init__(self) -> None:
        self.hits = [0.0] * len(MEMORIES)
        self.totals = [0.0] * len(MEMORIES)
        self.tick = 0

    def add(self, tick: int, hits: float, total: float) -> None:
        """Count attempts made at `tick`, which may lie before the last ones counted."""
        gap = tick - self.tick
        for k, memory in enumerate(MEMORIES):
            fade = math.exp(-abs(gap) / memory)
            old, new = (fade, 1.0) if gap > 0 else (1.0, fade)
            self.hits[k] = self.hits[k] * old + hits * new
            self.totals[k] = self.totals[k] * old + total * new
        if gap > 0:
            self.tick = tick

    def keep_only(self, weight: float) -> None:
        """Scale the counts down, when there is reason to think that they no longer hold."""
        for k, total in enumerate(self.totals):
            if total > weight:
                self.hits[k] *= weight / total
                self.totals[k] = weight

    def views(
        self, tick: int, prior: View, failures: Iterable[tuple[int, float]] = ()
    ) -> list[View]:
        """The chance by each memory, with some further (tick, weight) `failures`."""
        gap = max(tick - self.tick, 0)
        fades = [math.exp(-gap / memory) for memory in MEMORIES]
        hits = [count * fade for count, fade in zip(self.hits, fades, strict=True)]
        totals = [count * fade for count, fade in zip(self.totals, fades, strict=True)]
        for when, weight in failures:
            for k, memory in enumerate(MEMORIES):
                totals[k] += weight * math.exp(min(when - tick, 0) / memory)
        all_hits, everything = hits[-1] + prior[0] * prior[1], totals[-1] + prior[1]
        views = []
        for k, most in enumerate(_OLDER_WEIGHT):
            older = max(everything - totals[k], prior[1])
            weight = min(older, most)
            worth = totals[k] + weight
            views.append(((hits[k] + weight * (all_hits - hits[k]) / older) / worth, worth))
        views.append((all_hits / everything, everything))
        return views


class Trust:
    """How well each memory has predicted one resource, in all its contexts."""

    __slots__ = ("weights",)

    def __init__(self) -> None:
        self.weights = list(_FIRST_TRUST)

    def blend(self, views: list[View]) -> tuple[float, float]:
        """The mean and the variance of the chance."""
        mean = variance = 0.0
        for weight, lasting, (p, worth) in zip(self.weights, _LASTING, views, strict=True):
            mean += weight * p
            variance += weight * p * (1 - p) / (views[-1][1] + 1) * (1 - lasting)
            variance += weight * p * (1 - p) / (worth + 1) * lasting
        return mean, variance

    def judge(self, views: list[View], hits: float, failures: float) -> None:
        scores = [
            weight * max(p, 1e-6) ** hits * max(1 - p, 1e-6) ** failures + 1e-300
            for weight, (p, _) in zip(self.weights, views, strict=True)
        ]
        scale = (1 - _SWITCH) / sum(scores)
        self.weights = [
            score * scale + _SWITCH * first
            for score, first in zip(scores, _FIRST_TRUST, strict=True)
        ]
