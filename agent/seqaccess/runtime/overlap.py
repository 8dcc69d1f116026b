"""The budget on overlapping attempts. When everything is slow, more attempts make it slower."""

from __future__ import annotations

_MOST_SAVED = 20.0


class OverlapBudget:
    """Each request earns a share of an extra attempt; a few can be saved up for a slow spell."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._saved = _MOST_SAVED if share else 0.0

    @property
    def open(self) -> bool:
        return self._saved >= 1

    def earn(self) -> None:
        self._saved = min(self._saved + self._share, _MOST_SAVED)

    def spend(self) -> None:
        self._saved -= 1
