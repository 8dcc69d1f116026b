"""A plan in the form that a running request reads."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from seqaccess.model.explanation import Explanation
from seqaccess.model.forecast import Cue
from seqaccess.model.timetable import SKIP, STEPS, WAITS, WHOLE, Timetable
from seqaccess.planning.outlook import Candidate
from seqaccess.planning.ranking import Odds, odds_of
from seqaccess.runtime.cues import is_expected
from seqaccess.runtime.hints import is_negative
from seqaccess.runtime.progress import LEAST_PATIENCE_SECONDS
from seqaccess.runtime.slot import Slot

_FEW_SAMPLES = 30
_SURE, _UNLIKELY = 0.9, 0.1
_USUAL_SHARE = 0.95  # of the answers
_SAME_COST = 1.02
_ALIKE, _ALIKE_IN_FLIGHT = 0.98, 8  # how near in time left and in load a decision is repeated
_SAME_CHANCE, _NEARLY_THE_CHANCE = 0.02, 0.25


class Move(NamedTuple):
    """The next attempt. Times are in seconds, and the deadline cuts them all."""

    position: int
    slot: Slot
    timeout: float  # if it is not left in flight beside the next
    head_start: float | None  # after this long the next attempt may start beside it
    p: float
    explores: bool = False
    overdue: float = math.inf  # after this long, its silence is news
    patience: float = 0.0  # it is neither cut nor overlapped sooner


class Equal(NamedTuple):
    """A resource that could take a planned one's place."""

    slot: Slot
    as_good: bool  # as likely to hit and to leave a fallback its time, for all that is known


class Decision(NamedTuple):
    """An attempt that was made as planned. For a while, requests in the same place repeat it."""

    move: Move
    share: float  # its timeout, of the time left
    left: float
    in_flight: int
    failures: int  # the agent's count, which must not have moved
    until: int  # a request's number

    def holds(self, failures: int, request: int, left: float) -> bool:
        return (
            failures == self.failures
            and request < self.until
            and _ALIKE * self.left <= left <= self.left / _ALIKE
            and self.move.slot.in_flight <= self.in_flight + _ALIKE_IN_FLIGHT
        )


@dataclass(slots=True, eq=False)
class Timed:
    """A timetable over some resources. Requests with the same forecasts share one."""

    table: Timetable
    slots: Sequence[Slot]  # one that may be tried again stands here again
    candidates: Sequence[Candidate]
    horizon: float
    _moves: dict[tuple[int, int, int], Move | None] = field(default_factory=dict)

    @property
    def order(self) -> list[Slot]:
        """Those that it tries for some amount of time left."""
        rows, wait = self.table.order, self.table.wait
        return [self.slots[row] for position, row in enumerate(rows) if wait[:, position].any()]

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
            timeout = longest = self._seconds(wait, row)
            head_start = None
            if table.keep[spare, position, row]:
                head_start, longest = timeout, math.inf
                timeout = self._seconds(table.wait[0, position, row] or WHOLE[row], row)
            longest = min(longest, cap or math.inf, row * self.horizon / STEPS)
            p = forecast.hit * float(forecast.hit_delay.by(longest))
            slot, overdue = self.slots[index], 1.1 * forecast.hit_delay.quantile(_USUAL_SHARE)
            overdue = max(overdue, LEAST_PATIENCE_SECONDS)
            return Move(position, slot, timeout, head_start, p, forecast.explores, overdue)
        return None

    def _seconds(self, wait: int, row: int) -> float:
        return math.inf if wait >= WHOLE[row] else float(WAITS[wait]) * self.horizon / STEPS


class Ranked:
    """An order alone. Each attempt may take what those after it can spare."""

    __slots__ = ("_kept", "_odds", "_sure", "candidates", "order", "slots")

    def __init__(
        self, slots: list[Slot], candidates: list[Candidate], odds: list[Odds], horizon: float
    ) -> None:
        self.slots = self.order = slots
        self.candidates = candidates
        self._odds = odds
        self._kept = [0.0] * len(slots)  # the time that those after each are expected to need
        self._sure = [math.inf] * len(slots)  # and a quick one of them that nearly always hits
        for position in reversed(range(len(slots) - 1)):
            following, sure = odds[position + 1], self._sure[position + 1]
            if following.hit < _UNLIKELY:
                self._kept[position] = self._kept[position + 1]
            elif not candidates[position + 1].forecast.unproven:
                rest = self._kept[position + 1] * (following.hit < _SURE)
                self._kept[position] = following.needed + rest
                if following.hit >= _SURE and following.needed < horizon / 2:
                    sure = min(sure, following.needed)
            self._sure[position] = sure

    def move(self, position: int, left: float, spare: int) -> Move | None:
        for place in range(position, len(self.slots)):
            odds, kept, forecast = self._odds[place], self._kept[place], self.candidates[place][0]
            if odds.hit < 0.5 and odds.mean < left < odds.mean + kept and not forecast.unproven:
                continue  # a long shot must not use up the time of a surer one
            timeout = min(odds.give_up, max(left - 1.5 * kept, 1.5 * odds.needed, left / 3))
            if odds.mean < (most := left - self._sure[place]):
                timeout = min(timeout, most)
            elif odds.hit < _SURE and self._sure[place] < left and not forecast.unproven:
                continue
            return Move(place, self.slots[place], timeout, None, odds.hit, forecast.explores)
        return None


Course = Timed | Ranked


@dataclass(eq=False)
class Briefing:
    """A course, with what it was chosen from. Requests with the same cues share one."""

    key: Hashable
    course: Course
    cues: Mapping[Slot, Cue]  # of the resources that have any
    considered: Mapping[Slot, Candidate]
    passed_over: Mapping[Slot, str]  # resources that the planner never saw, and why
    timeout: float
    reward: float
    all_are_last_resorts: bool
    ample: bool  # there is time for all
    provisional: bool  # a ranking that stands in for a timetable
    describe: Callable[[Briefing], Explanation]
    revision: int = -1  # the estimator's, when its forecasts were last checked
    edition: int = 0  # of the known forecasts, when it was last compared with them
    upsets: int = 0
    _explanation: Explanation | None = None
    decisions: dict[tuple[int, int], Decision] = field(default_factory=dict)  # position and lanes
    _equals: dict[Slot, list[Equal]] = field(default_factory=dict)

    def explain(self) -> Explanation:
        if self._explanation is None:
            self._explanation = self.describe(self)
        return self._explanation

    def odds(self, slot: Slot) -> Odds:
        forecast, _, cap, *_ = self.considered[slot]
        return odds_of(forecast, self.timeout, cap)

    def move_to(self, slot: Slot, timeout: float = math.inf) -> Move:
        """An attempt that the course did not call for."""
        return Move(-1, slot, timeout, None, self.odds(slot).hit)

    def swapped(self, move: Move, slot: Slot, left: float) -> Move:
        """The planned attempt on an equal, which leaves time for the one that it displaces."""
        odds = self.odds(slot)
        most = max(left - self.odds(move.slot).needed, 1.5 * odds.needed)
        timeout = min(max(move.timeout, odds.give_up), most)
        return move._replace(slot=slot, p=odds.hit, timeout=timeout)

    def guess(self, slot: Slot, left: float) -> float:
        """The time that it may need, for as long as this agent has not heard from it."""
        odds, forecast = self.odds(slot), self.considered[slot].forecast
        if odds.hit < 0.3:
            return left / 2
        return (
            max(left / 2, 1.3 * forecast.hit_delay.quantile(0.5))
            if forecast.unproven
            else odds.high
        )

    def says_no(self, slot: Slot) -> bool:
        return slot.resource.summary is not None and is_negative(self.cues.get(slot))

    def is_last_resort(self, slot: Slot) -> bool:
        return slot.resource.last_resort or (self.all_are_last_resorts and not self.says_no(slot))

    @functools.cached_property
    def reserves(self) -> list[Slot]:
        """What is asked once the course has run out, best first: the last resorts, and those that
        are worth their cost but were kept from the planner."""
        seen, timed, deals = set(self.course.slots), isinstance(self.course, Timed), {}
        for slot, (forecast, cost, *_) in self.considered.items():
            unseen = slot in self.passed_over or (timed and slot not in seen)
            if self.is_last_resort(slot) or (unseen and forecast.hit > cost):
                deals[slot] = (cost + 1e-9) / (forecast.hit + 1e-9)
        return sorted(deals, key=deals.__getitem__)

    @functools.cached_property
    def usable(self) -> list[Slot]:
        """Every resource that the request may come to."""
        worthwhile = (slot for slot, one in self.considered.items() if one.forecast.hit > one.cost)
        return list(dict.fromkeys([*self.course.order, *self.reserves, *worthwhile]))

    @functools.cached_property
    def by_cost(self) -> list[tuple[float, Slot, bool]]:
        """Those that a success would pay for, each with whether its summary says no."""
        costs = [(one.cost, slot, self.says_no(slot)) for slot, one in self.considered.items()]
        return sorted((row for row in costs if row[0] < 1), key=operator.itemgetter(0))

    @functools.cached_property
    def cheapest(self) -> Slot | None:
        """The one that costs less than all the others, if any does."""
        costs = self.by_cost
        return costs[0][1] if costs and (len(costs) == 1 or costs[0][0] < costs[1][0]) else None

    @functools.cached_property
    def authorities(self) -> list[Slot]:
        return [s for _, s, says_no in self.by_cost if s.resource.authoritative and not says_no]

    @functools.cached_property
    def doubted(self) -> set[Slot]:
        """Those that hold only some keys, and for which nothing speaks."""
        cues = self.cues.items()
        return {slot for slot, cue in cues if cue.recency is not None and not is_expected(cue)}

    @functools.cached_property
    def placement(self) -> tuple[set[Slot], list[Slot]]:
        """Of the doubted, those of which nothing is known and those known to lack the key. Where
        any resource is expected to have it, their answers say nothing of their shares."""
        if any(map(is_expected, self.cues.values())):
            return set(), []
        lacking = [slot for slot in self.cues if self.cues[slot].place == "miss"]
        return self.doubted.difference(lacking), lacking

    @functools.cached_property
    def down(self) -> set[Slot]:
        return {slot for slot, one in self.considered.items() if one.forecast.down > 0.5}

    def is_long_shot(self, move: Move, tried: Container[Slot]) -> bool:
        """Whether it is made for what it may teach: it seems to be down, or an untried one is
        surer, and either the better deal or one for which it would leave no time."""
        if move.slot in self.down:
            return True
        cost = self.considered[move.slot].cost
        for slot in self.course.order:
            if slot in tried:
                continue
            odds, price = self.odds(slot), self.considered[slot].cost
            excludes = move.timeout + odds.mean > self.timeout and odds.hit - price > move.p - cost
            if odds.hit > _SURE > move.p and (excludes or price / odds.hit * move.p <= cost):
                return True
        return False

    def equals(self, slot: Slot) -> list[Equal]:
        """The others that cost the same and are nearly as likely to hit."""
        if (found := self._equals.get(slot)) is None:
            found = self._equals[slot] = []
            cost, own = self.considered[slot].cost, self.odds(slot)
            longest = max(self.timeout / 2, 1.5 * own.high)
            for other, (forecast, other_cost, *_, first_share) in self.considered.items():
                if other is slot or not cost / _SAME_COST <= other_cost <= cost * _SAME_COST:
                    continue
                little_known = forecast.samples < _FEW_SAMPLES
                wanted = own.hit - 2 * forecast.spread * little_known
                if forecast.resting or first_share * forecast.hit < wanted - _NEARLY_THE_CHANCE:
                    continue
                odds = self.odds(other)
                # What the planned attempt may teach counts too.
                as_likely = min(odds.hit - wanted, odds.first - own.first) >= -_SAME_CHANCE
                found.append(Equal(other, as_likely and (odds.high < longest or little_known)))
        return found
