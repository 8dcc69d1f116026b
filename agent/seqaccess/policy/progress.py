"""How far one request has come, and the three things that it can be told to do next."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from seqaccess.model.outcome import Reason, Result, Skip
from seqaccess.planning.request_plan import Choice, RequestPlan
from seqaccess.safeguards.guard import Guard

Guards = Mapping[str, Guard]
Skips = Mapping[str, Skip]
NOBODY: frozenset[str] = frozenset()
_FRESH = 1 / 8  # of its time
_GROUP_LIKELY = 2 / 3  # of a member's errors and silences are its whole group's


@dataclass(slots=True)
class Start:
    """Times are in seconds from now."""

    choice: Choice
    reason: Reason
    cutoff: float  # when it is given up
    review_after: float  # when to see whether its resource has gone down meanwhile
    hedge_after: float  # when another may start beside it, for a token
    next_after: float  # and when that is free, since it would have been cut by then
    skipped: Skips


class Wait(NamedTuple):
    until: float
    woken_by: tuple[str, ...]  # an attempt that ends at one of these may make room sooner
    skipped: Skips
    retry_after: float | None = None


class Stop(NamedTuple):
    status: Literal["exhausted", "declined"]
    skipped: Skips
    retry_after: float | None = None


class Progress:
    """Only the request itself changes it, through `begun` and `ended`."""

    in_flight = 0
    hedge_at = next_at = math.inf  # as in Start, for its latest attempt
    latest = ""  # the resource of that attempt
    silences = 0
    probed = has_missed = False
    forwarded = False  # it came from another agent
    failed_groups = NOBODY
    lenders = NOBODY  # resources where an attempt waits for this request, which may use its place
    hinted_costs: Mapping[str, float] = {}
    # The budgets that it has asked for an attempt's price, and whether each has granted it in time.
    reserved: Mapping[str, bool] = {}
    full_probes: Collection[str] = NOBODY  # resources that are due one
    _left: tuple[object, dict[str, Choice]] = (None, {})

    def __init__(
        self,
        plan: RequestPlan,
        number: int,
        began: float,
        deadline: float,
        write: bool = False,
        idempotent: bool = True,
        barred: frozenset[str] = NOBODY,
        prefer: str | None = None,
    ) -> None:
        """`number` counts the agent's requests. `barred` resources are never asked."""
        self.plan, self.number, self.deadline = plan, number, deadline
        self.began, self.fresh_until = began, began + _FRESH * (deadline - began)
        self.write, self.idempotent, self.barred, self.prefer = write, idempotent, barred, prefer
        self.lanes = plan.settings.max_parallel if idempotent else 1
        self.attempts: dict[str, int] = {}
        self.failed_at: dict[str, tuple[float, Result]] = {}  # of those that may be tried again

    def choices(self, left: float) -> Mapping[str, Choice]:
        """The plan's, without the resources that it has done with."""
        spare = self.lanes - 1 - self.in_flight
        choices = self.plan.choices(left, spare if spare > 0 else 0)
        if not (self.attempts or self.barred):
            return choices
        if self._left[0] is not choices:  # kept, so that a long line-up takes linear time
            self._left = choices, {n: choice for n, choice in choices.items() if self.may_ask(n)}
        return self._left[1]

    def price(self, name: str) -> float:
        """What a budget must have left for an attempt. The plan has a hinted cost only rounded."""
        plan, hinted = self.plan, self.hinted_costs.get(name)
        if hinted is None:
            return plan.price(name)
        return max(hinted, plan.candidates[name].forecast.cost or 0.0)

    def may_ask(self, name: str) -> bool:
        return name in self.failed_at or not (name in self.attempts or name in self.barred)

    def begun(self, start: Start, now: float) -> None:
        name = self.latest = start.choice.resource
        self.attempts[name] = self.attempts.get(name, 0) + 1
        self.in_flight += 1
        self.probed |= start.reason == "probe"
        self.hedge_at, self.next_at = now + start.hedge_after, now + start.next_after
        if self.failed_at:
            self.failed_at.pop(name, None)
        if self._left[0]:
            self._left[1].pop(name, None)

    def ended(self, name: str, result: Result, now: float, *, again: bool = False) -> None:
        """Take an attempt that did not serve it. `again` if another there could go better."""
        plan = self.plan
        self.in_flight -= 1
        if name == self.latest and plan.settings.safeguards:
            self.hedge_at = self.next_at = now
        if result != "timeout":
            self.fresh_until = now + _FRESH * (self.deadline - now)
        if result == "miss":
            self.has_missed = True
            return
        self.silences += result == "timeout"
        resource = plan.resources[name]
        if again and self.attempts[name] < resource.max_attempts and plan.settings.safeguards:
            self.failed_at[name], self._left = (now, result), (None, {})
        if resource.group and name in plan.candidates:
            forecast = plan.candidates[name].forecast
            if forecast.group_down > _GROUP_LIKELY * (1 - forecast.hit - forecast.miss):
                self.failed_groups |= {resource.group}
