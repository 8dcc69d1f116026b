"""What an estimator is asked and told, and what it answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqaccess.model.outcome import Result
from seqaccess.model.planner import Floats
from seqaccess.model.resource import Resource

# What an estimator has learned of one resource, in a form that JSON can hold.
Evidence = Mapping[str, Any]


class Cue(NamedTuple):
    """A request's hints about one resource, rounded so that like requests can share a plan."""

    context: Hashable = None
    p: float | None = None
    delay: float | None = None
    cost: float | None = None
    # How many resources share this context and how many don't, as with positive summaries.
    company: tuple[int, int] | None = None
    # For a resource that may not hold every key: 0 if this key is new, and from 1 up the longer
    # ago it was last asked for.
    recency: int | None = None
    # What the resource did with this key last time ("hit", "miss"), or else with keys like it
    # ("like hit", "like miss"; after three alike in a row, "like hits", "like misses").
    place: str | None = None


class Observation(NamedTuple):
    """One finished attempt. After "timeout" or "cancelled", only `elapsed` of silence is known."""

    resource: str
    cue: Cue
    result: Result
    elapsed: float
    timeout: float
    cost: float | None  # if the adapter reported one
    first: bool  # no other resource had been tried for this request
    stamp: int  # what `Estimator.begin` returned
    cost_follows: bool = False  # in `Estimator.record_cost`, when its stream has ended


@dataclass(frozen=True, slots=True, eq=False)
class Delay:
    """A distribution of delays: the share that has arrived by each of the increasing `seconds`."""

    seconds: Floats
    arrived: Floats

    @classmethod
    def of(cls, samples: Sequence[float]) -> Delay:
        seconds = np.sort(np.asarray(samples, dtype=float))
        return cls(seconds, np.arange(1, len(seconds) + 1) / len(seconds))

    def by(self, seconds: Any) -> Any:
        return np.interp(seconds, self.seconds, self.arrived, left=0.0)

    def quantile(self, share: float) -> float:
        return float(np.interp(share, self.arrived, self.seconds))


class Prospect(NamedTuple):
    """An attempt may show that the resource is better than expected. The figures are by wait."""

    weight: Floats  # the later requests that would gain, times the chance that this wait shows it
    hit: Floats  # their chance of a hit
    same_wait: bool = False  # it holds only for the wait that showed it


class Hope(ABC):
    """What there is to learn from an attempt. An estimator explores by telling the planner."""

    once: bool = False  # one attempt will settle it, so others must not repeat that
    probe: bool = False  # it has been down, and may be back

    @abstractmethod
    def at(self, waits: Floats) -> tuple[Sequence[Prospect], Floats]:
        """A first attempt's prospects, and the chance of a hit to plan on for a later one."""


@dataclass(frozen=True, slots=True, eq=False, weakref_slot=True)
class Forecast:
    """What an attempt would do, given unlimited time. What the chances leave over is silence."""

    hit: float
    miss: float
    error: float
    hit_delay: Delay
    refusal_delay: Delay  # of a miss or an error
    hope: Hope | None = None
    spread: float = 0.0  # the standard deviation of `hit`
    cost: float | None = None  # if it is learned
    samples: int = 0
    down: float = 0.0  # the chance of an outage, the group's included; the chances allow for it
    group_down: float = 0.0
    unproven: bool = False  # its delay is a pure guess: it may be hung
    resting: bool = False  # down, and not due for a probe: try it only if there is nothing else

    @property
    def probe(self) -> bool:
        return self.hope is not None and self.hope.probe

    @property
    def explores(self) -> bool:
        return self.hope is not None and self.hope.once


class Estimator(ABC):
    """Turns attempts into forecasts. It does no I/O and is told the time.

    Plans are kept while `revision` stands still, and after that while `forecast` returns the very
    same objects, so both should change only when something has changed that matters.
    """

    revision: int = 0

    @abstractmethod
    def forecast(self, resource: str, cue: Cue) -> Forecast: ...

    @abstractmethod
    def record(self, observation: Observation) -> None: ...

    def add(self, resource: Resource, timeout: float) -> None:
        """A resource has joined an agent whose requests usually have `timeout`."""

    def remove(self, resource: str) -> None:
        """A resource has left. No attempt on it will be recorded from now on."""

    def advance(self, now: float) -> None:
        """A request begins."""

    def begin(self, resource: str, cue: Cue, now: float) -> int:
        """An attempt begins. The result comes back as its observation's `stamp`."""
        return 0

    def record_answer(self, observation: Observation) -> None:
        """In place of `record`, for an answer that shows only that the resource is up: a miss of a
        key that nobody has, or a rejection."""
        self.record(observation._replace(result="cancelled", elapsed=0.0))

    def record_cost(self, resource: str, cue: Cue, cost: float) -> None:
        """A stream has ended whose observation had `cost_follows`."""

    def record_overdue(self, observation: Observation) -> None:
        """An attempt is still in flight, and later than its forecast led to expect. This may come
        several times, and `record` follows as usual."""

    def current(self, resource: str, cue: Cue) -> Forecast:
        """The forecast with every last attempt in it, for people to look at."""
        return self.forecast(resource, cue)

    def cues(self, resource: str) -> Sequence[Cue]:
        """A few cues that stand for the resource's commonest contexts, for people to look at."""
        return ()

    # For `state`. These run on the loop, so each call should take milliseconds at most.

    def snapshot(self, resource: str) -> Evidence | None:
        """This estimator's own evidence, without any that it has borrowed. None if it has none."""
        return None

    def parse(self, snapshot: Evidence) -> Any:
        """A snapshot as `restore` and `borrow` take it. If it is damaged, raise InputError."""
        return snapshot

    def restore(self, resource: str, parsed: Any) -> None:
        """Take a snapshot as one's own."""

    def borrow(self, resource: str, parsed: Sequence[Any]) -> None:
        """Lean on other agents' snapshots, in place of those from the last call."""
