"""What an error or a silence teaches. The blame is shared among its possible causes (the group, an
outage, the context, a slow answer) by how likely each one makes it."""

from __future__ import annotations

import math

from seqaccess.estimation import bins
from seqaccess.estimation.cell import Cell
from seqaccess.estimation.delays import Shape
from seqaccess.estimation.streak import MOST_HELD, Streak, Suspect
from seqaccess.estimation.track import ERROR, SILENCE, Track
from seqaccess.model.forecast import Observation

# Past the longest wait, slow and lost look alike. This leans the doubt towards lost, or else the
# share that is put down to slowness would wander.
_SLOW_BLAME = 0.85
_LEAST_SEEN = 0.2  # of the answers: a wait that would have seen fewer tests nothing
_HINDSIGHT = 0.8
_SAME_SPELL = 0.95
_MOST_SURPRISE = 0.95  # no one failure counts as less likely than 1 in 20


def record_failure(track: Track, cell: Cell, seen: Observation, now: float) -> None:
    tick, cue, index = seen.stamp, seen.cue, bins.bin_of(seen.elapsed)
    kind = ERROR if seen.result == "error" else SILENCE
    suspect = Suspect(cell, (cue.company, seen.first), cue.p, tick, index, kind)
    p, shares = track.chance(cell, cue.p, tick)[0], track.failure_shares(cell)
    shape = track.hit_shape(cell, cue.delay, tick)
    usual = (track.streak and track.streak.usual) or shape
    if_up, seen_by = (1 - p) * shares[kind] + 1e-5, 1.0
    if kind == ERROR:
        track.speeds.refusals.add(tick, index)
    else:
        if_up, slow = _share_out(track, suspect, shape, p, if_up, (1 - p) * (1 - shares[SILENCE]))
        seen_by = 1 - usual.beyond(index)
        too_short = seen_by < _LEAST_SEEN * (1 - usual.beyond(bins.bin_of(track.timeout)))
        if too_short and (seen.result == "cancelled" or not track.streak):
            _cut(track, suspect, 1.0)
            if track.streak:
                track.streak.tried = track.streak.confirmed
            return
        _note_silence(track, suspect, usual, seen_by)
        track.inertia.outlasted(tick, index, _SLOW_BLAME * slow, 1 - suspect.fresh)
    track.tested += suspect.novelty
    if streak := _hold(track, suspect, if_up, now):
        streak.usual = usual
        well = track.chance(cell, cue.p, tick, with_held=False)[0]
        streak.surprise -= math.log1p(-min(well * seen_by, _MOST_SURPRISE))


def _share_out(
    track: Track, suspect: Suspect, shape: Shape, p: float, lost: float, refusal: float
) -> tuple[float, float]:
    """The chance of this silence with nothing down, and the share of it that is a slow hit."""
    tick, index, inertia = suspect.tick, suspect.index, track.inertia
    refusal *= track.speeds.of_refusals(shape).beyond(index)
    held, unheld = p * inertia.held_beyond(shape, index), p * shape.beyond(index)
    strength = inertia.strength(tick)
    slow = strength * held + (1 - strength) * unheld
    if not track.streak:  # a run of silences is better told as an outage
        inertia.judge(tick, (lost + refusal + held) / (lost + refusal + unheld))
    if_up = lost + refusal + slow
    # What comes after the usual timeout is as good as lost, and is learned by context.
    in_time = 1 - shape.beyond(bins.bin_of(track.timeout)) / (shape.beyond(index) + 1e-12)
    suspect.fresh = 1 - strength * held / (slow + 1e-300)
    suspect.slow_hit = _SLOW_BLAME * slow / if_up * max(in_time, 0.0)
    suspect.slow_refusal = _SLOW_BLAME * refusal / if_up
    return if_up, slow / if_up


def _note_silence(track: Track, suspect: Suspect, usual: Shape, seen_by: float) -> None:
    streak = track.streak
    if streak and not streak.erring:
        # Where delays come in spells, one silence on the heels of another is no news.
        persists, spell = track.inertia.persistence()
        gap = max(suspect.tick - streak.confirmed, 0)
        suspect.novelty = 1 - _SAME_SPELL * persists * math.exp(-gap / spell)
    if not track.speeds.hits.answers:
        suspect.novelty *= min(1.2 * seen_by, 1.0)  # its delay is only a guess
    news = suspect.novelty / (1 + (streak.length if streak else 0))
    track.silences.waits.add(suspect.tick, suspect.index, news, cut=True)
    if track.speeds.hits.answers:
        track.population.lateness.count(usual, suspect.index, news, answered=False)


def _hold(track: Track, suspect: Suspect, if_up: float, now: float) -> Streak | None:
    """Add a failure to the streak, unless a later attempt has been answered already."""
    tick = suspect.tick
    group = track.rack.failed(track, suspect, if_up, now) if track.rack else 0.0
    if track.outages.answered_after(tick):
        began, ended, outage = track.last_outage
        suspect.own_down = outage if began <= tick <= ended else 0.0
        _convict(track, suspect)
        return None
    suspect.own_down = track.outages.failed(tick, group + (1 - group) * if_up)
    streak = track.streak = track.streak or Streak(tick, now)
    streak.extend(tick, now)
    streak.erring = suspect.kind == ERROR
    streak.longest = max(streak.longest, 0 if streak.erring else suspect.index)
    streak.held.append(suspect)
    if len(streak.held) > MOST_HELD:
        oldest = streak.held.pop(0)
        oldest.own_down = max(oldest.own_down, suspect.own_down)
        if oldest.cell.rate.hits[-1] and not streak.is_outage:
            _convict(track, oldest)
    return streak


def end_streak(track: Track, tick: int, outage: float, took: int) -> None:
    """An answer has come, in the bin `took`, and the failures before it can be judged."""
    if streak := track.streak:
        if streak.is_outage and streak.length > MOST_HELD:
            outage = 1.0
        track.streak, track.last_outage = None, (streak.began, tick, outage)
        for suspect in streak.held:
            suspect.own_down = outage
            if suspect.kind == SILENCE and suspect.index < took - 1:
                # This answer took longer than that attempt was given, so it may have been slow.
                suspect.slow_hit += (1 - suspect.slow_hit - suspect.slow_refusal) * _HINDSIGHT
            _convict(track, suspect)


def _convict(track: Track, suspect: Suspect) -> None:
    """Count a failure against the resource's ordinary rate, as far as it was no outage."""
    if (weight := suspect.weight) > 1e-3:
        cell, slow = suspect.cell, suspect.slow_hit
        track.count(cell, suspect.situation, suspect.hinted, suspect.tick, weight * slow, weight)
        track.count_failure(cell, suspect.kind, weight * (1 - slow - suspect.slow_refusal))
        _cut(track, suspect, weight)


def _cut(track: Track, suspect: Suspect, weight: float) -> None:
    if suspect.slow_hit:
        for histogram in (track.speeds.hits, suspect.cell.delays):
            histogram.add(suspect.tick, suspect.index, weight * suspect.cut, cut=True)
    if suspect.slow_refusal:
        slow = weight * suspect.slow_refusal
        track.speeds.refusals.add(suspect.tick, suspect.index, slow, cut=True)
