"""Whether a resource, or a group of them, is down: a hidden Markov chain.

It is up, or in an outage of one of several typical lengths; how often each kind begins is learned.
While down nothing answers, so an answer proves it up, and a failure counts as far as it would be a
surprise otherwise. Two silences condemn a steady mirror, and ten don't condemn a lossy link.
"""

from __future__ import annotations

from collections.abc import Sequence

# Typical lengths in requests, each with the share of the time that it is first thought to take.
OWN = ((4.0, 0.004), (16.0, 0.004), (64.0, 0.004), (512.0, 0.006))
# A failure that lasts one request is part of a resource's own rate, but news about a group.
SHARED = ((1.0, 0.01), (4.0, 0.01), (16.0, 0.01), (64.0, 0.005), (512.0, 0.005))
_PRIOR_OUTAGES = 0.4
_DOWN_AT_FIRST = 0.05
_MEMORY_ATTEMPTS = 4000.0


class Outages:
    __slots__ = ("_begun", "_exposure", "_kinds", "belief", "failing", "since", "tick", "up_at")

    def __init__(self, kinds: Sequence[tuple[float, float]], tick: int) -> None:
        self._kinds = kinds
        self._begun = [0.0] * len(kinds)
        self._exposure = [0.0] * len(kinds)
        self.belief = [0.0] * (len(kinds) - 1) + [_DOWN_AT_FIRST]  # as of `tick`
        self.tick = tick
        self.failing = False  # nothing has answered since the last failure
        self.since = tick  # the first of those failures
        self.up_at = -1

    def answered_after(self, tick: int) -> bool:
        return self.up_at > tick

    def down(self, tick: int) -> float:
        return sum(self._predict(tick)[0])

    def _predict(self, tick: int) -> tuple[list[float], list[float]]:
        """The belief at `tick`, and for each kind the chance that an outage has ended by then."""
        gap = max(tick - self.tick, 0)
        ended = [1 - (1 - 1 / length) ** gap for length, _ in self._kinds]
        lasting = [down * (1 - end) for down, end in zip(self.belief, ended, strict=True)]
        odds = [
            length * end * (_PRIOR_OUTAGES + begun) / (_PRIOR_OUTAGES * length / share + exposure)
            for (length, share), end, begun, exposure in zip(
                self._kinds, ended, self._begun, self._exposure, strict=True
            )
        ]
        free = (1 - sum(lasting)) / (1 + sum(odds))
        return [old + free * new for old, new in zip(lasting, odds, strict=True)], ended

    def failed(self, tick: int, otherwise: float, known: float | None = None) -> float:
        """Take a failure that had the chance `otherwise` if up. Returns the chance of down, which
        may be `known` from better evidence."""
        belief, ended = self._predict(tick)
        if not self.failing:
            self._expose(ended, 1)
            self.since = tick
        down = sum(belief)
        scale = (1 - 1e-9) / (down + (1 - down) * otherwise + 1e-300)
        if known is not None:
            scale = known / (down + 1e-300)
        self.belief = [share * scale for share in belief]
        self.tick, self.failing = max(tick, self.tick), True
        return down * scale

    def answered(self, tick: int, times: int = 1) -> float:
        """Take answers, evenly spread up to `tick`. Returns, in hindsight, the chance that the
        failures before them were an outage."""
        ended = self._predict(self.tick + max(tick - self.tick, 0) // times)[1]
        outage = 0.0
        if self.failing:
            over = [down * end for down, end in zip(self.belief, ended, strict=True)]
            total = sum(over) + 1 - sum(self.belief)
            for k, share in enumerate(over):
                self._begun[k] += share / total
            outage = sum(over) / total
        else:
            self._expose(ended, times)
        self.belief = [0.0] * len(self._kinds)
        self.tick = self.up_at = max(tick, self.tick)
        self.failing = False
        return outage

    def _expose(self, ended: list[float], times: int) -> None:
        fade = 1 / (1 + times / _MEMORY_ATTEMPTS)
        for k, (length, _) in enumerate(self._kinds):
            self._exposure[k] = self._exposure[k] * fade + times * length * ended[k]
            self._begun[k] *= fade

    def assume_up(self) -> None:
        self.belief = [0.0] * len(self._kinds)

    def assume_down(self, tick: int, chance: float) -> None:
        self.belief = [0.0] * (len(self._kinds) - 1) + [chance]
        self.tick, self.failing = tick, True
