"""How long ago each key was last asked for.

A key that has just been fetched is in some cache long before any summary says so. The table has a
fixed size and holds fingerprints, not keys; one that is crowded out merely counts as new.
"""

from __future__ import annotations

import bisect
import zlib
from array import array

NEW = 0
AGES = (100, 1500)  # in requests: up to the first is class 1, and so on
_SLOT_BITS = 17
_MARK_BITS = 32 - _SLOT_BITS


class Recency:
    def __init__(self) -> None:
        self._table: array[int] | None = None  # a megabyte, which most agents never need
        self._requests = 0

    def of(self, key: str, *, asked: bool) -> int:
        """The key's class. If it is `asked` for, that is remembered."""
        if self._table is None:
            self._table = array("Q", bytes(8 << _SLOT_BITS))
        # Unlike hash(), this is the same in every process, so that a run can be repeated.
        slot, mark = divmod(zlib.crc32(key.encode("utf-8", "surrogatepass")), 1 << _MARK_BITS)
        last, known = divmod(self._table[slot], 1 << _MARK_BITS)
        age = self._requests + 1 - last
        if asked:
            self._requests += 1
            self._table[slot] = self._requests << _MARK_BITS | mark
        return 1 + bisect.bisect_left(AGES, age) if last and known == mark else NEW
