"""A budget for second attempts, so that they can't multiply the load when everything is failing."""

from __future__ import annotations

_MOST_SAVED = 20.0
_SUCCESS_IN_SHARES = 10


class TokenBudget:
    """A first attempt earns `share` of a token, and a second attempt costs one. A success earns ten
    shares, so second attempts are free to grow where they work."""

    __slots__ = ("_share", "_tokens")

    def __init__(self, share: float) -> None:
        self._share = share
        self._tokens = _MOST_SAVED if share else 0.0

    @property
    def has_token(self) -> bool:
        return self._tokens >= 1

    def earn(self, shares: int = 1) -> None:
        self._tokens = min(self._tokens + shares * self._share, _MOST_SAVED)

    def spend(self) -> None:
        self._tokens = max(self._tokens - 1, 0.0)

    def succeeded(self) -> None:
        self.earn(_SUCCESS_IN_SHARES)
