"""The keys of a config file that belong to no plugin."""

from __future__ import annotations

import os
from typing import Annotated, Any, Literal

import pydantic
from pydantic import BeforeValidator, Field

from seqaccess.model.budget import BudgetOptions
from seqaccess.model.messages import HOP_LIMIT
from seqaccess.model.options import ConfigPath, Duration, Options, config_folder, parse_duration
from seqaccess.model.resource import Charge


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _as_table(choice: object) -> object:
    if isinstance(choice, str):
        return {"name": choice}
    if isinstance(choice, dict) and isinstance(choice.get("name"), str):
        return choice
    raise ValueError('should be a name, or a table such as { name = "...", option = 1 }')


_Number = BeforeValidator(_refuse_boolean)
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), _Number]
Fraction = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False), _Number]
Count = Annotated[int, Field(ge=1), _Number]
Delay = Annotated[
    float,
    Field(ge=0, allow_inf_nan=False),
    BeforeValidator(parse_duration, json_schema_input_type=float | str),
]
# A plugin's name beside its options.
Choice = Annotated[dict[str, Any], BeforeValidator(_as_table)]


class ResourceSettings(Options):
    """The keys that every resource has. Its other keys are its adapter's options."""

    adapter: str = Field(description="An adapter's name, or module:attribute.")
    cost: Amount = Field(1.0, description="What each attempt costs, in a unit of your choice.")
    charge: Charge = Field("attempts", description="What `cost` is paid for.")
    cost_per_byte: Amount = Field(0.0, description="What each byte of a value costs on top.")
    budget: BudgetOptions = Field(
        [], description='The most that it may be sent, such as { cost = 50, per = "1h" }.'
    )
    p: Fraction | None = Field(None, description="The chance of a hit, until it is learned.")
    delay: Delay | None = Field(None, description="The time to an answer, until it is learned.")
    attempt_timeout: Duration | None = Field(None, description="The longest any attempt may take.")
    summary: dict[str, Any] | None = Field(
        None, description="A summary of what the resource holds: its format and options."
    )
    group: str | None = Field(
        None, min_length=1, description="Resources in one group share a cause of failure."
    )
    max_in_flight: Count | None = Field(None, description="The most attempts it gets at once.")
    max_attempts: Count = Field(
        1, description="How often one request may try it, after an error or a silence."
    )
    last_resort: bool = Field(False, description="It is asked before a request gives up.")
    authoritative: bool = Field(False, description="Its miss means that the key does not exist.")
    check: str | None = Field(
        None, description="A function of (request, hit) that judges each hit, as module:attribute."
    )
    enabled: bool = Field(True, description="If false it gets no attempts, and its estimates stay.")
    discover: Literal["dns"] | None = Field(
        None, description="Each address of its host is a resource of its own."
    )


class Settings(Options):
    """A seqaccess config."""

    timeout: Duration = Field(1.0, description="How long a request may take.")
    stall_timeout: Duration | None = Field(
        None, description="The longest silence within a stream, also before its first event."
    )
    reward: Annotated[float, Field(gt=0, allow_inf_nan=False), _Number] | None = Field(
        None, description="What a success is worth. Left out, 100 times the highest cost."
    )
    penalty: Amount = Field(0.0, description="What a failed request costs on top.")
    time_cost: Amount = Field(0.0, description="What a second of waiting costs.")
    planner: Choice = Field({"name": "auto"}, description="The planner, alone or with options.")
    estimator: str | None = Field(
        None, description='"learned", "stated", or your own estimator as module:attribute.'
    )
    safeguards: bool = Field(
        True, description="If false, the planner's order is followed to the letter."
    )
    seed: Annotated[int, _Number] | None = Field(None, description="Makes choices repeatable.")
    max_parallel: Count = Field(1, description="The most attempts in flight for one request.")
    overlap_budget: Amount = Field(
        0.25, description="The most overlapping attempts that may start, on average, per request."
    )
    coalesce: bool = Field(False, description="Concurrent reads of one key share their attempts.")
    name: str | None = Field(
        None, pattern=r"^[A-Za-z0-9_.-]{1,64}$", description="What other agents know this one by."
    )
    hop_limit: Annotated[Count, Field(le=255)] = Field(
        HOP_LIMIT, description="How many more agents a request may reach."
    )
    observers: list[Choice] = Field([], description="Observers, each alone or with options.")
    log: ConfigPath | None = Field(None, description="The file that outcomes are appended to.")
    state: str | None = Field(
        None, min_length=1, description="Where estimates are kept: a file or a redis:// URL."
    )
    plugins: list[str] = Field([], description="Modules with hooks, to load for this config.")
    resources: dict[str, dict[str, Any]] = Field({}, description="The resources, by name.")
    serve: dict[str, Any] = Field({}, description="Settings of the gateway, `seqaccess serve`.")

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        return []  # URLs and tables may hold secrets

    @pydantic.field_validator("resources", mode="before")
    @classmethod
    def _name_each_table(cls, resources: object) -> object:
        if not isinstance(resources, dict) or isinstance(resources.get("adapter"), str):
            raise ValueError("give each resource a table of its own, headed [resources.NAME]")
        return resources

    @pydantic.field_validator("state")
    @classmethod
    def _resolve_state(cls, state: str | None, info: pydantic.ValidationInfo) -> str | None:
        if state is None or state.startswith(("redis://", "rediss://")):
            return state
        if "://" in state:
            raise ValueError("should be a file, or a redis:// or rediss:// URL")
        return str(config_folder(info) / os.path.expanduser(state))
