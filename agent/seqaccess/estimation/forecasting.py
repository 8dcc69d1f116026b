"""From a resource's track to its forecast, which is replaced only when it has really changed."""

from __future__ import annotations

import math
from dataclasses import dataclass

from seqaccess.estimation import bins
from seqaccess.estimation.answers import settle
from seqaccess.estimation.delays import Shape
from seqaccess.estimation.exploring import Moment, failing_run
from seqaccess.estimation.figures import Figures, figures_of
from seqaccess.estimation.inertia import LEAST_STRENGTH
from seqaccess.estimation.track import Track
from seqaccess.model.forecast import Cue, Delay, Forecast, Hope
from seqaccess.model.planner import Floats

NEVER = 1 << 62
_LONGEST_UNCHECKED = 2048  # requests
_SHORTEST_UNCHECKED = 32  # unless an outage or a slow spell may be passing
_PROBE_IN_TIME = 0.9
_TRIAL_QUANTILE = 0.8  # a trial does not wait out the tail, which leaves time for a fallback
_LEAST_PROBED = 0.4  # of its answers: a probe that is given less time would show nothing


@dataclass(slots=True, eq=False)
class Kept:
    forecast: Forecast
    figures: Figures
    version: int
    due: int  # the tick from which it must be checked again
    due_at: float  # or the time


def refresh(track: Track, cue: Cue, moment: Moment, kept: Kept | None) -> Kept:
    settle(track)
    figures = figures_of(track, cue, moment)
    due, due_at = _next_check(track, moment)
    if kept and kept.figures.resembles(figures):
        return Kept(kept.forecast, kept.figures, track.version, due, due_at)
    return Kept(_forecast(track, figures), figures, track.version, due, due_at)


def _next_check(track: Track, moment: Moment) -> tuple[int, float]:
    """Evidence ages fastest while it is young, so checks are spaced by its age."""
    tick, rack = moment.tick, track.rack
    age = tick - track.seen
    if rack and rack.streak:
        age = min(age, tick - rack.outages.tick)
    elif track.calm and tick - track.tried <= 1:
        least = max(min(track.samples // 4, _SHORTEST_UNCHECKED), 1)
        return tick + max(track.calm.room, least), math.inf
    restless = track.streak or rack or track.inertia.strength(tick) > LEAST_STRENGTH
    wait = min(max(age // 2, 1 if restless else _SHORTEST_UNCHECKED), _LONGEST_UNCHECKED)
    if (run := failing_run(track)) is None:
        return tick + wait, math.inf
    probe, probe_at = run.due(moment.crowd), run.due_at()
    wait = min(wait, probe - tick) if probe > tick else min(wait, 16)
    return tick + wait, probe_at if probe_at > moment.now else math.inf


def _forecast(track: Track, figures: Figures) -> Forecast:
    chances, shape = figures.chances, figures.hit_shape
    unproven = shape is track.population.guess(track.timeout, None) and not chances.stake
    if figures.strength:
        shape = figures.window.shares(shape, figures.strength)
    return Forecast(
        hit=chances.hit,
        miss=chances.miss,
        error=chances.error,
        hit_delay=shape.delay,
        refusal_delay=figures.refusal_shape.delay,
        hope=_hope(track, figures, shape),
        spread=figures.spread,
        cost=figures.cost,
        samples=figures.samples,
        down=figures.down,
        group_down=chances.group_down,
        resting=figures.resting,
        unproven=unproven,
    )


def _hope(track: Track, figures: Figures, shape: Shape) -> Hope:
    chances, late = figures.chances, _late(track, figures)
    end = bins.bin_of(track.timeout)
    if chances.stake:
        arrived = _probed(track, figures, late, end)
        first, later = chances.hope * arrived, chances.later_hope * arrived
    else:
        silent = 1 - (chances.miss + chances.error) / max(1 - chances.hit, 1e-12)
        arrived, turned = shape.arrived[1:], late.cumsum() * max(silent, 0.0)
        first = chances.hope * arrived + (1 - chances.hope) * turned
        later = chances.later_hope * arrived + (1 - chances.later_hope) * turned
    if chances.trial > first[end]:
        at_best = _at_best(track, figures, end)
        share = (chances.trial - first[end]) / (1 - first[end])
        first = (1 - share) * first + share * at_best / (at_best[-1] + 1e-300)
    first_hope, later_hope = Delay(bins.EDGES[1:], first), Delay(bins.EDGES[1:], later)
    return Hope(first_hope, later_hope, chances.stake or None, bool(chances.stake or chances.trial))


def _probed(track: Track, figures: Figures, late: Floats, end: int) -> Floats:
    """By each bin, the share of a well resource's answers that a probe is staked on."""
    stake = figures.chances.stake
    usual = figures.hit_shape if track.speeds.hits.answers else _unheard(track, figures)
    # It may be back but slower, so a probe waits for as long as the fallback can spare.
    slower = (0.05 * bins.vague(track.timeout) + 0.5 * late) * (1 - stake)
    slower[end:] = 0.0
    mixed = ((1 - slower.sum()) * usual.shares + slower).cumsum()
    # An overdue probe is not held back by the small chance of an answer past the timeout.
    arrived: Floats = (mixed / max(mixed[end], _PROBE_IN_TIME)).clip(max=1.0) * stake
    arrived[arrived < _LEAST_PROBED * arrived[end]] = 0.0
    return arrived


def _at_best(track: Track, figures: Figures, end: int) -> Floats:
    """By each bin, the weight of the answers in time that a trial waits for."""
    usual = figures.hit_shape
    shares = track.silences.spell(usual, figures.outlasted) if figures.patient else usual.shares
    arrived: Floats = (shares * (end > bins.INDEXES)).cumsum()
    if not figures.patient:
        arrived = arrived.clip(max=_TRIAL_QUANTILE * arrived[-1])
    return arrived


def _unheard(track: Track, figures: Figures) -> Shape:
    """Where to look for a resource that has never answered. It may be slower than the others, so
    each probe waits longer than the last, up to half the timeout."""
    guess, half = track.guess(None, track.seen), bins.bin_of(track.timeout / 2)
    if not figures.outlasted or guess.median > half - bins.PER_DOUBLING:
        return guess
    start = min(figures.outlasted + bins.PER_DOUBLING // 2, half - bins.PER_DOUBLING)
    return Shape(bins.normalised(guess.shares * (start < bins.INDEXES) * (half > bins.INDEXES)))


def _late(track: Track, figures: Figures) -> Floats:
    """By bin, the share of what has looked like silence that a longer wait may turn to hits."""
    if figures.late_shape is None:
        return 0.0 * figures.hit_shape.shares
    if not figures.outlasted:
        return figures.late_shape.shares
    # An outage that was inferred from short waits may be no more than a slow spell.
    hit, miss, error, *_ = figures.chances
    share = figures.down / max(1 - hit - miss - error, figures.down, 1e-9)
    spell = track.silences.spell(figures.hit_shape, figures.outlasted)
    return (1 - share) * figures.late_shape.shares + share * spell
