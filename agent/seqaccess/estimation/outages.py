"""Whether a resource is down: a hidden Markov chain.

It is up, or in an outage of one of several typical lengths; how often each kind begins is learned.
While down nothing answers, so an answer proves it up, and a failure counts as far as it would be a
surprise otherwise. Two silences condemn a steady mirror, and ten don't condemn a lossy link.
"""

from __future__ import annotations

# Typical lengths in requests, each with the share of the time that it is first thought to take.
_KINDS = ((4.0, 0.004), (16.0, 0.004), (64.0, 0.004), (512.0, 0.006))
_PRIOR_OUTAGES = 0.35
_DOWN_AT_FIRST = 0.02
_MEMORY_ATTEMPTS = 4000.0


class Outages:
    __slots__ = ("_begun", "_exposure", "belief", "failing", "tick", "up_at")

    def __init__(self, tick: int) -> None:
        self._begun = [0.0] * len(_KINDS)
        self._exposure = [0.0] * len(_KINDS)
        self.belief = [0.0] * (len(_KINDS) - 1) + [_DOWN_AT_FIRST]  # as of `tick`
        self.tick = tick
        self.failing = False  # nothing has answered since the last failure
        self.up_at = -1

    def answered_after(self, tick: int) -> bool:
        return self.up_at > tick

    def down(self, tick: int) -> float:
        return sum(self._predict(tick))

    def ended(self, tick: int) -> float:
        """The chance that there was an outage at the last attempt, and that it is over."""
        return sum(map(float.__mul__, self.belief, self._ends(tick)))

    def onset(self) -> float:
        """The chance that an outage begins with the next request."""
        return sum(self._rates())

    def _rates(self) -> list[float]:
        return [
            (_PRIOR_OUTAGES + begun) / (_PRIOR_OUTAGES * length / share + exposure)
            for (length, share), begun, exposure in zip(
                _KINDS, self._begun, self._exposure, strict=True
            )
        ]

    def _ends(self, tick: int) -> list[float]:
        """For each kind, the chance that an outage has ended by `tick`."""
        gap = max(tick - self.tick, 0)
        return [1 - (1 - 1 / length) ** gap for length, _ in _KINDS]

    def _predict(self, tick: int) -> list[float]:
        """The belief at `tick`."""
        ended = self._ends(tick)
        lasting = [down * (1 - end) for down, end in zip(self.belief, ended, strict=True)]
        odds = [
            length * end * rate
            for (length, _), end, rate in zip(_KINDS, ended, self._rates(), strict=True)
        ]
        free = (1 - sum(lasting)) / (1 + sum(odds))
        return [old + free * new for old, new in zip(lasting, odds, strict=True)]

    def failed(self, tick: int, otherwise: float) -> None:
        """Take a failure that had the chance `otherwise` if up."""
        if not self.failing:
            self._expose(self._ends(tick), 1)
        self.suspect(tick, otherwise)

    def suspect(self, tick: int, otherwise: float) -> None:
        """The same, but with nothing learned of how often outages begin."""
        belief = self._predict(tick)
        down = sum(belief)
        scale = (1 - 1e-9) / (down + (1 - down) * otherwise + 1e-300)
        self.belief = [share * scale for share in belief]
        self.tick, self.failing = max(tick, self.tick), True

    def answered(self, tick: int, times: int = 1) -> None:
        """Take answers, evenly spread up to `tick`."""
        ended = self._ends(self.tick + max(tick - self.tick, 0) // times)
        if self.failing:
            over = [down * end for down, end in zip(self.belief, ended, strict=True)]
            total = sum(over) + 1 - sum(self.belief)
            for k, share in enumerate(over):
                self._begun[k] += share / total
        else:
            self._expose(ended, times)
        self.belief = [0.0] * len(_KINDS)
        self.tick = self.up_at = max(tick, self.tick)
        self.failing = False

    def _expose(self, ended: list[float], times: int) -> None:
        fade = 1 / (1 + times / _MEMORY_ATTEMPTS)
        for k, (length, _) in enumerate(_KINDS):
            self._exposure[k] = self._exposure[k] * fade + times * length * ended[k]
            self._begun[k] *= fade

    def condemn(self) -> None:
        """There is no more doubt that the failures so far are an outage."""
        scale = 0.999 / (sum(self.belief) + 1e-300)
        self.belief = [share * scale for share in self.belief]

    def assume_up(self) -> None:
        self.belief = [0.0] * len(_KINDS)

    def assume_down(self, tick: int, chance: float) -> None:
        self.belief = [0.0] * (len(_KINDS) - 1) + [chance]
        self.tick, self.failing = tick, True
