"""When to cut a late attempt, so that its request is most likely to be served.

The planner takes resources to be slow, and to hold keys, independently. Where a key is slow
everywhere, or only the slow resource has it, a cut at the planned moment loses the request. So two
things are learned from late attempts: S(u), the chance that one is still unanswered after u, and
F(x), the chance that the fallbacks serve the request within x of a cut. The best u has the most of

    served(u) = 1 - S(u) + S(u) * F(time left after u)

F is the chance that they serve it at all, times the share of those rescues that are quick enough.
Rescues are timed in the fallbacks' usual delays, so that it does not matter which ones were left.
Those after an early cut are kept apart, since the hardest keys are the last to be unanswered.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

from seqaccess.model.planner import Floats
from seqaccess.runtime.hazard import EDGES, Hazard

LATE = 1 / 8  # of the request's timeout; S is learned from here on, or from a sooner cut
_EARLY = 1 / 3  # of the same
# Power laws, under which twice the wait brings 38% of the answers, or 13% if it seems hung.
_ANSWER_PRIOR, _ANSWER_PRIOR_IF_HUNG = EDGES**-0.7, EDGES**-0.2
# Mostly near the usual delay, with a tail for keys that are slow everywhere.
_RESCUE_PRIOR = 0.85 / (1 + EDGES**4) + 0.15 / (1 + EDGES / 2)
_FADE = 0.95  # at each cut
# With no reward stated, a request is worth 100 attempts on the dearest resource.
_LEAST_GAIN, _CUTS_IN_DOUBT = 0.01, 100
_SHARES = np.concatenate(([0.0], np.geomspace(1 / 1024, 1 / 4, 9), np.linspace(0.3, 1, 22)))


class Prospect(NamedTuple):
    """Of a request's fallbacks together, as if the late attempt said nothing about them."""

    kind: Literal["sure", "partial", "unwell"]
    chance: float
    delay: float
    timeout: float  # the request's

    @property
    def early_until(self) -> float:
        """The time left."""
        return (1 - _EARLY) * self.timeout


class _Rescues:
    """What has come of cuts, where the fallbacks were of one kind."""

    def __init__(self) -> None:
        self.early, self.late = Hazard(_RESCUE_PRIOR), Hazard(_RESCUE_PRIOR)
        self.served = self.expected = 0.0

    def chance(self, prospect: Prospect, left: Floats) -> Floats:
        at_all = min(prospect.chance * (self.served + 1) / (self.expected + 1), 1.0)
        early, late = (one.survival(0.0, left / prospect.delay) for one in (self.early, self.late))
        too_slow: Floats = np.where(left > prospect.early_until, early, late)
        return at_all * (1 - too_slow)


class Cuts:
    """Of one resource, while it seems either well or hung."""

    def __init__(self, *, hung: bool) -> None:
        self.answers = Hazard(_ANSWER_PRIOR_IF_HUNG if hung else _ANSWER_PRIOR, may_never_come=True)
        self._rescues: dict[str, _Rescues] = defaultdict(_Rescues)
        self._doubt = 0

    @property
    def have_failed(self) -> bool:
        """Whether a request has lately been lost after a cut."""
        return self._doubt > 0

    def update(self, prospect: Prospect, left: float, took: float, *, served: bool) -> None:
        """Take a request that had `left` seconds after a cut, and ended after `took`."""
        rescues, in_time = self._rescues[prospect.kind], served or took < left
        if served or not in_time:
            delays = rescues.early if left > prospect.early_until else rescues.late
            delays.update(0.0, took / prospect.delay, happened=served)
        if in_time:
            rescues.served = rescues.served * _FADE + served
            rescues.expected = rescues.expected * _FADE + prospect.chance
        self._doubt = max(self._doubt - 1, 0) if served else _CUTS_IN_DOUBT

    def further_wait(self, waited: float, left: float, prospect: Prospect, price: float) -> float:
        """0 unless waiting is clearly better than a cut. `price` is a second's, in rewards."""
        served = self._served(waited, left, prospect, price)
        best = int(served.argmax())
        return float(_SHARES[best]) * left if served[best] > served[0] + _LEAST_GAIN else 0.0

    def longest_wait(self, waited: float, left: float, prospect: Prospect) -> float:
        """After that, a cut is clearly too late."""
        served = self._served(waited, left, prospect, 0.0)
        return float(_SHARES[served > served.max() - _LEAST_GAIN][-1]) * left

    def _served(self, waited: float, left: float, prospect: Prospect, price: float) -> Floats:
        waits = _SHARES * left
        silent = self.answers.survival(waited, waited + waits)
        served = 1 - silent * (1 - self._rescues[prospect.kind].chance(prospect, left - waits))
        served[1:] -= price * (np.diff(waits) * silent[:-1]).cumsum()
        return served


class LateAttempt(NamedTuple):
    """One whose cut has been weighed, as last seen."""

    since: float  # into the attempt
    cuts: Cuts
    prospect: Prospect
