"""The rule of NFD's ASF strategy: the lowest smoothed round-trip time first, with probing.

Working resources rank by smoothed RTT, then come the unmeasured, then the demoted; cost breaks
ties. Three timeouts in a row or one refusal demote a resource, and one hit restores it. Now and
then a request also goes to a second resource: an unmeasured one, or else one drawn by rank.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from seqaccess.lab.baselines.rule import Rule, Sign
from seqaccess.model.outcome import Result

_GAIN = 1 / 8
_MAX_TIMEOUTS = 3
_FIRST_PROBE_SECONDS = 5.0
# Ranks are smoothed RTTs in seconds; these two sort after any real one.
_UNMEASURED = 1e30
_DEMOTED = 2e30


class _Namespace:
    def __init__(self, size: int) -> None:
        self.ranks = [_UNMEASURED] * size
        self.rtts: dict[int, float] = {}
        self.timeouts = [0] * size
        self.next_probe: float | None = None


class LowestRtt(Rule):
    """With `per_context` each context is measured apart, as NFD does each name prefix."""

    def __init__(
        self,
        costs: Sequence[float],
        per_context: bool = True,
        probe_interval: float = 60.0,
        seed: int = 0,
    ) -> None:
        super().__init__(costs)
        self._per_context = per_context
        self._probe_interval = probe_interval
        self.random.seed(seed)
        self._namespaces: dict[Hashable, _Namespace] = {}

    def _namespace(self, sign: Sign) -> _Namespace:
        key = sign.context if self._per_context else None
        if key not in self._namespaces:
            self._namespaces[key] = _Namespace(len(self.by_cost))
        return self._namespaces[key]

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        if self._per_context:
            ranks = [self._namespace(sign).ranks[resource] for resource, sign in enumerate(signs)]
        else:
            ranks = self._namespace(signs[0]).ranks
        return sorted(self.by_cost, key=ranks.__getitem__)

    def probe(self, order: Sequence[int], signs: Sequence[Sign], now: float) -> int | None:
        namespace = self._namespace(signs[order[0]])
        if namespace.next_probe is None:
            namespace.next_probe = now + self.random.uniform(0, _FIRST_PROBE_SECONDS)
        if now < namespace.next_probe or len(order) < 2:
            return None
        namespace.next_probe = now + self._probe_interval
        others = order[1:]
        for resource in others:
            if self._namespace(signs[resource]).ranks[resource] == _UNMEASURED:
                return resource
        return self.random.choices(others, weights=range(len(others), 0, -1))[0]

    def record(self, resource: int, sign: Sign, result: Result, elapsed: float, now: float) -> None:
        namespace = self._namespace(sign)
        if result == "hit":
            rtt = namespace.rtts.get(resource, elapsed)
            namespace.ranks[resource] = namespace.rtts[resource] = rtt + _GAIN * (elapsed - rtt)
            namespace.timeouts[resource] = 0
            return
        namespace.timeouts[resource] += 1
        if result != "timeout" or namespace.timeouts[resource] >= _MAX_TIMEOUTS:
            namespace.ranks[resource] = _DEMOTED
            namespace.timeouts[resource] = 0
