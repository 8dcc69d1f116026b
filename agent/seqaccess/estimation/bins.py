"""Delays on a logarithmic scale, twelve bins to a doubling, from a microsecond to hours."""

from __future__ import annotations

import functools
import math

import numpy as np

from seqaccess.model.planner import Floats

PER_DOUBLING = 12
COUNT = 34 * PER_DOUBLING
_SHORTEST = 1e-6
INDEXES = np.arange(COUNT)
EDGES: Floats = _SHORTEST * 2.0 ** (np.arange(COUNT + 1) / PER_DOUBLING)


def position_of(seconds: float) -> float:
    """The bin, with the fraction of the way through it."""
    if seconds <= _SHORTEST:
        return 0.0
    return min(PER_DOUBLING * math.log2(seconds / _SHORTEST), COUNT - 0.5)


def bin_of(seconds: float) -> int:
    return int(position_of(seconds))


def normalised(mass: Floats) -> Floats:
    shares: Floats = mass / mass.sum()
    return shares


@functools.lru_cache(maxsize=64)
def vague(timeout: float) -> Floats:
    """Before any answer: anything from a thousandth of the timeout up to it, rarely more."""
    top = bin_of(timeout)
    below = np.clip(top - 10 * PER_DOUBLING - INDEXES, 0, None)
    above = np.clip(INDEXES - top, 0, None)
    # People set a timeout with the delays in mind, so the last few doublings get more.
    near = 1 + 2 * (top - 4 * PER_DOUBLING < INDEXES)
    return normalised(near * np.exp(-below / PER_DOUBLING - above / 6) + 1e-9)


@functools.lru_cache(maxsize=256)
def around(seconds: float) -> Floats:
    """What a stated delay suggests: about that, sometimes well above."""
    distance = INDEXES - bin_of(seconds)
    close = normalised(np.exp(-0.5 * (distance / 2.0) ** 2))
    return 0.8 * close + 0.2 * widened(close)


_REACH = 8 * PER_DOUBLING
_OFFSETS = np.arange(-_REACH, _REACH + 1)
# Delays have a floor and a long tail, so the doubt about them lies mostly on the slow side.
_WIDE = normalised(np.where(_OFFSETS < 0, np.exp(_OFFSETS / 4), 1 / (1 + (_OFFSETS / 7) ** 2)))


def widened(shares: Floats) -> Floats:
    """Where the next delay may fall if it is unlike those seen."""
    return normalised(np.convolve(shares, _WIDE, mode="same"))


def smoothed(counts: Floats, width: float) -> Floats:
    reach = min(int(3 * width) + 1, _REACH)
    kernel = normalised(np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2))
    return np.convolve(counts, kernel, mode="same")
