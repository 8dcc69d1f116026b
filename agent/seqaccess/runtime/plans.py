"""Making plans, and using each for as many requests as it stays right for."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from seqaccess.model.explanation import Explanation
from seqaccess.model.forecast import Cue, Estimator
from seqaccess.model.messages import Request
from seqaccess.model.timetable import LivePlanner, Timetable
from seqaccess.planning.live import schedule
from seqaccess.planning.outlook import Candidate, make_outlook, shortlist
from seqaccess.runtime import explaining
from seqaccess.runtime.allowance import Allowance
from seqaccess.runtime.briefing import Briefing, Course
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.recency import Recency
from seqaccess.runtime.settings import Settings
from seqaccess.runtime.slot import Slot

MOST_CANDIDATES = 16
_GOOD_CHANCE = 0.4
_MOST_KEPT = 1024
_REWARD_IN_COSTS = 100
_FORECASTS_A_PLAN = 30

NOBODY: frozenset[Slot] = frozenset()
Explained = tuple[Briefing, Callable[[], Explanation]]


class Cues(NamedTuple):
    """All that a request's plan depends on, but for its deadline and reward."""

    hints: tuple[Cue, ...] = ()
    recency: int | None = None


NO_CUES = Cues()


class Plans:
    """For one line-up of resources. A request keeps the line-up that it began with."""

    def __init__(
        self, slots: Iterable[Slot], estimator: Estimator, settings: Settings, recency: Recency
    ) -> None:
        self.slots = tuple(slots)
        self._hinted = tuple(slot for slot in self.slots if slot.hinter.active)
        self._selective = [slot for slot in self.slots if slot.selective]
        self._recency = recency
        self.has_cues = bool(self._hinted or self._selective)
        highest = max((slot.resource.cost for slot in self.slots), default=0.0)
        self.reward = settings.reward or _REWARD_IN_COSTS * highest or 1.0
        # With no reward stated, nobody's origin is to be skipped by surprise.
        self._origin_cost = None if settings.reward else highest
        self.live = isinstance(settings.planner, LivePlanner)
        self._estimator = estimator
        self._settings = settings
        self._briefings: dict[Hashable, Explained] = {}
        self._courses: dict[Hashable, Course] = {}
        self.allowance = Allowance()

    def get(
        self,
        cues: Cues,
        left: float,
        reward: float,
        now: float,
        without: frozenset[Slot] = NOBODY,
        later: bool = False,
    ) -> Explained:
        """A plan that leaves out `without`; `later` if the request has had an attempt."""
        horizon = left if left == self._settings.timeout else self._horizon(left)
        if reward != self.reward:
            reward = _rounded_down(reward, 32)
        key = (cues, horizon, reward, without, later)
        kept = self._briefings.get(key)
        self.allowance.requests += 1
        if kept and (kept[0].revision == self._estimator.revision or self._will_do(kept[0], now)):
            return kept
        briefing = self.make(cues, horizon, reward, without, later)
        briefing.checked = self.allowance.mark(now)
        if kept and kept[0].course is briefing.course and kept[0].considered == briefing.considered:
            kept[0].revision, kept[0].checked = briefing.revision, briefing.checked
            return kept
        explain = functools.cache(functools.partial(explaining.explain, briefing, self._settings))
        if self._settings.planner.repeatable:
            _keep(self._briefings, key, (briefing, explain))
        return briefing, explain

    def cues(self, request: Request, costs: dict[str, float], *, asked: bool = True) -> Cues:
        hints = tuple([slot.hinter.cue(request, costs) for slot in self._hinted])
        return Cues(hints, self._recency.of(request.key, asked=asked) if self._selective else None)

    def missed(self, slot: Slot) -> None:
        """It holds only some keys, so from now on it matters which is asked for."""
        slot.selective = self.has_cues = True
        self._selective.append(slot)
        self._briefings.clear()

    def spend(self, slot: Slot) -> None:
        """A probe or trial has begun: drop the plans that would repeat it, allowance or not."""
        for key, (briefing, _) in list(self._briefings.items()):
            candidate = briefing.considered.get(slot)
            if candidate and candidate.forecast.explores:
                del self._briefings[key]

    def _horizon(self, left: float) -> float:
        """One of a few horizons, so that requests with different deadlines share plans."""
        timeout = self._settings.timeout
        if self.live:
            return float(timeout * 2.0 ** math.ceil(math.log2(left / timeout) - 1e-9))
        return timeout * _rounded_down(left / timeout, 16)

    def _will_do(self, old: Briefing, now: float) -> bool:
        """While the cheapest resource serves every request, a new plan can gain next to nothing."""
        if old.checked and old.starts_cheapest and self.allowance.is_lull(old.checked, now):
            return True
        return not self.allowance.is_open(now, sum(slot.in_flight for slot in old.course.slots))

    def make(
        self,
        cues: Cues,
        horizon: float,
        reward: float,
        without: frozenset[Slot] = NOBODY,
        later: bool = False,
        exact: bool = False,
    ) -> Briefing:
        settings, by_slot = self._settings, _with_company(self._hinted, cues.hints)
        for slot in self._selective:
            by_slot[slot] = by_slot.get(slot, NO_CUE)._replace(recency=cues.recency)
        worth = reward + settings.penalty
        look = self._estimator.current if exact else self._estimator.forecast
        considered = {}
        passed_over = dict.fromkeys(without, explaining.UNAVAILABLE)
        for slot in self.slots:
            if not slot.removed:
                cue, resource = by_slot.get(slot, NO_CUE), slot.resource
                forecast = look(slot.name, cue)
                cost = resource.cost if cue.cost is None else cue.cost
                cost = cost if forecast.cost is None else forecast.cost
                last_resort = reward == self.reward and cost == self._origin_cost
                considered[slot] = Candidate(
                    forecast, cost / worth, resource.attempt_timeout, resource.group, last_resort
                )
        self.allowance.spend(len(considered) / _FORECASTS_A_PLAN)
        able = {slot: figures for slot, figures in considered.items() if slot not in without}
        if settings.planner.uses_estimates:
            for slot in _left_to_rest(able, horizon):
                del able[slot]
                passed_over[slot] = explaining.RESTING
        course = self._course(able, horizon, worth, later)
        more = len(course.slots) < len(able)
        revision = self._estimator.revision
        return Briefing(course, by_slot, considered, passed_over, horizon, reward, revision, more)

    def _course(
        self, able: Mapping[Slot, Candidate], horizon: float, worth: float, later: bool
    ) -> Course:
        slots, candidates = list(able), list(able.values())
        rows: Iterable[int] = range(min(len(slots), MOST_CANDIDATES))
        if self._settings.planner.uses_estimates:
            rows = shortlist(candidates, horizon, MOST_CANDIDATES)
        slots, candidates = [slots[row] for row in rows], [candidates[row] for row in rows]
        key = (*slots, *candidates, horizon, worth, later)
        if (course := self._courses.get(key)) is None:
            course = Course(
                self._table(candidates, horizon, worth, later), slots, candidates, horizon
            )
            if self._settings.planner.repeatable:
                _keep(self._courses, key, course)
        return course

    def _table(
        self, candidates: list[Candidate], horizon: float, worth: float, later: bool
    ) -> Timetable:
        settings = self._settings
        self.allowance.spend(1)
        time_cost = settings.time_cost * horizon / worth
        outlook = make_outlook(candidates, horizon, time_cost, settings.max_parallel, later=later)
        return schedule(settings.planner, outlook)


def _left_to_rest(able: Mapping[Slot, Candidate], horizon: float) -> list[Slot]:
    """One that is down is still the last resort, unless a good, dearer one stands behind it."""
    resting = [slot for slot, candidate in able.items() if candidate.forecast.resting]
    if not resting:
        return []
    for forecast, cost, *_ in sorted(able.values(), key=lambda candidate: -candidate.cost):
        if not forecast.resting and forecast.hit * forecast.hit_delay.by(horizon) > _GOOD_CHANCE:
            return [slot for slot in resting if able[slot].cost <= cost]
    return []


def _with_company(slots: tuple[Slot, ...], cues: tuple[Cue, ...]) -> dict[Slot, Cue]:
    counts = Counter(cue.context for cue in cues if cue.context is not None)
    total = counts.total()
    return {
        slot: cue._replace(company=(min(same, 3), min(total - same, 2)))
        if (same := counts[cue.context]) and total > 1
        else cue
        for slot, cue in zip(slots, cues, strict=True)
    }


def _rounded_down(amount: float, steps_a_doubling: int) -> float:
    return float(2 ** (math.floor(steps_a_doubling * math.log2(amount)) / steps_a_doubling))


def _keep(cache: dict[Hashable, Any], key: Hashable, value: object) -> None:
    if len(cache) >= _MOST_KEPT and key not in cache:
        del cache[next(iter(cache))]
    cache[key] = value
