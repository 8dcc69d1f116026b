"""What an attempt costs, where the adapter reports it: a running mean for each context.

    cost = (weight * mean + w * prior) / (weight + w),      weight ~ exp(-idle / 600)

The prior is the hint's cost, with w = 1, or else the resource's, with w = 0.05. Old reports give
way to it, so that a price that has fallen is found.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

from seqaccess.estimation.contexts import Contexts

_MEMORY_ATTEMPTS = 30.0
_MEMORY_REQUESTS = 600.0
_MOST_CONTEXTS = 512


class _Mean(NamedTuple):
    cost: float = 0.0
    weight: float = 0.0
    tick: int = 0

    def weight_at(self, tick: int) -> float:
        return self.weight * math.exp(min(self.tick - tick, 0) / _MEMORY_REQUESTS)


class Costs:
    def __init__(self) -> None:
        self._means: Contexts[_Mean] = Contexts()

    def __bool__(self) -> bool:
        return bool(self._means)

    def update(self, context: Hashable, tick: int, cost: float) -> None:
        old, _ = self._means.use(context, _Mean, _MOST_CONTEXTS)
        weight = min(old.weight_at(tick), _MEMORY_ATTEMPTS) + 1
        self._means[context] = _Mean(
            old.cost + (cost - old.cost) / weight, weight, max(tick, old.tick)
        )

    def predict(
        self, context: Hashable, tick: int, stated: float, hinted: float | None
    ) -> float | None:
        """A context with no reports starts from its hint, or else from the last that had one."""
        mean = self._means.get(context)
        if mean is None and (hinted is not None or not self._means):
            return None
        mean = mean or next(reversed(self._means.values()))
        prior, worth = (stated, 0.05) if hinted is None else (hinted, 1.0)
        weight = mean.weight_at(tick)
        return (mean.cost * weight + prior * worth) / (weight + worth)

    def record(self, context: Hashable) -> tuple[float, float]:
        return self._means.get(context, _Mean())[:2]

    def restore(self, context: Hashable, cost: float, weight: float, tick: int) -> None:
        """Unless there are reports of one's own."""
        if weight and context not in self._means:
            self._means.use(context, lambda: _Mean(cost, weight, tick), _MOST_CONTEXTS)
