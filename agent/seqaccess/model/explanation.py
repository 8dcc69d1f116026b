"""What the agent believes, and what it means to do about it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from seqaccess.model.budget import Cap, Unit
from seqaccess.model.units import format_amount


@dataclass(frozen=True, slots=True)
class Estimate:
    """One resource in one context. `p`, `miss`, `error` and `silence` add up to 1."""

    resource: str
    context: Hashable
    p: float
    p_low: float  # with p_high, a 90% interval
    p_high: float
    miss: float
    error: float
    silence: float
    cost: float
    delay: float  # the median time to a hit, in seconds
    delay_p95: float
    samples: int  # the attempts that this rests on
    down: float  # the chance that an outage is on now, the group's included
    group: str | None
    group_down: float

    def to_record(self) -> dict[str, Any]:
        record = {name: getattr(self, name) for name in self.__slots__}
        record["context"] = context_label(self.context)
        return record


@dataclass(frozen=True, slots=True)
class BudgetLeft:
    """One cap of a resource's budget. Attempts in flight count as spent."""

    unit: Unit
    amount: float
    per: float  # seconds
    left: float | None  # None while what has been spent can't be known

    def __str__(self) -> str:
        left = "an unknown part" if self.left is None else format_amount(self.left)
        return f"{left} of {Cap(self.unit, self.amount, self.per)}"


@dataclass(frozen=True, slots=True)
class Load:
    """What this agent is asking of one resource now, and what it has learned that it can take."""

    resource: str
    in_flight: int  # abandoned attempts included, while the resource may still be working on them
    capacity: int | None  # the attempts at once that it answers in time; None if none is known
    rate_limit: float | None  # attempts a second, if it has been seen to refuse more
    busy: bool  # it has no room now
    paused_for: float  # seconds left of a pause that it asked for
    throughput: float | None = None  # bytes a second, as seen in its latest large transfers
    down: bool = False  # its circuit is open, for reads or for writes
    budget: tuple[BudgetLeft, ...] = ()
    address_of: str | None = None  # if it was discovered: the resource whose budget it shares


@dataclass(frozen=True, slots=True)
class Step:
    """One planned attempt, timed as if each before it fails in its likeliest way."""

    resource: str
    start: float  # seconds after the request began
    timeout: float
    overlaps: bool  # it starts while an earlier attempt is still in flight
    reason: str = "planned"  # as an attempt's


@dataclass(frozen=True, slots=True)
class Explanation:
    """The plan for a request, the estimates behind it, and why each resource is in or out."""

    planner: str
    timeout: float
    reward: float
    steps: tuple[Step, ...]
    success: float  # the chance that the plan serves the request
    expected_cost: float
    estimates: tuple[Estimate, ...]
    reasons: Mapping[str, str]
    skipped: Mapping[str, str] = field(default_factory=dict)  # as an outcome's

    @property
    def order(self) -> tuple[str, ...]:
        return tuple(step.resource for step in self.steps)

    def to_record(self) -> dict[str, Any]:
        return {
            "planner": self.planner,
            "timeout": self.timeout,
            "reward": self.reward,
            "success": self.success,
            "expected_cost": self.expected_cost,
            "plan": [asdict(step) for step in self.steps],
            "estimates": [estimate.to_record() for estimate in self.estimates],
            "reasons": dict(self.reasons),
        }


def context_label(context: Hashable) -> str | None:
    """A context as text, for records and pages."""
    if isinstance(context, tuple):
        return ", ".join(map(str, context))
    return None if context is None else str(context)
