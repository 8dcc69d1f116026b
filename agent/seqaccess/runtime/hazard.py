"""When an event comes, learned from waits that may start late and end early.

It is a life table on a logarithmic scale. A wait counts only in the bins that it has spanned, so
one that was cut short says nothing of later times, and what is known of those stays.
"""

from __future__ import annotations

import math

import numpy as np

from seqaccess.model.planner import Floats

_BINS_A_DOUBLING, _DOUBLINGS = 3, 16
_PLACES = np.arange(2 * _DOUBLINGS * _BINS_A_DOUBLING + 1.0)
EDGES: Floats = 2 ** (_PLACES / _BINS_A_DOUBLING - _DOUBLINGS)
_FADE_IF_SPANNED, _FADE = 0.97, 0.995  # of a bin, at each wait


class Hazard:
    def __init__(self, prior: Floats, *, may_never_come: bool = False) -> None:
        """`prior` is a survival function at the `EDGES`, and weighs as much as one wait. If the
        event `may_never_come`, its absence from some bins makes it less likely in the others."""
        self._prior = 1 - prior[1:] / prior[:-1]
        self._may_never_come = may_never_come
        self._events = np.zeros_like(self._prior)
        self._at_risk = np.zeros_like(self._prior)

    def update(self, start: float, end: float, *, happened: bool) -> None:
        last = _place(end)
        spanned = (np.minimum(_PLACES[1:], last) - np.maximum(_PLACES[:-1], _place(start))).clip(0)
        if happened:
            spanned[int(last)] = 1
        fade = _FADE * _FADE_IF_SPANNED**spanned
        self._at_risk = self._at_risk * fade + spanned
        self._events *= fade
        self._events[int(last)] += happened

    def survival(self, start: float, ends: Floats) -> Floats:
        """The chance that it has not come by each of the `ends`, if it has not by `start`."""
        first, prior = _place(start), self._prior
        if self._may_never_come:
            expected = self._at_risk[int(first) :] @ prior[int(first) :]
            prior = prior * min((self._events[int(first) :].sum() + 1) / (expected + 1), 1.0)
        hazard = (self._events + prior) / (self._at_risk + 1)
        logs = np.concatenate(([0.0], np.log1p(-hazard).cumsum()))
        places = _BINS_A_DOUBLING * np.log2(np.maximum(ends / EDGES[0], 1.0))
        at_ends = np.interp(places, _PLACES, logs)
        survival: Floats = np.exp(at_ends - np.interp(first, _PLACES, logs))
        return survival


def _place(amount: float) -> float:
    """In bins."""
    return min(_BINS_A_DOUBLING * math.log2(max(amount / EDGES[0], 1.0)), len(EDGES) - 1.001)
