"""The scenario file: what is asked for, and how each resource behaves."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from seqaccess.config.settings import Amount, Count, Delay, Fraction
from seqaccess.config.toml import read_toml
from seqaccess.lab.simulation.contestants import AGENT, STATED
from seqaccess.lab.simulation.workload import Index, Label, Positive, Slow, Workload
from seqaccess.model.errors import InputError, suggest
from seqaccess.model.options import ConfigPath, Duration, Options, validate

MAX_REPLIES = 2_000_000  # requests times resources: all are held in memory
MAX_AGENTS = 1000

_Step = Annotated[Duration, Field(ge=1e-6)]
Failure = Literal["silence", "error", "pause"]


class Behaviour(Options):
    """Each figure is one for all requests, or a table by context. What is left out stays."""

    silence: dict[str, Fraction] | None = None  # of all attempts
    error: dict[str, Fraction] | None = None  # of those that are not silent
    hit: dict[str, Fraction] | None = None  # of those that get an answer
    delay: dict[str, Duration] | None = None  # the median

    @field_validator("silence", "error", "hit", "delay", mode="before")
    @classmethod
    def _as_table(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"*": value}


class Change(Behaviour):
    at: Delay


class Outage(Options):
    start: Delay
    end: Duration
    failure: Failure = "silence"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must come after start")
        return self


class Cache(Options):
    size: Count
    share: Fraction = 1.0
    placement: Literal["request", "key"] = "request"
    refresh: Duration | None = None  # without it there is no summary
    false_positive_rate: float = Field(0.01, ge=0, lt=1)


class RateLimit(Options):
    """A token bucket. What it refuses gets an error, with a `pause` to ask for if there is one."""

    per_second: Positive
    burst: Count | None = None
    pause: Duration | None = None


class Prior(Options):
    p: Fraction | None = None
    delay: Delay | None = None


class Replay(Options):
    """A trace that moves on by one measurement every `step`, and starts over at its end."""

    trace: ConfigPath
    step: _Step | None = None  # or with every request
    start: Annotated[Index, Field(le=10**9)] = 0


class SampleReplay(Replay):
    unit: Literal["s", "ms", "us", "ns"] | None = None  # of figures that have none
    column: str | None = Field(None, min_length=1)
    resource: Label | None = None  # its name in the file, if that is another


class PairReplay(Replay):
    """One pair of hosts, in a trace of many."""

    source: Index
    target: Index


class ResourceModel(Behaviour):
    cost: Amount = 1.0
    spread: float | None = Field(default=None, ge=0, le=10)
    silent_miss: bool = False
    group: str | None = None
    changes: tuple[Change, ...] = ()
    outages: tuple[Outage, ...] = ()
    cache: Cache | None = None
    samples: SampleReplay | None = None
    round_trips: PairReplay | None = None
    link: PairReplay | None = None
    holds: Fraction | tuple[Fraction, Fraction] = 1.0
    difficulty: Fraction | None = None  # in place of the scenario's
    slow: Slow | None = None
    miss_delay: Duration | None = None
    workers: Count | None = None
    queue: Index | None = None
    abandoned: Literal["finish", "drop"] = "finish"
    rate_limit: RateLimit | None = None
    # What the agent is told, as in a config.
    prior: Prior | None = Field(default_factory=Prior)  # None stands for "truth"
    attempt_timeout: Duration | None = None
    max_in_flight: Count | None = None
    max_attempts: Annotated[Count, Field(le=100)] = 1
    last_resort: bool = False
    authoritative: bool = False

    @property
    def stated(self) -> Prior:
        """With `prior = "truth"`, the chance and the median delay that it begins the run with."""
        if self.prior is not None:
            return self.prior
        hit, error, silence = (
            (table or {}).get("*", usual)
            for table, usual in ((self.hit, 1.0), (self.error, 0.0), (self.silence, 0.0))
        )
        share = self.holds[1] - self.holds[0] if isinstance(self.holds, tuple) else self.holds
        p = hit * share * (1 - error) * (1 - silence)
        return Prior(p=p, delay=(self.delay or {})["*"])

    @field_validator("prior", mode="before")
    @classmethod
    def _figures_or_truth(cls, value: object) -> object:
        if isinstance(value, str) and value != "truth":
            raise ValueError('should be "truth", or a table such as { p = 0.9, delay = "5ms" }')
        return None if value == "truth" else value

    @model_validator(mode="after")
    def _truth_is_plain(self) -> Self:
        tables = [getattr(self, figure) or {"*": 0} for figure in Behaviour.model_fields]
        is_plain = (
            self.delay and not (self.cache or self.link) and all({*t} == {"*"} for t in tables)
        )
        if self.prior is None and not is_plain:
            raise ValueError('prior = "truth" needs plain figures: no contexts, cache or trace')
        return self

    @field_validator("holds", mode="wrap")
    @classmethod
    def _share_or_range(cls, value: object, check: Callable[[object], Any]) -> Any:
        try:
            holds = check(value)
            if isinstance(holds, float) or holds[0] <= holds[1]:
                return holds
        except ValueError:
            pass
        raise ValueError("should be a share of the keys such as 0.3, or a range such as [0, 0.3]")

    @model_validator(mode="after")
    def _a_queue_has_workers(self) -> Self:
        if self.workers is None and (self.queue is not None or self.abandoned == "drop"):
            raise ValueError("queue and abandoned need workers: without them nothing waits")
        return self

    @model_validator(mode="after")
    def _one_source_of_delay(self) -> Self:
        if sum(map(bool, (self.delay, self.samples, self.round_trips))) != 1:
            raise ValueError('needs exactly one of delay (such as "20ms"), samples and round_trips')
        if not self.delay and any(change.delay for change in self.changes):
            raise ValueError("its delays come from a trace, so changes can't set one")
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


class Scenario(Workload):
    agents: Annotated[Count, Field(le=MAX_AGENTS)] = 1
    state: ConfigPath | None = None
    contexts: tuple[Label, ...] = ()
    difficulty: Fraction = 0.0  # how much of each resource's luck is the request's, and so shared
    groups: dict[str, Group] = Field(default_factory=dict)
    resources: dict[Annotated[str, Field(min_length=1)], ResourceModel] = Field(min_length=1)

    @property
    def most_requests(self) -> int:
        return MAX_REPLIES // sum(resource.max_attempts for resource in self.resources.values())

    @field_validator("state", mode="before")
    @classmethod
    def _state_is_a_file(cls, state: object) -> object:
        if "://" in str(state):
            raise ValueError("should be a file: a server can't keep the virtual clock's time")
        return state

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.requests > self.most_requests:
            raise ValueError(f"requests: at most {self.most_requests:,} with this many resources")
        if self.state and self.agents > 1:
            raise ValueError("state: a file serves one agent, not several")
        return self

    @model_validator(mode="after")
    def _figures_are_stated(self) -> Self:
        if STATED in (self.estimator, *(one.estimator for one in self.contestants.values())):
            for name, resource in self.resources.items():
                if resource.stated.p is None or resource.stated.delay is None:
                    raise ValueError(
                        f'resources.{name}.prior: estimator "stated" needs its p and delay; give '
                        'them, or set prior = "truth"'
                    )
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
            if (
                resource.delay
                and "*" not in resource.delay
                and {*self.contexts} - {*resource.delay}
            ):
                raise ValueError(f'{where}.delay: give one for each context, or for "*"')
        return self

    def settings(self, agent: int = 0, contestant: str = AGENT) -> dict[str, Any]:
        state = {"state": self.state} if self.state and contestant == AGENT else {}
        return super().settings(agent, contestant) | state

    def inputs(self) -> list[Path]:
        replays = [(one.samples, one.round_trips, one.link) for one in self.resources.values()]
        traces = [replay.trace for some in replays for replay in some if replay]
        return [*super().inputs(), *traces, *filter(None, [self.state])]


def check_scenario(table: object, where: str, folder: Path) -> Scenario:
    try:
        return validate(Scenario, table, where, folder)
    except InputError as error:
        # A plain figure was checked as a table, under a "*" that nobody wrote.
        raise InputError(str(error).replace(".*:", ":")) from None


def load_scenario(path: Path, **overrides: object) -> Scenario:
    return from_file(path, read_toml(path) | overrides)


def from_file(path: Path, table: dict[str, Any]) -> Scenario:
    resources = table.get("resources")
    if isinstance(resources, dict) and any(
        isinstance(resource, dict) and "adapter" in resource for resource in resources.values()
    ):
        raise InputError(
            f"{path}: this is a config, which says how to reach resources; a scenario says how "
            "they behave. See configs/scenarios for examples"
        )
    return check_scenario(table, str(path), path.parent)
