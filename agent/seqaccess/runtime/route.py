"""One request's way through its plan: what to try next, and for how long."""

from __future__ import annotations

import math

from seqaccess.model.messages import Request
from seqaccess.runtime.briefing import Briefing, Decision, Move
from seqaccess.runtime.capacity import Room
from seqaccess.runtime.cues import NO_CUES
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.last_resorts import displaces_surer
from seqaccess.runtime.plans import NOBODY, Plans
from seqaccess.runtime.slot import Slot
from seqaccess.runtime.substitutes import Substitutes

_LEAST_TIME = 1e-9
_PREFERRED_SECONDS = 2.0  # long enough for a lost packet to be sent again
_COMPARABLE, _UNLIKELY = 2 / 3, 1 / 4  # of a chance
# A few requests that wait for their turns are enough to use all of a rate limit.
_NEAR_TURNS, _AMPLE = 3, 4  # the latter in slow answers
_GROUP_LIKELY = 2 / 3  # of a member's errors and silences are its whole group's


class Route(Substitutes):
    timeout = 0.0  # of the attempt last taken, if it is the only one in flight
    _position = 0
    cut = False  # an attempt has been cut short, for the sake of those after it
    _failed_groups: tuple[str, ...] = ()  # whose other members go last

    def __init__(
        self,
        engine: Engine,
        plans: Plans,
        request: Request,
        left: float,
        reward: float,
        barred: frozenset[Slot] = NOBODY,
        prefer: str | None = None,
    ) -> None:
        self._engine = engine
        self._plans = plans
        self.request = request
        self._number = engine.looks.requests
        self._reward = reward
        self._prefer = prefer
        self.barred = barred
        self.costs: dict[str, float] = {}  # as hinted
        self._cues, self._lookup = NO_CUES, None
        if plans.cues.active:
            self._cues, self._lookup = plans.cues.read(request, self.costs)
        self.first = self.briefing = plans.get(self._cues, max(left, _LEAST_TIME), reward, barred)
        self._routine = request.idempotent and not (barred or prefer) and len(request.path) < 2
        self.tried = {}

    def take(self, now: float, left: float, spare: int) -> Move | None:
        """The next attempt, which counts as tried from here on. If there is none for now,
        `resume_at` and `full` say what is worth waiting for."""
        place = (self._position, spare)
        last = self.briefing.decisions.get(place) if self._routine else None
        if last and self._still_holds(last, now, left):
            move: Move | None = last.move
            self._position, self.timeout = last.move.position + 1, last.share * left
        elif move := self._decide(now, left, spare):
            self.timeout = self._timeout_for(move, now, left)
            self._routine = self._routine and self._is_routine(move)
            if self._routine:
                engine, share = self._engine, self.timeout / left
                until = engine.looks.none_before(self.briefing, move.slot)
                decision = Decision(move, share, left, move.slot.in_flight, engine.failures, until)
                self.briefing.decisions[place] = decision
        if move is not None:
            self._begin(move.slot, now)
        return move

    @property
    def serves_first(self) -> bool:
        """Whether no stated reward or order stands against what is most likely to serve."""
        return self._plans.weighs and self.first.all_are_last_resorts

    def follow(self, briefing: Briefing, move: Move) -> None:
        """Go on from a first attempt that was begun without a route."""
        self.first = self.briefing = briefing
        self.tried[move.slot], self._position = 1, move.position + 1

    def _still_holds(self, last: Decision, now: float, left: float) -> bool:
        holds = last.holds(self._engine.failures, self._engine.looks.requests, left)
        return holds and self._room(last.move.slot, now, left) is Room.FREE

    def _is_routine(self, move: Move) -> bool:
        """Whether the plan alone has chosen it, and nothing is waiting to change that."""
        briefing, slot = self.briefing, move.slot
        return (
            move.position >= 0
            and slot.history.answers > 8
            and slot not in self.tried
            and not (self._deferred or move.explores or slot.resource.attempt_timeout)
            and not (briefing.equals(slot) or briefing.down or slot.history.failing_since)
        )

    def _decide(self, now: float, left: float, spare: int) -> Move | None:
        self.resume_at, self.retry_after, self.full = math.inf, None, ()
        move = (self._prefer and self._preferred(now, left)) or self._planned(now, left, spare)
        if move is None and self.resume_at == math.inf:
            move = self._reserve(now, left)
            if move is None and self._plans.weighs:
                move = self._look(None, now, left)
        return move

    def _preferred(self, now: float, left: float) -> Move | None:
        name, self._prefer = self._prefer, None
        for slot in self.briefing.considered:
            if slot.name == name and self._has_room(slot, now, left):
                well = not slot.history.failing_since or self._engine.looks.due(slot, 1, now)
                patience = 0.0 if slot.history.failing_since else min(left / 2, _PREFERRED_SECONDS)
                return self.briefing.move_to(slot)._replace(patience=patience) if well else None
        return None

    def _planned(self, now: float, left: float, spare: int) -> Move | None:
        while move := self.briefing.course.move(self._position, left, spare):
            slot = move.slot
            if not self._may_ask(slot) or self._passes_over(move, now, left):
                self._position = move.position + 1
            elif not self._is_ready(move, now, left):
                if self.resume_at < math.inf or self._awaits_turn(move, now, left):
                    return None
                self._defer(move, now, left)
            else:
                other = self._instead(move, now, left) if self._plans.weighs else None
                if other and other is not move:
                    self._routine = False
                    return other
                self._position = move.position + 1
                return move
        return None

    def _passes_over(self, move: Move, now: float, left: float) -> bool:
        """If it is a last resort or worth its cost, it is still asked in the end."""
        # One attempt will settle what an exploring one is for, and others need not repeat it.
        slot = move.slot
        if not (move.explores and slot.in_flight and self.briefing.is_long_shot(move, self.tried)):
            return self._spares(slot, now, left)
        if move.p > self.briefing.considered[slot].cost and slot not in self._deferred:
            self._deferred += (slot,)
        return True

    def _spares(self, slot: Slot, now: float, left: float) -> bool:
        """Whether it is asked last, so that its room goes to the keys that only it has."""
        briefing = self.briefing
        if not (slot in briefing.doubted and slot.is_rationed(now) and self._plans.weighs):
            return False
        others = briefing.usable
        return (
            briefing.is_last_resort(slot)
            and not (slot in self.tried or slot.key_share.is_nearly_all)
            and all(one.selective for one in others)
            and sum(one.history.usual for one in others if one not in self.tried) < left / 2
        )

    def _is_ready(self, move: Move, now: float, left: float) -> bool:
        slot = move.slot
        if self._failed_groups and slot.resource.group in self._failed_groups:
            return False
        if slot in self.tried and not self._may_retry(slot, now, left):
            return False
        if self.cut and self._plans.weighs and self._goes_last(slot, now, left):
            return False
        room = self._room(slot, now, left)
        return room is Room.FREE or (room is Room.QUEUED and not self._plans.settings.time_cost)

    def _awaits_turn(self, move: Move, now: float, left: float) -> bool:
        """Rather than spend the time on others, which are dearer or unlikely to have the key."""
        slot, briefing = move.slot, self.briefing
        if not (slot.pacing and self._plans.weighs) or slot in self.tried:
            return False
        if not 0 < (wait := self._ready_at(slot, now) - now) < left / 2:
            return False
        others = [one for one in briefing.usable if one is not slot and one not in self.tried]
        if sum(briefing.odds(one).hit for one in others) > move.p * _UNLIKELY:
            soon = wait < min(_NEAR_TURNS / slot.pacing.rate(now), left / 8)
            if not (soon and _AMPLE * slot.history.high < left):
                return False
            price = briefing.considered[slot].cost + self.time_price * wait
            rivals = (one for one in others if self._has_room(one, now, left))
            if any(briefing.considered[one].cost <= price for one in rivals):
                return False
        self._first_with_room([slot], now, left)
        return self.resume_at < math.inf

    def _goes_last(self, slot: Slot, now: float, left: float) -> bool:
        """After a cut: it is silent too, or too slow, or the time is a surer one's."""
        odds = self.briefing.odds
        # The counters mix all contexts. In this one, the others may be no use.
        least = odds(slot).hit * _COMPARABLE
        others = [one for one in self.fallbacks(slot, now + left) if odds(one).hit >= least]
        if others and slot.capacity.is_unresponsive(now, self.first.timeout):
            return True
        if any(one.expected_delay(now) < left < slot.history.median for one in others):
            return True
        return displaces_surer(self.first, slot, others, now, left)

    def _defer(self, move: Move, now: float, left: float) -> None:
        self._position = move.position + 1
        if move.slot not in self._deferred:
            self._deferred += (move.slot,)
            if not self._plans.live and self._plans.weighs:
                self._replan(left)

    def _reserve(self, now: float, left: float) -> Move | None:
        """Once the plan has run out: the quickest of those that were busy, then the last resorts,
        then the retries that are left."""
        briefing = self.briefing
        deferred = sorted(self._deferred, key=lambda slot: slot.expected_delay(now))
        reserves = briefing.reserves
        if self.cut:
            reserves = [s for s in briefing.usable if s in reserves or s.history.least < left]
        again = [slot for slot in self._retry_at or () if slot in briefing.usable]
        slots = [*deferred, *(slot for slot in reserves if slot not in self.tried), *again]
        if self.cut and self._plans.weighs:
            slots = [slot for slot in slots if self._may_ask(slot)]
            slots.sort(key=lambda slot: self._goes_last(slot, now, left))
        slot = self._first_with_room(slots, now, left)
        return briefing.move_to(slot) if slot else None

    def missed(self, slot: Slot, left: float) -> None:
        self._missed += (slot,)
        self._plans.allowance.missed()
        self._moved_on(slot, left)

    def served(self, winner: Slot) -> None:
        if not self._missed or self.cut:
            winner.has_stood_in = True
        if winner is self._looked_at:
            self._plans.allowance.disproved()
        for slot in self._missed:
            slot.complement = winner.name
            if not slot.selective:
                self._plans.cues.missed(slot)
        if self._lookup:
            self._plans.cues.served(self._lookup, winner, self._missed)
            lag = self._engine.looks.requests - self._number
            self._plans.check_answers(self.first, (*self._missed, winner), lag)

    def failed(self, slot: Slot, now: float, left: float, silent: bool, again: bool) -> None:
        """`again` if another attempt on it could go better."""
        self.cut |= silent
        self._routine = False
        self._plans.allowance.troubled()
        if (group := slot.resource.group) and (known := self.briefing.considered.get(slot)):
            forecast = known.forecast
            if len(self.tried) == 1 and self._engine.looks.tests_group(group):
                self._look_in = group
            elif forecast.group_down > _GROUP_LIKELY * (1 - forecast.hit - forecast.miss):
                self._failed_groups += (group,)
        if again:
            self._schedule_retry(slot, now, left, silent)
        self._moved_on(slot, left)

    def _moved_on(self, slot: Slot, left: float) -> None:
        """A live planner's plan allows for a failure. Any other planner is asked again."""
        if not (self._plans.live or self._may_ask(slot)):
            self._replan(left)

    def _replan(self, left: float) -> None:
        without = frozenset((*self.tried, *self._deferred, *self.barred))
        left = max(left, _LEAST_TIME)
        self.briefing = self._plans.get(self._cues, left, self._reward, without, bool(self.tried))
        self._position = 0

    def renew_plans(self, now: float) -> None:
        self._plans.used(self.briefing, now)
        if self.first is not self.briefing:
            self._plans.used(self.first, now)
