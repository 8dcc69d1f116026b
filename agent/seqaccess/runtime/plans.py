"""Making plans, and using each for as many requests as it stays right for.

A request takes the last good plan for its cues. Forecasts and plans are renewed after the reply,
within the allowance. Cues that have no good plan get a ranking, which takes microseconds, unless
the planner has an order of its own.
"""

from __future__ import annotations

import asyncio
import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, cast

from seqaccess.model.forecast import Cue, Estimator, Forecast
from seqaccess.model.timetable import LivePlanner
from seqaccess.planning.live import schedule
from seqaccess.planning.outlook import Candidate, make_outlook, retry_of, shortlist
from seqaccess.planning.ranking import is_ample, odds_of, rank
from seqaccess.runtime import allowance, explaining
from seqaccess.runtime.briefing import Briefing, Course, Ranked, Timed
from seqaccess.runtime.cues import CueReader, Cues, is_expected
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.key_memory import KeyMemory
from seqaccess.runtime.settings import Settings
from seqaccess.runtime.shards import Shards
from seqaccess.runtime.slot import Slot

MOST_CANDIDATES = 16
_MOST_PLANNED_RETRIES = 3  # of one resource; further ones come when the plan has run out
_MOST_KEPT = 1024
_MOST_WAITING = 32
_REWARD_IN_COSTS = 100
_GOOD_CHANCE = 0.4
_UPSET = 0.3  # a change this large in the chance of an outage outdates every plan

NOBODY: frozenset[Slot] = frozenset()


class Key(NamedTuple):
    cues: Cues
    horizon: float
    reward: float
    without: frozenset[Slot] = NOBODY
    later: bool = False  # the request has had an attempt


class Plans:
    """For one line-up of resources. A request keeps the line-up that it began with."""

    def __init__(
        self, slots: Iterable[Slot], estimator: Estimator, settings: Settings, memory: KeyMemory
    ) -> None:
        self.slots = tuple(slots)
        self.cues = CueReader(self.slots, memory)
        highest = max((slot.resource.cost for slot in self.slots), default=0.0)
        self.reward = settings.reward or _REWARD_IN_COSTS * highest or 1.0
        planner = settings.planner
        self.live = isinstance(planner, LivePlanner)
        self.weighs = planner.uses_estimates  # else it is a plain list, and keeps its order
        self._ranks = isinstance(planner, LivePlanner) and planner.ranks_by_cost
        self.settings = settings
        self.allowance = allowance.Allowance()
        self._estimator = estimator
        self._shards = Shards()
        self._describe = functools.partial(explaining.explain, settings=settings)
        self._forecasts: dict[Slot, dict[Cue, Forecast]] = {slot: {} for slot in self.slots}
        # The latest for each kind of cue, which stands in for a new one until after the reply.
        self._alike: dict[Slot, dict[Hashable, Forecast]] = {slot: {} for slot in self.slots}
        self._edition = self._upsets = 0
        self._down: dict[Slot, float] = {}  # as of each one's last upset
        self._briefings: dict[Hashable, Briefing] = {}
        self._timetables: dict[Hashable, Timed] = {}
        self._waiting: dict[Briefing, None] = {}  # plans to renew, latest last
        self._renewing = False

    def get(
        self,
        cues: Cues,
        left: float,
        reward: float,
        without: frozenset[Slot] = NOBODY,
        later: bool = False,
    ) -> Briefing:
        if self._renewing:
            self._renew()  # it would run before this request's attempt in any case
        horizon = left if left == self.settings.timeout else self._horizon(left)
        if reward != self.reward:
            reward = _rounded_down(reward, 32)
        key = (cues, horizon, reward, without, later)
        kept = self._briefings.get(key)
        if kept is None or kept.upsets != self._upsets:
            # Where time has been short, a ranking would lose requests that a timetable serves.
            timed = kept and not kept.ample and self.allowance.is_open
            return self._replace(Key(*key), quickly=self._ranks and not timed)
        if kept.edition != self._edition and type(kept.course) is Ranked and self.allowance.is_open:
            if self._is_outdated(kept):
                self.allowance.spend_on_ranking(len(self.slots))
                return self._replace(Key(*key), quickly=True)
            kept.edition = self._edition
        return kept

    def used(self, briefing: Briefing, now: float) -> None:
        """A request has learned something by this plan: renew it once the loop is free."""
        if briefing.down:
            self.allowance.troubled()
        if briefing.revision == self._estimator.revision:
            return
        self.allowance.earn(now, ample=briefing.ample)
        waiting = self._waiting
        waiting.pop(briefing, None)
        _keep(waiting, briefing, None, _MOST_WAITING)
        if self.allowance.is_open and not self._renewing:
            self._renewing = True
            asyncio.get_running_loop().call_soon(self._renew)

    def check_answers(self, briefing: Briefing, asked: Sequence[Slot], lag: int) -> None:
        """Take a request that the last of these has served, after the others' misses."""
        first, winner = asked[0], asked[-1]
        if first in briefing.doubted:
            forecast = briefing.considered[first].forecast
            chance = forecast.hit / (forecast.hit + forecast.miss + 1e-9)
            self._upsets += first.first_hits.update(first is winner, chance, lag)
        if not self._shards.takes_next():
            return
        unknown, lacking = briefing.placement
        if answers := [(slot.key_share, slot is winner) for slot in asked if slot in unknown]:
            left = 1 - sum([slot.key_share.mean for slot in lacking])
            self._upsets += self._shards.update(answers, left, lag)

    def _renew(self) -> None:
        if not self._renewing:
            return
        self._renewing = False
        self.allowance.spend_on_learning()
        while self._waiting:
            used = self._waiting.popitem()[0]
            key = cast(Key, used.key)
            kept, revision = self._briefings.get(key), self._estimator.revision
            self._refresh(used.cues)
            if self.settings.planner.repeatable:
                if kept is None or kept.provisional or self._is_outdated(kept):
                    self.allowance.spend_on_ranking(len(self.slots))
                    kept = self._replace(key, quickly=False)
                kept.revision, kept.edition, kept.upsets = revision, self._edition, self._upsets
            if not self.allowance.is_open:
                break

    def _refresh(self, cues: Mapping[Slot, Cue]) -> None:
        for slot, known in self._forecasts.items():
            if slot.removed:
                continue
            cue = cues.get(slot, NO_CUE)
            old, new = known.get(cue), self._estimator.forecast(slot.name, cue)
            if new is not old:
                self._edition += 1
                self.allowance.spend(allowance.NEW_FORECAST)
                if abs(new.down - self._down.setdefault(slot, 0.0)) > _UPSET:
                    self._down[slot] = new.down
                    self._upsets += 1
                    known.clear()
                    self._alike[slot].clear()
                self._keep_alike(slot, cue, new)
                _keep(known, cue, new, _MOST_KEPT // 4)
            if slot.resource.summary is not None and self._ranks:
                self._foresee(slot)
        self.allowance.spend(len(self.slots) * allowance.FORECAST)

    def _foresee(self, slot: Slot) -> None:
        """A summary's other verdict will come, and no request should wait for its forecast."""
        for cue in slot.hinter.verdicts:
            if _kind_of(cue) not in self._alike[slot]:
                forecast = self._estimator.forecast(slot.name, cue)
                odds_of(forecast, self.settings.timeout, slot.resource.attempt_timeout)
                self._keep_alike(slot, cue, forecast)

    def _keep_alike(self, slot: Slot, cue: Cue, forecast: Forecast) -> None:
        alike, kind = self._alike[slot], _kind_of(cue)
        _keep(alike, (kind, cue.place), forecast, _MOST_KEPT // 2)
        if cue.place not in ("hit", "miss"):  # what it did with one key says nothing of another
            _keep(alike, kind, forecast, _MOST_KEPT // 2)

    def _is_outdated(self, briefing: Briefing) -> bool:
        cues, forecasts = briefing.cues, self._forecasts
        for slot, candidate in briefing.considered.items():
            if forecasts[slot].get(cues.get(slot, NO_CUE)) is not candidate.forecast:
                return True
        return False

    def _known(self, slot: Slot, cue: Cue) -> Forecast:
        if (forecast := self._forecasts[slot].get(cue)) is None:
            alike, kind = self._alike[slot], _kind_of(cue)
            forecast = alike.get((kind, cue.place)) or alike.get(kind)
            if forecast is None or not self._ranks:
                forecast = self._estimator.forecast(slot.name, cue)
                self._keep_alike(slot, cue, forecast)
            _keep(self._forecasts[slot], cue, forecast, _MOST_KEPT // 4)
        return forecast

    def _replace(self, key: Key, *, quickly: bool) -> Briefing:
        briefing = self.make(key, quickly=quickly)
        briefing.edition, briefing.upsets = self._edition, self._upsets
        if self.settings.planner.repeatable:
            _keep(self._briefings, key, briefing, _MOST_KEPT)
        return briefing

    def _horizon(self, left: float) -> float:
        """One of a few horizons, so that requests with different deadlines share plans."""
        timeout = self.settings.timeout
        if self.live:
            return float(timeout * 2.0 ** math.ceil(math.log2(left / timeout) - 1e-9))
        return timeout * _rounded_down(left / timeout, 16)

    def make(self, key: Key, *, quickly: bool = False, exact: bool = False) -> Briefing:
        """`exact` takes the estimator's very latest figures, for people to look at."""
        settings, cues = self.settings, self.cues.by_slot(key.cues)
        weighs, worth = self.weighs, key.reward + settings.penalty
        unstated = settings.reward is None and key.reward == self.reward
        considered, passed_over = {}, dict.fromkeys(key.without, explaining.UNAVAILABLE)
        for slot in self.slots:
            if not slot.removed:
                cue, resource = cues.get(slot, NO_CUE), slot.resource
                forecast = (
                    self._estimator.current(slot.name, cue) if exact else self._known(slot, cue)
                )
                cost = resource.cost if cue.cost is None else cue.cost
                cost = cost if forecast.cost is None else forecast.cost
                cap = slot.history.longest_wait or resource.attempt_timeout
                later, first = self._shares(slot, cue, forecast.hit)
                # With a stated reward, the last shard must be seen to be worth its cost.
                shares = later if unstated else 1.0, first
                considered[slot] = Candidate(forecast, cost / worth, cap, resource.group, *shares)
        for slot in _left_to_rest(considered, key.horizon) if weighs else ():
            passed_over.setdefault(slot, explaining.RESTING)
        slots, candidates = _attempts(considered, passed_over)
        course, ample = self._ranking(slots, candidates, key.horizon, worth)
        grouped = any(candidate.forecast.group_down for candidate in candidates)
        final = ample and self._ranks and not (settings.time_cost or grouped)
        chosen: Course = course
        if not (final or quickly):
            chosen = self._timetable(slots, candidates, key.horizon, worth, key.later)
        return Briefing(
            key,
            chosen,
            cues,
            considered,
            passed_over,
            key.horizon,
            key.reward,
            all_are_last_resorts=unstated or not weighs,
            ample=ample,
            provisional=quickly and not final,
            describe=self._describe,
        )

    def _shares(self, slot: Slot, cue: Cue, chance: float) -> tuple[float, float]:
        """Of a forecast chance, what to count on in a later attempt and in the first."""
        if not slot.selective or is_expected(cue):
            return 1.0, 1.0
        share = 1.0
        if self._shards.are_disjoint:
            share = min(_rounded_down(slot.key_share.high / (chance + 1e-9), 4), 1.0)
        return share, min(share, slot.first_hits.share_of(chance))

    def _ranking(
        self, slots: list[Slot], candidates: list[Candidate], horizon: float, worth: float
    ) -> tuple[Ranked, bool]:
        odds = [odds_of(one.forecast, horizon, one.attempt_timeout) for one in candidates]
        rows = rank(candidates, odds, horizon, self.settings.time_cost / worth)
        candidates, odds = [candidates[row] for row in rows], [odds[row] for row in rows]
        ranked = Ranked([slots[row] for row in rows], candidates, odds, horizon)
        return ranked, is_ample(candidates, odds, horizon)

    def _timetable(
        self,
        slots: list[Slot],
        candidates: list[Candidate],
        horizon: float,
        worth: float,
        later: bool,
    ) -> Timed:
        settings = self.settings
        rows: Iterable[int] = range(min(len(slots), MOST_CANDIDATES))
        if settings.planner.uses_estimates:
            rows = shortlist(candidates, horizon, MOST_CANDIDATES)
        slots, candidates = [slots[row] for row in rows], [candidates[row] for row in rows]
        key = (*slots, *candidates, horizon, worth, later)
        if (timed := self._timetables.get(key)) is None:
            self.allowance.spend(allowance.TIMETABLE)
            time_cost = settings.time_cost * horizon / worth
            outlook = make_outlook(
                candidates, horizon, time_cost, settings.max_parallel, later=later
            )
            timed = Timed(schedule(settings.planner, outlook), slots, candidates, horizon)
            if settings.planner.repeatable:
                _keep(self._timetables, key, timed, _MOST_KEPT // 4)
        return timed


def _kind_of(cue: Cue) -> Hashable:
    return cue.context, cue.p if cue.context is None else None, cue.delay, cue.cost


def _left_to_rest(considered: Mapping[Slot, Candidate], horizon: float) -> list[Slot]:
    """Those that are down, as long as another is likely to serve in their place."""
    resting = [slot for slot, candidate in considered.items() if candidate.forecast.resting]
    if resting:
        for forecast, _, cap, *_ in considered.values():
            if not forecast.resting and odds_of(forecast, horizon, cap).hit > _GOOD_CHANCE:
                return resting
    return []


def _attempts(
    considered: Mapping[Slot, Candidate], passed_over: Mapping[Slot, str]
) -> tuple[list[Slot], list[Candidate]]:
    """What the planner chooses from: each resource, and then the retries that it allows."""
    slots = [slot for slot in considered if slot not in passed_over]
    candidates = [considered[slot] for slot in slots]
    again = [slot for slot in slots if slot.retries]
    for attempt in range(2, 2 + _MOST_PLANNED_RETRIES * bool(again)):
        for slot in again:
            if slot.retries and attempt <= slot.resource.max_attempts:
                slots.append(slot)
                candidates.append(retry_of(considered[slot], slot.retries.success))
    return slots, candidates


def _rounded_down(amount: float, steps_a_doubling: int) -> float:
    return float(2 ** (math.floor(steps_a_doubling * math.log2(amount)) / steps_a_doubling))


def _keep(cache: dict[Any, Any], key: Hashable, value: object, most: int) -> None:
    if len(cache) >= most and key not in cache:
        del cache[next(iter(cache))]
    cache[key] = value
