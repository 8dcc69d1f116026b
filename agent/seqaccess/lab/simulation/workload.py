"""The part of a scenario that says what is asked for, and of which agents."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from seqaccess.config.settings import Amount, Choice, Count, Delay, Fraction
from seqaccess.lab.simulation.contestants import AGENT, Contestant, Plugins
from seqaccess.model.errors import InputError
from seqaccess.model.options import ConfigPath, Duration, Options, config_folder

VERSION = 3  # each has only added keys to the one before
MAX_SECONDS = 1e7  # a float clock is too coarse for the event loop much beyond this

Index = Annotated[int, Field(ge=0)]
Positive = Annotated[Amount, Field(gt=0)]
Label = Annotated[str, Field(coerce_numbers_to_str=True)]


class Slow(Options):
    """A `share` of the answers take `factor` times as long."""

    share: Fraction
    factor: Annotated[Positive, Field(le=1e6)]


class Keys(Options):
    count: int = Field(default=10_000, ge=1, le=10_000_000)
    skew: float = Field(default=0.9, ge=0, le=10)
    trace: ConfigPath | None = None
    key_field: tuple[Index | str, ...] = ()  # in the trace: names, or numbers of columns
    time_field: Index | str | None = None
    start: Index = 0
    warm_up: int = Field(default=0, ge=0, le=1_000_000)
    speed: Positive = 1.0
    absent: Fraction = 0.0
    slow: Slow | None = None

    @field_validator("key_field", mode="before")
    @classmethod
    def _one_or_several(cls, fields: object) -> object:
        return fields if isinstance(fields, list | tuple) else [fields]

    @model_validator(mode="after")
    def _fields_need_a_trace(self) -> Self:
        if not self.trace and (self.key_field or self.time_field is not None):
            raise ValueError("key_field and time_field say how to read a trace, and there is none")
        return self


class Phase(Options):
    """How the traffic changes from `at` on. What is left out stays."""

    at: Delay
    interval: Duration | None = None
    absent: Fraction | None = None


class Workload(Contestant):
    version: int = VERSION
    timeout: Duration
    reward: float | None = Field(None, gt=0, allow_inf_nan=False)
    penalty: Amount = 0.0
    time_cost: Amount = 0.0
    plugins: tuple[str, ...] = ()
    observers: tuple[Choice, ...] = ()
    log: ConfigPath | None = None
    contestants: dict[Annotated[str, Field(min_length=1)], Contestant] = Field(default_factory=dict)
    requests: Count = 5000
    interval: Duration = 0.1
    arrivals: Literal["regular", "random"] = "regular"
    phases: tuple[Phase, ...] = ()
    seed: Index = 0
    keys: Keys = Field(default_factory=Keys)
    sweep: dict[str, Any] = Field(default_factory=dict)  # `simulate` plays each of its points
    _folder: Path = PrivateAttr(Path())

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        if isinstance(data, dict) and str(data.get("version", VERSION)) not in ("1", "2", "3"):
            raise ValueError(
                f"version {data['version']!r} is unknown to this seqaccess, which reads 1 to 3"
            )
        return data

    @model_validator(mode="after")
    def _can_be_run(self, info: ValidationInfo) -> Self:
        self._folder = config_folder(info).absolute()
        for name in (AGENT, *self.contestants):
            try:
                self.settings(contestant=name)
            except ValueError as error:
                place = "" if name == AGENT else f"contestants.{name}: "
                raise ValueError(f"{place}{error}") from None
        return self

    def seconds_at(self, counts: ArrayLike) -> NDArray[np.float64]:
        """The time by which each of these numbers of requests is due."""
        counts = np.asarray(counts, dtype=float)
        seconds = counts * self.interval
        since, before, interval = 0.0, 0.0, self.interval
        for phase in sorted(self.phases, key=lambda phase: phase.at):
            before += (phase.at - since) / interval
            since, interval = phase.at, phase.interval or interval
            seconds = np.where(counts >= before, since + (counts - before) * interval, seconds)
        return np.asarray(seconds)

    def settings(self, agent: int = 0, contestant: str = AGENT) -> dict[str, Any]:
        """The keywords of one of a contestant's Agents. What is left out keeps its default."""
        plugins = Plugins(self._folder, self.plugins)
        settings = self.model_dump(include={"timeout", "reward", "penalty", "time_cost"})
        settings["seed"] = self.seed + agent * 2**32
        if contestant == AGENT:
            settings["observers"] = [plugins.make("observer", one) for one in self.observers]
            return settings | plugins.keywords(self)
        changes = self.contestants[contestant].model_dump(exclude_unset=True)
        return settings | plugins.keywords(self.model_copy(update=changes))

    def agent_names(self, beside: Iterable[str]) -> list[str]:
        """The scenario's own first. `beside` are the names of the baselines."""
        if taken := self.contestants.keys() & {AGENT, *beside}:
            raise InputError(f"contestants: the name {min(taken)!r} is taken; choose another")
        return [AGENT, *self.contestants]

    def inputs(self) -> list[Path]:
        """The files that a run reads."""
        return [self.keys.trace] if self.keys.trace else []

    def with_contestants(self, names: tuple[str, ...]) -> Self:
        """And one more for each name, which is that of a planner or an estimator."""
        plugins, added = Plugins(self._folder, self.plugins), {}
        for name in names:
            role = "estimator" if plugins.is_estimator(name) else "planner"
            added[name] = Contestant.model_validate({role: name})
            plugins.keywords(added[name])
        return self.model_copy(update={"contestants": self.contestants | added})
