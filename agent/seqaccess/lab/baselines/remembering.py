"""The rule that remembers where it found things. A sign's context is the request's key."""

from __future__ import annotations

from collections.abc import Sequence

from seqaccess.lab.baselines.rule import Rule, Sign
from seqaccess.model.outcome import Result


class LastHolder(Rule):
    """Whoever had this key last time, or the last key of its folder; then cheapest first."""

    def __init__(self, costs: Sequence[float]) -> None:
        super().__init__(costs)
        self._by_key: dict[str, int] = {}
        self._by_folder: dict[str, int] = {}

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        key = str(signs[0].context)
        holder = self._by_key.get(key, self._by_folder.get(key.rpartition("/")[0]))
        return sorted(self.by_cost, key=lambda resource: resource != holder)

    def record(self, resource: int, sign: Sign, result: Result, elapsed: float, now: float) -> None:
        if result == "hit":
            self._by_key[key := str(sign.context)] = resource
            if folder := key.rpartition("/")[0]:
                self._by_folder[folder] = resource
