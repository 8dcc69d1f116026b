"""The value of information: what an attempt may show, and how many later requests would gain.

Each prospect is a weight n, the requests that would gain times the chance of learning it, and
their chance p' of a hit. The planner treats an attempt whose chance is p as one with

    (p + n p') / (1 + n)

which is a Gittins index with a finite horizon. What would not change the plan costs nothing.

    state   an outage or a slow spell is over, or the outage is only a slowdown
    rate    it hits more often in this context than it seems to
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqaccess.estimation.attempt import AttemptModel
from seqaccess.estimation.posterior import GRID, Belief
from seqaccess.estimation.slowdowns import Slowdown
from seqaccess.estimation.spells import Sources
from seqaccess.model.forecast import Hope, Prospect
from seqaccess.model.planner import Floats

# A chance q is tested by trying until the first failure, or until a run of hits settles it.
_RUNS = 2 ** np.arange(9)
_SURVIVES = GRID ** _RUNS[:, None]
_RETRIES = (GRID - _SURVIVES) / (1 - GRID)
_TERMS = np.array([_RETRIES, _RETRIES * GRID, _SURVIVES, _SURVIVES * GRID])


class Horizons(NamedTuple):
    """How many later requests would gain by each thing that an attempt may show."""

    spell: float  # these two are already times the chance that it is over
    outage: float
    change: float  # of the rate, since the last attempt
    rate: float
    later_rate: float  # of a later attempt: fewer requests get that far


class Availability(NamedTuple):
    up: float
    stays_up: float  # into the next request
    settled: float  # the same, but lower while a failure is fresh: a test can wait for that to pass


class Information(Hope):
    def __init__(
        self,
        expected: AttemptModel,
        belief: Belief,
        next_sources: Sources,
        availability: Availability,
        slowdown: Slowdown,
        horizons: Horizons,
        timeout: float,
        barely_known: bool,
    ) -> None:
        self._expected, self._belief, self._next_sources = expected, belief, next_sources
        self._availability, self._horizons, self._timeout = availability, horizons, timeout
        self._slowdown, self._barely_known = slowdown, barely_known
        self.once = horizons.spell + horizons.outage > 1

    def at(self, waits: Floats) -> tuple[list[Prospect], Floats]:
        expected, horizons = self._expected, self._horizons
        by_wait = [one.delay.by(waits) for one in expected.distributions]
        if_up = expected.blend(expected.p, expected.sources, *by_wait)
        fresh = expected.blend(expected.p, expected.sources.afresh, *by_wait)
        at_best = expected.blend(1.0, expected.sources, *by_wait)
        slow = self._slowdown.by(waits)
        prospects = [self._state(if_up, fresh, slow)]
        # Where delays vary widely, a silence is more likely their tail than a loss.
        usual = expected.delays.usual.delay
        lossy = usual.quantile(0.9) < 2 * usual.quantile(0.1)
        if lossy or self._barely_known or expected.refusing > 0.5:
            prospects.append(self._rate(horizons.rate, by_wait[2], if_up, at_best))
        hit = self._availability.up * if_up + slow
        weight, better, _ = self._rate(horizons.later_rate, by_wait[2], if_up, at_best)
        later = np.maximum(hit, (hit + weight * better) / (1 + weight))
        return [one for one in prospects if one.weight.max() > 0.02], later

    def _state(self, if_up: Floats, fresh: Floats, slow: Floats) -> Prospect:
        expected, horizons, sources = self._expected, self._horizons, self._next_sources
        weight = self._availability.up * horizons.spell * fresh + horizons.outage * if_up
        weight += self._slowdown.requests * slow
        held = expected.blend(expected.p, sources, 1.0, 0.0, 0.0, 0.0)
        return Prospect(weight, self._availability.stays_up * (held + (1 - sources.held) * fresh))

    def _rate(self, requests: float, usual: Floats, if_up: Floats, at_best: Floats) -> Prospect:
        expected, independent = self._expected, self._expected.sources.independent
        gaining, p = _better_rate(self._belief, expected.p, requests, self._horizons.change)
        # On a congested path the rate tells of refusals only.
        bearing = independent + (1 - independent) * expected.refusing
        gain = max(p - expected.p, 0.0) / ((1 - expected.p) * bearing + 1e-12)
        better = if_up + min(gain, 1.0) * (at_best - if_up)
        if self._barely_known:  # a run of hits would also settle its delays
            in_time = float(expected.delays.usual.delay.by(self._timeout)) + 1e-9
            better = np.maximum(better, p * usual / in_time)
        weight = self._availability.up * gaining * bearing * at_best
        return Prospect(weight, self._availability.settled * better.clip(max=1.0))


def _better_rate(belief: Belief, p: float, requests: float, waited: float) -> tuple[float, float]:
    """The n and p' of the best test of a rate, or of finding that it has been drawn afresh."""
    retries, retry_hits, survives, survivor_hits = _TERMS @ belief.posterior
    rest = np.maximum(requests - _RUNS, 0.0)
    gaining, hits = retries + rest * survives, retry_hits + rest * survivor_hits
    best = int(np.where(rest > 0, (p + hits) / (1 + gaining), 0.0).argmax())
    options = [(float(gaining[best]), float(hits[best]) / (float(gaining[best]) + 1e-300))]
    mean, square = float(belief.prior @ GRID), float(belief.prior @ (GRID * GRID))
    options.append(((1 - belief.unchanged) * mean * min(requests, waited), square / mean))
    return max(options, key=lambda one: (p + one[0] * one[1]) / (1 + one[0]))
