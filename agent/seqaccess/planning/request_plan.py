"""A plan as a running request reads it: for any time left, what to ask and in what order.

The planner's choices come first. After them comes whatever else is worth its cost in that time, in
case those are down or full, and then the last resorts.
"""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

from seqaccess.estimation.dependence import Chance, Dependence
from seqaccess.estimation.keys.cues import NO_CUE
from seqaccess.model.explanation import Explanation
from seqaccess.model.forecast import Cue, Forecast
from seqaccess.model.outcome import Reason, Skip
from seqaccess.model.resource import Resource
from seqaccess.model.settings import Settings
from seqaccess.model.timetable import SKIP, STEPS, WAITS, WHOLE, Timetable
from seqaccess.planning.outlook import Candidate
from seqaccess.planning.ranking import Odds

_SURE = 0.8
_SAME_COST = 1.02
_SAME_CHANCE = 0.02
_FEW_SAMPLES = 30


def price_of(resource: Resource, cue: Cue, forecast: Forecast) -> float:
    """What an attempt costs if it is paid for: as learned, or else hinted, or else stated."""
    if forecast.cost is not None:
        return forecast.cost
    return resource.cost if cue.cost is None else cue.cost


def pays_for_misses(resource: Resource) -> bool:
    """If not, what a hit costs there does not depend on its chance."""
    return resource.charges_for("miss") or resource.check is not None


class Choice(NamedTuple):
    """An attempt that the plan allows. Times are in seconds, and infinite where it sets none."""

    resource: str
    wait: float  # after this long it is better given up
    head_start: float  # or left in flight beside the next
    p: float
    reason: Reason = "planned"
    weighed: bool = False  # the wait allows for what would follow, and is not merely its own


class Timed(NamedTuple):
    """A timetable over some resources. One that may be tried again stands in `names` again."""

    table: Timetable
    names: Sequence[str]
    candidates: Sequence[Candidate]


class Sequel(NamedTuple):
    """A planner's own order with its own waits, which holds whatever time is left."""

    choices: Sequence[Choice]


@dataclass(eq=False)
class RequestPlan:
    """Requests with the same cues share one. All its mappings are by resource name."""

    key: Hashable
    settings: Settings
    resources: Mapping[str, Resource]
    cues: Mapping[str, Cue]  # of the resources that have any
    candidates: Mapping[str, Candidate]
    odds: Mapping[str, Odds]
    dependence: Dependence | None  # if misses change the chances. It is read as it stands
    denied: frozenset[str]  # their summaries say that they lack the key
    course: Sequence[str] | Timed | Sequel  # a mere ranking, where there is time for all
    timeout: float
    reward: float
    asks_all: bool  # every resource that is not denied is a last resort
    ample: bool
    provisional: bool  # a ranking that stands in for a timetable
    revision: int = -1  # the estimator's, when its forecasts were last checked
    edition: int = 0  # of the known forecasts, when it was last compared with them
    upsets: int = 0
    judged: int = 0  # the revision of `dependence` that it is ordered by
    missed: float = 0.0  # what one request's misses add up to, in a copy that is its own
    before_misses: RequestPlan | None = None  # what that is a copy of
    explanations: dict[Hashable, Explanation] = field(default_factory=dict)
    _choices: dict[tuple[int, int], dict[str, Choice]] = field(default_factory=dict)
    _equals: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # With more time left than this, the choices are all the same.
        self._enough = 0.0 if isinstance(self.course, Sequel) else self.timeout
        if type(self.course) is list and self.ample:
            self._enough = max([self.odds[name].high for name in self.course], default=0.0)

    def choices(self, left: float, spare: int) -> dict[str, Choice]:
        """With `left` seconds, and `spare` more attempts allowed beside this one."""
        row = STEPS if left >= self._enough else int(left / self.timeout * STEPS + 1e-6)
        try:
            return self._choices[row, spare]
        except KeyError:
            choices = self._choices[row, spare] = self._work_out(row, spare)
            return choices

    def _work_out(self, row: int, spare: int) -> dict[str, Choice]:
        course = self.course
        if isinstance(course, Sequel):
            return {choice.resource: choice for choice in course.choices}
        # The time left lies between two rows. What would pay with the longer is not given up on.
        whole = WHOLE[min(row + 1, STEPS)]
        choices: dict[str, Choice] = {}
        if isinstance(course, Timed):
            for choice in self._timetabled(course, row, spare):
                choices.setdefault(choice.resource, choice)
        else:
            for name in course if self.ample else self._in_time(course, row * self.timeout / STEPS):
                odds = self.odds[name]
                share = max(self.candidates[name].later_share, 1.0)
                if row == STEPS or self._pays(name, share * odds.hits[whole]):
                    choices[name] = Choice(name, odds.give_up, math.inf, odds.hits[whole])
        if self.settings.safeguards and len(choices) < len(self.candidates):
            # A planner that would ask nothing has the last word, but for the last resorts.
            goes_on = bool(choices) or getattr(self.settings.planner, "ranks_by_cost", False)
            for name in self._others(choices):
                odds = self.odds[name]
                p = odds.hits[whole]
                pays = (goes_on and self._pays(name, p)) or not self.settings.reorders
                if pays or self.is_last_resort(name):
                    reason: Reason = "planned" if pays else "last_resort"
                    choices[name] = Choice(name, odds.give_up, math.inf, p, reason)
        return choices

    def _in_time(self, ranking: Sequence[str], left: float) -> list[str]:
        """Without the long shots that would use up the time of a sure resource after them."""
        kept, sure = [], math.inf
        for name in reversed(ranking):
            odds = self.odds[name]
            if (
                odds.hit >= _SURE
                or not odds.median
                or not odds.mean < left < odds.mean + sure < math.inf
            ):
                kept.append(name)
            if odds.hit >= _SURE:
                sure = min(sure, odds.high)
        return kept[::-1]

    def _timetabled(self, timed: Timed, row: int, spare: int) -> Iterable[Choice]:
        table, spare = timed.table, min(spare, len(timed.table.wait) - 1)

        def seconds(wait: int) -> float:
            return math.inf if wait >= WHOLE[row] else float(WAITS[wait]) * self.timeout / STEPS

        for position, wait in enumerate(table.wait[spare, :, row].tolist()):
            if wait != SKIP:
                name = timed.names[table.order[position]]
                hits = self.odds[name].hits
                if spare and table.keep[spare, position, row]:
                    alone = seconds(table.wait[0, position, row] or WHOLE[row])
                    yield Choice(name, alone, seconds(wait), hits[WHOLE[row]], weighed=True)
                else:
                    yield Choice(name, seconds(wait), math.inf, hits[wait], weighed=True)

    def _others(self, planned: Mapping[str, Choice]) -> list[str]:
        others = [name for name in self.candidates if name not in planned]
        if self.settings.reorders:
            candidates, odds = self.candidates, self.odds
            others.sort(key=lambda name: (candidates[name].cost + 1e-9) / (odds[name].hit + 1e-9))
        return others

    def _pays(self, name: str, p: float) -> bool:
        waiting = self.settings.time_cost * self.odds[name].mean
        return p > self.candidates[name].cost + waiting / (self.reward + self.settings.penalty)

    def _chance(self, name: str) -> Chance | None:
        if self.dependence is None or name not in self.candidates:
            return None
        cue = self.cues.get(name, NO_CUE)
        return self.dependence.chance(name, cue, self.candidates[name].forecast)

    def share(self, name: str) -> float:
        """The multiple of its forecast's chance that is left after the misses so far."""
        chance = self._chance(name)
        return chance.share(self.missed) if chance else 1.0

    def after_miss(self, name: str) -> RequestPlan:
        chance = self._chance(name)
        return self.given(self.missed + min(chance.first, 1.0)) if chance else self

    def given(self, missed: float) -> RequestPlan:
        """Misses change all chances by one factor, so the copy shares the order and its caches."""
        if not missed:
            return self
        plan = object.__new__(RequestPlan)
        vars(plan).update(vars(self), missed=missed, before_misses=self.before_misses or self)
        return plan

    def is_ruled_out(self, name: str) -> bool:
        """Whether the misses so far have left it too small a chance for its cost."""
        if self.is_last_resort(name) or not pays_for_misses(self.resources[name]):
            return False
        chance = self._chance(name)
        if chance is None or chance.coupling < 0:  # among shards, each miss makes the rest likelier
            return False
        p = self.odds[name].hit * chance.hopeful_share(self.missed)
        return not self._pays(name, p + chance.credit)

    def is_last_resort(self, name: str) -> bool:
        return self.resources[name].last_resort or (self.asks_all and name not in self.denied)

    def why_not(self, name: str, seconds: float) -> Skip:
        """Why a request with so much time leaves a resource out, or puts a dearer one before it."""
        if name not in self.candidates:
            return "disabled"
        if name in self.denied:
            return "summary"
        forecast, cost, *_ = self.candidates[name]
        if forecast.down > 0.5 or forecast.resting:
            return "down"
        share = min(max(seconds / self.timeout, 0.0), 1.0)  # its deadline may have passed already
        in_time = self.odds[name].hits[WHOLE[math.ceil(share * STEPS)]]
        return "too_slow" if in_time < forecast.hit / 2 > cost else "not_worth"

    def price(self, name: str) -> float:
        cue = self.cues.get(name, NO_CUE)
        return price_of(self.resources[name], cue, self.candidates[name].forecast)

    @functools.cached_property
    def costs(self) -> dict[str, float]:
        """The price of every resource, in rewards, cheapest first."""
        worth = self.reward + self.settings.penalty
        costs = {name: self.price(name) / worth for name in self.candidates}
        for name in self.resources.keys() - costs.keys():
            costs[name] = self.resources[name].cost / worth
        return {name: costs[name] for name in sorted(costs, key=costs.__getitem__)}

    @functools.cached_property
    def cheapest(self) -> str | None:
        """The one that costs less than all the others, if any does."""
        name = next(iter(self.costs), None)
        return name if name and name in self.candidates and len(self.equals(name)) == 1 else None

    @functools.cached_property
    def lacking(self) -> list[str]:
        """Those that did not have this key last time."""
        return [name for name, cue in self.cues.items() if cue.place == "miss"]

    @functools.cached_property
    def authorities(self) -> list[str]:
        return [name for name in self.candidates if self.resources[name].authoritative]

    def unplanned(self, name: str) -> Choice:
        return Choice(name, self.odds[name].give_up, math.inf, self.odds[name].hit)

    @functools.cached_property
    def _by_price(self) -> list[tuple[float, int, str]]:
        """Each candidate's price, its place in the list, and its name."""
        return sorted((self.costs[name], k, name) for k, name in enumerate(self.candidates))

    def equals(self, name: str) -> list[str]:
        """The others that cost the same."""
        if (found := self._equals.get(name)) is None:
            cost, ranked = self.costs[name], self._by_price
            first = bisect.bisect_left(ranked, (cost / _SAME_COST,))
            last = bisect.bisect_right(ranked, (cost * _SAME_COST, math.inf))
            found = [other for *_, other in sorted(ranked[first:last], key=itemgetter(1))]
            self._equals.update(dict.fromkeys(found, found))
        return found

    def is_as_good(self, name: str, planned: str, *, is_busy: bool) -> bool:
        """Whether one is as likely to hit as the other, for all that is known."""
        odds, own, forecast = self.odds[name], self.odds[planned], self.candidates[name].forecast
        if is_busy and own.hit >= _SURE:  # a replica that had to prove itself first would stay idle
            return odds.hit + 2 * forecast.spread - own.hit >= -_SAME_CHANCE
        doubt = 2 * forecast.spread if forecast.samples < _FEW_SAMPLES else 0.0
        if (host := self.resources[name].address_of) and host == self.resources[planned].address_of:
            return odds.hit + doubt - own.hit >= -_SAME_CHANCE  # a new one need not prove itself
        return min(odds.hit + doubt - own.hit, odds.first - own.first) >= -_SAME_CHANCE
