"""What is known of a request before any attempt, resource by resource."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from seqaccess.model.forecast import Cue
from seqaccess.model.messages import Request
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.key_memory import MOST_RESOURCES, NOWHERE, KeyMemory, Lookup, Place
from seqaccess.runtime.slot import Slot


class Cues(NamedTuple):
    """All that a request's plan depends on, but for its deadline and reward."""

    hints: tuple[Cue, ...] = ()
    recency: int | None = None
    place: Place = NOWHERE
    selective: int = 0  # how many resources were known to hold only some keys


NO_CUES = Cues()


def is_expected(cue: Cue) -> bool:
    """Whether anything but a miss elsewhere speaks for the key being there."""
    return cue.place in ("hit", "like hit", "like hits") or (cue.p or 0.0) > 0.5


class CueReader:
    def __init__(self, slots: tuple[Slot, ...], memory: KeyMemory) -> None:
        self._hinted = tuple(slot for slot in slots if slot.hinter.active)
        self._selective = [slot for slot in slots if slot.selective]
        self._mask = 0
        self._memory = memory
        self.active = bool(self._hinted or self._selective)
        # A resource keeps its bit while it stays. One that joins takes the lowest that is free.
        taken = {slot.bit for slot in slots}
        free = (1 << place for place in range(MOST_RESOURCES) if 1 << place not in taken)
        for slot in slots:
            slot.bit = slot.bit or next(free, 0)
            self._mask |= slot.bit * slot.selective

    def read(
        self, request: Request, costs: dict[str, float], *, asked: bool = True
    ) -> tuple[Cues, Lookup | None]:
        hints = tuple([slot.hinter.cue(request, costs) for slot in self._hinted])
        if not self._selective:
            return Cues(hints), None
        lookup = self._memory.look_up(request.key, asked=asked)
        return Cues(hints, lookup.recency, lookup.place, len(self._selective)), lookup

    def missed(self, slot: Slot) -> None:
        """It holds only some keys, so from now on it matters which is asked for."""
        slot.selective = self.active = True
        self._selective.append(slot)
        self._mask |= slot.bit

    def served(self, lookup: Lookup, winner: Slot, missed: Iterable[Slot]) -> None:
        self._memory.update(lookup, winner.bit & self._mask, sum(slot.bit for slot in missed))

    def by_slot(self, cues: Cues) -> dict[Slot, Cue]:
        counts: dict[Hashable, int] = {}
        for cue in cues.hints:
            if cue.context is not None:
                counts[cue.context] = counts.get(cue.context, 0) + 1
        total, by_slot = sum(counts.values()), {}
        for slot, cue in zip(self._hinted, cues.hints, strict=True):
            same = counts.get(cue.context, 0)
            company = (min(same, 2), min(total - same, 1)) if same and total > 1 else None
            by_slot[slot] = Cue(*cue[:4], company)
        for slot in self._selective[: cues.selective]:
            hinted, place = by_slot.get(slot, NO_CUE), cues.place.of(slot.bit)
            company = None if cues.recency or place else hinted.company
            by_slot[slot] = Cue(*hinted[:4], company, cues.recency, place)
        return by_slot
