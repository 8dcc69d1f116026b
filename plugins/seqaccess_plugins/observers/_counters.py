"""Plain counters, turned into metrics when they are scraped.

prometheus-client's own Counter and Histogram take a lock and search their labels at every step,
which would cost a request several times as much.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from weakref import WeakKeyDictionary

from prometheus_client import REGISTRY, CollectorRegistry, Metric
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from seqaccess import Outcome

_OTHER = "(other)"
_FAILURES = ("exhausted", "deadline", "declined", "uncertain", "broken")
_STATUSES = ("success", "rejected", "cancelled", *_FAILURES)
_RESULTS = ("hit", "miss", "error", "timeout", "cancelled", "rejected")
_BOUNDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)
_BOUND_LABELS = (*map(str, _BOUNDS), "+Inf")

_by_registry: WeakKeyDictionary[CollectorRegistry, Counters] = WeakKeyDictionary()


class _Durations:
    __slots__ = ("counts", "total")

    def __init__(self) -> None:
        self.counts = [0] * len(_BOUND_LABELS)
        self.total = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(_BOUNDS, seconds)] += 1
        self.total += seconds

    def buckets(self) -> list[tuple[str, float]]:
        return list(zip(_BOUND_LABELS, accumulate(self.counts), strict=True))


class _Resource:
    def __init__(self) -> None:
        self.results = dict.fromkeys(_RESULTS, 0)
        self.durations = _Durations()
        self.served = self.overlapping = self.absent = self.fetched = 0
        self.cost = 0.0
        self.reasons: Counter[str] = Counter()
        self.skips: Counter[str] = Counter()


class Counters(Collector):
    def __init__(self) -> None:
        self._statuses = dict.fromkeys(_STATUSES, 0)
        self._durations = _Durations()
        self._coalesced = self._absent = self._failures = self._sent = 0
        self._resources: dict[str, _Resource] = {}

    def count(self, outcome: Outcome, max_resources: int) -> None:
        known = self._resources
        self._statuses[outcome.status] += 1
        self._durations.add(outcome.elapsed)
        self._sent += outcome.size or 0
        if (name := outcome.resource) is not None and outcome.status == "success":
            (known.get(name) or self._admit(name, max_resources)).served += 1
        elif outcome.absent:
            self._absent += 1
        elif outcome.status in _FAILURES and outcome.rejection is None:
            self._failures += 1
        if outcome.coalesced:  # its attempts are another request's, and are counted there
            self._coalesced += 1
            return
        for name, why in outcome.skipped.items():
            (known.get(name) or self._admit(name, max_resources)).skips[why] += 1
        busy_until = 0.0
        for attempt in outcome.attempts:
            resource = known.get(attempt.resource) or self._admit(attempt.resource, max_resources)
            resource.results[attempt.result] += 1
            resource.reasons[attempt.reason] += 1
            resource.durations.add(attempt.elapsed)
            resource.cost += attempt.cost
            resource.fetched += attempt.size or 0
            if outcome.absent and attempt.result == "miss":
                resource.absent += 1
            if attempt.start < busy_until - 1e-9:
                resource.overlapping += 1
            busy_until = max(busy_until, attempt.start + attempt.elapsed)

    def _admit(self, name: str, most: int) -> _Resource:
        label = name if len(self._resources) < most else _OTHER
        return self._resources.get(label) or self._resources.setdefault(label, _Resource())

    def collect(self) -> Iterator[Metric]:
        requests = _counter("requests", "Requests, by how they ended.", "status")
        for status, count in self._statuses.items():
            requests.add_metric([status], count)
        yield requests
        yield CounterMetricFamily(
            "seqaccess_absent", "Requests for a key that does not exist.", self._absent
        )
        yield CounterMetricFamily(
            "seqaccess_failures", "Requests that got neither a value nor a true no.", self._failures
        )
        yield HistogramMetricFamily(
            "seqaccess_request_duration_seconds",
            "The time from a request to its outcome.",
            self._durations.buckets(),
            self._durations.total,
        )
        yield CounterMetricFamily(
            "seqaccess_coalesced", "Requests that shared another's attempts.", self._coalesced
        )
        yield CounterMetricFamily("seqaccess_sent_bytes", "Bytes that callers got.", self._sent)
        fetched = _counter("fetched_bytes", "Bytes that came from a resource.", "resource")
        attempts = _counter("attempts", "Attempts, by how they ended.", "resource", "result")
        reasons = _counter("attempt_reasons", "Attempts, by why.", "resource", "reason")
        skips = _counter("skipped", "Requests that passed a resource over.", "resource", "reason")
        absent = _counter("absent_misses", "Misses for a key that does not exist.", "resource")
        served = _counter("served", "Requests that a resource served.", "resource")
        cost = _counter("cost", "The cost paid for attempts.", "resource")
        overlapping = _counter(
            "overlapping_attempts", "Attempts that began while another was in flight.", "resource"
        )
        durations = HistogramMetricFamily(
            "seqaccess_attempt_duration_seconds", "How long attempts took.", labels=["resource"]
        )
        # A copy, because the scrape may run in another thread.
        for name, resource in self._resources.copy().items():
            for result, count in resource.results.items():
                attempts.add_metric([name, result], count)
            for family, counts in ((reasons, resource.reasons), (skips, resource.skips)):
                for reason, count in dict(counts).items():
                    family.add_metric([name, reason], count)
            absent.add_metric([name], resource.absent)
            served.add_metric([name], resource.served)
            fetched.add_metric([name], resource.fetched)
            cost.add_metric([name], resource.cost)
            overlapping.add_metric([name], resource.overlapping)
            durations.add_metric([name], resource.durations.buckets(), resource.durations.total)
        yield from (attempts, reasons, skips, absent, served, fetched, cost, overlapping, durations)


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"seqaccess_{name}", meaning, labels=labels)


def counters_in(registry: CollectorRegistry | None) -> Counters:
    registry = REGISTRY if registry is None else registry
    if registry not in _by_registry:
        counters = Counters()
        registry.register(counters)
        _by_registry[registry] = counters
    return _by_registry[registry]
