"""/metrics: the prometheus observer's counters, and the gateway's own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from seqaccess.model.units import format_period
from seqaccess.service.monitoring.reports import Report, budgets, by_resource, weighted_mean

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_ESTIMATES = (
    ("hit_probability", "p", "The estimated chance that an attempt hits."),
    ("down_probability", "down", "The estimated chance that an outage is on."),
    ("delay_seconds", "delay", "The estimated median time to a hit."),
)
_LOADS = (
    ("in_flight", "in_flight", "Attempts in flight, abandoned ones included."),
    ("capacity", "capacity", "The attempts at once that it was found to answer in time."),
    ("rate_limit", "rate_limit", "The attempts a second that it was found to accept."),
    ("busy", "busy", "1 while it has no room."),
    ("circuit_open", "down", "1 while its circuit is open."),
    ("paused_seconds", "paused_for", "What is left of a pause that it asked for."),
    ("bytes_per_second", "throughput", "The speed of its latest large transfers."),
)
_BUDGETS = (
    ("budget", "amount", "The most that it may be sent in any such period."),
    ("budget_left", "left", "What may be spent now; 0 while that can't be known."),
)


def render(report: Report) -> bytes:
    return generate_latest(_Families(report))


class _Families(Collector):
    def __init__(self, report: Report) -> None:
        self._report = report

    def collect(self) -> Iterator[Metric]:
        report, counts = self._report, self._report.counts
        yield from counts.families
        resources = by_resource(report.estimates)
        for name, figure, meaning in _ESTIMATES:
            gauge = GaugeMetricFamily(f"seqaccess_resource_{name}", meaning, labels=["resource"])
            for resource, estimates in resources.items():
                gauge.add_metric([resource], weighted_mean(estimates, figure))
            yield gauge
        for name, figure, meaning in _LOADS:
            gauge = GaugeMetricFamily(f"seqaccess_resource_{name}", meaning, labels=["resource"])
            for load in report.loads:
                if (value := getattr(load, figure)) is not None:
                    gauge.add_metric([load.resource], value)
            yield gauge
        yield from _budgets(report)
        yield CounterMetricFamily(
            "seqaccess_records_lost", "Outcomes that an observer missed.", counts.records_lost
        )
        yield _counter("responses", "Responses to accesses, refusals too.", "code", counts.codes)
        reloads = {"ok": 0, "failed": 0, **counts.reloads}
        yield _counter("reloads", "Reloads of the config.", "result", reloads)
        yield CounterMetricFamily(
            "seqaccess_gateway_worker_restarts", "Workers that were replaced.", counts.restarts
        )
        yield GaugeMetricFamily("seqaccess_gateway_workers", "Live workers.", report.workers)
        yield GaugeMetricFamily("seqaccess_gateway_in_flight", "Accesses now.", report.in_flight)
        transfers = len(report.transfers)
        yield GaugeMetricFamily("seqaccess_gateway_transfers", "Replies passing now.", transfers)


def _budgets(report: Report) -> Iterator[Metric]:
    for name, figure, meaning in _BUDGETS:
        labels = ["resource", "unit", "per"]
        gauge = GaugeMetricFamily(f"seqaccess_resource_{name}", meaning, labels=labels)
        for resource, caps in budgets(report.loads).items():
            for cap in caps:
                values = [resource, cap.unit, format_period(cap.per)]
                gauge.add_metric(values, getattr(cap, figure) or 0)
        yield gauge


def _counter(name: str, meaning: str, label: str, counts: Mapping[Any, int]) -> Metric:
    family = CounterMetricFamily(f"seqaccess_gateway_{name}", meaning, labels=[label])
    for value, count in sorted(counts.items()):
        family.add_metric([str(value)], count)
    return family
