"""The budget on overlapping attempts. When everything is slow, more attempts make it slower."""

from __future__ import annotations

_MOST_SAVED = 20.0
_WIN_IN_SHARES = 10.0
_FAILURE_FINE = 2.0


class OverlapBudget:
    """Each request earns a share of an extra attempt, and a few can be saved up for a slow spell.

    An extra attempt that serves its request earns more, so overlap is free to grow where it works.
    In an overload it does not work, and falls back to the share or less.
    """

    def __init__(self, share: float) -> None:
        self._share = share
        self._saved = _MOST_SAVED if share else 0.0

    @property
    def open(self) -> bool:
        return self._saved >= 1

    def earn(self, shares: float = 1.0) -> None:
        self._saved = min(self._saved + shares * self._share, _MOST_SAVED)

    def spend(self) -> None:
        self._saved -= 1

    def settle(self, *, won: bool, served: bool) -> None:
        """Account for an extra attempt, once its request has ended."""
        if won:
            self.earn(_WIN_IN_SHARES)
        elif not served:
            self._saved = max(self._saved - _FAILURE_FINE, 0.0)
