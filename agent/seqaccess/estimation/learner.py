"""The built-in estimator. It counts time in requests ("ticks"), so it needs no tuning to a rate of
traffic, and it draws no random numbers, so a run can be repeated."""

from __future__ import annotations

import heapq
import math
from collections.abc import Hashable, Sequence

from seqaccess.estimation import answers, evidence, flights
from seqaccess.estimation.cell import cell_key
from seqaccess.estimation.exploring import Moment
from seqaccess.estimation.failures import record_failure
from seqaccess.estimation.forecasting import NEVER, Kept, refresh
from seqaccess.estimation.rack import Rack
from seqaccess.estimation.speeds import Population
from seqaccess.estimation.track import Track
from seqaccess.model.forecast import Cue, Estimator, Evidence, Forecast, Observation
from seqaccess.model.resource import Resource

_CONTEXTS_IN_ALL = 16384
_CONTEXTS_A_RESOURCE = (32, 2048)  # the least and the most
_PROBED_AT_FULL_RATE = 4  # resources; with more of them down, each is probed less often
_RECENT_REQUESTS = 400
_WELL_SERVED = 0.95
_MOST_UNTOLD = 24
_MOST_SURPRISE = 2.5
_CONTEXTS_SHOWN = 8
_NEW_CONTEXT = object()


class Learner(Estimator):
    def __init__(self) -> None:
        self._tracks: dict[str, Track] = {}
        self._racks: dict[str, Rack] = {}
        self._kept: dict[str, dict[Hashable, Kept]] = {}
        self._kept_blank: dict[Hashable, Kept] = {}
        self._silent: set[str] = set()
        self._heard_of: set[str] = set()  # the first two that an attempt has ended on
        self._population = Population()
        self._tick = 0
        self._most_contexts = 1
        self._now = 0.0
        self._asked = self._served = self._paid = 0.0  # recent requests, their hits and those costs
        self._later = 0.0  # and their attempts after the first
        self._due, self._due_at = NEVER, math.inf
        self._watched: dict[Track, None] = {}  # for attempts that become overdue; an ordered set
        self._watch_at = math.inf

    def add(self, resource: Resource, timeout: float) -> None:
        track = Track(resource, timeout, self._population, self._tick)
        if resource.group is not None:
            track.rack = self._racks.setdefault(resource.group, Rack())
            track.rack.members.append(track)
        self._tracks[resource.name] = track
        self._kept[resource.name] = {}
        track.contexts.limit = self._context_limit()
        self.revision += 1

    def _context_limit(self) -> int:
        least, most = _CONTEXTS_A_RESOURCE
        return min(max(_CONTEXTS_IN_ALL // len(self._tracks), least), most)

    def remove(self, resource: str) -> None:
        track = self._tracks.pop(resource)
        del self._kept[resource]
        self._silent.discard(resource)
        self._watched.pop(track, None)
        if track.rack and track.resource.group is not None:
            track.rack.remove(track)
            if not track.rack.members:
                del self._racks[track.resource.group]
        self.revision += 1

    def advance(self, now: float) -> None:
        self._tick += 1
        self._now = now
        self._asked += 1
        if self._asked > _RECENT_REQUESTS:
            recent = self._asked, self._served, self._paid, self._later
            self._asked, self._served, self._paid, self._later = (count / 2 for count in recent)
        if self._tick >= self._due or now >= self._due_at:
            self._due, self._due_at = NEVER, math.inf
            self.revision += 1
        if now >= self._watch_at:
            self._watch(now)

    def _watch(self, now: float) -> None:
        self._watch_at = math.inf
        for track in self._watched.copy():
            overdue, next_at = flights.find_overdue(track, now)
            self._watch_at = min(self._watch_at, next_at)
            if overdue:
                answers.settle(track)
                track.overdue, track.calm = overdue, None
                track.touch()
                self.revision += 1
            if not track.flights:
                del self._watched[track]

    def begin(self, resource: str, cue: Cue, now: float) -> int:
        track = self._tracks[resource]
        if self._tick > track.tried + 1 and track.hopeful:
            # Requests that start while this attempt is in flight must not all explore as well.
            track.touch()
            self.revision += 1
        track.tried = self._tick
        track.flights[self._tick] = cue, now
        if now + track.patience < math.inf:
            self._watched[track] = None
            self._watch_at = min(self._watch_at, now + track.patience)
        if (track.streak or track.rack) and (outage := track.outage):
            outage.tried, outage.tried_at = self._tick, now
        return self._tick

    def record(self, observation: Observation) -> None:
        name, cue, result, elapsed, _, cost, first, stamp = observation
        track = self._tracks[name]
        if not first:
            self._later += 1
        if result == "hit":
            self._served += 1
            self._paid += track.resource.cost
        track.flights.pop(stamp, None)
        if (
            (calm := track.calm)
            and result == "hit"
            and calm.shortest <= elapsed <= calm.longest
            and calm.room
            and cost is None
            and calm.first is first
            and calm.cue == cue
        ):
            calm.room -= 1
            calm.tick = stamp
            calm.delays.append(elapsed)
            return
        self._study(track, observation)

    def _study(self, track: Track, seen: Observation) -> None:
        answers.settle(track)
        track.calm, track.contexts.limit = None, self._context_limit()
        cell = track.contexts.cell(cell_key(seen.cue))
        self._most_contexts = max(self._most_contexts, len(track.contexts.cells))
        if len(self._heard_of) < 2:
            self._heard_of.add(seen.resource)
        track.count_samples(cell, seen.stamp, seen.first, 1)
        routine = not (track.streak or track.overdue or (track.rack and track.rack.streak))
        track.overdue = [one for one in track.overdue if one.tick > seen.stamp]
        if seen.cost is not None or cell.cost_weight:
            stated = track.resource.cost if seen.cue.cost is None else seen.cue.cost
            track.surprise += cell.count_cost(
                seen.stamp, stated if seen.cost is None else seen.cost
            )
            track.last_charged = cell
        if seen.result == "hit":
            routine &= answers.record_hit(track, cell, seen)
        elif seen.result == "miss":
            answers.record_miss(track, cell, seen)
        else:
            record_failure(track, cell, seen, self._now)
            routine = False
        if track.streak and track.streak.is_outage:
            self._silent.add(seen.resource)
        else:
            self._silent.discard(seen.resource)
        # Ordinary hits and misses are told in batches, to spare the plans that rest on them.
        track.untold += 1
        batch = min(cell.samples // 8, _MOST_UNTOLD)
        if not routine or track.untold >= batch or abs(track.surprise) > _MOST_SURPRISE:
            track.touch()
            self.revision += 1

    def forecast(self, resource: str, cue: Cue) -> Forecast:
        track = self._tracks[resource]
        store = self._kept[resource]
        key: Hashable = cue
        if cue.context is not None and cue.context not in track.contexts.cells:
            key = cue._replace(context=_NEW_CONTEXT)
        if track.blank and not track.rack:
            # Hundreds of untried resources are mostly alike, and can share one forecast.
            store = self._kept_blank
            key = (key, track.resource.p, track.joined, track.guess(cue.delay, self._tick))
        kept = store.get(key)
        if (
            kept is None
            or kept.version != track.version
            or self._tick >= kept.due
            or self._now >= kept.due_at
        ):
            if kept is None and len(store) >= 2 * track.contexts.limit:
                store.clear()
            kept = store[key] = refresh(track, cue, self._moment(), kept)
            if not (track.overdue or track.blank):
                track.patience = flights.patience(kept.forecast)
        track.hopeful = kept.forecast.explores
        if kept.due < self._due:
            self._due = kept.due
        if kept.due_at < self._due_at:
            self._due_at = kept.due_at
        return kept.forecast

    def current(self, resource: str, cue: Cue) -> Forecast:
        track = self._tracks[resource]
        if track.blank:
            return self.forecast(resource, cue)
        return refresh(track, cue, self._moment(), None).forecast

    def _moment(self) -> Moment:
        crowd = max(len(self._silent) / _PROBED_AT_FULL_RATE, 1.0)
        well_served = self._served > _WELL_SERVED * self._asked
        usual_cost = 0.999 * self._paid / self._served if well_served else math.inf
        later_share = (self._later + 1) / (self._asked + 1)
        serving, dark = self._served > 0, len(self._heard_of) < min(len(self._tracks), 2)
        tick, contexts = self._tick, self._most_contexts
        return Moment(tick, self._now, crowd, contexts, later_share, serving, dark, usual_cost)

    def cues(self, resource: str) -> Sequence[Cue]:
        cells = self._tracks[resource].contexts.cells
        commonest = heapq.nlargest(_CONTEXTS_SHOWN, cells, key=lambda key: cells[key].known)
        return [Cue(context) for context in commonest]

    def snapshot(self, resource: str) -> Evidence | None:
        track = self._tracks[resource]
        return evidence.save(track, self._tick) if track.samples else None

    def parse(self, snapshot: Evidence) -> evidence.SavedTrack:
        return evidence.parse(snapshot)

    def restore(self, resource: str, parsed: evidence.SavedTrack) -> None:
        old = self._tracks[resource]
        self.remove(resource)
        self.add(old.resource, old.timeout)
        evidence.load(self._tracks[resource], parsed, self._tick)

    def borrow(self, resource: str, parsed: Sequence[evidence.SavedTrack]) -> None:
        evidence.lend(self._tracks[resource], list(parsed), self._tick)
        self.revision += 1
