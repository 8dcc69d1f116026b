"""The one cache of plans. Each is used for as many requests as it stays right for.

A request takes the last good plan for its cues. Forecasts and plans are renewed after the reply,
within the allowance. Cues that have no good plan get a ranking, which takes microseconds, unless
the planner has an order of its own.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import cast

from seqaccess.estimation.dependence import Answer, Dependence
from seqaccess.estimation.keys.cues import NO_CUE, Cues, Keys
from seqaccess.estimation.learner import Learner
from seqaccess.model.forecast import Cue, Estimator, Forecast
from seqaccess.model.resource import Resource
from seqaccess.model.settings import Settings
from seqaccess.planning import allowance
from seqaccess.planning.making import MOST_CANDIDATES, PlanKey, PlanMaker, keep, rounded_down
from seqaccess.planning.request_plan import RequestPlan

_NOBODY: frozenset[str] = frozenset()
_MOST_KEPT = 1024
_MOST_WAITING = 32
_MOST_REFRESHED = 64  # new forecasts in one turn of the loop
_UPSET = 0.3  # a change this large in the chance of an outage outdates every plan


class PlanCache:
    """For one line-up of resources. A request keeps the line-up that it began with."""

    def __init__(
        self,
        resources: Iterable[Resource],
        hinted: Sequence[str],
        estimator: Estimator,
        keys: Keys,
        settings: Settings,
    ) -> None:
        """`hinted` are the resources that give hints."""
        self.allowance = allowance.Allowance()
        # Any other estimator's forecasts are taken at their word.
        self._dependence: Dependence | None = None
        if isinstance(estimator, Learner) and settings.reorders:
            self._dependence = estimator.dependence
        self._maker = PlanMaker(resources, self._dependence, settings, self.allowance)
        self.reward = self._maker.reward
        self._hinted, self._estimator, self._keys = hinted, estimator, keys
        self._settings = settings
        self._forecasts: dict[str, dict[Cue, Forecast]] = {n: {} for n in self._maker.resources}
        # The latest for each kind of cue, which stands in for a new one until after the reply.
        self._alike: dict[str, dict[Hashable, Forecast]] = {n: {} for n in self._forecasts}
        self._edition = self._upsets = 0
        self._refresh_from = 0  # the place of the resource whose turn is next
        self._down: dict[str, float] = {}  # as of each one's last upset
        self._plans: dict[Hashable, RequestPlan] = {}
        self._waiting: dict[RequestPlan, None] = {}  # to be renewed, latest last
        self.is_due = False  # `renew` should be called

    def forget(self, name: str) -> None:
        """The estimator has, but requests on this line-up may still want plans."""
        self._forecasts.pop(name, None)

    def get(self, cues: Cues, left: float, reward: float) -> RequestPlan:
        if self.is_due:
            self.renew()  # it would run before this request's attempt in any case
        if left != self._settings.timeout and self._settings.safeguards:
            left = self._horizon(left)
        if reward != self.reward and self._settings.safeguards:
            reward = rounded_down(reward, 32)
        return self._get((cues, left, reward, _NOBODY))

    def after(self, plan: RequestPlan, asked: Collection[str], left: float) -> RequestPlan:
        """A live planner's plan allows for failures. Any other planner is asked again, but only
        after the first few, since each time takes a pass over all resources."""
        if self._maker.is_live or not self._settings.reorders or left <= 0:
            return plan
        if len(asked) > MOST_CANDIDATES:
            return plan
        cues, _, reward, _ = cast(PlanKey, plan.key)
        return self._get((cues, self._horizon(left), reward, frozenset(asked))).given(plan.missed)

    def _get(self, key: PlanKey) -> RequestPlan:
        kept = self._plans.get(key)
        if kept is None or kept.upsets != self._upsets:
            # Where time has been short, a ranking would lose requests that a timetable serves.
            timed = kept and not kept.ample and self.allowance.is_open
            return self._replace(key, quickly=self._maker.ranks and not timed)
        if kept.edition != self._edition and type(kept.course) is list and self.allowance.is_open:
            if self._is_outdated(kept):
                self.allowance.spend_on_ranking(len(self._forecasts))
                return self._replace(key, quickly=True)
            kept.edition = self._edition
        return kept

    def _horizon(self, left: float) -> float:
        """One of a few horizons, so that requests with different deadlines share plans."""
        timeout, left = self._settings.timeout, max(left, 1e-9)
        if self._maker.is_live:
            return float(timeout * 2.0 ** math.ceil(math.log2(left / timeout) - 1e-9))
        return timeout * rounded_down(left / timeout, 16)

    def used(self, plan: RequestPlan, now: float, requests: int) -> bool:
        """A request has learned something by this plan. Returns whether `renew` has become due."""
        plan = plan.before_misses or plan
        if plan.revision == self._estimator.revision:
            return False
        self.allowance.earn(now, requests)
        self._waiting.pop(plan, None)
        keep(self._waiting, plan, None, _MOST_WAITING)
        was_due, self.is_due = self.is_due, self.is_due or self.allowance.is_open
        return self.is_due and not was_due

    def answered(
        self, plan: RequestPlan, missed: Sequence[str], hit: str | None, number: int, lag: int
    ) -> None:
        """Learn what misses say of the next resource, from a request that began `lag` ago."""
        if (dependence := self._dependence) is None:
            return
        if hit is None:
            dependence.gave_up(len(missed))
        names, rows = (*missed, hit) if hit else missed, plan.candidates
        is_used = plan.dependence is not None
        wanted = set()
        for name in names:  # most requests get no further, and a loop is the quickest way to tell
            if dependence.wants(name, rows[name].forecast, number, is_used=is_used):
                wanted.add(name)
        if not wanted:
            return
        answers = [
            Answer(n, n == hit, plan.cues.get(n, NO_CUE), rows[n].forecast, n in wanted)
            for n in names
        ]
        coupling, revision = dependence.coupling, dependence.revision
        dependence.update(answers, plan.lacking, lag)
        if dependence.revision != revision:
            self._estimator.revision += 1
            self._upsets += (coupling is None) != (dependence.coupling is None)

    def renew(self) -> None:
        if not self.is_due:
            return
        self.is_due = False
        self.allowance.spend_on_learning()
        while self._waiting:
            used = self._waiting.popitem()[0]
            key = cast(PlanKey, used.key)
            kept, revision = self._plans.get(key), self._estimator.revision
            if not self._refresh(used.cues):
                revision = -1  # so that the next request to use it has the rest done
            if self._settings.planner.repeatable:
                if (
                    kept is None
                    or kept.provisional
                    or kept.judged != self._judged
                    or self._is_outdated(kept)
                ):
                    self.allowance.spend_on_ranking(len(self._forecasts))
                    kept = self._replace(key, quickly=False)
                kept.revision, kept.edition, kept.upsets = revision, self._edition, self._upsets
            if not self.allowance.is_open:
                break

    @property
    def _judged(self) -> int:
        return self._dependence.revision if self._dependence else 0

    def _refresh(self, cues: Mapping[str, Cue]) -> bool:
        """Returns whether it got round to every resource."""
        rows, made = list(self._forecasts.items()), set[Forecast]()
        self.allowance.spend(len(rows) * allowance.FORECAST)
        for step in range(len(rows)):
            place = (self._refresh_from + step) % len(rows)
            if len(made) >= _MOST_REFRESHED:
                self._refresh_from = place
                return False
            name, known = rows[place]
            cue = cues.get(name, NO_CUE)
            old, new = known.get(cue), self._estimator.forecast(name, cue)
            if new is not old:
                made.add(new)  # untried resources share one
                self._edition += 1
                self.allowance.spend(allowance.NEW_FORECAST)
                if abs(new.down - self._down.setdefault(name, 0.0)) > _UPSET:
                    self._down[name] = new.down
                    self._upsets += 1
                    known.clear()
                    self._alike[name].clear()
                self._keep_alike(name, cue, new)
                keep(known, cue, new, _MOST_KEPT // 4)
        return True

    def _keep_alike(self, name: str, cue: Cue, forecast: Forecast) -> None:
        alike, kind = self._alike[name], _kind_of(cue)
        keep(alike, (kind, cue.place), forecast, _MOST_KEPT // 2)
        if cue.place not in ("hit", "miss"):  # what it did with one key says nothing of another
            keep(alike, kind, forecast, _MOST_KEPT // 2)

    def _is_outdated(self, plan: RequestPlan) -> bool:
        cues, forecasts = plan.cues, self._forecasts
        for name, candidate in plan.candidates.items():
            known = forecasts.get(name)
            if known is None or known.get(cues.get(name, NO_CUE)) is not candidate.forecast:
                return True
        return False

    def _known(self, name: str, cue: Cue) -> Forecast:
        if (forecast := self._forecasts[name].get(cue)) is None:
            alike, kind = self._alike[name], _kind_of(cue)
            forecast = alike.get((kind, cue.place)) or alike.get(kind)
            if forecast is None or not (self._maker.ranks and self._settings.safeguards):
                forecast = self._estimator.forecast(name, cue)
                self._keep_alike(name, cue, forecast)
            keep(self._forecasts[name], cue, forecast, _MOST_KEPT // 4)
        return forecast

    def _replace(self, key: PlanKey, *, quickly: bool) -> RequestPlan:
        cues = self._keys.by_resource(key[0], self._hinted, self._forecasts)
        forecasts = {name: self._known(name, cues.get(name, NO_CUE)) for name in self._forecasts}
        plan = self._maker.make(key, cues, forecasts, quickly=quickly)
        plan.edition, plan.upsets = self._edition, self._upsets
        plan.judged = self._judged
        if self._settings.planner.repeatable:
            keep(self._plans, key, plan, _MOST_KEPT)
        return plan


def _kind_of(cue: Cue) -> Hashable:
    return cue.context, cue.p if cue.context is None else None, cue.delay, cue.cost
