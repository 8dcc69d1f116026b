"""What a hit or a miss teaches."""

from __future__ import annotations

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell, cell_key
from seqaccess.estimation.expectation import MISS, Expectation
from seqaccess.estimation.failures import declare_outage
from seqaccess.estimation.spells import NOTICEABLE
from seqaccess.estimation.track import Calm, Track
from seqaccess.model.forecast import Cue, Observation

_LONGEST_CALM = 2048  # hits
_MOST_FOLLOWED = 16  # of a batch of delays, one by one
_LONG_AGO = 80  # requests
_WELL_KNOWN = 30.0  # delays


def record_miss(track: Track, cell: Cell, seen: Observation) -> None:
    tick, cue = seen.stamp, seen.cue
    expected = track.expect(cell, cue, tick)
    _answered(track, expected, tick, seen.timeout)
    anyway = 0.0 if seen.first else 1 - track.handicap.factor
    track.count(cell, cue, tick, expected.evidence(expected.refusal(MISS), anyway))
    if not seen.first:
        track.handicap.failed(expected.p)
    track.count_failure(cell, MISS, 1.0)
    track.count_surprise(expected.p, 0, 1)
    track.speeds.refusals.add(tick, bins.bin_of(seen.elapsed))
    cell.run = 0


def record_hit(track: Track, cell: Cell, seen: Observation) -> bool:
    """Returns whether it was as expected."""
    streak = track.streak
    if streak and not track.has_answered and seen.stamp - streak.confirmed >= _LONG_AGO:
        declare_outage(track, streak, seen.stamp)  # it was down at the start
    if streak and streak.is_outage and 0 < streak.outlasted < bins.position_of(seen.elapsed):
        # It was never given this long, so it has been slow and not down.
        track.speeds.hits.keep_only()
        track.speeds.forget()
    usual = _count_hits(track, cell, seen.cue, seen.first, seen.stamp, [seen.elapsed], seen.timeout)
    room = min(cell.run // 4, _LONGEST_CALM)
    if room >= 2 and not (cell.cost_weight or track.overdue):
        # Far below the timeouts, one delay is as good as another.
        quick = min(seen.timeout / 3, track.timeout / 6)
        shortest, longest = seen.elapsed / 1.1, seen.elapsed * 1.1
        if seen.elapsed <= quick:
            shortest, longest = 0.0, max(quick, longest)
        track.calm = Calm(seen.cue, seen.first, shortest, longest, room, seen.stamp)
    return usual


def settle(track: Track) -> None:
    """Count the calm hits, the group's too."""
    for member in track.kin:
        if (calm := member.calm) and calm.delays:
            delays, calm.delays = calm.delays, []
            cell = member.contexts.cell(cell_key(calm.cue))
            member.count_samples(cell, calm.tick, calm.first, len(delays))
            _count_hits(member, cell, calm.cue, calm.first, calm.tick, delays, member.timeout)


def _answered(track: Track, expected: Expectation, tick: int, wait: float, times: int = 1) -> None:
    track.has_answered = True
    if rack := track.rack:
        if tick >= rack.tick:
            rack.streak = None
        down = track.outages.down(tick - times + 1)
        chance = down + (1 - down) * expected.unanswered(bins.position_of(wait))
        rack.answered(track, tick, chance, times)
    # An answer to an attempt that began before the last failure says nothing about now.
    if tick >= track.outages.tick:
        track.outages.answered(tick, times)
        if track.streak and track.streak.is_outage:
            track.last_outage = range(track.streak.began, tick)
        track.streak = None


def _count_hits(
    track: Track, cell: Cell, cue: Cue, first: bool, tick: int, delays: list[float], wait: float
) -> bool:
    """Take hits in a row, the last at `tick`. Returns whether that one's delay was as expected."""
    times, spells, followed = len(delays), track.spells, delays[-_MOST_FOLLOWED:]
    expected = track.expect(cell, cue, tick - times + 1)
    _answered(track, expected, tick, wait, times)
    if times > len(followed):
        spells.tick = max(spells.tick, tick - len(followed))
    fresh = 0.0
    for when, delay in enumerate(followed, tick - len(followed) + 1):
        if times > 1:
            expected = expected._replace(ways=spells.ways(when), held=spells.held)
        position = bins.position_of(delay)
        fits = expected.hit(int(position))
        nearby = expected.delays.usual.near(position)
        if track.speeds.hits.weight > _WELL_KNOWN:
            # Smoothing blurs a delay that keeps coming back, which is no sign of a spell.
            fits = fits._replace(held=min(fits.held, fits.usual / min(1.1 * nearby + 1e-9, 1.0)))
        # A delay that only repeats the one before adds nothing to what is known of their range.
        fresh += expected.freshness(fits) / len(followed)
        spells.judge(when, expected.likelihoods(expected.p, fits), 0.0)
        spells.answered(when, position, expected.delays.whole)

    track.count(cell, cue, tick, expected.evidence(fits, 0.0, times))
    if not first:
        track.handicap.hit(times)
    track.count_surprise(expected.p, times, times)
    cell.run += times
    unusual = fresh > 0.5 and nearby * track.speeds.hits.weight < 0.5
    for index, count in bins.tally(delays):
        track.count_delay(cell, tick, index, count * fresh, cut=False)
    if unusual:
        track.speeds.forget()
    return fresh < 0.1 or not (unusual or spells.next_ways().held > NOTICEABLE)
