"""Delays on a logarithmic scale, twelve bins to a doubling, from a microsecond to hours. The last
bin is for answers that never come."""

from __future__ import annotations

import functools
import math

import numpy as np

from seqaccess.model.planner import Floats

PER_DOUBLING = 12
COUNT = 34 * PER_DOUBLING
NEVER = COUNT - 1
_SHORTEST = 1e-6
_SILENT_AT_FIRST = 0.13
INDEXES = np.arange(COUNT)
EDGES: Floats = _SHORTEST * 2.0 ** (INDEXES / PER_DOUBLING)  # the lower ones


def position_of(seconds: float) -> float:
    """The bin, with the fraction of the way through it."""
    if seconds <= _SHORTEST:
        return 0.0
    return min(PER_DOUBLING * math.log2(seconds / _SHORTEST), NEVER - 0.5)


def bin_of(seconds: float) -> int:
    return int(position_of(seconds))


def tally(delays: list[float]) -> list[tuple[int, int]]:
    """The bins that these fall in, each with its count."""
    if len(delays) < 8:
        return [(bin_of(delay), 1) for delay in delays]
    counts = np.bincount((EDGES.searchsorted(delays, side="right") - 1).clip(0, NEVER - 1))
    return [(index, int(counts[index])) for index in np.flatnonzero(counts).tolist()]


def normalised(mass: Floats) -> Floats:
    shares: Floats = mass / mass.sum()
    return shares


def _guess(mass: Floats) -> Floats:
    shares: Floats = (1 - _SILENT_AT_FIRST) * normalised(mass + 1e-9)
    shares[NEVER] += _SILENT_AT_FIRST
    return shares


@functools.lru_cache(maxsize=64)
def vague(timeout: float, slowest: int | None) -> Floats:
    """Anything up to the timeout, which was set with the delays in mind. Once there are answers,
    the `slowest` in some bin, this stands for being slower than those."""
    end = bin_of(timeout)
    peak, rise = (end, 0.25) if slowest is None else (min(slowest + 2 * PER_DOUBLING, end), 0.6)
    doublings = (INDEXES - peak) / PER_DOUBLING
    mass = np.exp(np.where(doublings < 0, rise, -0.7) * doublings)
    return _guess(mass * np.where(end > INDEXES, 1, 0.02))


@functools.lru_cache(maxsize=256)
def around(seconds: float) -> Floats:
    """What a stated delay suggests: about that, sometimes well above."""
    distance = INDEXES - bin_of(seconds)
    close = np.exp(-0.5 * (distance / 2.0) ** 2)
    # Delays have a floor and a long tail, so the doubt about them lies mostly on the slow side.
    wide = np.where(distance < 0, np.exp(-abs(distance) / 4), 1 / (1 + (distance / 7) ** 2))
    return _guess(0.8 * normalised(close) + 0.2 * normalised(wide))


def smoothed(counts: Floats, width: float) -> Floats:
    reach = int(3 * width) + 1
    kernel = normalised(np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2))
    return np.convolve(counts, kernel, mode="same")
