"""What is known of a request before any attempt, resource by resource."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from seqaccess.estimation.keys.absence import Absence
from seqaccess.estimation.keys.memory import MOST_RESOURCES, NOWHERE, KeyMemory, Lookup, Place
from seqaccess.model.forecast import Cue
from seqaccess.model.resource import Resource

NO_CUE = Cue()
_WRITE = "write"


class Cues(NamedTuple):
    """All that a request's plan depends on, but for its deadline and reward."""

    hints: tuple[Cue, ...] = ()  # of the resources that give any
    write: bool = False
    recency: int | None = None
    place: Place = NOWHERE
    selective: int = 0  # how many resources were known to hold only some keys


NO_CUES = Cues()


def is_expected(cue: Cue) -> bool:
    """Whether anything but a miss elsewhere speaks for the key being there."""
    return cue.place in ("hit", "like hit", "like hits") or (cue.p or 0.0) > 0.5


def is_negative(cue: Cue) -> bool:
    """Whether this cue, of a resource that has a summary, says that the key is not there."""
    context = cue.context
    return bool((context[0] if isinstance(context, tuple) and context else context) == "negative")


class Keys:
    """An agent's knowledge of keys, which outlasts changes to its resources."""

    def __init__(self) -> None:
        self.selective: dict[str, None] = {}  # those that may not hold every key, as found out
        self.absence = Absence()
        self._memory = KeyMemory()
        self._bits: dict[str, int] = {}  # what stands for each resource in the memory
        self._free_bits = [1 << place for place in reversed(range(MOST_RESOURCES))]
        self._has_read = False

    def add(self, resource: Resource) -> None:
        self._bits[resource.name] = self._free_bits.pop() if self._free_bits else 0
        if resource.summary is not None:
            self.selective[resource.name] = None

    def remove(self, name: str) -> None:
        if bit := self._bits.pop(name):
            self._free_bits.append(bit)
        self.selective.pop(name, None)

    def read(
        self, key: str, hints: tuple[Cue, ...], write: bool, *, asked: bool = True
    ) -> tuple[Cues, Lookup | None]:
        """Writes are learned apart from reads, once there has been a read."""
        if not write:
            self._has_read |= asked
        write = write and self._has_read
        if not self.selective:
            return Cues(hints, write) if hints or write else NO_CUES, None
        lookup = self._memory.look_up(key, asked=asked)
        return Cues(hints, write, lookup.recency, lookup.place, len(self.selective)), lookup

    def served(self, lookup: Lookup | None, winner: str, missed: Sequence[str]) -> None:
        """A resource that has missed holds only some keys, so it matters which is asked for."""
        bits, lacking = self._bits, 0
        for name in missed:
            if name in bits:
                self.selective[name] = None
                lacking |= bits[name]
        if lookup:
            self._memory.update(lookup, bits[winner] if winner in self.selective else 0, lacking)

    def by_resource(
        self, cues: Cues, hinted: Sequence[str], names: Iterable[str]
    ) -> dict[str, Cue]:
        """`hinted` are the resources that the hints came from, and `names` are all."""
        counts: dict[Hashable, int] = {}
        for cue in cues.hints:
            if cue.context is not None:
                counts[cue.context] = counts.get(cue.context, 0) + 1
        total, found = sum(counts.values()), {}
        for name, cue in zip(hinted, cues.hints, strict=True):
            same = counts.get(cue.context, 0)
            company = (min(same, 2), min(total - same, 1)) if same and total > 1 else None
            found[name] = Cue(*cue[:4], company)
        for name, _ in zip(self.selective, range(cues.selective), strict=False):
            hint, place = found.get(name, NO_CUE), cues.place.of(self._bits[name])
            company = None if cues.recency or place else hint.company
            found[name] = Cue(*hint[:4], company, cues.recency, place)
        for name in names if cues.write else ():
            cue = found.get(name, NO_CUE)
            within = cue.context if isinstance(cue.context, tuple) else (cue.context,)
            found[name] = cue._replace(context=_WRITE if within == (None,) else (*within, _WRITE))
        return found
