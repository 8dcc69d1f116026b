"""All that is known of one resource, and how each attempt changes it.

An attempt hits if the group is up, the resource is up, it can serve this context, and its answer
comes in time. A failure is shared out among those causes by how likely each one makes it.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell, Situation, cell_key
from seqaccess.estimation.contexts import Contexts
from seqaccess.estimation.delays import Shape
from seqaccess.estimation.inertia import LEAST_STRENGTH, NEAR, Inertia
from seqaccess.estimation.kinship import Kinship
from seqaccess.estimation.lateness import Silences
from seqaccess.estimation.outages import OWN, Outages
from seqaccess.estimation.rates import Trust, View
from seqaccess.estimation.speeds import Population, Speeds
from seqaccess.estimation.streak import MOST_HELD, Streak, Suspect
from seqaccess.model.forecast import Cue, Observation
from seqaccess.model.resource import Resource

MISS, ERROR, SILENCE = range(3)
_DOUBT_AFTER_REQUESTS = 300  # then a stated p or delay no longer keeps a resource from a first try
_LONGEST_CALM = 2048
LONG_RUN = 8
_LEAST_DRY_REST = 32
_MOST_UNTOLD = 24
_LEAST_FRESH = 0.01
# Past the longest wait, slow and lost look alike. This leans the doubt towards lost, or else the
# share that is put down to slowness would wander.
_SLOW_BLAME = 0.85
_HINDSIGHT = 0.8
_SAME_SPELL = 0.95
_UNSEEN = Cell()


@dataclass(slots=True, eq=False)
class Rack:
    """The resources of one group."""

    outages: Outages
    kinship: Kinship = field(default_factory=Kinship)
    streak: Streak | None = None
    # The member that failed first, until another has followed it in the same request.
    culprit: Track | None = None
    members: list[Track] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Calm:
    """Hits that are just what was expected. They are counted in bulk, to keep requests quick."""

    cue: Cue
    first: bool
    shortest: float
    longest: float
    room: int
    tick: int
    delays: list[float] = field(default_factory=list)


class Track:
    def __init__(self, resource: Resource, timeout: float, population: Population, tick: int):
        self.resource = resource
        self.timeout = timeout
        self.population = population
        self.joined = self.tried = tick
        self.doubted_from = tick + _DOUBT_AFTER_REQUESTS
        self.hopeful = False  # its last forecast asked for a probe or a trial
        self.pending = 0  # attempts in flight
        self.has_answered = False
        self.tested = 0.0  # attempts that had time enough to show something
        self.contexts = Contexts()
        self.trust = Trust()
        self.outages = Outages(OWN, tick)
        self.rack: Rack | None = None
        self.speeds = Speeds()
        self.silences = Silences(population.lateness)
        self.inertia = Inertia(population.inertia)
        self.streak: Streak | None = None
        self.drought: Streak | None = None  # of misses since the last hit
        self.calm: Calm | None = None
        self.failures = [1.0, 0.5, 1.0]  # by kind, over all contexts
        self.last_charged: Cell | None = None  # whose learned cost a new context starts from
        self.samples = 0
        self.version = 0
        self.seen = tick
        self._untold = 0  # attempts since `version` last moved
        self._surprise = 0.0  # how far they were from what was expected, on balance
        self._last_outage = (0, 0, 0.0)  # its first and last tick, and the chance that it was one

    @property
    def blank(self) -> bool:
        """Whether nothing is known beyond what the resource states."""
        return not (self.contexts.cells or self.streak)

    def views(
        self, cell: Cell | None, hinted: float | None, tick: int, *, with_held: bool = True
    ) -> list[View]:
        stated = self.resource.p
        if stated is not None and not self.samples and tick >= self.doubted_from:
            stated = max(stated, 0.5)
        held = self.streak.held if self.streak and with_held else ()
        failures = [(s.tick, s.weight * (1 - s.slow_hit)) for s in held if s.cell is cell]
        prior = self.contexts.prior(cell, hinted, stated)
        return (cell or _UNSEEN).rate.views(tick, prior, failures)

    def failure_shares(self, cell: Cell | None) -> list[float]:
        """How a failure while up divides into miss, error and silence."""
        overall = sum(self.failures)
        counts = [
            count + share / overall
            for count, share in zip((cell or _UNSEEN).failures, self.failures, strict=True)
        ]
        for suspect in self.streak.held if self.streak else ():
            if suspect.cell is cell:
                counts[suspect.kind] += suspect.weight * (1 - suspect.slow_hit)
        total = sum(counts)
        return [count / total for count in counts]

    def guess(self, hinted: float | None, tick: int) -> Shape:
        stated = self.resource.delay if hinted is None else hinted
        return self.population.guess(self.timeout, stated, tick >= self.doubted_from)

    def hit_shape(self, cell: Cell | None, hinted: float | None, tick: int) -> Shape:
        held = [s for s in self.streak.held if s.slow_hit] if self.streak else []
        cuts = [(s.index, s.weight * s.cut) for s in held]
        if hinted is None:
            prior = self.speeds.overall(self.guess(None, tick), cuts)
        else:
            prior = self.guess(hinted, tick)
        if cell is None or (hinted is None and len(self.contexts.cells) == 1):
            return prior
        if (fit := self.speeds.own_fit(cell, hinted is not None)) is None:
            return prior
        own_cuts = [cut for cut, s in zip(cuts, held, strict=True) if s.cell is cell]
        return fit.shape(cell.delays, prior, own_cuts)

    def record(self, seen: Observation, now: float) -> None:
        self.settle()
        self.calm = None
        cell = self.contexts.cell(cell_key(seen.cue))
        routine = self.streak is None and not (self.rack and self.rack.outages.failing)
        if seen.cost is not None or cell.cost_weight:
            stated = self.resource.cost if seen.cue.cost is None else seen.cue.cost
            self._surprise += cell.count_cost(
                seen.stamp, stated if seen.cost is None else seen.cost
            )
            self.last_charged = cell
        if seen.result == "hit":
            routine &= not self._revived(cell, seen.stamp)
            self._answered(seen.stamp, took=bins.bin_of(seen.elapsed))
            routine &= self._hit(cell, seen.cue, seen.first, seen.stamp, [seen.elapsed])
            self._expect_calm(cell, seen)
        elif seen.result == "miss":
            self._answered(seen.stamp)
            self._count(cell, (seen.cue.company, seen.first), seen.cue.p, seen.stamp, 0.0, 1.0)
            self._count_failure(cell, MISS, 1.0)
            self.drought = self.drought or Streak(seen.stamp, now, _LEAST_DRY_REST)
            self.drought.extend(seen.stamp, now)
            self.speeds.refusals.add(seen.stamp, bins.bin_of(seen.elapsed))
            self._sampled(cell, seen.stamp, 1)
        else:
            self._unanswered(cell, seen, now)
            self._sampled(cell, seen.stamp, 1)
            routine = False
        # Ordinary hits and misses are told in batches, to spare the plans that rest on them.
        self._untold += 1
        batch = min(cell.samples // 8, _MOST_UNTOLD)
        if not routine or self._untold >= batch or abs(self._surprise) > 2.5:
            self._untold, self._surprise = 0, 0.0
            for track in self.rack.members if self.rack else (self,):
                track.version += 1

    def _revived(self, cell: Cell, tick: int) -> bool:
        """Whether this hit ends a long run of failures that had the resource set aside. They are
        then mostly forgotten, or one hit against so many would not earn it another try."""
        drought, self.drought = self.drought, None
        if drought and drought.length >= LONG_RUN and tick - drought.began > 4 * drought.length:
            cell.rate.keep_only(0.5)
            return True
        if self.streak and self.streak.length >= 4 and not cell.rate.hits[-1]:
            self.streak.held = [suspect for suspect in self.streak.held if suspect.cell is not cell]
            return True
        return False

    def settle(self) -> None:
        """Count the calm hits, the group's too."""
        for track in self.rack.members if self.rack else (self,):
            if (calm := track.calm) and calm.delays:
                delays, calm.delays = calm.delays, []
                cell = track.contexts.cell(cell_key(calm.cue))
                track._answered(calm.tick, len(delays))
                track._hit(cell, calm.cue, calm.first, calm.tick, delays)

    def _sampled(self, cell: Cell, tick: int, times: int) -> None:
        cell.samples += times
        self.samples += times
        self.seen = max(tick, self.seen)

    def _hit(self, cell: Cell, cue: Cue, first: bool, tick: int, delays: list[float]) -> bool:
        """Returns whether the delay was as expected."""
        self._count(cell, (cue.company, first), cue.p, tick, len(delays), len(delays))
        last, shape = bins.bin_of(delays[-1]), self.hit_shape(cell, cue.delay, tick)
        # A delay that only repeats the one before adds little to what is known of their range.
        fresh = self.inertia.answered(shape, delays[-1], tick - len(delays) + 1)
        self.inertia.tick = max(tick, self.inertia.tick)
        weight = max(fresh, _LEAST_FRESH)
        surprising = shape.within(last - NEAR, last + NEAR + 1) * self.speeds.hits.weight < 0.5
        if self.speeds.hits.answers:
            self.population.lateness.count(shape, last, weight, answered=True)
        if surprising and fresh > 0.5:
            self.speeds.forget()
        if self.speeds.hits.news < 50:
            self.population.histogram.add(tick, last, weight)
        for index, times in Counter(map(bins.bin_of, delays)).items():
            self.speeds.hits.add(tick, index, times * weight)
            cell.delays.add(tick, index, times * weight)
        self._sampled(cell, tick, len(delays))
        return fresh < 0.1 or not (surprising or self.inertia.strength(tick) > LEAST_STRENGTH)

    def _expect_calm(self, cell: Cell, seen: Observation) -> None:
        room = min(cell.run // 4, _LONGEST_CALM)
        if room < 2 or cell.cost_weight:
            return
        # Far below the timeouts, one delay is as good as another.
        quick = min(seen.timeout / 3, self.timeout / 6)
        shortest, longest = seen.elapsed / 1.1, seen.elapsed * 1.1
        if seen.elapsed <= quick:
            shortest, longest = 0.0, max(quick, longest)
        self.calm = Calm(seen.cue, seen.first, shortest, longest, room, seen.stamp)

    def _count(
        self,
        cell: Cell,
        situation: Situation,
        hinted: float | None,
        tick: int,
        hits: float,
        total: float,
    ) -> None:
        views = self.views(cell, hinted, tick, with_held=False)
        expected = self.trust.blend(views)[0]
        self._surprise += (
            (hits - expected * total) / math.sqrt(expected * (1 - expected) + 0.01) / 2
        )
        self.trust.judge(views, hits, total - hits)
        cell.count(tick, situation, hits, total, expected)

    def _count_failure(self, cell: Cell, kind: int, weight: float) -> None:
        cell.count_failure(kind, weight)
        self.failures = [count * (1 - 0.02 * weight) + 1e-4 for count in self.failures]
        self.failures[kind] += weight

    def _answered(self, tick: int, times: int = 1, took: int = 0) -> None:
        self.has_answered = True
        self.tested += times
        # An answer to an attempt that began before the last failure says nothing about now.
        if (rack := self.rack) and tick >= rack.outages.tick:
            if not rack.outages.failing:
                rack.kinship.led(False, times)
            elif rack.culprit not in (None, self) and tick == rack.outages.since:
                rack.kinship.followed(False, self.outages.down(tick))
            members = rack.members if rack.outages.failing else ()
            outage, rack.streak = rack.outages.answered(tick, times), None
            for member in members:
                for suspect in member.streak.held if member.streak else ():
                    if suspect.tick >= rack.outages.since:
                        suspect.group_down = outage
        if tick < self.outages.tick:
            return
        outage = self.outages.answered(tick, times)
        if streak := self.streak:
            self.streak = None
            self._last_outage = (streak.began, tick, outage)
            for suspect in streak.held:
                suspect.own_down = outage
                if suspect.kind == SILENCE and suspect.index < took - 1:
                    # This answer took longer than that attempt was given, so it may have been slow.
                    suspect.slow_hit += (1 - suspect.slow_hit - suspect.slow_refusal) * _HINDSIGHT
                self._convict(suspect)

    def _unanswered(self, cell: Cell, seen: Observation, now: float) -> None:
        tick, index = seen.stamp, bins.bin_of(seen.elapsed)
        kind = ERROR if seen.result == "error" else SILENCE
        suspect = Suspect(cell, (seen.cue.company, seen.first), seen.cue.p, tick, index, kind)
        p = self.trust.blend(self.views(cell, seen.cue.p, tick))[0]
        shares = self.failure_shares(cell)
        if_up = (1 - p) * shares[kind] + 1e-5
        if kind == ERROR:
            self.speeds.refusals.add(tick, index)
        else:
            shape = self.hit_shape(cell, seen.cue.delay, tick)
            refusal = (1 - p) * (1 - shares[SILENCE]) * self.speeds.of_refusals(shape).beyond(index)
            held = p * self.inertia.held_beyond(shape, index)
            strength, unheld = self.inertia.strength(tick), p * shape.beyond(index)
            slow = strength * held + (1 - strength) * unheld
            rest = if_up + refusal
            if not self.streak:  # a run of silences is better told as an outage
                self.inertia.judge(tick, (rest + held) / (rest + unheld))
            if_up = rest + slow
            suspect.fresh = 1 - strength * held / (slow + 1e-300)
            # What comes after the usual timeout is as good as lost, and is learned by context.
            beyond = shape.beyond(index) + 1e-12
            in_time = max(1 - shape.beyond(bins.bin_of(self.timeout)) / beyond, 0.0)
            suspect.slow_hit = _SLOW_BLAME * slow / if_up * in_time
            suspect.slow_refusal = _SLOW_BLAME * refusal / if_up
            usual = self.streak.usual if self.streak and self.streak.usual else shape
            seen_by = 1 - usual.beyond(index)
            if seen_by < 0.2 * (1 - usual.beyond(bins.bin_of(self.timeout))) and (
                seen.result == "cancelled" or not self.streak
            ):
                # Too short a wait to say anything but that the answer takes longer.
                self._cut(suspect, 1.0)
                if self.streak:
                    self.streak.tried = self.streak.confirmed
                return
            run = self.streak.length if self.streak else 0
            if self.streak and not self.streak.erring:
                # Where delays come in spells, one silence on the heels of another is no news.
                persists, spell = self.inertia.persistence()
                gap = max(tick - self.streak.confirmed, 0)
                suspect.novelty = 1 - _SAME_SPELL * persists * math.exp(-gap / spell)
            news = suspect.novelty / (1 + run)
            self.silences.waits.add(tick, index, news, cut=True)
            if self.speeds.hits.answers:
                self.population.lateness.count(usual, index, news, answered=False)
            self.inertia.outlasted(tick, index, _SLOW_BLAME * slow / if_up, 1 - suspect.fresh)
        self.tested += suspect.novelty
        self._suspect(suspect, if_up, now)
        if streak := self.streak:
            streak.usual = streak.usual or self.hit_shape(cell, seen.cue.delay, tick)
            well = self.trust.blend(self.views(cell, seen.cue.p, tick, with_held=False))[0]
            in_time = 1.0 if kind == ERROR else 1 - streak.usual.beyond(index)
            streak.surprise -= math.log1p(-min(well * in_time, 0.95))

    def _suspect(self, suspect: Suspect, if_up: float, now: float) -> None:
        tick, own = suspect.tick, self.outages.down(suspect.tick)
        group = 0.0
        if self.rack and not self.rack.outages.answered_after(tick):
            group = self.rack.outages.down(tick)
            rack, share = self.rack, None
            if not rack.outages.failing:
                rack.kinship.led(True)
                rack.culprit = self
                if not self.streak:
                    share = rack.kinship.share() * (1 - suspect.slow_hit)
            elif rack.culprit not in (None, self) and tick == rack.outages.since:
                rack.kinship.followed(True, own + (1 - own) * suspect.slow_hit * if_up)
                rack.culprit = None
            suspect.group_down = rack.outages.failed(tick, own + (1 - own) * if_up, share)
            if share is not None:
                group = share * if_up / (1 - share + share * if_up)
            self.rack.streak = self.rack.streak or Streak(tick, now)
            self.rack.streak.extend(tick, now)
        if self.outages.answered_after(tick):
            began, ended, outage = self._last_outage
            suspect.own_down = outage if began <= tick <= ended else 0.0
            self._convict(suspect)
            return
        suspect.own_down = self.outages.failed(tick, group + (1 - group) * if_up)
        streak = self.streak = self.streak or Streak(tick, now)
        streak.extend(tick, now)
        streak.erring = suspect.kind == ERROR
        streak.longest = max(streak.longest, 0 if streak.erring else suspect.index)
        streak.held.append(suspect)
        if len(streak.held) > MOST_HELD:
            oldest = streak.held.pop(0)
            oldest.own_down = max(oldest.own_down, suspect.own_down)
            if oldest.cell.rate.hits[-1]:
                self._convict(oldest)

    def _convict(self, suspect: Suspect) -> None:
        """Count a failure against the resource's ordinary rate, as far as it was no outage."""
        if (weight := suspect.weight) > 1e-3:
            cell, slow = suspect.cell, suspect.slow_hit
            self._count(
                cell, suspect.situation, suspect.hinted, suspect.tick, weight * slow, weight
            )
            self._count_failure(cell, suspect.kind, weight * (1 - slow - suspect.slow_refusal))
            self._cut(suspect, weight)

    def _cut(self, suspect: Suspect, weight: float) -> None:
        if suspect.slow_hit:
            for histogram in (self.speeds.hits, suspect.cell.delays):
                histogram.add(suspect.tick, suspect.index, weight * suspect.cut, cut=True)
        if suspect.slow_refusal:
            slow = weight * suspect.slow_refusal
            self.speeds.refusals.add(suspect.tick, suspect.index, slow, cut=True)
