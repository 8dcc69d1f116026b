"""How a contestant did. A request's loss is (cost paid + reward missed) / reward."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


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
    losses: NDArray[np.float64]  # one for each request
    success: float
    cost: float
    attempts: float
    overlap: float  # the share of requests that had two attempts in flight at once
    latency: float  # the median, failed requests included
    latency_p99: float

    @classmethod
    def of(cls, name: str, setting: str, fates: Iterable[Fate], reward: float) -> Score:
        ok, cost, elapsed, attempts, overlapped = np.array(list(fates), dtype=float).T
        means = (float(column.mean()) for column in (ok, cost, attempts, overlapped))
        latencies = np.quantile(elapsed, (0.5, 0.99)).tolist()
        return cls(name, setting, cost / reward + (1 - ok), *means, *latencies)

    @property
    def loss(self) -> float:
        return float(self.losses.mean())

    def to_record(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in self.__slots__ if name != "losses"}
        return {**figures, "loss": self.loss}
