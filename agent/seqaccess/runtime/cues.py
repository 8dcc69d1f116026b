"""What is known of a request before any attempt, resource by resource."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from seqaccess.model.forecast import Cue
from seqaccess.model.messages import Request
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.recency import Recency
from seqaccess.runtime.slot import Slot


class Cues(NamedTuple):
    """All that a request's plan depends on, but for its deadline and reward."""

    hints: tuple[Cue, ...] = ()
    recency: int | None = None
    selective: int = 0  # how many resources were known to hold only some keys


NO_CUES = Cues()


class CueReader:
    def __init__(self, slots: tuple[Slot, ...], recency: Recency) -> None:
        self._hinted = tuple(slot for slot in slots if slot.hinter.active)
        self._selective = [slot for slot in slots if slot.selective]
        self._recency = recency
        self.active = bool(self._hinted or self._selective)

    def read(self, request: Request, costs: dict[str, float], *, asked: bool = True) -> Cues:
        hints = tuple([slot.hinter.cue(request, costs) for slot in self._hinted])
        if not self._selective:
            return Cues(hints)
        return Cues(hints, self._recency.of(request.key, asked=asked), len(self._selective))

    def missed(self, slot: Slot) -> None:
        """It holds only some keys, so from now on it matters which is asked for."""
        slot.selective = self.active = True
        self._selective.append(slot)

    def by_slot(self, cues: Cues) -> dict[Slot, Cue]:
        by_slot = _with_company(self._hinted, cues.hints)
        for slot in self._selective[: cues.selective]:
            by_slot[slot] = by_slot.get(slot, NO_CUE)._replace(recency=cues.recency)
        return by_slot


def _with_company(slots: tuple[Slot, ...], cues: tuple[Cue, ...]) -> dict[Slot, Cue]:
    counts = Counter(cue.context for cue in cues if cue.context is not None)
    total = counts.total()
    return {
        slot: cue._replace(company=(min(same, 3), min(total - same, 2)))
        if (same := counts[cue.context]) and total > 1
        else cue
        for slot, cue in zip(slots, cues, strict=True)
    }
