"""Whether a resource's budget has room for an attempt, as far as this agent knows."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

from seqaccess.model.budget import Cap
from seqaccess.model.explanation import BudgetLeft
from seqaccess.safeguards.spending import UNITS_A_COST, Spending, in_units

RETRY_SECONDS = 1.0  # while what has been spent can't be known
_LEAST_WAIT_SECONDS = 1e-6  # a date has too few digits for less
_ROUNDING = 10**10  # three prices of 2/3 fit a budget of 2


class Balance:
    """One account's. The policy reads it, and only the account changes it."""

    def __init__(self) -> None:
        self.spending = Spending()
        self.offset = 0.0  # how far the account's clock is ahead of the agent's
        self.problem: str | None = None  # why it can't be known now. Then nothing may be spent

    def room(self, cap: Cap, now: float) -> int:
        return _most(cap) - self.spending.used(cap.unit, cap.per, now + self.offset)

    def wait(self, caps: Iterable[Cap], price: float, now: float) -> float:
        """The seconds until an attempt fits: 0 if it does now, and infinite if it never will."""
        seconds, date = 0.0, now + self.offset
        for cap in caps:
            need = in_units(price) if cap.unit == "cost" else 1
            if self.spending.at_most(cap.unit, cap.per) + need <= _most(cap):
                continue
            if (lacking := need - self.room(cap, now)) > 0:
                if need > _most(cap):
                    return math.inf
                freed_at = self.spending.freed_at(cap.unit, cap.per, lacking, date)
                seconds = max(seconds, min(freed_at - date, cap.per), _LEAST_WAIT_SECONDS)
        return seconds

    def left(self, cap: Cap, now: float) -> BudgetLeft:
        if self.problem:
            return BudgetLeft(*cap, None)
        used = self.spending.used(cap.unit, cap.per, now + self.offset)
        if cap.unit == "cost":
            return BudgetLeft(*cap, max(in_units(cap.amount) - used, 0) / UNITS_A_COST)
        return BudgetLeft(*cap, max(cap.amount - used, 0))


@functools.lru_cache(maxsize=1024)
def _most(cap: Cap) -> int:
    if cap.unit == "attempts":
        return int(cap.amount)
    units = in_units(cap.amount)
    return units + units // _ROUNDING
