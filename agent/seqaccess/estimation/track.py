"""All that is known of one resource.

An attempt hits if the group is up, the resource is up, it can serve this context, and its answer
comes in time. Each of those has a part here; `answers` and `failures` update them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from seqaccess.estimation.cell import Cell
from seqaccess.estimation.contexts import Contexts
from seqaccess.estimation.delays import Delays
from seqaccess.estimation.expectation import Expectation
from seqaccess.estimation.flights import Overdue
from seqaccess.estimation.handicap import Handicap
from seqaccess.estimation.outages import Outages
from seqaccess.estimation.rack import Rack
from seqaccess.estimation.rates import Belief, Drift
from seqaccess.estimation.speeds import Population, Speeds
from seqaccess.estimation.spells import INDEPENDENT, Spells
from seqaccess.estimation.streak import Streak
from seqaccess.model.forecast import Cue
from seqaccess.model.planner import Floats
from seqaccess.model.resource import Resource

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
        self.outages = Outages(tick)
        self.last_outage = range(0)  # its ticks
        self.erring = 0.5  # the share of its failures while down that are errors
        self.streak: Streak | None = None

        self.contexts = Contexts()
        self.drift = Drift()
        self.handicap = Handicap()
        self.failures = [1.0, 0.5, 1.0]  # by kind, over all contexts
        self.last_charged: Cell | None = None  # whose learned cost a new context starts from

        self.speeds = Speeds()
        self.spells = Spells(population.spells)

        self.joined = self.tried = self.seen = tick
        self.samples = 0
        self.flights: dict[int, tuple[Cue, float]] = {}  # by tick, with when each began
        self.patience = math.inf  # with those
        self.overdue: list[Overdue] = []
        self.has_answered = False
        self.hopeful = False  # its last forecast held a hope that one attempt would settle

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

    @property
    def outage(self) -> Streak | None:
        """The run of failures that has it set aside, its group's or its own."""
        if self.rack and self.rack.is_out:
            return self.rack.streak
        return self.streak if self.streak and self.streak.is_outage else None

    def touch(self) -> None:
        self.untold, self.surprise = 0, 0.0
        for track in self.kin:
            track.version += 1

    def _doubted(self, tick: int) -> bool:
        return tick >= self.joined + _DOUBT_AFTER_REQUESTS

    def _prior(self, cell: Cell | None, hinted: float | None, tick: int) -> Floats:
        stated = self.resource.p
        if stated is not None and not self.samples and self._doubted(tick):
            stated = max(stated, 0.5)
        return self.contexts.prior(cell, hinted, stated)

    def belief(self, cell: Cell | None, cue: Cue, tick: int) -> Belief:
        """About the chance of a hit while up and given the time."""
        return (cell or _UNSEEN).belief(cue, self._prior(cell, cue.p, tick), self.drift, tick)

    def expect(
        self,
        cell: Cell | None,
        cue: Cue,
        tick: int,
        p: float | None = None,
        spells: Spells | None = None,
    ) -> Expectation:
        p = self.belief(cell, cue, tick).mean if p is None else p
        spells, delays = spells or self.spells, self._delays(cell, cue.delay, tick)
        # Until it has hit, `p` is all that is known of it.
        ways = spells.ways(tick) if self.speeds.hits.answers else INDEPENDENT
        refusals = self.speeds.of_refusals(delays)
        return Expectation(p, self._failure_shares(cell), ways, spells.held, delays, refusals)

    def _failure_shares(self, cell: Cell | None) -> list[float]:
        """How a failure while up divides into miss, error and silence."""
        overall = sum(self.failures)
        counts = [
            count + share / overall
            for count, share in zip((cell or _UNSEEN).failures, self.failures, strict=True)
        ]
        total = sum(counts)
        return [count / total for count in counts]

    def guess(self, hinted: float | None, tick: int) -> Delays:
        stated = self.resource.delay if hinted is None else hinted
        return self.population.guess(self.timeout, stated, self._doubted(tick))

    def _delays(self, cell: Cell | None, hinted: float | None, tick: int) -> Delays:
        prior = self.guess(hinted, tick)
        if hinted is None:
            prior = self.speeds.overall(prior)
        if cell is None or (hinted is None and len(self.contexts.cells) == 1):
            return prior
        fit = self.speeds.own_fit(cell, hinted is not None)
        return prior if fit is None else fit.of(cell.delays, prior)

    def count(self, cell: Cell, cue: Cue, tick: int, evidence: Floats) -> None:
        """Take the likelihood of some attempts for each chance of a hit."""
        cell.count(cue, self._prior(cell, cue.p, tick), self.drift, tick, evidence)
        self.share(cell, cue.p, tick)

    def share(self, cell: Cell, hinted: float | None, tick: int) -> None:
        belief = cell.overall(self._prior(cell, hinted, tick), self.drift, tick)
        self.contexts.share(cell, belief.learned)

    def count_failure(self, cell: Cell, kind: int, weight: float) -> None:
        cell.count_failure(kind, weight)
        self.failures = [count * (1 - 0.02 * weight) + 1e-4 for count in self.failures]
        self.failures[kind] += weight

    def count_delay(self, cell: Cell, tick: int, index: int, weight: float, *, cut: bool) -> None:
        self.population.add(tick, index, weight, self.speeds.hits.news, cut=cut)
        self.speeds.hits.add(tick, index, weight, cut=cut)
        cell.delays.add(tick, index, weight, cut=cut)

    def count_surprise(self, p: float, hits: int, attempts: int) -> None:
        self.surprise += (hits - p * attempts) / math.sqrt(4 * p * (1 - p) + 0.04)

    def count_samples(self, cell: Cell, tick: int, first: bool, times: int) -> None:
        self.handicap.count(first, times)
        cell.samples += times
        self.samples += times
        self.seen = max(tick, self.seen)
