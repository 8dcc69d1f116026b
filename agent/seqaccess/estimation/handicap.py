"""How much worse a resource does once another has failed the request.

Where failures go together, a resource that is seen only second looks worse than it is. Putting part
of its failures down to that leaves it the chance to go first.
"""

from __future__ import annotations

from seqaccess.estimation.trust import judged

_FACTORS = (1.0, 0.85, 0.6, 0.25)  # on the chance of a hit
_FIRST_TRUST = (0.97, 0.01, 0.01, 0.01)
_SWITCH = 0.001
_HIDDEN = 0.3
_MEMORY_ATTEMPTS = 2000.0


class Handicap:
    __slots__ = ("_follows", "_leads", "_trust", "factor")

    def __init__(self) -> None:
        self._trust = list(_FIRST_TRUST)
        self._leads = self._follows = 0.0  # recent attempts as the first, and as a later one
        self.factor = 1.0

    @property
    def hidden(self) -> float:
        """For each first attempt, the chance that it begins to show a handicap that cannot be seen
        while the resource only follows."""
        following = self._follows / (self._follows + 10 * (self._leads + 1))
        return _HIDDEN * following / (self._leads + 3) ** 2

    def count(self, first: bool, times: int) -> None:
        fade = 1 / (1 + times / _MEMORY_ATTEMPTS)
        self._leads = self._leads * fade + times * first
        self._follows = self._follows * fade + times * (not first)

    def hit(self, times: int) -> None:
        self._judge([factor ** min(times, 50) for factor in _FACTORS])

    def failed(self, chance: float) -> None:
        """Take a later attempt that, as a first one, would have hit with this chance."""
        self._judge([1 + 1e-9 - factor * chance for factor in _FACTORS])

    def _judge(self, fits: list[float]) -> None:
        self._trust = judged(self._trust, fits, _FIRST_TRUST, _SWITCH)
        # Where a failure is dear, the slightest handicap changes plans, so a mere doubt is none.
