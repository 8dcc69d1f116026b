"""A fixed failover list, cheapest first, with or without a circuit breaker on each resource."""

from __future__ import annotations

from collections.abc import Sequence

from seqaccess.lab.baselines.rule import Rule, Sign
from seqaccess.model.outcome import Result

# A request that is let through may be served before it gets there, so its turn lapses.
_TRIAL_SECONDS = 1.0


class FixedOrder(Rule):
    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        return self.by_cost


class CircuitBreaker(Rule):
    """`failures` errors or timeouts in a row open a resource's breaker for `pause` seconds.

    Then one request may try it: an answer closes the breaker, and a miss is an answer. When every
    breaker is open all are ignored, since refusing the request would be a certain loss.
    """

    def __init__(self, costs: Sequence[float], failures: int = 5, pause: float = 30.0) -> None:
        super().__init__(costs)
        self._failures = failures
        self._pause = pause
        self._streaks = [0] * len(costs)
        self._open_until: dict[int, float] = {}

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        return self._admitted(self.by_cost, now) or self.by_cost

    def _admitted(self, wanted: list[int], now: float) -> list[int]:
        if not self._open_until:
            return wanted
        admitted = []
        for resource in wanted:
            if resource in self._open_until:
                if now < self._open_until[resource]:
                    continue
                self._open_until[resource] = now + min(self._pause, _TRIAL_SECONDS)
            admitted.append(resource)
        return admitted

    def record(self, resource: int, sign: Sign, result: Result, elapsed: float, now: float) -> None:
        if result in ("hit", "miss"):
            self._streaks[resource] = 0
            self._open_until.pop(resource, None)
            return
        self._streaks[resource] += 1
        if self._streaks[resource] >= self._failures:
            self._open_until[resource] = now + self._pause
