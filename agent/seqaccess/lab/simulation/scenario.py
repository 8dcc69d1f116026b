"""The scenario file: what is asked for, and how each resource behaves."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from seqaccess.config.toml import read_toml
from seqaccess.model.errors import suggest
from seqaccess.model.options import ConfigPath, Duration, Options, parse_duration, validate

VERSION = 1
MAX_REPLIES = 2_000_000  # requests times resources: all are held in memory
MAX_SECONDS = 1e7  # a float clock is too coarse for the event loop much beyond this

Chance = Annotated[float, Field(ge=0, le=1)]
Moment = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(parse_duration)]
Index = Annotated[int, Field(ge=0)]
Failure = Literal["silence", "error"]


class Behaviour(Options):
    """Each figure is one for all requests, or a table by context. What is left out stays."""

    silence: dict[str, Chance] | None = None  # of all attempts
    error: dict[str, Chance] | None = None  # of those that are not silent
    hit: dict[str, Chance] | None = None  # of those that get an answer
    delay: dict[str, Duration] | None = None  # the median

    @field_validator("silence", "error", "hit", "delay", mode="before")
    @classmethod
    def _as_table(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"*": value}


class Change(Behaviour):
    at: Moment


class Outage(Options):
    start: Moment
    end: Duration
    failure: Failure = "silence"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must come after start")
        return self


class Cache(Options):
    size: int = Field(ge=1)
    share: Chance = 1.0
    placement: Literal["request", "key"] = "request"
    refresh: Duration | None = None  # without it there is no summary
    false_positive_rate: float = Field(0.01, ge=0, lt=1)


class Replay(Options):
    """One pair of hosts in a trace, a measurement every `step`, starting over at the end."""

    trace: ConfigPath
    source: Index
    target: Index
    step: Duration
    start: Index = 0


class ResourceModel(Behaviour):
    cost: float = Field(1.0, ge=0, allow_inf_nan=False)
    spread: float | None = Field(None, ge=0, le=10)
    silent_miss: bool = False
    group: str | None = None
    changes: tuple[Change, ...] = ()
    outages: tuple[Outage, ...] = ()
    cache: Cache | None = None
    round_trips: Replay | None = None
    link: Replay | None = None

    @model_validator(mode="after")
    def _one_source_of_delay(self) -> Self:
        if self.round_trips is None and self.delay is None:
            raise ValueError('needs a delay, such as delay = "20ms", or round_trips')
        if self.round_trips and any(part.delay for part in (self, *self.changes)):
            raise ValueError("round_trips gives the delays, so leave delay out")
        return self


class Group(Options):
    """Its members fail together. The lengths of its spells are exponential, with these means."""

    up: Duration | None = None
    down: Duration | None = None
    failure: Failure = "silence"
    declared: bool = True

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.up is None) != (self.down is None):
            raise ValueError("give both up and down, or neither for a group that never fails")
        return self


class Keys(Options):
    count: int = Field(10_000, ge=1, le=10_000_000)
    skew: float = Field(0.9, ge=0, le=10)
    trace: ConfigPath | None = None
    start: Index = 0
    warm_up: int = Field(0, ge=0, le=1_000_000)


class Scenario(Options):
    version: int = VERSION
    timeout: Duration
    reward: float | None = Field(None, gt=0, allow_inf_nan=False)
    planner: str | dict[str, Any] = "auto"
    max_parallel: int = Field(1, ge=1)
    requests: int = Field(5000, ge=1)
    interval: Duration = 0.1
    seed: Index = 0
    contexts: tuple[Annotated[str, Field(coerce_numbers_to_str=True)], ...] = ()
    keys: Keys = Field(default_factory=Keys)
    groups: dict[str, Group] = Field(default_factory=dict)
    resources: dict[Annotated[str, Field(min_length=1)], ResourceModel] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("version", VERSION) != VERSION:
            raise ValueError(
                f"version {data['version']!r} is unknown to this seqaccess, which reads {VERSION}"
            )
        return data

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.requests * len(self.resources) > MAX_REPLIES:
            most = MAX_REPLIES // len(self.resources)
            raise ValueError(f"requests: at most {most:,} with this many resources")
        if self.requests * self.interval + self.timeout > MAX_SECONDS:
            raise ValueError(f"the run must last under {MAX_SECONDS / 86400:.0f} days")
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        for name, resource in self.resources.items():
            where = f"resources.{name}"
            if resource.group is not None and resource.group not in self.groups:
                raise ValueError(f"{where}.group: there is no [groups.{resource.group}] table")
            if resource.link and not self.contexts:
                raise ValueError(f"{where}.link: list the radio channels to use as contexts")
            for figure in Behaviour.model_fields:
                for part in (resource, *resource.changes):
                    for context in getattr(part, figure) or ():
                        if context != "*" and context not in self.contexts:
                            advice = suggest(context, self.contexts)
                            raise ValueError(
                                f"{where}.{figure}: {context!r} is not in contexts; {advice}"
                            )
            delay = resource.delay
            if delay is not None and "*" not in delay and not {*delay} >= {*self.contexts} > set():
                raise ValueError(f'{where}.delay: give one for each context, or for "*"')
        return self


def load_scenario(path: Path, **overrides: object) -> Scenario:
    return validate(Scenario, read_toml(path) | overrides, str(path), path.parent)
