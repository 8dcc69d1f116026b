"""One request's way through its plan: what to try next, given what is tried, full or benched."""

from __future__ import annotations

from collections.abc import Callable

from seqaccess.model.messages import Request
from seqaccess.runtime.briefing import Move
from seqaccess.runtime.explaining import UNAVAILABLE
from seqaccess.runtime.plans import NO_CUES, Plans
from seqaccess.runtime.slot import Slot

_LEAST_TIME = 1e-9


class Route:
    __slots__ = (
        "_cues",
        "_outdated",
        "_plans",
        "_position",
        "_reward",
        "briefing",
        "costs",
        "explain",
        "full",
        "tried",
    )

    def __init__(self, plans: Plans, request: Request, left: float, reward: float, now: float):
        self._plans = plans
        self._reward = reward
        self.costs: dict[str, float] = {}  # as hinted
        self._cues = plans.cues(request, self.costs) if plans.has_cues else NO_CUES
        left = left if left > 0 else _LEAST_TIME
        self.briefing, self.explain = plans.get(self._cues, left, reward, now)
        self._position = 0
        self._outdated = False
        self.tried: list[Slot] = []
        self.full: list[Slot] = []  # wanted, but at their limit

    def take(self, now: float, left: float, spare: int) -> Move | None:
        """The next attempt, which counts as tried from here on."""
        while True:
            move = self.briefing.course.move(self._position, left, spare)
            if move is None:
                more = self._outdated or (self.briefing.more and self._position)
                if not (more or self._room_came(now)):
                    return None
            elif move.slot.available(now):
                if move.explores:
                    self._plans.spend(move.slot)
                self.tried.append(move.slot)
                self._position = move.position + 1
                return move
            elif move.slot.full and move.slot not in self.full:
                self.full.append(move.slot)
            self.replan(now, left)

    def failed(self, slot: Slot, missed: bool, now: float, left: float) -> None:
        """A timetable already allows for a failure, but not for what it says about a group."""
        self._plans.allowance.failures += 1
        if missed and (tried := self.briefing.considered.get(slot)) and tried.forecast.unproven:
            self._outdated = True  # the plan took its failure for a sign that the rest are slow
        if missed and not slot.selective:
            self._plans.missed(slot)
        if slot.resource.group is not None or not self._plans.live:
            self.replan(now, left)

    def replan(self, now: float, left: float) -> None:
        unavailable = (slot for slot in self._plans.slots if not slot.available(now))
        without = frozenset((*self.tried, *unavailable))
        self.briefing, explain = self._plans.get(
            self._cues, max(left, _LEAST_TIME), self._reward, now, without, bool(self.tried)
        )
        self._position, self._outdated = 0, False
        if not self.tried:
            self.explain = explain

    def _room_came(self, now: float) -> bool:
        passed_over = self.briefing.passed_over
        return any(
            passed_over.get(slot) is UNAVAILABLE and slot.available(now) and slot not in self.tried
            for slot in self.full
        )

    def queue(self, wake: Callable[[], bool]) -> bool:
        """With nothing else to try, wait for any resource that is only busy. Is there one?"""
        wanted = [slot for slot in self.full if slot.full and slot not in self.tried]
        for slot in wanted:
            slot.waiters[wake] = None
        return bool(wanted)

    def leave_queues(self, wake: Callable[[], bool]) -> None:
        for slot in self.full:
            slot.waiters.pop(wake, None)

    def pass_on_room(self) -> None:
        """Room that this request may have been woken for, and did not take."""
        for slot in self.full:
            if slot not in self.tried:
                slot.offer()
