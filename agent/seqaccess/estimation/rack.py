"""What is known of a group: whether it is down, and whether its members fail together at all.

Each hypothesis says how much of the time goes in bursts of failure, how long they last, and whether
one strikes all the members or each by itself. Each is a two-state Markov chain, trusted as far as
it has predicted well. A group that is none is thereby found out, and then costs nothing.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seqaccess.estimation.bins import normalised
from seqaccess.estimation.streak import Streak
from seqaccess.model.planner import Floats

if TYPE_CHECKING:
    from seqaccess.estimation.track import Track

_BURSTS = list(itertools.product((0.005, 0.04, 0.1, 0.22), (0.8, 2.5, 8.0, 30.0, 200.0)))
# Together; apart; no bursts at all.
_SHARE, _LENGTH = np.array([*_BURSTS, *_BURSTS, (0.0, 1.0)]).T
_TOGETHER = np.arange(len(_SHARE)) < len(_BURSTS)
_FIRST_TRUST = np.array([*[0.35 / len(_BURSTS)] * 2 * len(_BURSTS), 0.3])
_ONSET = -_SHARE * np.expm1(-1 / _LENGTH)
_TIME_UP = (1 - _SHARE) / (_ONSET + 1e-9)
_SWITCH = 0.0003
_MEMORY_ATTEMPTS = 500.0
_SLACK = 3.0  # failures


class _Chains(NamedTuple):
    down: Floats = _SHARE  # by hypothesis
    tick: int = 0


class Bursts(NamedTuple):
    """As they bear on one member now."""

    down: float = 0.0
    shared: float = 0.0  # the part of that which is the whole group's
    onset: float = 0.0  # the chance that one begins with the next request
    over: float = 0.0  # the chance that one has ended unseen, times the requests since then
    apart: float = 0.0  # the chance that the members do not fail together
    down_if_apart: float = 0.0


class Rack:
    def __init__(self) -> None:
        self.members: list[Track] = []
        self.streak: Streak | None = None  # since any member last answered
        self._trust: Floats = _FIRST_TRUST
        self._shared = _Chains()
        self._own: dict[Track, _Chains] = {}
        # A member's own estimate may have taken in the bursts, so each hypothesis corrects it by
        # the failures that it leaves to the members, over those that they expected.
        self._left: Floats = np.zeros_like(_SHARE)
        self._expected: Floats = np.zeros_like(_SHARE)

    @property
    def tick(self) -> int:
        return self._shared.tick

    @property
    def is_out(self) -> bool:
        """Whether the whole group is in an outage, so that one probe will do for all."""
        if not (self.streak and self.streak.beyond_chance):
            return False
        return float(self._trust @ (self._shared.down * _TOGETHER)) > 0.5

    def remove(self, member: Track) -> None:
        self.members.remove(member)
        self._own.pop(member, None)

    def _predict(self, member: Track, tick: int) -> tuple[Floats, Floats, Floats]:
        """By hypothesis: the chance of down now and at the last look, and the requests between."""
        shared, own = self._shared, self._own.get(member) or _Chains()
        last = np.where(_TOGETHER, shared.down, own.down)
        idle = np.where(_TOGETHER, abs(tick - shared.tick), float(abs(tick - own.tick)))
        return _SHARE + (last - _SHARE) * np.exp(-idle / _LENGTH), last, idle

    def bursts(self, member: Track, tick: int) -> Bursts:
        now, last, idle = self._predict(member, tick)
        # A return is worth knowing of only until the next burst.
        over = np.maximum(last - now, 0.0) * np.minimum(idle, _TIME_UP)
        figures = np.array([now, now * _TOGETHER, _ONSET, over, ~_TOGETHER]) @ self._trust
        down, shared, onset, ended, apart = figures.tolist()
        return Bursts(down, shared, onset, ended, apart, (down - shared) / apart)

    def _odds(self, chance: float) -> Floats:
        """By hypothesis, the odds of a failure outside a burst, put at `chance` by the member."""
        chance = min(max(chance, 1e-4), 1 - 1e-4)
        odds: Floats = chance / (1 - chance) * (self._left + _SLACK) / (self._expected + _SLACK)
        return odds

    def answered(self, member: Track, tick: int, chance: float, times: int) -> None:
        """Take a run of answers, the last at `tick`, each of which had this chance of failing."""
        down, odds = self._predict(member, tick - times + 1)[0], self._odds(chance)
        fit = (1 - down) / (1 + odds) * ((1 - _ONSET) / (1 + odds)) ** (times - 1) + 1e-300
        self._count(member, tick, fit, 0 * down, chance, times, failed=False)

    def failed(self, member: Track, tick: int, chance: float, typical: float) -> None:
        """Take a failure, whose kind is `typical` times as likely in a burst as outside one."""
        down, odds = self._predict(member, tick)[0], self._odds(chance)
        fit = down * typical + (1 - down) * odds / (1 + odds)
        self._count(member, tick, fit, down * typical / fit, chance, 1, failed=True)

    def _count(
        self,
        member: Track,
        tick: int,
        fit: Floats,
        down: Floats,
        chance: float,
        times: int,
        *,
        failed: bool,
    ) -> None:
        self._trust = (1 - _SWITCH) * normalised(self._trust * fit) + _SWITCH * _FIRST_TRUST
        outside, fade = (1 - down) * (1 - chance) * times, 1 / (1 + times / _MEMORY_ATTEMPTS)
        self._left = self._left * fade + outside * failed
        self._expected = self._expected * fade + outside * chance
        if tick >= self._shared.tick:
            self._shared = _Chains(down, tick)
        if tick >= self._own.get(member, _Chains()).tick:
            self._own[member] = _Chains(down, tick)
