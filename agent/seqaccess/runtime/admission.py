"""Whether one request may ask a resource now, and if not, what it should wait for: room, the end of
a pause, its turn, or the time for a retry."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from seqaccess.model.messages import Request
from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.briefing import Briefing
from seqaccess.runtime.capacity import Room
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.plans import Plans
from seqaccess.runtime.safeguards import HUNG, MARGIN
from seqaccess.runtime.slot import Slot

_YOUNG_OUTAGE = 32  # timeouts; an older one is unlikely to end within the next
_HOLD = 1 / 16  # of the time left, before what may have changed is looked at again


class Turn(NamedTuple):
    """Booked at a resource that is being paced. A refusal makes it void."""

    slot: Slot
    at: float
    edition: int


class Admission:
    """A base of `Route` and not a part, which would be one more object for every request."""

    _engine: Engine
    _plans: Plans
    request: Request
    first: Briefing
    barred: frozenset[Slot]
    tried: dict[Slot, int]  # with the number of attempts
    resume_at = math.inf  # when something that cannot be asked yet may be
    retry_after: float | None = None  # seconds until one that the request had to leave has room
    full: tuple[Slot, ...] = ()  # wanted, but at their `max_in_flight`
    _waiting_since = math.inf  # for a place, at a learned limit
    _turn: Turn | None = None
    _retry_at: dict[Slot, float] | None = None  # those that have failed and may be tried again

    def _begin(self, slot: Slot, now: float) -> None:
        attempts = self.tried[slot] = self.tried.get(slot, 0) + 1
        slot.history.tried, slot.history.tried_at = self._engine.looks.requests, now
        if slot.pacing:
            if not self._has_turn(slot) and slot.pacing.next_turn(now) <= now:
                slot.pacing.book(now)
            slot.pacing.begin(now)
            self._turn = None
        if slot.retries:
            slot.retries.begin(retry=attempts > 1)
            if self._retry_at:
                self._retry_at.pop(slot, None)

    def _may_ask(self, slot: Slot) -> bool:
        if slot in self.tried:
            return bool(self._retry_at and slot in self._retry_at) and not slot.removed
        return not (slot.removed or slot in self.barred)

    def _is_open(self, slot: Slot, now: float) -> bool:
        """Whether no pause, turn or stated limit stands in the way."""
        return slot.available(now) and not (slot.pacing and self._ready_at(slot, now) > now)

    def _room(self, slot: Slot, now: float, left: float) -> Room:
        if not self._is_open(slot, now):
            return Room.NONE
        return slot.capacity.room(now, left) if self._plans.weighs else Room.FREE

    def _has_turn(self, slot: Slot) -> bool:
        turn, pacing = self._turn, slot.pacing
        return bool(turn and pacing and turn.slot is slot and turn.edition == pacing.edition)

    def _ready_at(self, slot: Slot, now: float) -> float:
        """When its pause is over, and this request has its turn."""
        if not (slot.pacing and self._plans.weighs):
            return slot.benched_until
        if self._turn and self._has_turn(slot):
            return self._turn.at
        return max(slot.benched_until, slot.pacing.next_turn(now))

    def _has_room(self, slot: Slot, now: float, left: float) -> bool:
        return (
            slot not in self.tried
            and self._may_ask(slot)
            and self._room(slot, now, left) <= Room.QUEUED
        )

    def _schedule_retry(self, slot: Slot, now: float, left: float, silent: bool) -> None:
        attempts_left = slot.resource.max_attempts - self.tried[slot]
        if slot.retries and attempts_left:
            pause = 0.0 if silent else slot.retries.pause(self.tried[slot], left, attempts_left)
            if pause:
                pause *= (1 + self._engine.random(self.request.key)) / 2
            self._retry_at = {**(self._retry_at or {}), slot: now + pause}

    def _may_retry(self, slot: Slot, now: float, left: float) -> bool:
        due = (self._retry_at or {})[slot]
        if now < due <= now + left / 8:  # else others use the pause
            self.resume_at = due
        return now >= due and slot.may_be_retried and not self._holds_retry(slot, now, left)

    def _holds_retry(self, slot: Slot, now: float, left: float) -> bool:
        """Whether a retry should wait for the end of a young outage, which other requests' first
        attempts will show; and then for the budget, which their answers refill."""
        history, timeout = slot.history, self.first.timeout
        young = now - history.run_began_at < _YOUNG_OUTAGE * timeout
        if not (slot.retries and young and left > MARGIN * history.median):
            return False
        failing = history.failures >= self.tried[slot] + HUNG or slot.capacity.is_stalled(now)
        return (failing and left > timeout / 8) or not slot.retries.open

    def _first_with_room(self, slots: Iterable[Slot], now: float, left: float) -> Slot | None:
        """If there is none, `resume_at` and `full` say what is worth waiting for."""
        least_room = awaited = None
        for slot in slots:
            if not self._may_ask(slot):
                continue
            free_at = self._ready_at(slot, now)
            ready_at = max(free_at, (self._retry_at or {}).get(slot, now))
            if ready_at > now:
                needed = slot.expected_delay(now)
                if free_at > slot.benched_until and not self._has_turn(slot):
                    needed = min(MARGIN * slot.history.high, left / 2)  # a turn must not be wasted
                if ready_at + needed >= now + left:
                    if self._may_go_out_of_turn(slot, now):
                        least_room = least_room or slot
                elif ready_at < self.resume_at:
                    self.resume_at, awaited = ready_at, slot
                if free_at > now:
                    self._come_back(free_at - now)
            elif slot in self.tried and self._holds_retry(slot, now, left):
                self.resume_at = min(self.resume_at, now + _HOLD * left)
            elif slot in self.tried and not slot.may_be_retried:
                continue
            elif slot.full:
                self.full += (slot,)
                self._come_back(slot.history.typical)
            elif (room := self._room(slot, now, left)) <= Room.CROWDED:
                return slot
            elif self._waits_for_place(slot, now, left, sure=room is Room.NONE):
                self._come_back(slot.expected_delay(now))
            elif room is Room.REFUSING or self._room(slot, now, self.first.timeout) <= Room.QUEUED:
                least_room = least_room or slot  # refusing is for a resource that is overloaded
            else:
                self._refuse(slot, now, left)
        if awaited and not (least_room and self._is_open(least_room, now)):
            self._await_turn(awaited, now, left)
            return None
        return least_room

    def _may_go_out_of_turn(self, slot: Slot, now: float) -> bool:
        allowed = slot.pacing is not None and slot.pacing.may_exceed(now)
        return allowed and slot not in self.tried and slot.available(now)

    def _await_turn(self, slot: Slot, now: float, left: float) -> None:
        if not slot.pacing or self._has_turn(slot):
            return
        if slot.available(now):
            self._turn = Turn(slot, slot.pacing.book(now), slot.pacing.edition)
        elif now < slot.benched_until:
            slot.pacing.wait_for_pause(self._engine.looks.requests, now, slot.benched_until)

    def _waits_for_place(self, slot: Slot, now: float, left: float, *, sure: bool) -> bool:
        """Unless it is sure to be full, only for as long as a place should take to come free."""
        delay = MARGIN * slot.expected_delay(now)
        since = min(self._waiting_since, now)
        if left <= delay or not slot.capacity.may_wait_for_place(since, now, self.first.timeout):
            return False
        self._waiting_since = since
        spare = min(left - delay, (left - (now - since)) / 2)
        if not sure:
            spare = min(spare, since + MARGIN * slot.history.high - now)
        if spare > EARLY:
            self.full += (slot,)
            self.resume_at = min(self.resume_at, now + min(_HOLD * left, spare))
        return spare > EARLY

    def _refuse(self, slot: Slot, now: float, left: float) -> None:
        capacity = slot.capacity
        self._come_back(slot.expected_delay(now))
        if capacity.is_surely_full(now):
            # One that came with little time left says nothing of whether waiting pays.
            capacity.refuse(now, waited=now + left - self._waiting_since > self.first.timeout / 2)
        elif left > 2 * slot.capacity.delay(0):
            self.resume_at = min(self.resume_at, now + _HOLD * left)

    def _come_back(self, seconds: float) -> None:
        self.retry_after = seconds if self.retry_after is None else min(self.retry_after, seconds)
