"""What a hit or a miss teaches."""

from __future__ import annotations

from collections import Counter

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell, cell_key
from seqaccess.estimation.failures import end_streak
from seqaccess.estimation.inertia import LEAST_STRENGTH, NEAR
from seqaccess.estimation.streak import LONG_RUN, SHORT_RUN, Streak
from seqaccess.estimation.track import MISS, Calm, Track
from seqaccess.model.forecast import Cue, Observation

_LONGEST_CALM = 2048  # hits
_LEAST_DRY_REST = 32  # requests
_MOST_FOLLOWED = 32  # of a batch of delays, one by one
_LEAST_FRESH = 0.01
_SHARED_ANSWERS = 50  # a resource's first, which go into the guess at the others


def record_miss(track: Track, cell: Cell, seen: Observation, now: float) -> None:
    tick = seen.stamp
    _answered(track, tick)
    track.count(cell, (seen.cue.company, seen.first), seen.cue.p, tick, 0.0, 1.0)
    track.count_failure(cell, MISS, 1.0)
    track.drought = track.drought or Streak(tick, now, _LEAST_DRY_REST)
    track.drought.extend(tick, now)
    track.speeds.refusals.add(tick, bins.bin_of(seen.elapsed))


def record_hit(track: Track, cell: Cell, seen: Observation) -> bool:
    """Returns whether it was as expected."""
    revived = _revived(track, cell, seen.stamp)
    _answered(track, seen.stamp, took=bins.bin_of(seen.elapsed))
    expected = _count_hits(track, cell, seen.cue, seen.first, seen.stamp, [seen.elapsed])
    room = min(cell.run // 4, _LONGEST_CALM)
    if room >= 2 and not cell.cost_weight:
        # Far below the timeouts, one delay is as good as another.
        quick = min(seen.timeout / 3, track.timeout / 6)
        shortest, longest = seen.elapsed / 1.1, seen.elapsed * 1.1
        if seen.elapsed <= quick:
            shortest, longest = 0.0, max(quick, longest)
        track.calm = Calm(seen.cue, seen.first, shortest, longest, room, seen.stamp)
    return expected and not revived


def settle(track: Track) -> None:
    """Count the calm hits, the group's too."""
    for member in track.kin:
        if (calm := member.calm) and calm.delays:
            delays, calm.delays = calm.delays, []
            cell = member.contexts.cell(cell_key(calm.cue))
            _answered(member, calm.tick, len(delays))
            _count_hits(member, cell, calm.cue, calm.first, calm.tick, delays)
            member.count_samples(cell, calm.tick, len(delays))


def _revived(track: Track, cell: Cell, tick: int) -> bool:
    """Whether this hit ends a long run of failures that had the resource set aside. They are then
    mostly forgotten, or one hit against so many would not earn it another try."""
    drought, streak, track.drought = track.drought, track.streak, None
    if drought and drought.length >= LONG_RUN and tick - drought.began > 4 * drought.length:
        cell.rate.keep_only(0.5)
        return True
    if streak and streak.length >= SHORT_RUN and not cell.rate.hits[-1]:
        streak.held = [suspect for suspect in streak.held if suspect.cell is not cell]
        return True
    return False


def _answered(track: Track, tick: int, times: int = 1, took: int = 0) -> None:
    track.has_answered = True
    track.tested += times
    if track.rack:
        track.rack.answered(track, tick, times)
    # An answer to an attempt that began before the last failure says nothing about now.
    if tick >= track.outages.tick:
        end_streak(track, tick, track.outages.answered(tick, times), took)


def _count_hits(
    track: Track, cell: Cell, cue: Cue, first: bool, tick: int, delays: list[float]
) -> bool:
    """Returns whether the last delay was as expected."""
    track.count(cell, (cue.company, first), cue.p, tick, len(delays), len(delays))
    last, shape = bins.bin_of(delays[-1]), track.hit_shape(cell, cue.delay, tick)
    inertia, hits = track.inertia, track.speeds.hits
    # A delay that only repeats the one before adds little to what is known of their range.
    followed = delays[-_MOST_FOLLOWED:]
    inertia.tick = max(inertia.tick, tick - len(followed)) if len(delays) > 1 else inertia.tick
    for back, delay in enumerate(followed, 1 - len(followed)):
        fresh = inertia.answered(shape, delay, tick + back)
    weight = max(fresh, _LEAST_FRESH)
    surprising = shape.within(last - NEAR, last + NEAR + 1) * hits.weight < 0.5
    if surprising and fresh > 0.5:
        track.speeds.forget()
    if hits.answers:
        track.population.lateness.count(shape, last, weight, answered=True)
    if hits.news < _SHARED_ANSWERS:
        track.population.histogram.add(tick, last, weight)
    for index, times in Counter(map(bins.bin_of, delays)).items():
        hits.add(tick, index, times * weight)
        cell.delays.add(tick, index, times * weight)
    return fresh < 0.1 or not (surprising or inertia.strength(tick) > LEAST_STRENGTH)
