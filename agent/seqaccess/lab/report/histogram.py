"""Durations counted in bins 1% wide, so that quantiles need no list of samples."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

_SHORTEST_SECONDS = 1e-6
_LONGEST_SECONDS = 1e7
_BIN_WIDTH = math.log(1.01)


class Histogram:
    __slots__ = ("_bins", "count", "longest", "shortest")

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self.count = 0
        self.shortest = math.inf
        self.longest = 0.0

    def add(self, seconds: float) -> None:
        self.count += 1
        if seconds > self.longest:
            self.longest = seconds
        if seconds < self.shortest:
            self.shortest = seconds
        if not _SHORTEST_SECONDS < seconds < _LONGEST_SECONDS:
            seconds = min(max(seconds, _SHORTEST_SECONDS), _LONGEST_SECONDS)
        self._bins[round(math.log(seconds) / _BIN_WIDTH)] += 1

    def merge(self, other: Histogram) -> None:
        self._bins.update(other._bins)
        self.count += other.count
        self.shortest = min(self.shortest, other.shortest)
        self.longest = max(self.longest, other.longest)

    def cumulative(self) -> Iterator[tuple[float, float]]:
        """Rising durations, each with the share of samples that took no longer."""
        seen = 0
        for index in sorted(self._bins):
            seen += self._bins[index]
            seconds = min(max(math.exp(index * _BIN_WIDTH), self.shortest), self.longest)
            yield seconds, seen / self.count

    def quantile(self, share: float) -> float | None:
        return next((seconds for seconds, seen in self.cumulative() if seen >= share), None)
