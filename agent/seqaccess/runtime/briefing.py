"""A plan in the form that a running request reads."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from seqaccess.model.forecast import Cue
from seqaccess.model.timetable import SKIP, STEPS, WAITS, WHOLE, Timetable
from seqaccess.planning.outlook import Candidate
from seqaccess.runtime.allowance import Mark
from seqaccess.runtime.slot import Slot

_UNLIMITED = float("inf")


class Move(NamedTuple):
    """The next attempt. Times are in seconds, and the deadline cuts them all."""

    position: int
    slot: Slot
    timeout: float
    head_start: float | None  # after this long the next attempt may start beside it
    alone: float  # its timeout if that overlap is then refused
    p: float
    explores: bool


@dataclass(slots=True, eq=False)
class Course:
    """A timetable over some resources. Requests with the same forecasts share one."""

    table: Timetable
    slots: Sequence[Slot]
    candidates: Sequence[Candidate]
    horizon: float
    _moves: dict[tuple[int, int, int], Move | None] = field(default_factory=dict)

    def row(self, left: float) -> int:
        return min(int(left / self.horizon * STEPS + 1e-6), STEPS)

    def move(self, position: int, left: float, spare: int) -> Move | None:
        """What to try from `position` on, with `left` seconds and `spare` lanes for overlap."""
        key = (position, self.row(left), spare)
        try:
            return self._moves[key]
        except KeyError:
            row, spare = key[1], min(spare, len(self.table.wait) - 1)
            # The time left lies between two rows. Before giving up, see if the longer has a use.
            move = self._read(position, row, spare) or self._read(position, row + 1, 0)
            self._moves[key] = move
            return move

    def _read(self, start: int, row: int, spare: int) -> Move | None:
        table = self.table
        for position in range(start, len(table.order) if row <= STEPS else 0):
            if (wait := table.wait[spare, position, row]) == SKIP:
                continue
            index = table.order[position]
            forecast, _, cap, *_ = self.candidates[index]
            cap = cap or _UNLIMITED
            timeout = alone = min(self._seconds(wait, row), cap)
            head_start = None
            if table.keep[spare, position, row]:
                head_start, timeout = timeout, cap
                alone = min(self._seconds(table.wait[0, position, row] or WHOLE[row], row), cap)
            in_time = forecast.hit_delay.by(min(timeout, row * self.horizon / STEPS))
            p = forecast.hit * float(in_time)
            slot = self.slots[index]
            return Move(position, slot, timeout, head_start, alone, p, forecast.explores)
        return None

    def _seconds(self, wait: int, row: int) -> float:
        return _UNLIMITED if wait >= WHOLE[row] else float(WAITS[wait]) * self.horizon / STEPS


@dataclass(eq=False)
class Briefing:
    """A course, with what it was chosen from. Requests with the same cues share one."""

    course: Course
    cues: Mapping[Slot, Cue]  # of the resources that have hints
    considered: Mapping[Slot, Candidate]
    passed_over: Mapping[Slot, str]  # resources that the planner never saw, and why
    timeout: float
    reward: float
    revision: int
    more: bool  # there were too many resources to plan over at once
    checked: Mark | None = None

    @functools.cached_property
    def starts_cheapest(self) -> bool:
        first = self.course.move(0, self.timeout, 0)
        cheapest = min((candidate.cost for candidate in self.considered.values()), default=0.0)
        return first is not None and self.considered[first.slot].cost <= cheapest
