"""Whether a resource's delay grows with what we have in flight there.

A resource with k workers and a queue answers an attempt that finds n others in flight after about

    delay(n) = base * max(1, (n + 1) / k)          (Little's law)

A few values of k compete with k = infinity, each with its own running estimate of `base`, and are
scored by how well they predicted the delays. A resource that has merely become slower also shows
more in flight together with longer delays, so each k runs twice: with a steady base, and with one
that follows the last few answers. Infinity runs a third time, with the last delay alone. Queueing
is *suspected* when a finite k beats the steady infinity, and *confirmed* when it beats all three.

A batch is answered in order of delay, which the steady infinity predicts badly too. So a suspicion
must also account for the recent answer that found the most in flight.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from seqaccess.model.planner import Floats

_WORKERS = sorted({round(2 ** (step / 2)) for step in range(23)}, reverse=True)
_STEADY, _FOLLOWING = 0.03, 0.4  # gains
_NO_QUEUE = 3  # hypotheses, which come first and so win ties
_K = np.array([*[math.inf] * _NO_QUEUE, *np.repeat(_WORKERS, 2)])
_GAIN = np.array([_STEADY, _FOLLOWING, 1.0, *[_STEADY, _FOLLOWING] * len(_WORKERS)])
# Scores are log-likelihoods. No hypothesis falls further behind, so that a change is soon seen.
_MOST_BEHIND = 8.0
_DECISIVE = 5.0
_RECENT = 4  # times an answer's own delay
_LEAST_VARIANCE = 0.1**2  # of the logarithm of a delay
# Heavier traffic is sampled, and more thinly while attempts do not overlap.
_SAMPLE_SECONDS, _ALONE_SECONDS = 0.002, 0.02


@functools.lru_cache(maxsize=512)
def _log_stretch(in_flight: int) -> Floats:
    stretch: Floats = np.log(np.maximum((in_flight + 1) / _K, 1.0))
    return stretch


class Queueing:
    def __init__(self) -> None:
        self.workers = math.inf  # finite while queueing is suspected
        self.confirmed = False
        self.base = 0.0  # seconds; meaningful while `workers` is finite
        self._variance = 0.3**2
        self._log_base = np.zeros_like(_K)
        self._behind = np.zeros_like(_K)
        self._samples = 0
        self._alone = False
        self._next_sample = self._fullest_until = -math.inf
        self._fullest = 0, 0.0  # what that answer found in flight, and its delay

    def stretch(self, in_flight: int) -> float:
        return (in_flight + 1) / self.workers if in_flight >= self.workers else 1.0

    @property
    def is_likely(self) -> bool:
        """Whether a queue accounts for the delays about as well as anything."""
        if self.confirmed or self.workers == math.inf:
            return self.confirmed
        return bool(self._behind[_NO_QUEUE:].min() < _DECISIVE / 2)

    @property
    def margin(self) -> float:
        """The factor on a predicted delay that about 99% of answers stay within."""
        return min(math.exp(2.3 * math.sqrt(self._variance)), 2.0)

    def update(self, in_flight: int, delay: float, now: float) -> None:
        """Take the delay of an answer to an attempt that found so many others in flight."""
        if in_flight >= self._fullest[0] or now > self._fullest_until:
            self._fullest, self._fullest_until = (in_flight, delay), now + _RECENT * delay
        if now < self._next_sample + (_ALONE_SECONDS if self._alone and not in_flight else 0):
            return
        self._next_sample = now + _SAMPLE_SECONDS
        self._alone = not in_flight
        self._samples += 1
        residual = math.log(delay + 1e-6) - _log_stretch(in_flight) - self._log_base
        if self._samples == 1:
            self._log_base += residual
            return
        squares = residual * residual
        # Student's t with 4 degrees of freedom, so that one stray delay decides nothing.
        behind = self._behind + 2.5 * np.log1p(squares * (0.25 / self._variance))
        best = int(behind.argmin())
        self._behind = np.minimum(behind - behind[best], _MOST_BEHIND)
        young = self._samples < 1 / _STEADY
        self._log_base += residual * (np.maximum(_GAIN, 1 / self._samples) if young else _GAIN)
        square = min(float(squares[best]), 9 * self._variance)
        self._variance = max(self._variance + 0.08 * (square - self._variance), _LEAST_VARIANCE)
        self._judge(best)

    def _judge(self, best: int) -> None:
        steady, *others = self._behind[:_NO_QUEUE].tolist()
        following = min(others)
        if not steady or (steady < _DECISIVE and self.workers == math.inf):
            self.workers, self.confirmed = math.inf, False
            return
        if best < _NO_QUEUE:
            best = _NO_QUEUE + 2 * int(self._behind[_NO_QUEUE::2].argmin())
            if self._behind[best] >= steady:
                self.workers, self.confirmed = math.inf, False
                return
        self.confirmed = following > 0 if self.confirmed else min(steady, following) >= _DECISIVE
        self.workers, self.base = float(_K[best]), math.exp(self._log_base[best])
        found, delay = self._fullest
        if not self.confirmed and self.base * self.stretch(found) > self.margin * delay:
            self.workers = math.inf
