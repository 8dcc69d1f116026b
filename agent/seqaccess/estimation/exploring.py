"""What an attempt may teach, and how many later requests would gain by it.

The planner weighs that against what the attempt is expected to lose, as a Gittins index does. A
lesson that would not change the plan then costs nothing. There are four:

  state   an outage or a slow spell is over
  rate    it hits more often in this context than it seems to
  tail    a longer wait turns some of its silence into answers
  apart   it need not fail when another in its group has
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqaccess.estimation.rack import Bursts
from seqaccess.estimation.rates import GRID, Belief
from seqaccess.estimation.track import Track
from seqaccess.model.planner import Floats

# A lesson lasts for a share of the requests so far, and a few more.
_LASTING_SHARE = 0.15
_TAIL_SHARE = 0.35
_HEAD_START = 50
_LONGEST_AGE = 16_000
_MOST_REQUESTS = 650.0
_MOST_TAIL_REQUESTS = 1200.0
_LATER_SHARE = 0.6
_IN_FRONT = 1.5  # how much likelier to hit it may be as a first attempt
# Of the requests since the last look: what is not found now can be found after as many again.
_OUTAGE_SHARE = 0.8
_BURST_SHARE = 0.5
_CHANGE_SHARE = 0.7
_SLOWNESS_SHARE = 1.2
_LONGEST_SLOWNESS = 200
_UNHEARD_REST = 100  # requests
_CLOCK_PROBE = 15.0  # requests
_OVERDUE_PROBE = 1e4

# A chance q is tested by trying until the first failure, or until a run of hits settles it.
_RUNS = 2 ** np.arange(9)[:, None]
_SURVIVES = GRID**_RUNS
_RETRIES = (GRID - _SURVIVES) / (1 - GRID)
_TERMS = np.vstack([GRID, _RETRIES, _RETRIES * GRID, _SURVIVES, _SURVIVES * GRID])
_TAIL_RUN = 12
_STEPS = np.arange(_TAIL_RUN + 1.0)[:, None]


class Moment(NamedTuple):
    tick: int
    now: float
    crowd: float  # 1, or more while many resources are waiting to be probed
    contexts: int  # the most that any resource has
    later_share: float  # later attempts for each request
    serving: bool  # something has hit lately
    in_the_dark: bool  # at most one resource has been tried, and there are others
    usual_cost: float  # of the resources that have been serving; infinite if requests fail


class Lesson(NamedTuple):
    requests: float = 0.0  # that would gain, times the chance of learning it, for each attempt
    p: float = 0.0  # the chance of a hit if it is learned

    def hope(self, p: float) -> float:
        """The chance to plan on, where `p` is expected."""
        return (p + self.requests * self.p) / (1 + self.requests)


class Stakes(NamedTuple):
    """For each lesson but that of the rate, the requests that would gain."""

    spell: float = 0.0
    outage: float = 0.0
    slowness: float = 0.0
    tail: float = 0.0
    apart: float = 0.0


class Probe(NamedTuple):
    resting: bool = False
    due: bool = False
    overdue: bool = False  # it is worth risking a request for


def tail_lesson(whole: Floats, attempts: Floats, requests: float) -> tuple[Floats, Floats]:
    """A lesson's two figures for each wait, whose chance of an answer is worth so many attempts."""
    runs = ((whole * attempts + _STEPS) / (attempts + _STEPS)).cumprod(axis=0)
    gaining = runs[:-1].cumsum(axis=0) + requests * runs[:-1]
    hits = runs[1:].cumsum(axis=0) + requests * runs[1:]
    best = ((whole + hits) / (1 + gaining)).argmax(axis=0), np.arange(len(whole))
    return gaining[best], hits[best] / (gaining[best] + 1e-300)


def rate_lessons(track: Track, belief: Belief, moment: Moment) -> tuple[Lesson, Lesson]:
    """For a first attempt, and for a later one, whose lessons fewer requests can use."""
    age = min(moment.tick, _LONGEST_AGE) + _HEAD_START * moment.contexts
    # A resource's first attempts tell of all its contexts.
    contexts = min(moment.contexts, 1 + track.samples / 2)
    requests = min(track.drift.lifetime(_LASTING_SHARE * age) / contexts, _MOST_REQUESTS)
    requests /= belief.among
    learned, *terms = (_TERMS @ belief.learned).tolist()
    runs = [(2**k, *terms[k :: len(_RUNS)]) for k in range(len(_RUNS))]
    mean, square = float(belief.prior @ GRID), float(belief.prior @ GRID**2)
    p = belief.unchanged * learned + (1 - belief.unchanged) * mean

    def best(requests: float, *others: Lesson) -> Lesson:
        waited = min(requests, _CHANGE_SHARE * belief.idle / moment.contexts)
        lessons = [*others, Lesson((1 - belief.unchanged) * mean * waited, square / mean)]
        for run, retries, retry_hits, survives, survivor_hits in runs:
            if run < requests:
                gaining = retries + (requests - run) * survives
                hits = retry_hits + (requests - run) * survivor_hits
                lessons.append(Lesson(gaining, hits / (gaining + 1e-300)))
        return max(lessons, key=lambda one: one.hope(p))

    in_front = Lesson(requests * track.handicap.hidden, min(_IN_FRONT * p, (1 + p) / 2))
    return best(requests, in_front), best(requests * _following(moment))


def _following(moment: Moment) -> float:
    """The share of requests that can use a lesson about later attempts."""
    return min(_LATER_SHARE * moment.later_share, 1.0)


def probe(track: Track, moment: Moment) -> Probe:
    # Only a resource that would be an improvement is worth risking a request for.
    improves = track.resource.cost < moment.usual_cost
    if (outage := track.outage) is None:
        # A first failure or two must not be the last word on a resource that was down at the start.
        unheard = track.streak is not None and not track.has_answered
        rested = moment.tick >= track.tried + _UNHEARD_REST * moment.crowd
        due = unheard and rested and improves
        return Probe(False, due, due)
    if moment.tick < outage.due(moment.crowd) and moment.now < outage.due_at():
        return Probe(resting=True)
    return Probe(False, True, improves and moment.tick >= outage.overdue(moment.crowd))


def stakes(track: Track, moment: Moment, probe: Probe, bursts: Bursts) -> Stakes:
    tick, streak, idle = moment.tick, track.streak, moment.tick - track.tried
    spell = track.spells.stake(tick, idle)
    tail = min(_TAIL_SHARE * (tick + 2 * _HEAD_START), _MOST_TAIL_REQUESTS)
    apart = bursts.apart * bursts.shared * tail * _following(moment)
    if track.flights:  # what it would teach of the state is on its way
        return Stakes(spell, tail=tail, apart=apart)
    outage = _OUTAGE_SHARE * idle * track.outages.ended(tick) * bool(streak)
    outage += _BURST_SHARE * bursts.over
    if probe.overdue:
        outage = _OVERDUE_PROBE
    elif probe.due and track.outage and moment.now >= track.outage.due_at():
        outage = max(outage, _CLOCK_PROBE)
    slowness = _SLOWNESS_SHARE * min(tick - streak.began, _LONGEST_SLOWNESS) if streak else 0.0
    return Stakes(spell, outage, slowness, tail, apart)
