"""From a resource's figures to its chance of a hit by each time, as expected and as hoped."""

from __future__ import annotations

import numpy as np

from seqaccess.estimation import bins
from seqaccess.estimation.expectation import ERROR, MISS
from seqaccess.estimation.exploring import Lesson, tail_lesson
from seqaccess.estimation.figures import SLOWNESS_FALL, Figures
from seqaccess.model.forecast import Delay, Forecast, Hope, Prospect
from seqaccess.model.planner import Floats

_LEAST_PROBED = 0.4  # of its answers: a probe that is given less time would show nothing
_TAIL_WORTH = 0.3  # the rate's lesson covers much the same ground
_LEAST_STAKE = 0.02  # requests


def forecast_of(figures: Figures, timeout: float) -> Forecast:
    expected, up = figures.expected, figures.up
    sources = (shape.arrived for shape in expected.sources)
    arrived = up * expected.blend(expected.p, expected.ways, *sources)
    slow = _slow(figures, timeout) if figures.slow else None
    if slow is not None:
        arrived += slow.arrived
    hit, failing = float(arrived[-1]), up * (1 - expected.p)
    return Forecast(
        hit=hit,
        miss=failing * expected.failure_shares[MISS],
        error=failing * expected.failure_shares[ERROR] + (1 - up) * figures.erring,
        hit_delay=Delay(bins.EDGES, arrived / hit) if hit > 0 else expected.delays.usual.delay,
        refusal_delay=expected.refusals.delay,
        hope=_Hope(figures, slow, timeout),
        spread=figures.spread,
        cost=figures.cost,
        samples=figures.samples,
        down=1 - up,
        group_down=figures.group_down,
        resting=figures.probe.resting,
        unproven=figures.unproven,
    )


def _slow(figures: Figures, timeout: float) -> Delay:
    """What looks like an outage may be answers that come later than any wait so far."""
    past = np.minimum(bins.INDEXES, bins.position_of(timeout)) - figures.outlasted
    return Delay(bins.EDGES, -figures.slow * np.expm1(-SLOWNESS_FALL * past.clip(0)))


class _Hope(Hope):
    def __init__(self, figures: Figures, slow: Delay | None, timeout: float) -> None:
        self._figures = figures
        self._slow = slow
        self._in_time = float(figures.expected.delays.usual.delay.by(timeout)) + 1e-9
        self.probe = figures.probe.due
        self.once = self.probe or figures.stakes.spell + figures.stakes.outage > 1

    def at(self, waits: Floats) -> tuple[list[Prospect], Floats]:
        figures = self._figures
        expected, up, stakes = figures.expected, figures.up, figures.stakes
        sources = [shape.delay.by(waits) for shape in expected.sources]
        if_up = expected.blend(expected.p, expected.ways, *sources)
        slow = self._slow.by(waits) if self._slow else 0.0
        hit = up * if_up + slow
        if figures.probe.resting:
            return [], figures.later_factor * hit

        fresh = expected.blend(expected.p, expected.ways.afresh, *sources)
        at_best = expected.blend(1.0, expected.ways, *sources)
        prospects = [
            self._state(sources[2], if_up, fresh, slow),
            self._rate(figures.first_lesson, sources[2], if_up, at_best),
            self._tail(waits, sources[1], if_up, fresh),
        ]
        weight, better, _ = self._rate(figures.later_lesson, sources[2], if_up, at_best)
        later = np.maximum(hit, (hit + weight * better) / (1 + weight))
        if stakes.apart > _LEAST_STAKE:
            weight = stakes.apart * if_up
            later = np.maximum(later, (hit + weight * figures.up_if_apart * if_up) / (1 + weight))
        worthwhile = [one for one in prospects if one.weight.max() > _LEAST_STAKE]
        return worthwhile, figures.later_factor * later

    def _state(self, usual: Floats, if_up: Floats, fresh: Floats, slow: Floats | float) -> Prospect:
        figures = self._figures
        expected, stakes, ways = figures.expected, figures.stakes, figures.next_ways
        weight = figures.up * stakes.spell * fresh + stakes.outage * if_up + stakes.slowness * slow
        held = expected.blend(expected.p, ways, 1.0, 0.0, 0.0, 0.0)
        better = figures.stays_up * (held + (1 - ways.held) * fresh)
        if figures.probe.due:
            weight *= usual >= _LEAST_PROBED * self._in_time
            if figures.probe.overdue:
                better = (usual / self._in_time).clip(max=1.0)
        return Prospect(weight, better)

    def _rate(self, lesson: Lesson, usual: Floats, if_up: Floats, at_best: Floats) -> Prospect:
        figures = self._figures
        expected, lossy = figures.expected, figures.expected.ways.lossy
        # On a congested path the rate tells of refusals only.
        bearing = lossy + (1 - lossy) * expected.refusing
        gain = max(lesson.p - expected.p, 0.0) / ((1 - expected.p) * bearing + 1e-12)
        better = if_up + min(gain, 1.0) * (at_best - if_up)
        if figures.barely_known:  # a run of hits would also settle its delays
            better = np.maximum(better, lesson.p * usual / self._in_time)
        weight = figures.up * lesson.requests * bearing * at_best
        return Prospect(weight, figures.ready * better.clip(max=1.0))

    def _tail(self, waits: Floats, whole: Floats, if_up: Floats, fresh: Floats) -> Prospect:
        figures = self._figures
        expected = figures.expected
        attempts = expected.delays.certainty.by(waits) + 1e-9
        weight, answering = tail_lesson(whole, attempts, figures.stakes.tail)
        silent = (1 - (1 - expected.p) * expected.refusing - fresh).clip(0.0)
        afresh = 1 - expected.ways.held  # a delay that is held tells nothing of the tail
        better = if_up + afresh * silent * (answering - whole) / (1 - whole + 1e-9)
        weight = figures.up * afresh * _TAIL_WORTH * weight
        return Prospect(weight, figures.ready * better.clip(max=1.0), True)
