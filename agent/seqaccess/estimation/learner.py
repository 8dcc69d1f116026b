"""The built-in estimator. Observations are appended, and digested in batches when a forecast is
next wanted. It counts time in requests, so it needs no tuning to a rate of traffic, and it draws no
random numbers, so a run can be repeated."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from seqaccess.estimation import saved
from seqaccess.estimation.contexts import context_of
from seqaccess.estimation.dependence import Dependence
from seqaccess.estimation.forecasts import (
    RESTING_REQUESTS,
    Figures,
    Traffic,
    figures_of,
    forecast_of,
)
from seqaccess.estimation.groups import Group
from seqaccess.estimation.resource_model import ResourceModel, Shared
from seqaccess.model.forecast import Cue, Estimator, Evidence, Forecast, Observation
from seqaccess.model.resource import Resource

_CONTEXTS_IN_ALL = 16384
_CONTEXTS_A_RESOURCE = (32, 2048)  # the least and the most
_MOST_KEPT = 512  # forecasts of a resource, which take some 30 kB each
_LONGEST_BATCH = 1024  # observations
_NEW_CONTEXT = object()


@dataclass(slots=True, eq=False)
class _Kept:
    forecast: Forecast
    figures: Figures
    version: int
    expires: int  # the tick from which it must be checked again
    patience: int  # how many more answers of the expected kind it can do without


@dataclass(slots=True, eq=False)
class _Entry:
    model: ResourceModel
    tried: int
    pending: list[Observation] = field(default_factory=list)
    due: bool = False  # what is pending matters to the forecasts
    version: int = 0
    kept: dict[Hashable, _Kept] = field(default_factory=dict)
    in_flight: int = 0  # begun, and not digested
    round_tick: int = 0
    round_left: int = 0  # attempts

    def tick_for(self, attempts: int, tick: int) -> int:
        """Attempts that were in flight together count as of one tick. Their results come sorted
        by how long they took, hits first, which would look like a change."""
        self.in_flight = max(self.in_flight - attempts, 0)
        if self.round_left > 0:
            self.round_left -= attempts
        else:
            self.round_tick, self.round_left = tick, self.in_flight
        return self.round_tick


class Learner(Estimator):
    def __init__(self) -> None:
        self.dependence = Dependence()
        self._entries: dict[str, _Entry] = {}
        self._groups: dict[str, tuple[Group, list[_Entry]]] = {}
        self._kept_blank: dict[Hashable, _Kept] = {}
        self._shared = Shared()
        self._tick = self._next_expiry = 0
        self._most_contexts = 1
        self._requests = self._later_attempts = 0.0  # recent ones

    def add(self, resource: Resource, timeout: float) -> None:
        group = None
        members: list[_Entry] = []
        if resource.group is not None:
            group, members = self._groups.setdefault(resource.group, (Group(self._tick), []))
        model = ResourceModel(resource, timeout, self._shared, group, self._tick)
        members.append(entry := _Entry(model, self._tick))
        self._entries[resource.name] = entry
        self.dependence.add(resource.name, is_stated=resource.p is not None)
        self._limit_contexts(model)
        self.revision += 1

    def _limit_contexts(self, model: ResourceModel) -> None:
        least, most = _CONTEXTS_A_RESOURCE
        model.hit_rates.most_contexts = min(
            max(_CONTEXTS_IN_ALL // len(self._entries), least), most
        )

    def remove(self, resource: str) -> None:
        entry = self._entries.pop(resource)
        self.dependence.remove(resource)
        if (group := entry.model.resource.group) is not None:
            self._groups[group][1].remove(entry)
            if not self._groups[group][1]:
                del self._groups[group]
        self.revision += 1

    def advance(self, now: float) -> None:
        self._tick += 1
        self._requests += 1
        if self._requests > 2000:
            self._requests, self._later_attempts = self._requests / 2, self._later_attempts / 2
        if self._tick == self._next_expiry:
            self.revision += 1

    def begin(self, resource: str, cue: Cue, now: float) -> int:
        entry = self._entries[resource]
        entry.tried = self._tick
        entry.in_flight += 1
        self.dependence.begin(resource)
        return self._tick

    def record(self, observation: Observation) -> None:
        entry = self._entries[observation.resource]
        entry.pending.append(observation)
        self._later_attempts += not observation.first
        kept, result = entry.kept.get(observation.cue), observation.result
        if kept and kept.patience and len(entry.pending) < _LONGEST_BATCH:
            forecast = kept.forecast
            # A result that had at least one chance in ten is routine, and so is one without news.
            chance = forecast.hit if result == "hit" else forecast.miss if result == "miss" else 0
            if (
                chance > 0.1
                or result == "rejected"
                or (result == "cancelled" and not observation.elapsed)
            ):
                kept.patience -= 1
                return
        entry.due = True
        self.revision += 1
        if len(entry.pending) >= _LONGEST_BATCH:
            self._digest(entry)

    def record_answer(self, observation: Observation) -> None:
        self.record(observation._replace(result="rejected"))

    def record_cost(self, resource: str, cue: Cue, cost: float) -> None:
        entry = self._entries[resource]
        entry.model.costs.update(context_of(cue), self._tick, cost)
        entry.due = True
        self.revision += 1

    def _together(self, entry: _Entry) -> list[_Entry]:
        group = entry.model.resource.group
        return [entry] if group is None else self._groups[group][1]

    def _digest(self, entry: _Entry) -> None:
        members = self._together(entry)
        if len(members) == 1:
            batches = [(entry, entry.pending)]
        else:  # the group's chain must hear of its members' attempts in turn
            merged = [(one, [seen]) for one in members for seen in one.pending]
            batches = sorted(merged, key=lambda pair: (pair[1][0].stamp, not pair[1][0].first))
        for member, batch in batches:
            self._limit_contexts(member.model)
            member.model.update(batch, member.tick_for(len(batch), self._tick))
        # A member's failure was judged before the next one's showed that the group was down.
        struck = entry.model.group and entry.model.group.is_shown_down
        for member in members:
            if struck:
                member.model.hit_rates.revert()
            member.pending, member.due = [], False
            member.version += 1
            self._most_contexts = max(self._most_contexts, len(member.model.hit_rates))

    def forecast(self, resource: str, cue: Cue) -> Forecast:
        entry, tick = self._entries[resource], self._tick
        model = entry.model
        if entry.due or (model.group and any(one.due for one in self._together(entry))):
            self._digest(entry)
        store, key = entry.kept, self._key(entry, cue)
        if model.is_blank:
            # Hundreds of untried resources are mostly alike, and can share one forecast.
            store, stated = self._kept_blank, model.resource
            key = (key, stated.p, stated.delay, entry.tried, model.delays.predict(cue)[0])
        kept = store.get(key)
        if kept is None or kept.version != entry.version or tick >= kept.expires:
            if entry.pending:
                self._digest(entry)
                return self.forecast(resource, cue)
            if kept is None and len(store) >= min(2 * model.hit_rates.most_contexts, _MOST_KEPT):
                store.clear()
            kept = store[key] = self._check(entry, cue, kept)
        if not tick < self._next_expiry <= kept.expires:
            self._next_expiry = kept.expires
        return kept.forecast

    def _key(self, entry: _Entry, cue: Cue) -> Hashable:
        known = cue.context is None or cue.context in entry.model.hit_rates
        return cue if known else cue._replace(context=_NEW_CONTEXT)

    def _figures(self, entry: _Entry, cue: Cue) -> Figures:
        later_share = (self._later_attempts + 1) / (self._requests + 1)
        tick = self._tick + 1  # forecasts are made between requests, for the next
        traffic = Traffic(tick, tick - entry.tried, self._most_contexts, later_share)
        return figures_of(entry.model, cue, traffic)

    def _check(self, entry: _Entry, cue: Cue, kept: _Kept | None) -> _Kept:
        model, tick, figures = entry.model, self._tick, self._figures(entry, cue)
        failing = any(one.run.length for one in model.chains)
        restless = failing or figures.expected.last is not None
        # Each answer moves the estimate by about its variance over p (1 - p), so that tells how
        # many it is worth. A batch is an eighth of those.
        p, spread = figures.belief._replace(unchanged=1.0).moments()
        worth = min(p * (1 - p) / (spread**2 + 1e-9), figures.samples)
        patience = 0 if restless else int(min(worth / 8, 24 if 0.02 < p < 0.98 else 256))
        # Evidence ages fastest while it is young, so checks are spaced by its age.
        age = tick - model.chains[-1].tick
        expires = tick + min(max(age // 3, 1 if restless else max(32, patience)), 2048)
        if figures.resting:
            expires = min(expires, entry.tried + RESTING_REQUESTS)
        if kept and kept.figures.resembles(figures):
            return _Kept(kept.forecast, kept.figures, entry.version, expires, patience)
        return _Kept(forecast_of(model, figures), figures, entry.version, expires, patience)

    def _digested(self, resource: str) -> _Entry:
        entry = self._entries[resource]
        if any(one.pending for one in self._together(entry)):
            self._digest(entry)
            self.revision += 1
        return entry

    def current(self, resource: str, cue: Cue) -> Forecast:
        entry = self._digested(resource)
        if entry.model.is_blank:
            return self.forecast(resource, cue)
        return forecast_of(entry.model, self._figures(entry, cue))

    def cues(self, resource: str) -> Sequence[Cue]:
        return [Cue(one) for one in self._digested(resource).model.hit_rates.commonest()[:8]]

    def snapshot(self, resource: str) -> Evidence | None:
        entry = self._digested(resource)
        if not entry.model.samples:
            return None
        return saved.save(entry.model, self.dependence.tally(resource), self._tick)

    def parse(self, snapshot: Evidence) -> saved.SavedResource:
        return saved.parse(snapshot)

    def restore(self, resource: str, parsed: saved.SavedResource) -> None:
        old = self._entries[resource].model
        self.remove(resource)
        self.add(old.resource, old.timeout)
        entry = self._entries[resource]
        saved.load(entry.model, parsed, self._tick)
        entry.tried = entry.model.outages.tick
        if tally := saved.best_tally([parsed]):
            self.dependence.restore(resource, tally)

    def borrow(self, resource: str, parsed: Sequence[saved.SavedResource]) -> None:
        entry = self._digested(resource)
        saved.lend(entry.model, list(parsed), self._tick)
        if not self.dependence.tally(resource).answers and (tally := saved.best_tally(parsed)):
            self.dependence.restore(resource, tally)
        entry.version += 1
        self.revision += 1
