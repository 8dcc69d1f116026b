"""From forecasts to a request's plan, by whichever planner the agent has."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from seqaccess.estimation.dependence import Dependence
from seqaccess.estimation.keys.cues import NO_CUE, Cues, is_negative
from seqaccess.model.forecast import Cue, Forecast
from seqaccess.model.resource import Resource
from seqaccess.model.settings import Settings
from seqaccess.model.timetable import LivePlanner
from seqaccess.planning import allowance
from seqaccess.planning.api import plan
from seqaccess.planning.live import schedule
from seqaccess.planning.outlook import Candidate, make_outlook, retry_of, shortlist
from seqaccess.planning.ranking import is_ample, odds_of, rank
from seqaccess.planning.request_plan import (
    Choice,
    RequestPlan,
    Sequel,
    Timed,
    pays_for_misses,
    price_of,
)

MOST_CANDIDATES = 16
# An answer that takes exactly its planned delay must come before the timer that would cut it.
ON_THE_DOT_SECONDS = 1e-7
_MOST_PLANNED_RETRIES = 3  # of one resource
_MOST_TIMETABLES = 256
_REWARD_IN_COSTS = 100
_NEARLY_ALL = 0.95  # of the answers, which come within the one delay that the paper's planners take

# The cues, the horizon, the reward, and the resources that the request has already asked.
PlanKey = tuple[Cues, float, float, frozenset[str]]


class PlanMaker:
    def __init__(
        self,
        resources: Iterable[Resource],
        dependence: Dependence | None,
        settings: Settings,
        spent: allowance.Allowance,
    ) -> None:
        self._listed = {resource.name: resource for resource in resources}
        self.resources = {name: one for name, one in self._listed.items() if one.enabled}
        highest = max((resource.cost for resource in self._listed.values()), default=0.0)
        self.reward = settings.reward or _REWARD_IN_COSTS * highest or 1.0
        planner = settings.planner
        self.is_live = isinstance(planner, LivePlanner)
        self.ranks = isinstance(planner, LivePlanner) and planner.ranks_by_cost
        self._dependence, self._settings, self._allowance = dependence, settings, spent
        self._timetables: dict[Hashable, Timed] = {}

    def make(
        self,
        key: PlanKey,
        cues: Mapping[str, Cue],
        forecasts: Mapping[str, Forecast],
        *,
        quickly: bool,
    ) -> RequestPlan:
        """If `quickly`, a ranking will do even where time is short."""
        settings, (_, horizon, reward, asked) = self._settings, key
        worth, unstated = reward + settings.penalty, not settings.reward and reward == self.reward
        dependence = self._dependence
        if dependence and dependence.coupling is None:
            dependence = None
        candidates, odds, denied = {}, {}, []
        for name, forecast in forecasts.items():
            resource, cue = self.resources[name], cues.get(name, NO_CUE)
            cost = price_of(resource, cue, forecast) * _share_paid(resource, forecast)
            cap, share, later_share = resource.attempt_timeout, 1.0, 1.0
            chance = dependence and dependence.chance(name, cue, forecast)
            if chance and pays_for_misses(resource):
                share = rounded_down(chance.hopeful_share(0.0), 8)
                # With a stated reward, the last shard must be seen to be worth its cost.
                later_share = share if unstated or chance.coupling >= 0 else 1.0
            candidates[name] = Candidate(
                forecast, cost / worth, cap, resource.group, later_share, share
            )
            odds[name] = odds_of(forecast, horizon, cap)
            if resource.summary is not None and is_negative(cue):
                denied.append(name)
        names = [n for n in candidates if not (n in asked or forecasts[n].resting)]
        if not settings.planner.uses_estimates:
            names = list(candidates)
        rows, figures = [candidates[name] for name in names], [odds[name] for name in names]
        ranks = rank(rows, figures, horizon, settings.time_cost / worth)
        ample = is_ample([rows[k] for k in ranks], [figures[k] for k in ranks], horizon)
        grouped = any(row.forecast.group_down for row in rows)
        final = ample and self.ranks and not (settings.time_cost or grouped)
        course: Sequence[str] | Timed | Sequel
        if final or (quickly and settings.safeguards):
            course = [names[k] for k in ranks]
        elif self.is_live or settings.safeguards:
            course, quickly = self._timetable(names, rows, horizon, worth, bool(asked)), False
        else:
            course = self._to_the_letter(names, rows, horizon)
        asks_all = unstated or not settings.planner.uses_estimates
        return RequestPlan(
            key,
            settings,
            self._listed,
            cues,
            candidates,
            odds,
            dependence,
            frozenset(denied),
            course,
            horizon,
            reward,
            asks_all,
            ample,
            provisional=quickly and not final,
        )

    def _timetable(
        self, names: list[str], rows: list[Candidate], horizon: float, worth: float, later: bool
    ) -> Timed:
        settings = self._settings
        for attempt in range(2, 2 + _MOST_PLANNED_RETRIES * settings.safeguards):
            for name, row in dict(zip(reversed(names), reversed(rows), strict=True)).items():
                if attempt <= self.resources[name].max_attempts:
                    names, rows = [*names, name], [*rows, retry_of(row)]
        places: Iterable[int] = range(min(len(names), MOST_CANDIDATES))
        if settings.planner.uses_estimates:
            places = shortlist(rows, horizon, MOST_CANDIDATES)
        names, rows = [names[place] for place in places], [rows[place] for place in places]
        key = (*names, *rows, horizon, worth, later)
        if (timed := self._timetables.get(key)) is None:
            self._allowance.spend(allowance.TIMETABLE)
            time_cost = settings.time_cost * horizon / worth
            outlook = make_outlook(rows, horizon, time_cost, settings.max_parallel, later=later)
            timed = Timed(schedule(settings.planner, outlook), names, rows)
            if settings.planner.repeatable:
                keep(self._timetables, key, timed, _MOST_TIMETABLES)
        return timed

    def _to_the_letter(self, names: list[str], rows: list[Candidate], deadline: float) -> Sequel:
        """The paper's problem as `plan()` solves it, with each attempt given its delay."""
        table = [
            (forecast.hit, cost, min(forecast.hit_delay.quantile(_NEARLY_ALL), cap or math.inf))
            for forecast, cost, cap, *_ in rows
        ]
        if not table:
            return Sequel(())
        settings, choices = self._settings, []
        made = plan(table, deadline, settings.planner, max_parallel=settings.max_parallel)
        for members in made.rounds:
            for row in members:
                (p, _, delay), head_start = table[row], math.inf if row == members[-1] else 0.0
                choices.append(Choice(names[row], delay + ON_THE_DOT_SECONDS, head_start, p))
        return Sequel(choices)


def _share_paid(resource: Resource, forecast: Forecast) -> float:
    """Of its attempts. An outage does not make it cheap, and a hit that fails a check is paid."""
    if resource.charge == "attempts" or resource.check:
        return 1.0
    return min(forecast.hit + forecast.miss * resource.charges_for("miss") + forecast.down, 1.0)


def rounded_down(amount: float, steps_a_doubling: int) -> float:
    return float(2 ** (math.floor(steps_a_doubling * math.log2(amount)) / steps_a_doubling))


def keep(cache: dict[Any, Any], key: Hashable, value: object, most: int) -> None:
    """Put it in a bounded cache, from which the oldest entry goes first."""
    if len(cache) >= most and key not in cache:
        del cache[next(iter(cache))]
    cache[key] = value
