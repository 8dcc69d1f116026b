"""Exploring by hope: the planner is shown a resource as better than expected, by as much as finding
out is worth. A hope that would not change the plan then costs nothing.

  hopes   an upper bound on every chance, a standard deviation high
  probe   a resource that has been failing, shown as if it were well, on a schedule
  trial   an idle resource, shown as a first attempt at its best, when little is known of it or when
          its delays come in spells and this one may be over
"""

from __future__ import annotations

import math
from typing import NamedTuple

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell
from seqaccess.estimation.delays import Shape
from seqaccess.estimation.streak import LEAST_STAKE, LONG_RUN, SHORT_RUN, Streak
from seqaccess.estimation.track import Track
from seqaccess.model.forecast import Cue

_OPTIMISM = 1.0  # in standard deviations
_SKEW = 0.8
_LEAST_DOUBT = 0.25  # of the chance of failure is kept, so that a fallback is always given time
_UNTRIED_HOPE = 0.97
_LONGEST_SPELL = 3.0  # typical ones; a silence that lasts longer is an outage
_PATIENCE_WORTH = 5.0  # a longer wait also teaches the delays for good
_CAUTIOUS_ATTEMPTS = 60
_MOST_HOPE = 0.995
_TRIAL_SPACING = 10.0  # requests for each attempt that a resource has had
_TRIAL_HORIZON = 4000  # requests


class Moment(NamedTuple):
    tick: int
    now: float
    crowd: float  # 1, or more while many resources are waiting to be probed
    finished: int  # attempts so far, on all resources
    usual_cost: float  # of the resources that have been serving; infinite if requests fail


def hopes(
    track: Track, cell: Cell | None, cue: Cue, moment: Moment, mean: float, variance: float
) -> tuple[float, float, float]:
    """The chance while up, and what to hope for as the first attempt and as a later one."""
    if track.blank and cue.p is None and track.resource.p is None:
        return mean, _UNTRIED_HOPE, _UNTRIED_HOPE
    tick = moment.tick
    first = later = (mean, variance)
    if cell and cell.situations:
        first = cell.in_situation(tick, (cue.company, True), mean, variance)
        later = cell.in_situation(tick, (cue.company, False), mean, variance)
    p = first[0] if first[1] <= later[1] else later[0]
    # While nothing is known of the fallbacks, long shots must not use up their time.
    boldness = 1.0 if cue.p is None else min(moment.finished / _CAUTIOUS_ATTEMPTS, 1.0)
    return p, _upper_bound(*first, boldness), _upper_bound(*later, boldness)


def _upper_bound(p: float, variance: float, boldness: float) -> float:
    # Near 0 the spread alone understates what a few misses leave open.
    doubt = variance / max(p, 0.002) * (1 - p) ** 3
    bound = p + boldness * (_OPTIMISM * math.sqrt(variance) + _SKEW * doubt)
    return min(bound, 1 - _LEAST_DOUBT * (1 - p))


def failing_run(track: Track) -> Streak | None:
    """A silence, or else a long run of nothing but misses, as from a cache that is still empty."""
    if (rack := track.rack) and rack.streak and rack.last_belief > 0.3:
        return rack.streak  # one probe will do for the whole group
    drought = track.drought
    return track.streak or (drought if drought and drought.length >= LONG_RUN else None)


def is_resting(track: Track, up: float) -> bool:
    streak = track.streak
    if streak and (streak.is_outage or (streak.length >= LONG_RUN and not track.has_answered)):
        return True
    belief = max(sum(track.outages.belief), track.rack.last_belief if track.rack else 0.0)
    return up < 0.3 and belief > 0.95


def probe(
    track: Track, cell: Cell | None, cue: Cue, moment: Moment, hope: float
) -> tuple[float, float, float] | None:
    """If a probe is due: its stake, and the two hopes for a resource that is well."""
    run, (tick, now, crowd, *_) = failing_run(track), moment
    if run is None or (tick < run.due(crowd) and now < run.due_at()):
        return None
    # Only a resource that would be an improvement is worth risking a request for.
    stake = run.stake(tick, crowd) if track.resource.cost < moment.usual_cost else LEAST_STAKE
    if run is not track.drought:
        well = track.chance(cell, cue.p, tick, with_held=False)
        _, first, later = hopes(track, cell, cue, moment, *well)
        if hope >= max(0.7, stake) * first and run.length < SHORT_RUN:
            return None
    elif hope < _UNTRIED_HOPE / 2 and (cue.p is None or cue.p > 0.2):
        first = later = _UNTRIED_HOPE
    else:
        return None
    return max(stake, min(hope / first, 1.0)), first, later


def trial(
    track: Track, cue: Cue, moment: Moment, shape: Shape, p: float, variance: float, resting: bool
) -> tuple[float, bool]:
    """The chance of a hit in time to plan on, or 0 if there is no reason for a trial; and whether
    that hope rests on waiting longer than the present silence has been given."""
    if track.pending:
        return 0.0, False
    tick, streak, end = moment.tick, track.streak, bins.bin_of(track.timeout)
    p *= shape.within(0, end)
    best, patient = 0.0, False
    # As in the MOSS bandit rule: the further a resource is below its share, the higher its bound.
    age = min(tick - track.joined, moment.finished, _TRIAL_HORIZON)
    level = math.log((age + 1) / (_TRIAL_SPACING * (track.tested + 1)))
    if level > 0.5 and not resting and cue.p is None and track.resource.p is None:
        best = _kl_bound(p, level * variance / (p * (1 - p) + 1e-9))
    held, spell = track.inertia.persistence()
    if held > 0.5:
        if not (resting and streak and tick - streak.began > _LONGEST_SPELL * spell):
            idle = tick - track.tried
            over = p * (1 - math.exp(-idle / spell))
            best = max(best, _worth(over, min(idle, spell)) * (held + (1 - held) * p))
        if streak and not streak.erring and streak.longest < end - 1:
            slow = float(track.silences.spell(shape, streak.longest)[:end].sum())
            if (worth := _worth(slow, _PATIENCE_WORTH * (tick - streak.began))) > best:
                best, patient = worth, True
    return (min(best, _MOST_HOPE), patient) if best > p else (0.0, False)


def _worth(chance: float, requests: float) -> float:
    """A chance, raised for the requests that a good answer now would go on serving."""
    gain = chance * requests
    return gain / (gain + 1 - chance)


def _kl_bound(p: float, divergence: float) -> float:
    """The highest chance that is within this Kullback-Leibler divergence of `p`."""
    p = min(max(p, 1e-6), _MOST_HOPE)
    low, high = p, 1.0
    for _ in range(10):
        q = (low + high) / 2
        if p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q)) > divergence:
            high = q
        else:
            low = q
    return low
