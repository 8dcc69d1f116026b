"""Keys that are slow wherever they are asked for, such as large values.

The planner takes resources to be slow independently, so it waits long at one and leaves the next
only its usual time. Where a request that was late at one resource is mostly late at the next too,
it goes in good time to the one that is quickest for such keys, and stays there.

A hurried fallback's silence only raises the suspicion, since it may as well be a lost packet. The
next fallback then gets half the time, if that may be enough, and shows which it is.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from seqaccess.runtime.history import History
from seqaccess.runtime.slot import Slot

_LATE = 4  # quick hits
_GAIN, _COMMON = 0.25, 0.4
_MARGIN = 1.25


class SlowKeys:
    def __init__(self) -> None:
        self.are_common = False
        self._share = 0.0  # of the attempts after a cut, those that were late as well
        self._trust = 1.0  # in a suspicion; it halves with each that proves false
        self._stretch = 0.0  # a slow key's delay in quick hits, once one has been seen

    def suspect(self) -> None:
        self._update(self._trust)

    def hit_after_cut(self, slot: Slot, delay: float) -> None:
        stretch = delay / slot.history.quick_hit
        if stretch > _LATE:
            self._stretch = (self._stretch or stretch) ** (1 - _GAIN) * stretch**_GAIN
            self._trust = 1.0
        self._update(stretch > _LATE)

    def silent_after_cut(self, slot: Slot, delay: float, timeout: float) -> None:
        if self.are_common and delay >= (self._need(slot) if self._stretch else timeout / 4):
            self._trust /= 2
            self._update(0.0)
        elif delay > _LATE / 2 * slot.history.quick_hit:
            self.suspect()

    def _update(self, late: float) -> None:
        self._share += (late - self._share) * _GAIN
        self.are_common = self._share > _COMMON

    def longest(
        self, slot: Slot, fallbacks: Iterable[Slot], now: float, whole: float, *, after_cut: bool
    ) -> float:
        """Of an attempt that began with `whole` seconds left."""
        sure = [one for one in fallbacks if one is not slot and _is_sure(one, now)]
        if not self._stretch:
            fits = any(_guess(one.history, slot.history) <= whole / 2 for one in sure)
            return whole / 2 if fits and not after_cut else whole
        own = self._need(slot)
        unknown = own if 0 < own < whole else whole / 2 / _MARGIN
        need = min((self._need(one) or unknown for one in sure), default=whole)
        if need >= min(max(own, whole / 2), whole):
            return whole
        return max(whole - _MARGIN * need, _LATE * slot.history.quick_hit or whole)

    def shortest(self, slot: Slot) -> float:
        """Of an attempt that stays."""
        return _MARGIN * self._need(slot) or math.inf

    def _need(self, slot: Slot) -> float:
        """0 if it is unknown."""
        return self._stretch and max(self._stretch * slot.history.quick_hit, slot.history.peak)


def _guess(fallback: History, slow: History) -> float:
    """Its delay for the keys that another resource is slow with."""
    return slow.high * fallback.quick_hit / slow.quick_hit if slow.quick_hit else 0.0


def _is_sure(slot: Slot, now: float) -> bool:
    """Its silences may only show that it was given too little time."""
    erring = slot.history.failures > slot.history.silences
    return slot.has_most_keys and not (erring or slot.capacity.is_stalled(now))
