"""The rules of load balancers. Each goes on to its next choice after a failure, as nginx does."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from seqaccess.lab.baselines.rule import Rule, Sign
from seqaccess.model.outcome import Result

_DECAY_SECONDS = 10.0  # as in Finagle


class RoundRobin(Rule):
    _turn: int | None = None

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        size = len(self.by_cost)
        self._turn = self.random.randrange(size) if self._turn is None else (self._turn + 1) % size
        return self.by_cost[self._turn :] + self.by_cost[: self._turn]

    def _ranked(self, rank: Callable[[int], Any]) -> list[int]:
        """Ties take turns."""
        return sorted(RoundRobin.order(self, (), 0.0), key=rank)


class LeastConnections(RoundRobin):
    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        return self._ranked(self.in_flight.__getitem__)


class FillCheapest(RoundRobin):
    """The cheapest that is under its connection limit, and least connections among equals."""

    def __init__(self, costs: Sequence[float]) -> None:
        super().__init__(costs)
        self._costs = costs

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        return self._ranked(lambda resource: (self._costs[resource], self.in_flight[resource]))


class PeakEwma(RoundRobin):
    """By (attempts in flight + 1) x a round trip that jumps to each peak and decays with time.

    An error counts as at least `error_seconds`, or else a resource that fails fast looks best.
    """

    def __init__(self, costs: Sequence[float], error_seconds: float = 0.0) -> None:
        super().__init__(costs)
        self._error_seconds = error_seconds
        self._peaks = [(0.0, 0.0)] * len(costs)  # the round trip, and when it was last set

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        def load(resource: int) -> float:
            (peak, since), busy = self._peaks[resource], self.in_flight[resource]
            if busy and not peak:
                return math.inf  # its first answer is still to come
            return peak * math.exp((since - now) / _DECAY_SECONDS) * (busy + 1)

        return self._ranked(load)

    def record(self, resource: int, sign: Sign, result: Result, elapsed: float, now: float) -> None:
        peak, since = self._peaks[resource]
        if result == "error":
            elapsed = max(elapsed, self._error_seconds)
        kept = math.exp((since - now) / _DECAY_SECONDS)
        self._peaks[resource] = max(elapsed, peak * kept + elapsed * (1 - kept)), now
