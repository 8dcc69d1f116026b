"""Whether the resources that hold only some keys hold different ones.

Then a resource hits the more often the later it is asked, and the last always does. Its forecast
says where it stood in the order, and not where it should. What matters is its share s of the keys:

    P(hit | the resources M have missed) = s / (1 - sum of s over M)

This competes with a hit rate that does not depend on M, by how well each predicts the answers.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

_MEMORY = 200  # answers of one resource
_LEAST_CHANCE = 0.03
_DECISIVE, _MOST_EVIDENCE = 5.0, 15.0  # logarithms of a likelihood ratio
_MEMORY_OVER_LAG = 8
_SAMPLE = 8


@dataclass(slots=True)
class KeyShare:
    """Of one resource."""

    hits: float = 0.0
    answers: float = 0.0
    requests: float = 0.0  # that its answers stand for, with those that were served before it

    @property
    def mean(self) -> float:
        return self.hits / (self.requests + 1)

    @property
    def high(self) -> float:
        """By a standard error, so that one which is little known gets its turn."""
        return (self.hits + math.sqrt(self.hits) + 1) / (self.requests + 2)


class Shards:
    def __init__(self) -> None:
        self.are_disjoint = False
        self._evidence = 0.0
        self._requests = 0
        self._shares: dict[str, KeyShare] = defaultdict(KeyShare)

    def share_of(self, name: str) -> float:
        return self._shares[name].high

    def forget(self, name: str) -> None:
        self._shares.pop(name, None)

    def takes_next(self) -> bool:
        """While the resources are plainly not disjoint, a sample of the requests will do."""
        self._requests += 1
        return self._evidence > -_DECISIVE / 2 or not self._requests % _SAMPLE

    def update(self, answers: Iterable[tuple[str, bool]], lacking: Iterable[str], lag: int) -> bool:
        """Take a served request's misses and hit, told `lag` requests late. The `lacking` were
        known not to have its key. Returns whether the verdict has changed."""
        left = 1 - sum([self._shares[name].mean for name in lacking])
        # A batch's misses are told after its hits, which must still be remembered.
        fade = 1 - 1 / max(_MEMORY, _MEMORY_OVER_LAG * lag)
        for name, hit in answers:
            keys = self._shares[name]
            share = keys.mean
            reached, rate = max(left, share, _LEAST_CHANCE), keys.hits / (keys.answers + 1)
            evidence = self._evidence + _score(share / reached, hit) - _score(rate, hit)
            self._evidence = min(max(evidence, -_DECISIVE), _MOST_EVIDENCE)
            keys.hits = keys.hits * fade + hit
            keys.answers = keys.answers * fade + 1
            keys.requests = keys.requests * fade + 1 / reached
            left -= share
        before = self.are_disjoint
        self.are_disjoint = self._evidence > (0.0 if before else _DECISIVE)
        return self.are_disjoint != before


def _score(chance: float, hit: bool) -> float:
    return math.log(min(max(chance if hit else 1 - chance, _LEAST_CHANCE), 1 - _LEAST_CHANCE))
