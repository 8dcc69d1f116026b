"""Cache selection by summary: the caches that seem to hold the key, then the origin."""

from __future__ import annotations

from collections.abc import Sequence

from seqaccess.lab.baselines.fixed import CircuitBreaker
from seqaccess.lab.baselines.rule import Sign


class PositiveCaches(CircuitBreaker):
    """The cheapest positive cache, as Squid asks one peer, or with `every` all of them in turn.

    Resources without a summary are origins, and follow. Like Squid, it leaves out a cache that
    keeps failing, but never an origin.
    """

    def __init__(
        self, costs: Sequence[float], every: bool = False, failures: int = 10, pause: float = 30.0
    ) -> None:
        super().__init__(costs, failures, pause)
        self._most = len(costs) if every else 1

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        positive = [resource for resource in self.by_cost if signs[resource].verdict]
        origins = [resource for resource in self.by_cost if signs[resource].verdict is None]
        return self._admitted(positive, now)[: self._most] + origins
