"""The numbers that a forecast is made of. They are cheap, so they are compared first."""

from __future__ import annotations

import math
from typing import NamedTuple

from seqaccess.estimation import bins, exploring
from seqaccess.estimation.cell import Cell, cell_key
from seqaccess.estimation.expectation import Expectation
from seqaccess.estimation.exploring import Lesson, Moment, Probe, Stakes
from seqaccess.estimation.flights import with_overdue
from seqaccess.estimation.rack import Bursts
from seqaccess.estimation.spells import NOTICEABLE, Ways
from seqaccess.estimation.track import Track
from seqaccess.model.forecast import Cue

_CHANGE = 0.1  # of a chance or of its complement, whichever is smaller
_CAUTIOUS_REQUESTS = 16
_FEW_ATTEMPTS = 8
_FRESH_REQUESTS = 20.0
_SLOW_AT_FIRST = 0.5  # of what looks like an outage
SLOWNESS_FALL = 0.7 / bins.PER_DOUBLING  # how fast the chance of slowness falls with the wait


class Figures(NamedTuple):
    expected: Expectation
    next_ways: Ways
    up: float
    stays_up: float  # into the next request
    ready: float  # the same, but lower while a failure is fresh: a lesson can wait for that to pass
    group_down: float
    up_if_apart: float
    barely_known: bool
    erring: float  # the chance of an error, not silence, if it is down
    slow: float  # the chance that it is not down but slower than `outlasted`
    outlasted: float
    later_factor: float
    first_lesson: Lesson
    later_lesson: Lesson
    stakes: Stakes
    probe: Probe
    unproven: bool
    cost: float | None
    samples: int
    spread: float

    def _chances(self) -> tuple[float, ...]:
        expected, p = self.expected, self.expected.p
        state = (self.up, self.ready, self.group_down, self.slow, expected.ways.held)
        failures = [(1 - p) * share for share in expected.failure_shares]
        hopes = (self.first_lesson.hope(p), self.later_lesson.hope(p))
        return (*state, self.later_factor, p, *failures, *hopes)

    def resembles(self, new: Figures) -> bool:
        """Whether a plan made from these would still do."""
        was, now = self.expected, new.expected
        return (
            was.delays is now.delays
            and was.refusals is now.refusals
            and (was.held.resembles(now.held) if was.held else now.held is None)
            and abs(was.ways.lossy - now.ways.lossy) <= 2 * _CHANGE
            and (self.probe, self.unproven) == (new.probe, new.unproven)
            and abs(self.erring - new.erring) <= 2 * _CHANGE
            and abs(self.outlasted - new.outlasted) < 1
            and math.isclose(self.cost or 0, new.cost or 0, rel_tol=0.03)
            and self.samples <= new.samples <= 1.5 * self.samples
            and all(
                abs(old - now) <= 0.3 * now + 0.1
                for old, now in zip(self.stakes, new.stakes, strict=True)
            )
            and all(
                abs(old - now) <= _CHANGE * min(now, 1 - now) + 1e-3
                for old, now in zip(self._chances(), new._chances(), strict=True)
            )
        )


def figures_of(track: Track, cue: Cue, moment: Moment) -> Figures:
    tick, streak = moment.tick, track.streak
    cell = track.contexts.cells.get(cell_key(cue))
    belief = track.belief(cell, cue, tick)
    spells, outages = with_overdue(track) if track.overdue else (track.spells, track.outages)
    expected = track.expect(cell, cue, tick, belief.mean, spells)
    probe = exploring.probe(track, moment)
    if probe.overdue and not track.has_answered:
        expected = expected._replace(delays=track.guess(cue.delay, tick))
    if expected.ways.held < NOTICEABLE:
        expected = expected._replace(ways=expected.ways.afresh, held=None)
    bursts = track.rack.bursts(track, tick) if track.rack else Bursts()
    down = outages.down(tick) if track.samples or streak else 0.0
    up = (1 - down) * (1 - bursts.down)
    stays_up = (1 - track.outages.onset()) * (1 - bursts.onset)
    age = 0 if track.overdue else tick - (track.rack.tick if track.rack else track.seen)
    erring = streak.erring if streak else track.erring

    slow = outlasted = 0.0
    if streak and streak.outlasted:
        usual = expected.delays.usual.median
        outlasted = max(streak.outlasted, usual)
        left = _SLOW_AT_FIRST * math.exp(SLOWNESS_FALL * (usual - outlasted))
        slow = down * left / (left + 1 - _SLOW_AT_FIRST)

    first_lesson, later_lesson = exploring.rate_lessons(track, belief, moment)
    return Figures(
        expected=expected,
        next_ways=track.spells.next_ways(),
        up=up,
        stays_up=stays_up,
        ready=min(stays_up, 1 - (1 - up) * math.exp(-age / _FRESH_REQUESTS)),
        barely_known=not track.speeds.hits.answers or track.samples < _FEW_ATTEMPTS,
        group_down=bursts.shared,
        up_if_apart=(1 - down) * (1 - bursts.down_if_apart),
        erring=0.0 if track.overdue else erring,
        slow=slow,
        outlasted=outlasted,
        later_factor=track.handicap.factor,
        first_lesson=first_lesson,
        later_lesson=later_lesson,
        stakes=exploring.stakes(track, moment, probe, bursts),
        probe=probe,
        unproven=_may_be_hung(track, cue, expected, moment, probe),
        cost=_cost(track, cell, tick, track.resource.cost if cue.cost is None else cue.cost),
        samples=cell.samples if cell else 0,
        spread=up * belief.spread,
    )


def _may_be_hung(
    track: Track, cue: Cue, expected: Expectation, moment: Moment, probe: Probe
) -> bool:
    """Whether it should get no more than half the time. That must end, or a resource that needs
    more would never answer."""
    if track.has_answered or track.resource.delay is not None or cue.delay is not None:
        return False
    if moment.serving:
        if moment.tick < track.joined + _CAUTIOUS_REQUESTS:
            return True  # so far too little is known of the fallback to cut it fine
    elif moment.in_the_dark:
        return True
    return expected.delays is track.guess(None, moment.tick) and not probe.due


def _cost(track: Track, cell: Cell | None, tick: int, stated: float) -> float | None:
    if cell is None or not cell.samples:
        cell = track.last_charged
    return cell.expected_cost(tick, stated) if cell and cell.cost_weight else None
