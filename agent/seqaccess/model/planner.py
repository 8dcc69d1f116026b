"""The paper's problem, and the interface of the planners that solve it.

Resource i succeeds with chance p[i], costs c[i] and takes d[i]. With q = 1 - p and costs counted
in rewards, trying 1, 2, ... n in turn has the loss V = c1 + q1 (c2 + q2 (... + qn)). A planner
looks for the order with the least loss whose delays add up to at most the deadline.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from seqaccess.model.options import Configurable

Floats = NDArray[np.float64]

# Figures this close, relatively, are equal: 0.1 + 0.2 fits in 0.3; 1 µs over a day is late.
TOLERANCE = 1e-12


# This and Proposal live for one call, and freezing them would add a tenth to a small plan's time.
@dataclass(slots=True)
class Problem:
    """What `plan()` hands a planner, already checked. The columns have an entry a row."""

    p: tuple[float, ...]  # a member's is already times its group's chance of being up
    cost: tuple[float, ...]  # in rewards: a success is worth 1
    delay: tuple[float, ...]
    deadline: float
    groups: tuple[int | None, ...] = ()  # each row's place in `group_up`; empty without groups
    group_up: tuple[float, ...] = ()
    max_parallel: int = 1

    def __len__(self) -> int:
        return len(self.p)

    @property
    def time_limit(self) -> float:
        """The deadline, with room for the rounding in a sum of delays. Compare sums with this."""
        return self.deadline * (1 + TOLERANCE)

    @property
    def is_basic(self) -> bool:
        """Whether resources are independent and tried one at a time, as the paper has them."""
        return not self.groups and self.max_parallel == 1

    def chances(self, order: Iterable[int]) -> list[float]:
        """Each row's chance of success, given that all before it in `order` failed."""
        if not self.groups:
            return [self.p[row] for row in order]
        chances = []
        up = list(self.group_up)
        for row in order:
            p = self.p[row]
            if (group := self.groups[row]) is not None:
                p = p / self.group_up[group] * up[group]
                up[group] = (up[group] - p) / (1 - p) if p < 1 else 0.0  # Bayes' rule
            chances.append(p)
        return chances

    def merged(self, rounds: Sequence[Sequence[int]]) -> list[tuple[float, float, float]]:
        """Each round's (p, c, d), given that those before it failed.

        A round acts as one resource: all its members are paid for, any of them may succeed, and
        it lasts as long as the slowest.
        """
        chances = iter(self.chances([row for members in rounds for row in members]))
        merged = []
        for members in rounds:
            p = c = d = 0.0
            for row in members:
                p += (1.0 - p) * next(chances)
                c += self.cost[row]
                if self.delay[row] > d:
                    d = self.delay[row]
            merged.append((p, c, d))
        return merged

    def until_deadline(self, order: Iterable[int]) -> list[list[int]]:
        """`order` in full rounds, up to the first resource that doesn't fit."""
        rounds: list[list[int]] = []
        start = end = 0.0
        delays, limit = self.delay, self.time_limit
        for row in order:
            if opens_round := not rounds or len(rounds[-1]) == self.max_parallel:
                start = end
            end = max(end, start + delays[row])
            if end > limit:
                break
            if opens_round:
                rounds.append([])
            rounds[-1].append(row)
        return rounds


# Rows in the order to try them. A sequence in place of a row is a round: they start together.
Order = Iterable[int | Sequence[int]]


@dataclass(slots=True)
class Proposal:
    """A planner's order, with what it can prove about it."""

    order: Order
    gap: float | None = None  # at most this much loss above the optimum's; 0 when optimal
    overrun: float = 0.0  # the share of the deadline by which the user let it run over


@dataclass(frozen=True, slots=True)
class Plan:
    """What to try and what to expect. `utility`, `cost` and `gap` are in the unit of the reward."""

    order: tuple[int, ...]  # row numbers, from 0
    utility: float  # reward * success - cost
    delay: float  # the time it takes if every resource fails
    gap: float  # a proven bound on the utility left behind; 0 when optimal
    success: float
    cost: float  # expected
    rounds: tuple[tuple[int, ...], ...]  # `order`, split into the rows that start together


class Planner(Configurable, ABC):
    """Chooses which resources to try, and in what order."""

    # False for a plain list: a live agent then leaves no resource out because of an estimate.
    uses_estimates: ClassVar[bool] = True
    # False if the same problem may get another answer: a live agent then keeps no plan.
    repeatable: ClassVar[bool] = True
    # Unless this is set, a gap counts only for a basic problem, and plan() works out its own.
    knows_groups_and_rounds: ClassVar[bool] = False

    @abstractmethod
    def solve(self, problem: Problem) -> Order | Proposal:
        """An order that fits the deadline, with no row twice. `plan()` checks and scores it."""
