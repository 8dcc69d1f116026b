"""The most that a resource may be sent, as its user states it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from seqaccess.model.options import Duration, Options, validate
from seqaccess.model.units import format_amount, format_period

Unit = Literal["attempts", "cost"]
_LONGEST_PERIOD_SECONDS = 3660 * 86400


class Cap(NamedTuple):
    unit: Unit
    amount: float
    per: float  # seconds

    def __str__(self) -> str:
        return f"{format_amount(self.amount)} {self.terms}"

    @property
    def terms(self) -> str:
        return f"{'in ' * (self.unit == 'cost')}{self.unit} per {format_period(self.per)}"


@dataclass(frozen=True, slots=True)
class Budget:
    """All its caps hold at once. Spending is kept under `account`, or else the resource's name."""

    caps: tuple[Cap, ...]
    account: str | None = None

    def shared_as(self, account: str) -> Budget:
        """Resources with the same account spend from one budget."""
        return replace(self, account=self.account or account)


class CapOptions(Options):
    cost: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="The most that it may cost in any period."
    )
    attempts: int | None = Field(
        None, ge=1, le=10**18, description="The most attempts that it may get in any period."
    )
    per: Duration = Field(description='The period, such as "1h" or "30d".')

    @pydantic.field_validator("cost", "attempts", mode="before")
    @classmethod
    def _refuse_boolean(cls, amount: object) -> object:
        if isinstance(amount, bool):
            raise ValueError("should be a number, not true or false")
        return amount

    @pydantic.field_validator("per", mode="before")
    @classmethod
    def _refuse_months(cls, per: object) -> object:
        if isinstance(per, str) and per.rstrip().endswith("M"):
            raise ValueError(f'{per!r} is ambiguous; write "1m" for a minute, or "31d" for a month')
        return per

    @pydantic.model_validator(mode="after")
    def _is_one_cap(self) -> Self:
        if (self.cost is None) == (self.attempts is None):
            raise ValueError("give either cost or attempts; for both, write a list of two tables")
        if not 0.001 <= self.per <= _LONGEST_PERIOD_SECONDS:
            raise ValueError("per should be between a millisecond and ten years")
        return self

    @property
    def cap(self) -> Cap:
        if self.cost is None:
            return Cap("attempts", self.attempts or 0, self.per)
        return Cap("cost", self.cost, self.per)


def _as_list(budget: object) -> object:
    if isinstance(budget, Mapping):
        return [CapOptions.model_validate(budget)]
    if isinstance(budget, list | tuple) and all(isinstance(one, Mapping) for one in budget):
        return budget
    raise ValueError('should be a table such as { cost = 50, per = "1h" }, or a list of them')


def _all_different(options: list[CapOptions]) -> list[CapOptions]:
    terms = [one.cap.terms for one in options]
    if twice := [one for one in terms if terms.count(one) > 1]:
        raise ValueError(f"it has two amounts {twice[0].replace('attempts', 'of attempts')}")
    return options


BudgetOptions = Annotated[
    list[CapOptions],
    AfterValidator(_all_different),
    BeforeValidator(_as_list, json_schema_input_type=CapOptions | list[CapOptions]),
]


class _Argument(Options):
    budget: BudgetOptions


def budget_of(given: object, where: str) -> Budget | None:
    if given is None or isinstance(given, Budget):
        return given
    caps = tuple(one.cap for one in validate(_Argument, {"budget": given}, where).budget)
    return Budget(caps) if caps else None
