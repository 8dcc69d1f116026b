"""What an error or a silence teaches. Each of its possible causes (the group, an outage, the
context, a slow answer) takes it as evidence as far as the others would not explain it."""

from __future__ import annotations

import math

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell
from seqaccess.estimation.expectation import ERROR, SILENCE, Expectation, Fits
from seqaccess.estimation.streak import Before, Streak
from seqaccess.estimation.track import Track
from seqaccess.model.forecast import Observation

_LEAST_SEEN = 0.2  # of the answers: a wait that would have seen fewer tests nothing
_MOST_SURPRISE = 0.95  # no one failure counts as less likely than 1 in 20
_UNHEARD_RUN = 4  # failures, which condemn a resource that has never answered
_LEAST_TYPICAL = 0.1
_ERRING_GAIN = 0.1
_MOST_REMEMBERED = 32  # cells


def record_failure(track: Track, cell: Cell, seen: Observation, now: float) -> None:
    tick, position = seen.stamp, bins.position_of(seen.elapsed)
    if tick in track.last_outage:
        return
    erred, rack = seen.result == "error", track.rack
    expected = track.expect(cell, seen.cue, tick)
    fits = expected.refusal(ERROR) if erred else expected.silence(position)
    if_up = expected.chance(fits) + 1e-6
    outlived = track.outages.answered_after(tick)
    down = 0.0 if outlived else track.outages.down(tick)
    burst = rack.bursts(track, tick).down if rack else 0.0
    factor = 1.0 if seen.first else track.handicap.factor
    before = Before(expected.p, cell.rate, cell.situations)
    holds = track.spells.next_ways().congested_held if track.speeds.hits.answers else 0.0

    # Outages that have always been refusals hardly explain a silence, nor the other way round.
    typical = min(max(2 * (track.erring if erred else 1 - track.erring), _LEAST_TYPICAL), 1.0)
    anyway = 1 - (1 - down) * (1 - burst) * factor
    anyway = anyway * typical / (anyway * typical + 1 - anyway)

    if erred:
        track.speeds.refusals.add(tick, int(position))
    track.erring += _ERRING_GAIN * (erred - track.erring) * anyway / (anyway + (1 - anyway) * if_up)
    if not track.outage:
        if not seen.first:
            track.handicap.failed((1 - down) * (1 - burst) * (1 - min(if_up, 1.0)))
        _count_while_up(track, cell, seen, expected, fits, anyway)
    if rack:
        unanswered = expected.unanswered(bins.position_of(seen.timeout) if erred else position)
        chance = 1 - (1 - down) * factor * (1 - unanswered)
        own_kind = (down * typical + (1 - down) * (1 - factor * (1 - if_up))) / (chance + 1e-9)
        rack.failed(track, tick, chance, typical / own_kind)
    if not outlived:
        otherwise = burst + (1 - burst) * (1 - factor * (1 - if_up)) / typical
        track.outages.failed(tick, otherwise)
        _extend_streak(track, cell, seen, expected, before, holds, now)


def _count_while_up(
    track: Track, cell: Cell, seen: Observation, expected: Expectation, fits: Fits, anyway: float
) -> None:
    """`anyway` is the chance that the attempt was bound to fail."""
    tick, if_up = seen.stamp, expected.chance(fits)
    blame = (1 - anyway) * if_up / (anyway + (1 - anyway) * if_up + 1e-300)
    track.count(cell, seen.cue, tick, expected.evidence(fits, anyway))
    if seen.result != "cancelled":
        cell.run = 0
    if seen.result == "error":
        track.count_failure(cell, ERROR, blame)
        return
    position = bins.position_of(seen.elapsed)
    track.count_failure(cell, SILENCE, blame * expected.lost(fits))
    weight = blame * expected.freshness(fits)
    track.count_delay(cell, tick, int(position), weight, cut=True)
    track.spells.judge(tick, expected.likelihoods(expected.p, fits), anyway)
    track.spells.outlasted(tick, expected.delay_after_silence(position, anyway))


def _extend_streak(
    track: Track,
    cell: Cell,
    seen: Observation,
    expected: Expectation,
    before: Before,
    holds: float,
    now: float,
) -> None:
    tick, position, erred = seen.stamp, bins.position_of(seen.elapsed), seen.result == "error"
    usual, streak = expected.delays.usual, track.streak
    in_time = 1 - usual.beyond(bins.position_of(track.timeout))
    if not erred and 1 - usual.beyond(position) < _LEAST_SEEN * in_time:
        if outage := track.outage:
            outage.tried = outage.confirmed  # this was no probe
        return
    streak = track.streak = streak or Streak(tick, now, holds)
    if len(streak.before) < _MOST_REMEMBERED:
        before = streak.before.setdefault(cell, before)
    well = expected._replace(p=before.p, ways=expected.ways.afresh)
    answered = 1 - well.unanswered(bins.position_of(track.timeout) if erred else position)
    surprise = -math.log1p(-min(answered, _MOST_SURPRISE))
    if not erred:
        surprise *= streak.novelty(tick)
    streak.waited(tick, None if erred else position)
    streak.extend(tick, now, surprise)
    if rack := track.rack:
        rack.streak = rack.streak or Streak(tick, now)
        rack.streak.extend(tick, now, surprise)
    unheard = streak.length >= _UNHEARD_RUN and not track.has_answered
    if (streak.beyond_chance or unheard) and not track.outage:
        declare_outage(track, streak, tick)


def declare_outage(track: Track, streak: Streak, tick: int) -> None:
    """Take back what its failures have taught, so that it leaves no mark on the normal figures."""
    streak.is_outage = True
    track.outages.condemn()
    track.spells.held = None
    if not track.has_answered:
        track.speeds.hits.replace(tick, {}, {})
        track.speeds.forget()
    for cell, before in streak.before.items():
        cell.rate, cell.situations = before.rate, before.situations
        if track.contexts.knows(cell):
            track.share(cell, None, tick)
