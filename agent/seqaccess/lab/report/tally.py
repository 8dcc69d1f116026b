"""Running totals over records. Their size does not depend on how many records there are."""

from __future__ import annotations

import heapq
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, get_args

from seqaccess.lab.report.histogram import Histogram
from seqaccess.lab.report.reader import Record
from seqaccess.model.outcome import Result
from seqaccess.model.record import verdict

REPORT_VERSION = 1
MAX_RESOURCES = 1000  # neighbours come and go; later names are counted together
OTHERS = "(others)"
RESULTS: tuple[str, ...] = get_args(Result)

_UNTELLING = ("cancelled", "rejected")  # results that say nothing of the chance of a hit
_MAX_PERIODS = 100
_CALIBRATION_BINS = 10
_FAILURES_KEPT = 20
_ROUNDING_SECONDS = 2e-6


@dataclass(slots=True)
class Period:
    """The requests that began within one stretch of time."""

    requests: int = 0
    cost: float = 0.0
    size: float = 0.0
    verdicts: Counter[str] = field(default_factory=Counter)
    served: Counter[str] = field(default_factory=Counter)
    latency: Histogram = field(default_factory=Histogram)

    def merge(self, other: Period) -> None:
        self.requests += other.requests
        self.cost += other.cost
        self.size += other.size
        self.verdicts.update(other.verdicts)
        self.served.update(other.served)
        self.latency.merge(other.latency)


@dataclass(slots=True)
class Timeline:
    """Periods of equal width, which doubles whenever there would be too many."""

    width: float = 2**-10
    periods: dict[int, Period] = field(default_factory=dict)

    def period_at(self, time: float) -> Period:
        index = int(time // self.width)
        if index not in self.periods:
            self.periods[index] = Period()
            while max(self.periods) - min(self.periods) >= _MAX_PERIODS:
                self._widen()
                index //= 2
        return self.periods[index]

    def spread(self, size: int, start: float, seconds: float) -> None:
        """Count bytes evenly over the time that they took."""
        end, first = start + seconds, self.period_at(start)
        if start // self.width == end // self.width:
            first.size += size
            return
        self.period_at(end)  # after which the width stays
        width = self.width
        for index in range(int(start // width), int(end // width) + 1):
            overlap = min(end, (index + 1) * width) - max(start, index * width)
            self.period_at(index * width).size += size * overlap / (end - start)

    def _widen(self) -> None:
        narrow, self.periods = self.periods, {}
        self.width *= 2
        for index, period in narrow.items():
            self.periods.setdefault(index // 2, Period()).merge(period)


class Calibration:
    """Predicted chances beside how often the thing then happened."""

    def __init__(self) -> None:
        self._bins = [[0.0, 0.0, 0.0] for _ in range(_CALIBRATION_BINS)]

    def add(self, predicted: float, happened: bool) -> None:
        totals = self._bins[min(int(predicted * _CALIBRATION_BINS), _CALIBRATION_BINS - 1)]
        totals[0] += 1
        totals[1] += predicted
        totals[2] += happened

    def to_record(self) -> list[dict[str, float]]:
        return [
            {"count": int(count), "predicted": predicted / count, "observed": observed / count}
            for count, predicted, observed in self._bins
            if count
        ]


@dataclass(slots=True)
class _ResourceTally:
    results: Counter[str] = field(default_factory=Counter)
    absent_misses: int = 0
    size: int = 0
    cost: float = 0.0
    predicted_hits: float = 0.0
    hit_latency: Histogram = field(default_factory=Histogram)
    last_error: tuple[float, str | None] = (0.0, None)


class Tally:
    def __init__(self) -> None:
        self.timeline = Timeline()
        self.traffic = Timeline()  # only sizes, in every period that a transfer lasted into
        self._statuses: Counter[str] = Counter()
        self._failure_statuses: Counter[str] = Counter()
        self._resources: dict[str, _ResourceTally] = {}
        self._attempt_calibration = Calibration()
        self._request_calibration = Calibration()
        self._failures: list[tuple[float, int, Record]] = []
        self._count = self._coalesced = self._overlapping = self._size = 0
        self._first, self._last = float("inf"), 0.0

    def add(self, record: Record) -> None:
        self._count += 1
        self._statuses[record.status] += 1
        self._coalesced += record.coalesced
        self._first, self._last = min(self._first, record.time), max(self._last, record.time)
        period = self.timeline.period_at(record.time)
        period.requests += 1
        period.cost += record.cost
        period.latency.add(record.elapsed)
        if record.size:
            self._size += record.size
            self.traffic.spread(record.size, record.time, record.transfer_seconds or 0.0)
        ended = verdict(record.status, record.absent, record.rejected)
        period.verdicts[ended] += 1
        if ended == "success":
            period.served[self._admit(record.resource or OTHERS)] += 1
        elif ended == "failure":
            self._failure_statuses[record.status] += 1
            keep = heapq.heappush if len(self._failures) < _FAILURES_KEPT else heapq.heappushpop
            keep(self._failures, (record.time, self._count, record))
        # A coalesced request made no attempts of its own.
        if not record.coalesced:
            self._add_attempts(record)
            if record.expected_success is not None and ended in ("success", "failure"):
                self._request_calibration.add(record.expected_success, ended == "success")

    def _add_attempts(self, record: Record) -> None:
        busy_until = 0.0
        for attempt in record.attempts:
            resource = self._resources[self._admit(attempt.resource)]
            resource.results[attempt.result] += 1
            resource.cost += attempt.cost
            resource.size += attempt.size or 0
            if attempt.result == "hit":
                resource.hit_latency.add(attempt.elapsed)
            if attempt.error and record.time >= resource.last_error[0]:
                resource.last_error = record.time, attempt.error
            if record.absent and attempt.result == "miss":
                resource.absent_misses += 1
            elif attempt.result not in _UNTELLING:
                resource.predicted_hits += attempt.p
                self._attempt_calibration.add(attempt.p, attempt.result == "hit")
            self._overlapping += attempt.start < busy_until - _ROUNDING_SECONDS
            busy_until = max(busy_until, attempt.start + attempt.elapsed)

    def _admit(self, name: str) -> str:
        if name not in self._resources:
            if len(self._resources) >= MAX_RESOURCES:
                name = OTHERS
            self._resources.setdefault(name, _ResourceTally())
        return name

    def whole(self) -> Period:
        total = Period()
        for period in self.timeline.periods.values():
            total.merge(period)
        return total

    def to_record(self) -> dict[str, Any]:
        whole = self.whole()
        busiest = sorted(self._resources, key=lambda name: (-whole.served[name], name))
        return {
            "version": REPORT_VERSION,
            "first": self._first if self._count else None,
            "last": self._last if self._count else None,
            **_describe_period(whole),
            "cost": whole.cost,
            "bytes": self._size,
            "statuses": dict(self._statuses.most_common()),
            "failure_statuses": dict(self._failure_statuses.most_common()),
            "attempts": sum(resource.results.total() for resource in self._resources.values()),
            "overlapping_attempts": self._overlapping,
            "coalesced": self._coalesced,
            "resources": {
                name: _describe_resource(self._resources[name], whole.served[name])
                for name in busiest
            },
            "timeline": [
                {"time": index * self.timeline.width, **_describe_period(period)}
                for index, period in sorted(self.timeline.periods.items())
            ],
            "traffic": [
                {
                    "time": index * self.traffic.width,
                    "bytes_per_second": period.size / self.traffic.width,
                }
                for index, period in sorted(self.traffic.periods.items())
            ],
            "calibration": {
                "attempts": self._attempt_calibration.to_record(),
                "requests": self._request_calibration.to_record(),
            },
            "latest_failures": [
                _describe_failure(record) for *_, record in sorted(self._failures, reverse=True)
            ],
        }


def _ratio(part: float, total: float) -> float | None:
    return part / total if total else None


def _describe_period(period: Period) -> dict[str, Any]:
    quantiles = {f"p{rank}": period.latency.quantile(rank / 100) for rank in (50, 90, 99)}
    return {
        "requests": period.requests,
        "success_rate": _ratio(period.verdicts["success"], period.requests),
        "absent": period.verdicts["absent"],
        "rejected": period.verdicts["rejected"],
        "failures": period.verdicts["failure"],
        "mean_cost": _ratio(period.cost, period.requests),
        "latency": {**quantiles, "max": period.latency.longest if period.requests else None},
    }


def _describe_resource(resource: _ResourceTally, served: int) -> dict[str, Any]:
    untelling = resource.absent_misses + sum(resource.results[result] for result in _UNTELLING)
    finished = resource.results.total() - untelling
    return {
        "served": served,
        "attempts": resource.results.total(),
        "results": {result: resource.results[result] for result in RESULTS},
        "absent_misses": resource.absent_misses,
        "cost": resource.cost,
        "bytes": resource.size,
        "predicted_hit_rate": _ratio(resource.predicted_hits, finished),
        "hit_rate": _ratio(resource.results["hit"], finished),
        "median_hit_latency": resource.hit_latency.quantile(0.5),
        "last_error": resource.last_error[1],
    }


def _describe_failure(record: Record) -> dict[str, Any]:
    attempts = [
        {"resource": attempt.resource, "result": attempt.result, "error": attempt.error}
        for attempt in record.attempts
    ]
    return {"time": record.time, "key": record.key, "status": record.status, "attempts": attempts}
