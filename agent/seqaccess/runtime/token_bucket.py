"""Finding the token bucket that best accounts for which attempts a resource has refused.

At a rate r, an attempt needs a bucket as large as the worst run that ends with it:

    need = max over earlier times s of (1 + attempts accepted since s) - r * (time since s)

So at the true rate, the refused attempts are those that need the most. Each rate is scored by how
well some size of bucket divides the attempts, as the logarithm of a likelihood ratio.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.model.planner import Floats

_MOST_ATTEMPTS, _MOST_RUNS, _MOST_REPEATS = 512, 16, 2
# Factors on the rate that got through. A bucket that is always empty needs the fine steps.
_FACTORS = np.exp(np.concatenate((np.geomspace(0.001, 0.25, 10), np.arange(0.35, 5.5, 0.1))))
_FINER = np.linspace(-1, 1, 33)  # of a step
_EXACT = 0.85
_TOKENS_AT_REFUSAL = 0.75
_ROUNDING = 1e-6


class Bucket(NamedTuple):
    least: float  # attempts a second; any rate from here to `most` fits as well
    most: float
    burst: float  # what has been accepted at the highest of them
    evidence: float = 0.0
    precision: float = 0.0  # the share refused, of the attempts that it would not have held
    recall: float = 0.0  # the share of the refusals that it accounts for
    refusals: int = 0

    @property
    def is_exact(self) -> bool:
        return self.refusals > 1 and min(self.precision, self.recall) >= _EXACT


class AttemptLog:
    """The latest attempts, by when they began. Each counts as accepted until it is known not to
    be. Of a run of refusals only the first can speak for a bucket, or an outage would pass for
    many. The next few can speak against it, as they do where errors come by chance."""

    def __init__(self) -> None:
        self._accepted: deque[float] = deque(maxlen=_MOST_ATTEMPTS)
        self._refused: deque[float] = deque(maxlen=_MOST_RUNS + 1)
        self._repeats: deque[float] = deque(maxlen=_MOST_RUNS * _MOST_REPEATS)
        self._run = 0
        self._whole_since = -math.inf

    def begin(self, now: float) -> None:
        if len(self._accepted) == _MOST_ATTEMPTS:
            self._whole_since = self._accepted[0]
        self._accepted.append(now)

    def remove(self, began: float) -> None:
        """Take an attempt that has used no token."""
        for back, at in enumerate(reversed(self._accepted)):
            if at <= began:
                if at == began:
                    del self._accepted[-1 - back]
                return

    def refused(self, began: float) -> None:
        self.remove(began)
        before = next((at for at in reversed(self._accepted) if at <= began), None)
        if not self._refused or (before is not None and before > self._refused[-1]):
            self._refused.append(began)
            self._run = 0
        elif self._run < _MOST_REPEATS:
            self._repeats.append(began)
            self._run += 1

    def fit(self, until: float, through: float | None = None) -> Bucket | None:
        """Of the attempts up to a time. `through` is a rate that is known to have got through."""
        # A refusal shows how full the bucket was, so the log is best read from one.
        whole = [at for at in self._refused if at >= self._whole_since]
        start, tokens = self._whole_since, math.inf
        if len(whole) > 1:
            start, tokens = whole[0], _TOKENS_AT_REFUSAL
        elif start == -math.inf:
            return None
        accepted, refused, repeats = (
            times[(start < times) & (times <= until)] - start
            for times in map(np.array, (self._accepted, self._refused, self._repeats))
        )
        if not (len(accepted) and len(refused)):
            return None
        sample = _Sample(accepted, refused, repeats, tokens)
        mean = len(accepted) / max(accepted[-1], refused[-1])
        rates = min(mean, through or mean) * _FACTORS
        # The edges of what fits are looked at again, more closely.
        edges = _best_fit(sample, rates)[1][[0, -1]]
        finer = np.interp(np.add.outer(edges, _FINER), np.arange(len(rates)), rates)
        return _best_fit(sample, np.unique(finer))[0]


class _Sample(NamedTuple):
    """Times count from its start."""

    accepted: Floats
    refused: Floats
    repeats: Floats
    tokens: float  # at the start


def _best_fit(sample: _Sample, rates: Floats) -> tuple[Bucket, NDArray[np.intp]]:
    """With the places of the rates that fit best."""
    accepted, refused = len(sample.accepted), len(sample.refused)
    held, needs = _needs(sample, rates)
    denied, denied_again = np.split(needs, [refused], axis=1)
    # Each refusal in turn is taken to be the least that the bucket would not hold.
    sizes = denied[:, :, None] - _ROUNDING
    over = held[:, None, :] > sizes
    bursts = np.where(over, 1.0, held[:, None, :]).max(axis=2)
    right, wrong = (denied[:, None, :] > sizes).sum(axis=2), over.sum(axis=2)
    against = (denied_again[:, None, :] <= bursts[:, :, None]).sum(axis=2)
    scores = _log_ratio(right, wrong, refused + against, accepted)
    best = np.flatnonzero(scores.max(axis=1) > scores.max() - _ROUNDING)
    at = best[-1], scores[best[-1]].argmax()
    precision, recall = right[at] / (right[at] + wrong[at]), right[at] / refused
    figures = rates[best[0]], rates[best[-1]], bursts[at], scores.max(), precision, recall
    return Bucket._make((*map(float, figures), refused)), best


def _needs(sample: _Sample, rates: Floats) -> tuple[Floats, Floats]:
    """Of the accepted, and of all the refused. With a row for each rate."""
    accepted, refused = sample.accepted, np.concatenate((sample.refused, sample.repeats))
    drawn = np.arange(len(accepted)) - np.outer(rates, accepted)
    held = 1 + drawn - np.minimum.accumulate(drawn, axis=1)
    held = np.maximum(held, 1 + drawn + held.max(axis=1, keepdims=True) - sample.tokens)
    before = np.maximum(np.searchsorted(accepted, refused, side="right") - 1, 0)
    refilled = np.outer(rates, np.abs(refused - accepted[before]))
    return held, 1 + np.maximum(held[:, before] - refilled, 0.0)


def _log_ratio(right: Floats, wrong: Floats, refused: Floats, accepted: int) -> Floats:
    """Of two rates of refusal, above a size and below it, against one; 0 unless more are above."""

    def likelihood(one: Floats | int, other: Floats | int) -> Floats:
        total = np.maximum(one + other, 1)
        logs: Floats = one * np.log(np.maximum(one, 1) / total)
        return logs + other * np.log(np.maximum(other, 1) / total)

    divided = likelihood(right, wrong) + likelihood(refused - right, accepted - wrong)
    return np.where(right * accepted > wrong * refused, divided - likelihood(refused, accepted), 0)
