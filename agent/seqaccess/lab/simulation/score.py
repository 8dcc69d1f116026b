"""How a contestant did. A request's loss is (cost paid + reward missed) / reward.

The cost includes that of the time taken, and a failure also pays the penalty.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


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
    success: float
    cost: float
    attempts: float
    overlap: float  # the share of requests that had two attempts in flight at once
    latency: float  # the median, failed requests included
    latency_p99: float
    latency_mean: float

    @classmethod
    def of(cls, name: str, setting: str, fates: Iterable[Fate], prices: Prices) -> Score:
        ok, cost, elapsed, attempts, overlapped = table = np.array(list(fates), dtype=float).T
        means = (float(column.mean()) for column in (ok, cost, attempts, overlapped))
        latencies = np.quantile(elapsed, (0.5, 0.99)).tolist()
        latencies.append(float(elapsed.mean()))
        return cls(name, setting, table, prices.loss(ok, cost, elapsed), *means, *latencies)

    @property
    def loss(self) -> float:
        return float(self.losses.mean())

    def to_record(self) -> dict[str, Any]:
        names = (name for name in self.__slots__ if name not in ("fates", "losses"))
        return {**{name: getattr(self, name) for name in names}, "loss": self.loss}
