"""The attempts that may go before the one that a request's plan calls for."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from seqaccess.runtime.briefing import Move
from seqaccess.runtime.capacity import Room
from seqaccess.runtime.cues import is_expected
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.slot import Slot
from seqaccess.runtime.spreading import least_loaded
from seqaccess.runtime.timeouts import Timeouts

_POOR_CHANCE = 0.2
_FEW_ABSENT = 0.05


class Substitutes(Timeouts):
    """A base of `Route`."""

    _reward: float
    _deferred: tuple[Slot, ...] = ()  # planned, but without room at the time
    _look_in: str | None = None  # a group
    _looked_at: Slot | None = None
    _missed: tuple[Slot, ...] = ()

    @property
    def time_price(self) -> float:
        """Of a second, in rewards."""
        settings = self._plans.settings
        return settings.time_cost / (self._reward + settings.penalty)

    def _instead(self, move: Move, now: float, left: float) -> Move | None:
        """What goes before the planned attempt: a queue that is the better choice after all, a
        look at a cheaper resource, one that suits the misses or the absent keys, or an equal with
        less to do."""
        briefing, engine = self.briefing, self._engine
        for slot in self._deferred:
            if self._is_better_queue(slot, move, now, left):
                return briefing.move_to(slot)
        if self._look_in and (look := self._look_in_group(move, now, left)):
            return look
        looks = engine.looks
        due = looks.requests >= looks.next_at and move.slot is not briefing.cheapest
        if due and (look := self._look(move, now, left)):
            return look
        if self._missed and (holder := self._after_miss(move, now, left)):
            return holder
        if briefing.authorities and (authority := self._authority(move, now, left)):
            return authority
        if equals := briefing.equals(move.slot):
            able = functools.partial(self._has_room, now=now, left=left)
            slot = least_loaded(engine, move.slot, equals, able, self.request.key, now, left)
            if slot is not move.slot:
                return briefing.swapped(move, slot, left)
        return None

    def _authority(self, planned: Move, now: float, left: float) -> Move | None:
        """One that costs no more settles an absent key in a single attempt, which no plan knows."""
        briefing, absent = self.briefing, self._engine.absence.share
        if absent < _FEW_ABSENT or len(briefing.authorities) == len(briefing.considered):
            return None
        if is_expected(briefing.cues.get(planned.slot, NO_CUE)):
            return None
        price = briefing.considered[planned.slot].cost
        for slot in briefing.authorities:
            forecast, cost, *_ = briefing.considered[slot]
            cost += self.time_price * (briefing.odds(slot).mean - briefing.odds(planned.slot).mean)
            pays = forecast.unproven or 1 - forecast.hit - forecast.miss < absent
            fits = slot.history.high < left / 2 and not slot.history.failing_since
            able = cost <= price and pays and fits and slot not in self.tried
            if able and self._may_ask(slot) and self._room(slot, now, left) is Room.FREE:
                return planned if slot is planned.slot else briefing.swapped(planned, slot, left)
        return None

    def _after_miss(self, planned: Move, now: float, left: float) -> Move | None:
        briefing = self.briefing
        for slot in self._suited_to_misses(planned, left):
            if slot is planned.slot:
                return planned
            no_dearer = briefing.considered[slot].cost <= briefing.considered[planned.slot].cost
            if no_dearer and self._has_room(slot, now, left):
                return briefing.swapped(planned, slot, left)
        return None

    def _suited_to_misses(self, planned: Move, left: float) -> Iterator[Slot]:
        """The key may be absent, which an authority can settle. And if one with nearly every key
        has missed, the others' chances say little, since they come from common keys: then the one
        that had its last rare key is the best guess."""
        briefing, first = self.briefing, self._missed[0]
        for slot in briefing.authorities:
            if slot is planned.slot or not slot.history.failing_since:
                yield slot
        if first.has_most_keys and not is_expected(briefing.cues.get(planned.slot, NO_CUE)):
            for _, slot, says_no in briefing.by_cost:
                able = slot is planned.slot or slot.history.median < left
                if (
                    slot.name == first.complement
                    and able
                    and not (says_no or slot.history.silences)
                ):
                    yield slot

    def _is_better_queue(self, queue: Slot, planned: Move, now: float, left: float) -> bool:
        other = planned.slot
        room = self._room(queue, now, left) if queue not in self.tried else Room.NONE
        if room not in (Room.QUEUED, Room.CROWDED):
            return False
        saved = queue.expected_delay(now) - other.expected_delay(now)
        if saved <= 0:
            return True
        if planned.p < _POOR_CHANCE or other.capacity.is_unresponsive(now, self.first.timeout):
            later = self.fallbacks(queue, now + left)
            return room is Room.QUEUED or not any(self._can_serve(one, now, left) for one in later)
        considered = self.briefing.considered
        dearer = considered[other].cost - considered[queue].cost
        return room is Room.QUEUED and self.time_price * saved < dearer

    def _can_serve(self, slot: Slot, now: float, left: float) -> bool:
        unwell = slot.history.failing_since or slot.capacity.is_unresponsive(
            now, self.first.timeout
        )
        able = slot.has_most_keys and 0 < slot.history.high < left
        return able and not unwell and self._has_room(slot, now, left)

    def _look(self, planned: Move | None, now: float, left: float) -> Move | None:
        looks, briefing = self._engine.looks, self.briefing
        for slot, may_risk in looks.candidates(briefing, planned.slot if planned else None, now):
            if self._has_room(slot, now, left) or self._is_idle(slot, now):
                move = briefing.move_to(slot)
                risky = planned is not None and self._is_risky(move, planned, now, left)
                if may_risk or not risky:
                    looks.taken(slot, risky=risky)
                    self._looked_at = slot
                    return move
        return None

    def _is_idle(self, slot: Slot, now: float) -> bool:
        """Then what seems to fill it may be lost attempts, which only a new one can show."""
        capacity = slot.capacity
        quiet = now - capacity.begun_at > capacity.unusual_delay(capacity.in_flight(now))
        is_open = self._is_open(slot, now)
        return quiet and is_open and slot not in self.tried and self._may_ask(slot)

    def _look_in_group(self, planned: Move, now: float, left: float) -> Move | None:
        group, self._look_in = self._look_in, None
        for slot in self.briefing.usable:
            if slot.resource.group == group and self._has_room(slot, now, left):
                move = self.briefing.move_to(slot)
                return None if self._is_risky(move, planned, now, left) else move
        return None

    def _is_risky(self, look: Move, planned: Move, now: float, left: float) -> bool:
        """Whether a look could cost the request a good chance of being served."""
        if planned.p < _POOR_CHANCE:
            return False
        kept = left - self._timeout_for(look, now, left)
        return kept <= planned.slot.history.high or not self.request.idempotent
