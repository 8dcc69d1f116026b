"""A worker's figures, in a form that can be sent to another process and added up."""

from __future__ import annotations

import copy
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from prometheus_client import CollectorRegistry, Metric

from seqaccess.model.explanation import BudgetLeft, Estimate, Load, context_label
from seqaccess.model.interfaces import Observer
from seqaccess.model.outcome import Outcome
from seqaccess.model.record import outcome_facts, verdict
from seqaccess.model.units import format_duration
from seqaccess.registry import installed
from seqaccess.runtime.agent import Agent
from seqaccess.savings.ledger import Ledger
from seqaccess.service.monitoring.savings import Sampler

Facts = dict[str, Any]  # an outcome's record without its plan

_MOST_RECENT = 15
_MOST_FAILURES = 8
MOST_TIMES = 1000  # for percentiles: of requests, and of each resource's hits
_MOST_RESOURCES = 4096  # the config bounds their names, unless reloads keep bringing new ones
_AVERAGED = [name for name, kind in Estimate.__annotations__.items() if kind == "float"]


@dataclass(slots=True)
class Counts:
    """What only ever grows, and so outlives its worker."""

    families: list[Metric] = field(default_factory=list)  # the prometheus observer's
    codes: Counter[int] = field(default_factory=Counter)
    reloads: Counter[str] = field(default_factory=Counter)
    records_lost: int = 0
    restarts: int = 0

    def __add__(self, other: Counts) -> Counts:
        return Counts(
            _add_families([*self.families, *other.families]),
            self.codes + other.codes,
            self.reloads + other.reloads,
            self.records_lost + other.records_lost,
            self.restarts + other.restarts,
        )


@dataclass(frozen=True, slots=True)
class Transfer:
    """A reply that the proxy is passing on."""

    key: str
    resource: str
    sent: int
    size: int | None
    seconds: float


@dataclass(slots=True)
class Report:
    counts: Counts
    workers: int = 0
    in_flight: int = 0
    estimates: Sequence[Estimate] = ()  # with their contexts as text
    loads: Sequence[Load] = ()
    times: Sequence[float] = ()  # of the latest requests
    hit_times: Mapping[str, Sequence[float]] = field(default_factory=dict)  # by resource
    last_errors: Mapping[str, tuple[float, str]] = field(default_factory=dict)  # when, and what
    recent: Sequence[Facts] = ()  # newest first
    failures: Sequence[Facts] = ()
    transfers: Sequence[Transfer] = ()
    ledger: Ledger = field(default_factory=Ledger)
    stale_config: bool = False  # the last reload failed


class Watcher(Observer):
    """Keeps the counters and the latest outcomes of all a worker's agents."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self._metrics: Observer = installed().find("observer", "prometheus")(
            registry=self._registry, max_resources=_MOST_RESOURCES
        )
        self._recent: deque[Outcome] = deque(maxlen=_MOST_RECENT)
        self._failures: deque[Outcome] = deque(maxlen=_MOST_FAILURES)
        self._times: deque[float] = deque(maxlen=MOST_TIMES)
        self._hit_times: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MOST_TIMES))
        self._last_errors: dict[str, tuple[float, str]] = {}
        self._sampler = Sampler()

    async def observe(self, outcome: Outcome) -> None:
        self._recent.append(outcome)
        self._times.append(outcome.elapsed)
        if verdict(outcome.status, outcome.absent, outcome.rejection is not None) == "failure":
            self._failures.append(outcome)
        for attempt in () if outcome.coalesced else outcome.attempts:
            if attempt.result == "hit":
                self._hit_times[attempt.resource].append(attempt.elapsed)
            elif attempt.result in ("error", "timeout"):
                cause = attempt.error or f"no answer in {format_duration(attempt.elapsed)}"
                self._last_errors[attempt.resource] = outcome.time + outcome.elapsed, cause
        self._sampler.add(outcome, time.monotonic())
        await self._metrics.observe(outcome)

    def families(self) -> list[Metric]:
        return list(self._registry.collect())

    def report(self, counts: Counts, in_flight: int, agent: Agent, loads: Sequence[Load]) -> Report:
        for gone in {*self._hit_times, *self._last_errors} - {load.resource for load in loads}:
            self._hit_times.pop(gone, None)
            self._last_errors.pop(gone, None)
        return Report(
            counts,
            1,
            in_flight,
            [replace(one, context=context_label(one.context)) for one in agent.estimates()],
            loads,
            list(self._times),
            {name: list(times) for name, times in self._hit_times.items()},
            dict(self._last_errors),
            _latest(map(outcome_facts, self._recent), _MOST_RECENT),
            _latest(map(outcome_facts, self._failures), _MOST_FAILURES),
            ledger=self._sampler.ledger + Ledger(),  # a copy, for another thread
        )


def combine(counts: Counts, reports: Sequence[Report]) -> Report:
    """The reports as one. `counts` replaces theirs, as it covers workers that are gone as well."""
    alike, loads = defaultdict(list), defaultdict(list)
    hit_times: dict[str, list[float]] = defaultdict(list)
    for report in reports:
        for estimate in report.estimates:
            alike[estimate.resource, estimate.context].append(estimate)
        for load in report.loads:
            loads[load.resource].append(load)
        for name, times in report.hit_times.items():
            hit_times[name] += times
    errors = (pair for report in reports for pair in report.last_errors.items())
    return Report(
        counts,
        len(reports),
        sum(report.in_flight for report in reports),
        [_average(estimates) for estimates in alike.values()],
        [_add_loads(own) for own in loads.values()],
        [seconds for report in reports for seconds in report.times],
        dict(hit_times),
        dict(sorted(errors, key=lambda pair: pair[1])),
        _latest((facts for report in reports for facts in report.recent), _MOST_RECENT),
        _latest((facts for report in reports for facts in report.failures), _MOST_FAILURES),
        [transfer for report in reports for transfer in report.transfers],
        sum((report.ledger for report in reports), Ledger()),
    )


def _add_loads(loads: Sequence[Load]) -> Load:
    """Each worker has learned its own share of what the resource takes, so the shares add up."""
    capacities = [load.capacity for load in loads if load.capacity is not None]
    rates = [load.rate_limit for load in loads if load.rate_limit is not None]
    speeds = [load.throughput for load in loads if load.throughput is not None]
    return replace(
        loads[0],
        throughput=sum(speeds) / len(speeds) if speeds else None,
        in_flight=sum(load.in_flight for load in loads),
        capacity=sum(capacities) if capacities else None,
        rate_limit=sum(rates) if rates else None,
        busy=any(load.busy for load in loads),
        down=any(load.down for load in loads),
        paused_for=max(load.paused_for for load in loads),
    )


def _latest(outcomes: Iterable[Facts], most: int) -> list[Facts]:
    return sorted(outcomes, key=lambda facts: facts["time"], reverse=True)[:most]


def weighted_mean(estimates: Sequence[Estimate], figure: str) -> float:
    """By the attempts that each rests on."""
    weights = [one.samples + 1e-6 for one in estimates]
    values: list[float] = [getattr(one, figure) for one in estimates]
    return sum(w * value for w, value in zip(weights, values, strict=True)) / sum(weights)


def _average(estimates: Sequence[Estimate]) -> Estimate:
    means: dict[str, Any] = {figure: weighted_mean(estimates, figure) for figure in _AVERAGED}
    return replace(estimates[0], samples=sum(one.samples for one in estimates), **means)


def budgets(loads: Iterable[Load]) -> dict[str, tuple[BudgetLeft, ...]]:
    """By resource. One that addresses share appears once."""
    return {load.address_of or load.resource: load.budget for load in loads}


def by_resource(estimates: Iterable[Estimate]) -> dict[str, list[Estimate]]:
    found = defaultdict(list)
    for estimate in estimates:
        found[estimate.resource].append(estimate)
    return found


def _add_families(families: Iterable[Metric]) -> list[Metric]:
    totals: dict[str, Metric] = {}
    samples: dict[str, dict[object, Any]] = defaultdict(dict)
    for family in families:
        totals.setdefault(family.name, copy.copy(family))
        known = samples[family.name]
        for sample in family.samples:
            if (key := (sample.name, *sample.labels.values())) in known:
                sample = sample._replace(value=sample.value + known[key].value)
            known[key] = sample
    for name, family in totals.items():
        family.samples = list(samples[name].values())
    return list(totals.values())
