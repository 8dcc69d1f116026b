"""When to risk a request on a resource that has timed out and has never hit.

It may be too slow for any place in the order but the first, so a full probe asks it first and gives
it the whole timeout. One is due after 2 lost requests, and while they get no answer, after 4, 8 and
so on. The count is for all resources together, so that n lost requests lose only log n more.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

_FIRST = 2  # lost requests


class FullProbes:
    def __init__(self) -> None:
        self.due: set[str] = set()
        self._lost, self._next = 0, _FIRST
        self._made = Counter[str]()

    def lost(self, unheard: Sequence[str]) -> None:
        """Take a request that failed. The `unheard` resources, cheapest first, take turns."""
        self._lost += 1
        if self._lost >= self._next:
            name = min(unheard, key=self._made.__getitem__)
            self.due.add(name)
            self._made[name] += 1
            self._lost, self._next = 0, 2 * self._next

    def answered(self) -> None:
        self._next = _FIRST
