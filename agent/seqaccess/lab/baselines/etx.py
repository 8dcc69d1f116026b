"""ETX, the usual rule of mesh networks: the link with the best delivery ratio goes first."""

from __future__ import annotations

from collections.abc import Sequence

from seqaccess.lab.baselines.rule import Rule, Sign
from seqaccess.model.outcome import Result

_GAIN = 0.1  # as in Contiki-NG


class BestDeliveryRatio(Rule):
    """Ranks by a moving average of hits that starts at `initial`; the cheaper wins a tie.

    With `per_context` there is one average for each context and verdict.
    """

    def __init__(
        self, costs: Sequence[float], per_context: bool = False, initial: float = 1.0
    ) -> None:
        super().__init__(costs)
        self._per_context = per_context
        self._initial = initial
        self._ratios: list[dict[Sign | None, float]] = [{} for _ in costs]

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        ratios = [
            table.get(sign if self._per_context else None, self._initial)
            for table, sign in zip(self._ratios, signs, strict=True)
        ]
        return sorted(self.by_cost, key=ratios.__getitem__, reverse=True)

    def record(self, resource: int, sign: Sign, result: Result, elapsed: float, now: float) -> None:
        table, key = self._ratios[resource], sign if self._per_context else None
        ratio = table.get(key, self._initial)
        table[key] = ratio + _GAIN * ((result == "hit") - ratio)
