"""Whether a resource, or a group, is down: a hidden Markov chain.

It is up, or in an outage of one of several mean lengths L, which ends with probability 1/L at each
request. How often each kind begins is learned. While it is down nothing answers, so an answer
proves it up, and a failure that has the chance q if it is up gives

    down' = down / (down + (1 - down) * q)

Two silences condemn a steady mirror, and ten don't condemn a lossy link.
"""

from __future__ import annotations

import math
from typing import NamedTuple

# Mean lengths in requests, each with the share of the time that it is first thought to take.
Kinds = tuple[tuple[float, float], ...]
OF_A_RESOURCE: Kinds = ((4.0, 0.004), (16.0, 0.004), (64.0, 0.004), (512.0, 0.006))
OF_A_GROUP: Kinds = ((1.0, 0.015), (4.0, 0.015), (16.0, 0.01), (64.0, 0.004), (512.0, 0.004))
_PRIOR_OUTAGES = 0.35  # what those shares are worth
_MEMORY_ATTEMPTS = 4000.0
_BEYOND_CHANCE = math.log(1e5)


class Run(NamedTuple):
    """Failures since the last answer."""

    length: int = 0
    surprise: float = 0.0  # minus the logarithm of their chance, had nothing changed
    erring: bool = False  # the last was an error, not a silence


class Outages:
    def __init__(self, kinds: Kinds, tick: int) -> None:
        self._kinds = kinds
        self._begun = [0.0] * len(kinds)
        self._exposure = [0.0] * len(kinds)
        self._down = [0.0] * (len(kinds) - 1) + [0.02]  # by kind, as of `tick`
        self.tick = tick
        self.answered_at = -1
        self.run = Run()
        self.declared = False  # the run is beyond chance, and teaches nothing of normal days
        self.erring = 0.5  # the share of the failures in an outage that are errors

    def predict(self, tick: int) -> float:
        """The chance that it is down."""
        return sum(self._predict(tick))

    def ended(self, tick: int) -> float:
        """The chance that there was an outage at the last attempt, and that it is over."""
        return sum(map(float.__mul__, self._down, self._ends(tick - self.tick)))

    def onset(self) -> float:
        """The chance that an outage begins with the next request."""
        return sum(self._onsets())

    def _onsets(self) -> list[float]:
        return [
            (_PRIOR_OUTAGES + begun) / (_PRIOR_OUTAGES * length / share + exposure)
            for (length, share), begun, exposure in zip(
                self._kinds, self._begun, self._exposure, strict=True
            )
        ]

    def _ends(self, gap: int) -> list[float]:
        return [1 - (1 - 1 / length) ** max(gap, 0) for length, _ in self._kinds]

    def _predict(self, tick: int) -> list[float]:
        ended = self._ends(tick - self.tick)
        lasting = [down * (1 - end) for down, end in zip(self._down, ended, strict=True)]
        odds = [
            length * end * onset
            for (length, _), end, onset in zip(self._kinds, ended, self._onsets(), strict=True)
        ]
        free = (1 - sum(lasting)) / (1 + sum(odds))
        return [old + free * new for old, new in zip(lasting, odds, strict=True)]

    def failed(self, tick: int, otherwise: float, surprise: float, *, erred: bool) -> None:
        """Take a failure that had the chance `otherwise` if up."""
        if tick < self.answered_at:
            return
        prior = self._predict(tick)
        down = sum(prior)
        scale = (1 - 1e-9) / (down + (1 - down) * otherwise + 1e-300)
        if self.run.length:  # one outage may have ended since the last failure, and another begun
            self._count_ended(tick - self.tick, min((self.onset() + otherwise) * scale, 1.0))
        self._expose(self._ends(tick - self.tick), (1 - down) * otherwise * scale)
        self._down, self.tick = [share * scale for share in prior], max(tick, self.tick)
        self.erring += 0.1 * down * scale * (erred - self.erring)
        self.run = Run(self.run.length + 1, self.run.surprise + surprise, erred)

    @property
    def is_beyond_chance(self) -> bool:
        return self.run.surprise > _BEYOND_CHANCE

    def declare(self) -> None:
        scale = 0.999 / (sum(self._down) + 1e-300)
        self._down, self.declared = [share * scale for share in self._down], True

    def answered(self, tick: int, times: int = 1) -> None:
        """Take answers, evenly spread up to `tick`. One that is older than a failure is no news."""
        if tick < self.tick:
            return
        gap = math.ceil((tick - self.tick) / times)
        if self.run.length:
            self._count_ended(gap, 1 / (self.ended(self.tick + gap) + 1 - sum(self._down)))
        self._expose(self._ends(gap), times)
        self._down = [0.0] * len(self._kinds)
        self.tick = self.answered_at = tick
        self.run, self.declared = Run(), False

    def _count_ended(self, gap: int, scale: float) -> None:
        for k, end in enumerate(self._ends(gap)):
            self._begun[k] += self._down[k] * end * scale

    def _expose(self, ended: list[float], times: float) -> None:
        """Count time in which it was up, and an outage could have been seen."""
        fade = 1 / (1 + times / _MEMORY_ATTEMPTS)
        for k, (length, _) in enumerate(self._kinds):
            self._exposure[k] = self._exposure[k] * fade + times * length * ended[k]
            self._begun[k] *= fade

    def resume(self, tick: int, down: float, run: Run) -> None:
        """From another agent's failures, the last at `tick`."""
        self._down = [0.0] * (len(self._kinds) - 1) + [down]
        self.tick, self.run, self.declared = tick, run, down > 0.95
