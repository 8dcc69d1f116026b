"""All that is known of one resource.

An attempt hits if the group is up, the resource is up, it can serve this context, and its answer
comes in time. Each of those has a part here; `answers` and `failures` update them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from seqaccess.estimation.cell import Cell, Situation
from seqaccess.estimation.contexts import Contexts
from seqaccess.estimation.delays import Shape
from seqaccess.estimation.inertia import Inertia
from seqaccess.estimation.lateness import Silences
from seqaccess.estimation.outages import OWN, Outages
from seqaccess.estimation.rack import Rack
from seqaccess.estimation.rates import Trust, View
from seqaccess.estimation.speeds import Population, Speeds
from seqaccess.estimation.streak import Streak
from seqaccess.model.forecast import Cue
from seqaccess.model.resource import Resource

MISS, ERROR, SILENCE = range(3)
_DOUBT_AFTER_REQUESTS = 300  # then a stated p or delay no longer keeps a resource from a first try
_UNSEEN = Cell()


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

        self.rack: Rack | None = None
        self.outages = Outages(OWN, tick)
        self.last_outage = (0, 0, 0.0)  # its first and last tick, and the chance that it was one
        self.streak: Streak | None = None
        self.drought: Streak | None = None  # of misses since the last hit

        self.contexts = Contexts()
        self.trust = Trust()
        self.failures = [1.0, 0.5, 1.0]  # by kind, over all contexts
        self.last_charged: Cell | None = None  # whose learned cost a new context starts from

        self.speeds = Speeds()
        self.silences = Silences(population.lateness)
        self.inertia = Inertia(population.inertia)

        self.joined = self.tried = self.seen = tick
        self.samples = 0
        self.tested = 0.0  # attempts that had time enough to show something
        self.pending = 0  # attempts in flight
        self.has_answered = False
        self.hopeful = False  # its last forecast asked for a probe or a trial

        self.calm: Calm | None = None
        self.version = 0  # moves when its forecasts should be looked at again
        self.untold = 0  # attempts since then
        self.surprise = 0.0  # how far they were from what was expected, on balance

    @property
    def blank(self) -> bool:
        """Whether nothing is known beyond what the resource states."""
        return not (self.contexts.cells or self.streak)

    @property
    def kin(self) -> list[Track]:
        """The tracks that share its fate, itself included."""
        return self.rack.members if self.rack else [self]

    def touch(self) -> None:
        self.untold, self.surprise = 0, 0.0
        for track in self.kin:
            track.version += 1

    def _doubted(self, tick: int) -> bool:
        return tick >= self.joined + _DOUBT_AFTER_REQUESTS

    def views(
        self, cell: Cell | None, hinted: float | None, tick: int, *, with_held: bool = True
    ) -> list[View]:
        stated = self.resource.p
        if stated is not None and not self.samples and self._doubted(tick):
            stated = max(stated, 0.5)
        held = self.streak.held if self.streak and with_held else ()
        failures = [(s.tick, s.weight * (1 - s.slow_hit)) for s in held if s.cell is cell]
        prior = self.contexts.prior(cell, hinted, stated)
        return (cell or _UNSEEN).rate.views(tick, prior, failures)

    def chance(
        self, cell: Cell | None, hinted: float | None, tick: int, *, with_held: bool = True
    ) -> tuple[float, float]:
        """The chance of a hit while up and given the time, and its variance."""
        return self.trust.blend(self.views(cell, hinted, tick, with_held=with_held))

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
        return self.population.guess(self.timeout, stated, self._doubted(tick))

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

    def count(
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
        self.surprise += (hits - expected * total) / math.sqrt(4 * expected * (1 - expected) + 0.04)
        self.trust.judge(views, hits, total - hits)
        cell.count(tick, situation, hits, total, expected)

    def count_failure(self, cell: Cell, kind: int, weight: float) -> None:
        cell.count_failure(kind, weight)
        self.failures = [count * (1 - 0.02 * weight) + 1e-4 for count in self.failures]
        self.failures[kind] += weight

    def count_samples(self, cell: Cell, tick: int, times: int) -> None:
        cell.samples += times
        self.samples += times
        self.seen = max(tick, self.seen)
