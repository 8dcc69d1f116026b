"""How a contestant did. A request's loss is (cost paid + reward missed) / reward.

The cost includes that of the time taken, and a failure also pays the penalty.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FIGURES = (
    *("loss", "success", "cost", "attempts", "overlap"),
    *("latency", "latency_p99", "latency_mean"),
)
_WINDOWS = 40


def windows(by_request: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """A run cut into stretches with equally many requests, for a chart."""
    return np.array_split(by_request, min(_WINDOWS, len(by_request)))


class Prices(NamedTuple):
    reward: float
    penalty: float = 0.0
    time_cost: float = 0.0

    def loss(self, ok: Any, cost: Any, elapsed: Any) -> Any:
        """Of one request, or of arrays of them."""
        return (cost + self.time_cost * elapsed + self.penalty * (1 - ok)) / self.reward + (1 - ok)


class Fate(NamedTuple):
    """What became of one request."""

    ok: bool
    cost: float
    elapsed: float
    attempts: int
    overlapped: bool


@dataclass(frozen=True, slots=True)
class Score:
    name: str
    setting: str  # what it was given, in words
    fates: NDArray[np.float64]  # a row for each field of a Fate, a column for each request
    losses: NDArray[np.float64]  # one for each request
    course: NDArray[np.float64]  # the mean loss in each of the `windows`
    success: float
    cost: float
    attempts: float
    overlap: float  # the share of requests that had two attempts in flight at once
    latency: float  # the median, failed requests included
    latency_p99: float
    latency_mean: float
    more: Mapping[str, float] = field(default_factory=dict)  # figures that only some runs have

    @classmethod
    def of(cls, name: str, setting: str, fates: Iterable[Fate], prices: Prices) -> Score:
        ok, cost, elapsed, attempts, overlapped = table = np.array(list(fates), dtype=float).T
        means = (float(column.mean()) for column in (ok, cost, attempts, overlapped))
        median, p99 = np.quantile(elapsed, (0.5, 0.99)).tolist()
        latencies = median, p99, float(elapsed.mean())
        losses = prices.loss(ok, cost, elapsed)
        course = np.array([window.mean() for window in windows(losses)])
        success, cost, attempts, overlap = means
        return cls(
            name, setting, table, losses, course, success, cost, attempts, overlap, *latencies
        )

    @property
    def loss(self) -> float:
        return float(self.losses.mean())

    @property
    def figures(self) -> dict[str, float]:
        return {**{name: getattr(self, name) for name in FIGURES}, **self.more}

    def to_record(self) -> dict[str, Any]:
        return {"name": self.name, "setting": self.setting, **self.figures}
