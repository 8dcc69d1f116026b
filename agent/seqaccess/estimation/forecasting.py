"""From a resource's track to its forecast, which is replaced only when it has really changed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell, cell_key
from seqaccess.estimation.delays import Shape
from seqaccess.estimation.inertia import LEAST_STRENGTH, Window
from seqaccess.estimation.streak import Streak
from seqaccess.estimation.track import ERROR, LONG_RUN, MISS, Track
from seqaccess.model.forecast import Cue, Forecast

NEVER = 1 << 62
_OPTIMISM = 1.0  # in standard deviations
_SKEW = 0.5
_LEAST_DOUBT = 0.25  # of the chance of failure is kept, so that a fallback is always given time
_UNTRIED_HOPE = 0.97
_LONGEST_UNCHECKED = 2048  # requests
_SHORTEST_UNCHECKED = 32  # unless an outage or a slow spell may be passing
_CHANGE = 0.1  # of a chance or of its complement, whichever is smaller


class Moment(NamedTuple):
    tick: int
    now: float
    crowd: float  # 1, or more while many resources are waiting to be probed


class _Figures(NamedTuple):
    """Everything that a forecast is made of."""

    chances: tuple[float, ...]  # hit, miss, error, hope, later hope, group down
    shapes: tuple[Shape, Shape, Shape | None]  # of hits, of refusals, and of late hits
    window: Window
    outlasted: int  # the bin of the longest wait in a silence that is going on, or 0
    strength: float
    stake: float | None
    resting: bool
    unproven: bool
    cost: float | None
    samples: int
    spread: float
    down: float


@dataclass(slots=True, eq=False)
class Kept:
    forecast: Forecast
    figures: _Figures
    version: int
    due: int  # the tick from which it must be checked again
    due_at: float  # or the time


def refresh(track: Track, cue: Cue, moment: Moment, kept: Kept | None) -> Kept:
    track.settle()
    cell = track.contexts.cells.get(cell_key(cue))
    figures = _figures(track, cell, cue, moment)
    due, due_at = _next_check(track, moment)
    if kept and _alike(kept.figures, figures):
        return Kept(kept.forecast, kept.figures, track.version, due, due_at)
    return Kept(_forecast(track, figures), figures, track.version, due, due_at)


def _figures(track: Track, cell: Cell | None, cue: Cue, moment: Moment) -> _Figures:
    tick, streak = moment.tick, track.streak
    mean, variance = track.trust.blend(track.views(cell, cue.p, tick))
    p, hope, later_hope = _hopes(cell, cue, tick, mean, variance)
    if track.blank and cue.p is None and track.resource.p is None:
        hope = later_hope = _UNTRIED_HOPE
    group_down = track.rack.outages.down(tick) if track.rack else 0.0
    own_down = track.outages.down(tick) if track.samples or streak else 0.0
    up = (1 - own_down) * (1 - group_down)
    hope, later_hope = hope * up, later_hope * up
    shape = track.hit_shape(cell, cue.delay, tick)
    refusals = track.speeds.of_refusals(shape)
    strength = track.inertia.strength(tick)

    late = track.speeds.late(shape, track.timeout) if not track.blank else None

    stake = None
    if streak and _is_due(streak, moment):
        well = track.trust.blend(track.views(cell, cue.p, tick, with_held=False))
        _, hope_if_well, later_if_well = _hopes(cell, cue, tick, *well)
        if hope < 0.7 * hope_if_well or streak.length >= 4:
            stake = max(streak.stake(tick, moment.crowd), min(hope / hope_if_well, 1.0))
            hope, later_hope, strength = hope_if_well, later_if_well, 0.0
            if not track.speeds.hits.answers:
                shape = track.guess(cue.delay, tick)
    elif drought := _drought(track):
        worth_asking = cue.p is None or cue.p > 0.2
        if worth_asking and hope < _UNTRIED_HOPE / 2 and _is_due(drought, moment):
            stake = max(drought.stake(tick, moment.crowd), hope)
            hope = later_hope = _UNTRIED_HOPE
    sure = sum(track.outages.belief) > 0.95 or (
        track.rack is not None and sum(track.rack.outages.belief) > 0.95
    )
    shares = track.failure_shares(cell)
    miss = up * (1 - p) * shares[MISS]
    error = up * (1 - p) * shares[ERROR] + (1 - up if streak and streak.erring else 0.0)
    stated = track.resource.cost if cue.cost is None else cue.cost
    return _Figures(
        chances=(up * p, miss, error, hope, later_hope, group_down),
        shapes=(shape, refusals, late),
        window=track.inertia.window,
        outlasted=streak.longest if streak and not streak.erring else 0,
        strength=strength if strength > LEAST_STRENGTH else 0.0,
        stake=stake,
        resting=stake is None and sure and up < 0.3,
        unproven=shape is track.population.guess(track.timeout, None),
        cost=_cost(track, cell, tick, stated),
        samples=cell.samples if cell else 0,
        spread=up * math.sqrt(variance),
        down=1 - up,
    )


def _drought(track: Track) -> Streak | None:
    """A long run of nothing but misses, as from an empty cache, which may fill."""
    drought = track.drought
    return drought if drought and drought.length >= LONG_RUN and not track.streak else None


def _is_due(streak: Streak, moment: Moment) -> bool:
    return moment.tick >= streak.due(moment.crowd) or moment.now >= streak.due_at()


def _hopes(
    cell: Cell | None, cue: Cue, tick: int, mean: float, variance: float
) -> tuple[float, float, float]:
    """The chance while up, and what to hope for as the first attempt and as a later one."""
    first = later = (mean, variance)
    if cell and cell.situations:
        first = cell.in_situation(tick, (cue.company, True), mean, variance)
        later = cell.in_situation(tick, (cue.company, False), mean, variance)
    p = first[0] if first[1] <= later[1] else later[0]
    return p, _hope(*first), _hope(*later)


def _hope(p: float, variance: float) -> float:
    """An upper bound. Near 0 the spread alone understates what a few misses leave open."""
    doubt = variance / (p * (1 - p) + 1e-12) * (1 - p) ** 4 if p > 0.002 else variance / 0.002
    bound = p + _OPTIMISM * math.sqrt(variance) + _SKEW * doubt
    return min(bound, 1 - _LEAST_DOUBT * (1 - p))


def _cost(track: Track, cell: Cell | None, tick: int, stated: float) -> float | None:
    if cell is None or not cell.samples:
        cell = track.last_charged
    return cell.expected_cost(tick, stated) if cell and cell.cost_weight else None


def _next_check(track: Track, moment: Moment) -> tuple[int, float]:
    """Evidence ages fastest while it is young, so checks are spaced by its age."""
    tick, streak = moment.tick, track.streak
    age = tick - track.seen
    if track.rack:
        age = min(age, tick - track.rack.outages.tick) if track.rack.outages.failing else age
    elif track.blank:
        return (track.doubted_from if tick < track.doubted_from else NEVER), math.inf
    if track.calm and not (track.rack and track.rack.outages.failing):
        return tick + max(track.calm.room, 1), math.inf
    restless = streak or track.rack or track.inertia.strength(tick) > LEAST_STRENGTH
    wait = min(max(age // 2, 1 if restless else _SHORTEST_UNCHECKED), _LONGEST_UNCHECKED)
    if (streak := streak or _drought(track)) is None:
        return tick + wait, math.inf
    probe, probe_at = streak.due(moment.crowd), streak.due_at()
    wait = min(wait, probe - tick) if probe > tick else min(wait, 16)
    return tick + wait, probe_at if probe_at > moment.now else math.inf


def _alike(old: _Figures, new: _Figures) -> bool:
    return (
        old.shapes == new.shapes
        and old.outlasted == new.outlasted
        and old.resting == new.resting
        and (old.stake is None) == (new.stake is None)
        and abs((old.stake or 0) - (new.stake or 0)) <= _CHANGE * (1 - (new.stake or 0))
        and abs(old.strength - new.strength) <= 2 * _CHANGE * (1 - new.strength) * new.strength
        and (not new.strength or old.window.resembles(new.window))
        and math.isclose(old.cost or 0, new.cost or 0, rel_tol=0.03)
        and old.samples <= new.samples <= 1.5 * old.samples
        and all(
            abs(was - now) <= _CHANGE * min(now, 1 - now) + 1e-3
            for was, now in zip(old.chances, new.chances, strict=True)
        )
    )


def _forecast(track: Track, figures: _Figures) -> Forecast:
    hit, miss, error, hope, later_hope, group_down = figures.chances
    shape, refusals, late = figures.shapes
    if late and figures.outlasted:
        # An outage that was inferred from short waits may be no more than a slow spell.
        share = figures.down / max(1 - hit - miss - error, figures.down, 1e-9)
        spell = track.speeds.slow_spell(shape, track.timeout, figures.outlasted)
        late = Shape((1 - share) * late.shares + share * spell)
    if figures.stake is not None:
        # It may be back but slower, so a probe waits for as long as the fallback can spare.
        slower = 0.05 * bins.vague(track.timeout) + (0.5 * late.shares if late else 0.0)
        slower[bins.bin_of(track.timeout) :] = 0.0
        slower *= 1 - figures.stake
        shape, late = Shape((1 - slower.sum()) * shape.shares + slower), None
    elif figures.strength:
        shape = figures.window.shares(shape, figures.strength)
    return Forecast(
        hit=hit,
        miss=miss,
        error=error,
        hit_delay=shape.delay,
        refusal_delay=refusals.delay,
        hope=hope,
        later_hope=later_hope,
        late_hope=late.delay if late else None,
        spread=figures.spread,
        cost=figures.cost,
        samples=figures.samples,
        down=figures.down,
        group_down=group_down,
        stake=figures.stake or 1.0,
        probe=figures.stake is not None,
        resting=figures.resting,
        unproven=figures.unproven and not figures.stake,
    )
