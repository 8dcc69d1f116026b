"""The numbers that a forecast is made of. They are cheap, so they are compared first."""

from __future__ import annotations

import math
from typing import NamedTuple

from seqaccess.estimation import exploring
from seqaccess.estimation.cell import Cell, cell_key
from seqaccess.estimation.delays import Shape
from seqaccess.estimation.exploring import Moment
from seqaccess.estimation.inertia import LEAST_STRENGTH, Window
from seqaccess.estimation.track import ERROR, MISS, Track
from seqaccess.model.forecast import Cue

_CHANGE = 0.1  # of a chance or of its complement, whichever is smaller


class Chances(NamedTuple):
    hit: float
    miss: float
    error: float
    group_down: float
    hope: float  # as the first attempt
    later_hope: float
    stake: float  # of a probe, or 0
    trial: float  # the chance of a hit in time to plan on for a trial, or 0


class Figures(NamedTuple):
    chances: Chances
    hit_shape: Shape
    refusal_shape: Shape
    late_shape: Shape | None
    window: Window
    strength: float  # of the window
    outlasted: int  # the bin of the longest wait in a silence that is going on, or 0
    patient: bool  # the trial is of a longer wait
    resting: bool
    cost: float | None
    samples: int
    spread: float
    down: float

    def resembles(self, new: Figures) -> bool:
        """Whether a plan made from these would still do."""
        return (
            self.hit_shape is new.hit_shape
            and self.refusal_shape is new.refusal_shape
            and self.late_shape is new.late_shape
            and (self.outlasted, self.resting) == (new.outlasted, new.resting)
            and self.patient == new.patient
            and abs(self.strength - new.strength) <= 2 * _CHANGE * (1 - new.strength) * new.strength
            and (not new.strength or self.window.resembles(new.window))
            and math.isclose(self.cost or 0, new.cost or 0, rel_tol=0.03)
            and self.samples <= new.samples <= 1.5 * self.samples
            and all(
                abs(was - now) <= _CHANGE * min(now, 1 - now) + 1e-3
                for was, now in zip(self.chances, new.chances, strict=True)
            )
        )


def figures_of(track: Track, cue: Cue, moment: Moment) -> Figures:
    tick, streak = moment.tick, track.streak
    cell = track.contexts.cells.get(cell_key(cue))
    mean, variance = track.chance(cell, cue.p, tick)
    p, hope, later_hope = exploring.hopes(track, cell, cue, moment, mean, variance)
    group_down = track.rack.down(tick) if track.rack else 0.0
    own_down = track.outages.down(tick) if track.samples or streak else 0.0
    up = (1 - own_down) * (1 - group_down)
    hope, later_hope = hope * up, later_hope * up
    shape = track.hit_shape(cell, cue.delay, tick)
    strength = track.inertia.strength(tick)

    probe = exploring.probe(track, cell, cue, moment, hope)
    resting = not probe and exploring.is_resting(track, up)
    trial, patient = exploring.trial(track, cue, moment, shape, up * p, up * up * variance, resting)
    stake = 0.0
    if probe and probe[0] * probe[1] > trial:
        (stake, hope, later_hope), trial = probe, 0.0

    shares = track.failure_shares(cell)
    miss = up * (1 - p) * shares[MISS]
    error = up * (1 - p) * shares[ERROR] + (1 - up if streak and streak.erring else 0.0)
    return Figures(
        chances=Chances(up * p, miss, error, group_down, hope, later_hope, stake, trial),
        hit_shape=shape,
        refusal_shape=track.speeds.of_refusals(shape),
        late_shape=None if track.blank else track.silences.late(shape),
        window=track.inertia.window,
        strength=strength if strength > LEAST_STRENGTH else 0.0,
        outlasted=streak.longest if streak and not streak.erring else 0,
        patient=patient,
        resting=resting and not trial,
        cost=_cost(track, cell, tick, track.resource.cost if cue.cost is None else cue.cost),
        samples=cell.samples if cell else 0,
        spread=up * math.sqrt(variance),
        down=1 - up,
    )


def _cost(track: Track, cell: Cell | None, tick: int, stated: float) -> float | None:
    if cell is None or not cell.samples:
        cell = track.last_charged
    return cell.expected_cost(tick, stated) if cell and cell.cost_weight else None
