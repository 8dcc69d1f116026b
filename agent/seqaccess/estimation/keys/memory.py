"""Where keys live: what each resource last did with this key, and with keys like it.

Both tables have a fixed size and hold fingerprints, not keys; what is crowded out merely counts as
new. Resources are bits of a mask. This only remembers: the estimator learns what a memory is worth,
and ignores one that predicts nothing.
"""

from __future__ import annotations

import bisect
import re
import zlib
from array import array
from typing import NamedTuple

NEW = 0
AGES = (100, 1500)  # in requests: up to the first is class 1, and so on
MOST_RESOURCES = 64  # any more have no place
_SLOT_BITS = 17
_MARK_BITS = 32 - _SLOT_BITS
_MOST_FAMILIES = 8192
_SEGMENTS = re.compile(r"[/:]*[^/:]+[/:]")
_MOST_SEGMENTS = 3
_LONGEST_EXTENSION = 8
_SKILL_GAIN = 0.005
_LEAST_SKILL = 0.04  # twice the spread that luck gives


class Place(NamedTuple):
    """Masks of resources."""

    hit: int = 0  # the last time that this very key was asked for there
    missed: int = 0
    kin_hit: int = 0  # the last time that one like it was
    kin_missed: int = 0
    kin_steady: int = 0  # and so did the two before

    def of(self, bit: int) -> str | None:
        if bit & (self.hit | self.missed):
            return "hit" if bit & self.hit else "miss"
        if bit & self.kin_hit:
            return "like hits" if bit & self.kin_steady else "like hit"
        if bit & self.kin_missed:
            return "like misses" if bit & self.kin_steady else "like miss"
        return None


NOWHERE = Place()


class _Family:
    """Keys with the same leading segments, or the same extension."""

    __slots__ = ("hit", "missed", "steady", "twice")

    def __init__(self) -> None:
        self.hit = self.missed = self.twice = self.steady = 0

    def is_wrong(self, hit: int, missed: int) -> int:
        return 1 if self.hit & missed or self.missed & hit else 0

    def update(self, hit: int, missed: int) -> None:
        asked, same = hit | missed, self.hit & hit | self.missed & missed
        self.steady = self.steady & ~asked | self.twice & same
        self.twice = self.twice & ~asked | same
        self.hit, self.missed = self.hit & ~asked | hit, self.missed & ~asked | missed


class Lookup(NamedTuple):
    recency: int
    place: Place
    slot: int
    mark: int
    families: list[tuple[int, int]]  # the kind of each, and its fingerprint


class KeyMemory:
    def __init__(self) -> None:
        self._keys: array[int] | None = None  # 3 MB, which most agents never need
        self._requests = 0
        self._families: dict[int, _Family] = {}
        # For each kind of family, how much more often it has lately been right than the last
        # result for any key at all. The best is believed first.
        self._skill = [_LEAST_SKILL + 0.05] * (_MOST_SEGMENTS + 1)
        self._all_keys = _Family()

    def look_up(self, key: str, *, asked: bool) -> Lookup:
        """If the key is `asked` for, that is remembered."""
        if (keys := self._keys) is None:
            keys = self._keys = array("Q", bytes(3 * 8 << _SLOT_BITS))
        slot, mark = divmod(_fingerprint(key), 1 << _MARK_BITS)
        slot *= 3
        last, known = divmod(keys[slot], 1 << _MARK_BITS)
        recency, hit, missed = NEW, 0, 0
        if last and known == mark:
            recency = 1 + bisect.bisect_left(AGES, self._requests + 1 - last)
            hit, missed = keys[slot + 1], keys[slot + 2]
        if asked:
            self._requests += 1
            keys[slot] = self._requests << _MARK_BITS | mark
            keys[slot + 1], keys[slot + 2] = hit, missed
        families = _families_of(key)
        place = self._place(hit, missed, families) if families else Place(hit, missed)
        return Lookup(recency, place, slot, mark, families)

    def _place(self, hit: int, missed: int, families: list[tuple[int, int]]) -> Place:
        known, kin_hit, kin_missed, steady = hit | missed, 0, 0, 0
        if len(families) > 1:
            families.sort(key=lambda family: -self._skill[family[0]])
        for kind, fingerprint in families:
            if self._skill[kind] > _LEAST_SKILL and (family := self._families.get(fingerprint)):
                kin_hit |= family.hit & ~known
                kin_missed |= family.missed & ~known
                steady |= family.steady & ~known
                known |= family.hit | family.missed
        return Place(hit, missed, kin_hit, kin_missed, steady)

    def update(self, lookup: Lookup, hit: int, missed: int) -> None:
        """Take the resources that hit and missed in a request that was served."""
        keys, slot, asked = self._keys, lookup.slot, hit | missed
        if keys is not None and keys[slot] % (1 << _MARK_BITS) == lookup.mark:
            keys[slot + 1] = keys[slot + 1] & ~asked | hit
            keys[slot + 2] = keys[slot + 2] & ~asked | missed
        # Asking again for a key tells nothing new of its family.
        fresh = ~(lookup.place.hit & hit | lookup.place.missed & missed)
        hit, missed = hit & fresh, missed & fresh
        for kind, fingerprint in lookup.families if hit | missed else ():
            family = self._families.pop(fingerprint, None) or _Family()
            self._families[fingerprint] = family
            if len(self._families) > _MOST_FAMILIES:
                del self._families[next(iter(self._families))]
            if known := (family.hit | family.missed) & (hit | missed):
                lead = self._all_keys.is_wrong(hit & known, missed & known)
                lead -= family.is_wrong(hit, missed)
                self._skill[kind] += _SKILL_GAIN * (lead - self._skill[kind])
            family.update(hit, missed)
        if lookup.families:
            self._all_keys.update(hit, missed)


def _fingerprint(text: str) -> int:
    """Unlike hash(), this is the same in every process, so that a run can be repeated."""
    return zlib.crc32(text.encode("utf-8", "surrogatepass"))


def _families_of(key: str) -> list[tuple[int, int]]:
    """The most specific first."""
    families: list[tuple[int, int]] = []
    end = 0
    while len(families) < _MOST_SEGMENTS and (segment := _SEGMENTS.match(key, end)):
        end = segment.end()
        families.append((len(families), _fingerprint(key[:end])))
    families.reverse()
    if (dot := key.rfind(".", max(end, len(key) - _LONGEST_EXTENSION))) > 0:
        families.append((_MOST_SEGMENTS, _fingerprint(key[dot:]) + (1 << 32)))
    return families
