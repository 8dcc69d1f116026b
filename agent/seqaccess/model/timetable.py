"""Planning for a live agent, where delays are random and a miss may be silence.

Time is counted in STEPS equal steps of the horizon. A timetable fixes an order of resources and
says, for each position and each amount of time left, whether to try and for how long. It is kept
between requests and read with the time that is really left.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from seqaccess.model.forecast import Prospect
from seqaccess.model.planner import Floats, Planner

STEPS = 48
# The waits to choose from, in steps: finer at the short end, for resources far quicker than that.
WAITS: Floats = np.unique(
    np.concatenate([np.arange(STEPS + 1.0), 2.0 ** np.arange(-6, 0), [0.75, 1.5, 2.5, 3.5]])
)
ROWS = np.arange(STEPS + 1)
WHOLE = np.searchsorted(WAITS, ROWS)  # for each row, the wait that takes all the time left
SKIP = 0  # the wait of no length
SPANS = np.diff(WAITS, prepend=0.0) / STEPS  # from each wait back to the last, in horizons

_LEFT = np.maximum(ROWS[:, None] - WAITS, 0.0)
_BETWEEN = np.flatnonzero(WAITS % 1)
_BELOW = _LEFT.astype(np.intp)
_ABOVE = np.minimum(_BELOW[:, _BETWEEN] + 1, STEPS)
_SHARE = (_LEFT - _BELOW)[:, _BETWEEN]


def after_each_wait(values: Floats) -> Floats:
    """From a value for each row, that value after each wait: [row, wait]."""
    later: Floats = values[_BELOW]
    below = later[:, _BETWEEN]
    later[:, _BETWEEN] = below + (values[_ABOVE] - below) * _SHARE
    return later


@dataclass(frozen=True, slots=True, eq=False)
class Outlook:
    """The candidates for a request. Costs are in rewards: a failure loses 1."""

    horizon: float  # in seconds
    hit: Floats  # [candidate, wait]: the chance of a hit within the wait, as the first attempt
    hope: Floats  # the same, raised by what the attempt may teach
    later_hit: Floats  # the same once another resource has failed
    refusal: Floats  # the chance of a miss or an error within the wait
    later_refusal: Floats
    cost: Floats
    longest: NDArray[np.intp]  # the longest wait that each candidate allows
    shortest: int  # the shortest wait for any
    time_price: Floats  # of waiting for each candidate through the whole horizon
    prospects: Sequence[Sequence[Prospect]]  # for each candidate, as the first attempt
    unproven: frozenset[int] = frozenset()  # candidates whose delay is a pure guess
    little_known: frozenset[int] = frozenset()  # tried only a few times in this context
    patient: bool = True  # time is free, but for a token price that breaks ties
    max_parallel: int = 1
    groups: tuple[str | None, ...] = ()
    group_down: tuple[float, ...] = ()  # for each candidate; its chances allow for this already

    def __len__(self) -> int:
        return len(self.cost)

    def time_taken(self, hit: Floats, refusal: Floats) -> Floats:
        """[candidate, wait]: the share of the horizon that an attempt is expected to use."""
        return ((1 - hit - refusal) * SPANS).cumsum(axis=1)

    def promise(self, loss: Floats) -> Floats:
        """For each candidate, a guess at its score if it went before a plan with this loss."""
        refusal = self.refusal * (1 - self.hope[:, -1:]) / (1 + 1e-12 - self.hit[:, -1:])
        losses = (1 - self.hope - refusal) * np.interp(STEPS - WAITS, ROWS, loss)
        losses += refusal * loss[STEPS] + self.time_price[:, None] * self.time_taken(
            self.hope, refusal
        )
        losses[np.arange(len(WAITS)) > self.longest[:, None]] = np.inf
        promise: Floats = self.cost + losses[:, SKIP + 1 :].min(axis=1)
        return promise

    def chances(self, order: Sequence[int], position: int) -> tuple[Floats, Floats]:
        """Those of a hit and of a refusal at this position, the earlier ones having failed."""
        candidate = order[position]
        if not position:
            return self.hit[candidate], self.refusal[candidate]
        doubt = self.doubt(candidate, order[:position])
        return self.later_hit[candidate] * doubt, self.later_refusal[candidate]

    def doubt(self, candidate: int, failed: Sequence[int]) -> float:
        """How a candidate's chance shrinks when others in its group have not answered."""
        down = self.group_down[candidate] if self.group_down else 0.0
        if not 0 < down < 1:
            return 1.0
        if_up = 1.0
        for other in failed:
            if self.groups[other] == self.groups[candidate]:
                if_up *= max(1 - float(self.later_hit[other, -1]) / (1 - down), 1e-3)
        return if_up / (down + (1 - down) * if_up)


@dataclass(frozen=True, slots=True, eq=False)
class Timetable:
    """`wait` and `keep` are [spare, position, row]; `spare` more attempts may overlap."""

    order: tuple[int, ...]  # of candidates
    wait: NDArray[np.intp]  # an index into WAITS, or SKIP: how long before the next is started
    keep: NDArray[np.bool_]  # whether the attempt then stays in flight until the deadline
    loss: Floats  # [row]: what the planner expects
    score: Floats  # [row]: the same, lowered by what the first attempt may teach


class LivePlanner(Planner):
    """A planner that can also use whole distributions."""

    # Whether its order is by increasing cost over chance when time is ample. The agent then works
    # that out itself, and uses it too for a request that has no timetable yet.
    ranks_by_cost: ClassVar[bool] = False

    @abstractmethod
    def schedule(self, outlook: Outlook) -> Timetable:
        """Called on the event loop, with a bounded number of candidates: be quick."""
