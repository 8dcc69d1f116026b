"""The report's plots."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from seqaccess.lab.report.charts import COLOURS, Axis, Chart, linear_axis, log_axis, percent_axis
from seqaccess.lab.report.tables import format_amount, format_time
from seqaccess.lab.report.tally import OTHERS, Period, Tally, Timeline
from seqaccess.model.units import format_bytes, format_duration

_DAY = 86400
_TICK_SECONDS = (
    *(0.001, 0.005, 0.02, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800),
    *(hours * 3600 for hours in (1, 2, 3, 6, 12)),
    *(days * _DAY for days in (1, 2, 7, 14, 30, 90, 365)),
)
_MOST_TICKS = 6
_ANSWERS = ("success", "absent", "rejected")


def draw(tally: Tally, report: Mapping[str, Any]) -> list[Chart]:
    timeline, whole = tally.timeline, tally.whole()
    time, periods = _time_axis(timeline), timeline.periods.values()

    dearest = max(period.cost / period.requests for period in periods)
    cost = Chart("Cost over time", time, linear_axis("mean cost", dearest, format_amount))
    _trace(cost, timeline, lambda period: period.cost / period.requests, COLOURS[0])

    worst = min(_share(period, "success") for period in periods)
    floor = next(low for low in (0.99, 0.96, 0.8, 0.6, 0.0) if low <= worst)
    success = Chart("Success over time", time, percent_axis("share of requests", floor))
    _trace(success, timeline, lambda period: _share(period, "success"), COLOURS[2], "served")
    if whole.verdicts["absent"] or whole.verdicts["rejected"]:
        name = "served, not found or rejected"
        _trace(success, timeline, lambda p: _share(p, *_ANSWERS), COLOURS[0], name)

    delays = log_axis("latency", whole.latency.shortest, whole.latency.longest, format_duration)
    latency = Chart("Latency over time", time, delays)
    _trace(latency, timeline, lambda p: p.latency.quantile(0.5) or 0, COLOURS[0], "median")
    _trace(latency, timeline, lambda p: p.latency.quantile(0.99) or 0, COLOURS[1], "p99")

    spread = Chart("Latency of all requests", delays, percent_axis("requests done by then"))
    steps = [(whole.latency.shortest, 0.0)]
    for seconds, share in whole.latency.cumulative():
        steps += [(seconds, steps[-1][1]), (seconds, share)]
    spread.line(steps, COLOURS[0])

    rate = _rate("Requests over time", "requests a second", timeline, "requests", format_amount)
    charts = [rate, cost, success, latency, spread, _shares(timeline, whole, time)]
    if tally.traffic.periods:
        charts.insert(
            1, _rate("Bytes over time", "sent a second", tally.traffic, "size", format_bytes)
        )
    return [*charts, _calibration(report)]


def _rate(
    title: str, label: str, timeline: Timeline, figure: str, format: Callable[[float], str]
) -> Chart:
    width = timeline.width
    rates = {index: getattr(period, figure) / width for index, period in timeline.periods.items()}
    chart = Chart(title, _time_axis(timeline), linear_axis(label, max(rates.values()), format))
    for index, rate in rates.items():
        chart.box((index * width, 0), ((index + 1) * width, rate), COLOURS[0], "")
    return chart


def _share(period: Period, *verdicts: str) -> float:
    return sum(period.verdicts[verdict] for verdict in verdicts) / period.requests


def _time_axis(timeline: Timeline) -> Axis:
    low = min(timeline.periods) * timeline.width
    high = (max(timeline.periods) + 1) * timeline.width
    longest = (high - low) / _MOST_TICKS
    step = next((step for step in _TICK_SECONDS if step >= longest), longest)
    ticks = [step * index for index in range(math.ceil(low / step), math.floor(high / step) + 1)]

    def label(tick: float) -> str:
        if step < 1:
            return format_time(tick, "%M:%S.%f")[:-3]
        if step >= _DAY:
            return format_time(tick, "%Y-%m-%d")
        if high - low > _DAY:
            return format_time(tick, "%d %b %H:%M")
        return format_time(tick, "%H:%M" if step >= 60 else "%H:%M:%S")

    return Axis("time (UTC)", low, high, ticks, label)


def _trace(
    chart: Chart,
    timeline: Timeline,
    measure: Callable[[Period], float],
    colour: str,
    name: str = "",
) -> None:
    """One line for each unbroken run of periods, so that a time without requests stays blank."""
    numbered = enumerate(sorted(timeline.periods))
    for _, run in itertools.groupby(numbered, key=lambda pair: pair[1] - pair[0]):
        points = [((i + 0.5) * timeline.width, measure(timeline.periods[i])) for _, i in run]
        chart.line(points, colour, name)


def _shares(timeline: Timeline, whole: Period, time: Axis) -> Chart:
    chart = Chart("Who served the requests", time, percent_axis("share of requests"))
    named = [name for name, _ in whole.served.most_common(len(COLOURS) - 1) if name != OTHERS]
    for index, period in sorted(timeline.periods.items()):
        left, right, below = index * timeline.width, (index + 1) * timeline.width, 0.0
        bands = [(name, period.served[name], c) for name, c in zip(named, COLOURS, strict=False)]
        bands.append((OTHERS, period.served.total() - sum(band[1] for band in bands), COLOURS[-1]))
        for name, served, colour in bands:
            if served:
                above = below + served / period.requests
                chart.box((left, below), (right, above), colour, name)
                below = above
    return chart


def _calibration(report: Mapping[str, Any]) -> Chart:
    title = "Predicted against observed success"
    chart = Chart(title, percent_axis("predicted"), percent_axis("observed"))
    chart.line([(0, 0), (1, 1)], COLOURS[-1], "predicted exactly", dashed=True)
    for (name, bins), colour in zip(report["calibration"].items(), COLOURS, strict=False):
        for one in bins:
            radius = 3 + 7 * math.sqrt(one["count"] / max(other["count"] for other in bins))
            note = (
                f"{one['count']:,} {name}: predicted {one['predicted']:.1%}, "
                f"observed {one['observed']:.1%}"
            )
            chart.dot((one["predicted"], one["observed"]), radius, colour, name, note)
    return chart
