"""A worker's figures, in a form that can be sent to another process and added up."""

from __future__ import annotations

import copy
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from prometheus_client import CollectorRegistry, Metric

from seqaccess.model.explanation import Estimate, context_label
from seqaccess.model.interfaces import Observer
from seqaccess.model.outcome import Outcome
from seqaccess.model.record import outcome_facts
from seqaccess.registry import installed

Facts = dict[str, Any]  # an outcome's record without its plan

_MOST_RECENT = 15
_MOST_FAILURES = 8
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


@dataclass(slots=True)
class Report:
    counts: Counts
    workers: int = 0
    in_flight: int = 0
    estimates: Sequence[Estimate] = ()  # with their contexts as text
    recent: Sequence[Facts] = ()  # newest first
    failures: Sequence[Facts] = ()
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

    async def observe(self, outcome: Outcome) -> None:
        self._recent.append(outcome)
        if outcome.status != "success":
            self._failures.append(outcome)
        await self._metrics.observe(outcome)

    def families(self) -> list[Metric]:
        return list(self._registry.collect())

    def report(self, counts: Counts, in_flight: int, estimates: Iterable[Estimate]) -> Report:
        return Report(
            counts,
            1,
            in_flight,
            [replace(one, context=context_label(one.context)) for one in estimates],
            _latest(map(outcome_facts, self._recent), _MOST_RECENT),
            _latest(map(outcome_facts, self._failures), _MOST_FAILURES),
        )


def combine(counts: Counts, reports: Sequence[Report]) -> Report:
    """The reports as one. `counts` replaces theirs, as it covers workers that are gone as well."""
    alike = defaultdict(list)
    for report in reports:
        for estimate in report.estimates:
            alike[estimate.resource, estimate.context].append(estimate)
    return Report(
        counts,
        len(reports),
        sum(report.in_flight for report in reports),
        [_average(estimates) for estimates in alike.values()],
        _latest((facts for report in reports for facts in report.recent), _MOST_RECENT),
        _latest((facts for report in reports for facts in report.failures), _MOST_FAILURES),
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
