"""The page at /. It has no script and loads nothing, and its policy allows neither.

Rendering opens no file and imports nothing, not even the pool of threads that it runs in: the page
is most wanted when the process is in trouble, as when it has run out of descriptors.
"""

from __future__ import annotations

import concurrent.futures.thread  # noqa: F401
import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

from seqaccess.config.loader import Config
from seqaccess.model.explanation import Estimate, Explanation, Load
from seqaccess.model.units import format_amount, format_bytes, format_duration, format_period
from seqaccess.savings import words
from seqaccess.service.monitoring.reports import (
    Report,
    Transfer,
    budgets,
    by_resource,
    weighted_mean,
)
from seqaccess.service.monitoring.savings import MOST_A_SECOND, Estimates
from seqaccess.service.monitoring.timelines import text, timelines

POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'"
)

_STYLE = resources.files(__package__).joinpath("status_page.css").read_text()
_SAVINGS = Estimates()
_REFRESH_SECONDS = 5
_MOST_TRANSFERS = 20
_PERCENTILES = (0.5, 0.95, 0.99)
# A URL's user, path and query may hold secrets.
_ORIGIN = re.compile(
    r"unix://[^?#]*|([\w+]+://)(?:[^/?#]*@)?((?:[\w.-]+|\[[\w:.%]+])(?::\d+)?)(?![^/?#])"
)
_UNSTEADY = 0.2  # the chance of an error or of silence from which a resource is called so

# By a metric's name, its values by their first label; and by a result, its attempts by resource.
_Totals = dict[str, Counter[str]]


def render(report: Report, plan: Explanation, config: Config, *, paused: bool) -> bytes:
    totals, estimates = _totals(report), by_resource(report.estimates)
    refresh = f'<meta http-equiv="refresh" content="{_REFRESH_SECONDS}">'
    switch = 'paused · <a href="?">resume</a>' if paused else '<a href="?paused">pause</a>'
    failures = [one for one in report.failures if one not in report.recent]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>seqaccess</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,">{"" if paused else refresh}<style>{_STYLE}</style>',
        f"<header><h1>seqaccess</h1><span>{text(config.path.name)} · timeout ",
        f"{format_duration(config.settings.timeout)} · {report.workers} ",
        f'worker{"s" * (report.workers != 1)} · <a href="metrics">metrics</a> · ',
        f"{switch}</span></header>",
        *(f'<p class="alert">{alert}</p>' for alert in _alerts(report)),
        _headline(report, totals),
        _section("Resources", _resources(report, plan, config)),
        _section("Budgets", _budgets(report.loads)),
        _section("Transfers", _transfers(report.transfers)),
        _section("Order for a new key", _order(plan)),
        _section("Traffic", _traffic(report, totals)),
        *_savings(report),
        _section("Groups", _groups(estimates)),
        _section("Estimates", _estimates(estimates)),
        _section("Recent outcomes", timelines(report.recent) if report.recent else "None yet."),
        _section("Earlier failures", timelines(failures) if failures else ""),
    ]
    return "".join(parts).encode()


def _totals(report: Report) -> _Totals:
    totals: _Totals = defaultdict(Counter)
    for family in report.counts.families:
        for sample in family.samples:
            name = sample.name.removeprefix("seqaccess_").removesuffix("_total")
            if name == "attempts":
                totals[sample.labels["result"]][sample.labels["resource"]] += sample.value  # type: ignore[assignment]
            totals[name][next(iter(sample.labels.values()), "")] += sample.value  # type: ignore[assignment]
    return totals


def _alerts(report: Report) -> Iterable[str]:
    if report.stale_config:
        yield "The last reload failed, so an older config is in force. See the gateway's messages."
    if lost := report.counts.records_lost:
        yield f"{lost:,} outcome records were lost. Is the log's disk full?"


def _headline(report: Report, totals: _Totals) -> str:
    requests = totals["requests"].total()
    cards = {"requests": f"{requests:,.0f}"}
    if requests:
        cards["served"] = f"{totals['requests']['success'] / requests:.1%}"
        cards["not found"] = f"{totals['absent'].total() / requests:.1%}"
        cards["failed"] = f"{totals['failures'].total() / requests:.1%}"
        cards["cost a request"] = f"{totals['cost'].total() / requests:.3g}"
        cards.update(zip(("median time", "p95", "p99"), _percentiles(report.times), strict=True))
        cards["sent"] = format_bytes(totals["sent_bytes"].total())
        if overlapping := totals["overlapping_attempts"].total():
            cards["overlaps a request"] = f"{overlapping / requests:.2g}"
    cards["in flight"] = f"{report.in_flight:,}"
    shown = "".join(f"<div><b>{figure}</b>{name}</div>" for name, figure in cards.items())
    return f'<div class="cards">{shown}</div>'


def _section(title: str, content: str) -> str:
    name = title.lower().replace(" ", "-")
    return content and f'<section id="{name}"><h2>{title}</h2>{content}</section>'


def _table(texts: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The columns of `texts` come first. Cells are HTML."""

    def cells(tag: str, row: Sequence[str]) -> str:
        starts = [f"<{tag}>"] * len(texts) + [f'<{tag} class="n">'] * len(figures)
        return "<tr>" + "".join(start + cell for start, cell in zip(starts, row, strict=True))

    body = "".join(cells("td", row) for row in rows)
    return body and f"<table><thead>{cells('th', [*texts, *figures])}<tbody>{body}</table>"


def _percentiles(times: Sequence[float]) -> list[str]:
    ordered = sorted(times)
    ranks = (math.ceil(share * len(ordered)) - 1 for share in _PERCENTILES)
    return [format_duration(ordered[rank]) if ordered else "-" for rank in ranks]


def _resources(report: Report, plan: Explanation, config: Config) -> str:
    estimates = by_resource(report.estimates)
    return _table(
        ("Resource", "Address", "Health", "Last error"),
        ("In flight", "Capacity", "Speed"),
        (
            (
                text(load.resource),
                _address(config, load.address_of or load.resource),
                _health(load, plan, estimates[load.resource]) + _room(load, plan),
                _last_error(report, load.resource),
                f"{load.in_flight:,}",
                _capacity(load),
                "-" if load.throughput is None else f"{format_bytes(load.throughput)}/s",
            )
            for load in report.loads
        ),
    )


def _address(config: Config, name: str) -> str:
    table = config.settings.resources.get(name, {})  # another worker may be ahead in a reload
    found = (_ORIGIN.match(str(table.get(key, "")).strip()) for key in ("url", "face", "proxy"))
    places = [match[1] + match[2] if match[1] else match[0] for match in found if match]
    return text(" via ".join(places) or table.get("adapter", ""))


def _room(load: Load, plan: Explanation) -> str:
    if plan.skipped.get(load.resource) == "over_budget":
        return ' <b class="tag paused">over budget</b>'
    if load.paused_for:
        return f" {_tag('paused')} <small>{format_duration(load.paused_for)} more</small>"
    return f" {_tag('busy')}" if load.busy else ""


def _last_error(report: Report, name: str) -> str:
    if name not in report.last_errors:
        return "<small>none</small>"
    when, cause = report.last_errors[name]
    return f"{text(cause)} <small>{time.strftime('%d %b %H:%M:%S', time.gmtime(when))}</small>"


def _capacity(load: Load) -> str:
    limits = [] if load.capacity is None else [f"{load.capacity:,} at once"]
    if load.rate_limit is not None:
        limits.append(f"{_amount(load.rate_limit)} a second")
    return ", ".join(limits) or "<small>no limit seen</small>"


def _budgets(loads: Sequence[Load]) -> str:
    return _table(
        ("Resource", "Limit on", "Share left"),
        ("Left", "Budget", "In any"),
        (
            (
                text(name),
                cap.unit,
                _share(cap.left or 0, cap.amount, "hit"),
                "unknown" if cap.left is None else format_amount(cap.left),
                format_amount(cap.amount),
                format_period(cap.per),
            )
            for name, caps in budgets(loads).items()
            for cap in caps
        ),
    )


def _transfers(transfers: Sequence[Transfer]) -> str:
    oldest = sorted(transfers, key=lambda one: -one.seconds)[:_MOST_TRANSFERS]
    table = _table(
        ("Key", "Resource", "Done"),
        ("Sent", "Size", "Time", "Speed"),
        (
            (
                f'<span class="key">{text(one.key)}</span>',
                text(one.resource),
                _share(one.sent, one.size, "hit") if one.size else "",
                format_bytes(one.sent),
                "-" if one.size is None else format_bytes(one.size),
                format_duration(one.seconds),
                f"{format_bytes(one.sent / max(one.seconds, 1e-3))}/s",
            )
            for one in oldest
        ),
    )
    more = len(transfers) - len(oldest)
    return table + f"<small>and {more:,} newer ones</small>" * bool(more)


def _order(plan: Explanation) -> str:
    rows = [
        (
            str(number),
            text(step.resource),
            _reason(plan, step.resource),
            format_duration(step.timeout),
        )
        for number, step in enumerate(plan.steps, start=1)
    ]
    left_out = (name for name in plan.reasons if name not in plan.order)
    rows += [("-", text(name), _reason(plan, name), "-") for name in left_out]
    return _table(("Attempt", "Resource", "Why"), ("Timeout",), rows)


def _reason(plan: Explanation, name: str) -> str:
    return escape(plan.reasons.get(name, ""))


def _traffic(report: Report, totals: _Totals) -> str:
    return _table(
        ("Resource", "Share of requests served", "Share of cost"),
        ("Attempts", "Served", "Hit rate", "Cost paid", "Fetched", "Median", "p95", "p99"),
        (
            (
                text(name),
                _share(totals["served"][name], totals["requests"].total(), "hit"),
                _share(totals["cost"][name], totals["cost"].total(), "timeout"),
                f"{totals['attempts'][name]:,.0f}",
                f"{totals['served'][name]:,.0f}",
                _hit_rate(totals, name),
                _amount(totals["cost"][name]),
                format_bytes(totals["fetched_bytes"][name]),
                *_percentiles(report.hit_times.get(name, ())),
            )
            for name in by_resource(report.estimates)
        ),
    )


def _savings(report: Report) -> Iterable[str]:
    for saving in _SAVINGS.of(report.ledger):
        facts = words.describe(saving)
        method = facts.pop("Method", None)
        rows = "".join(f"<tr><th>{name}<td>{escape(fact)}" for name, fact in facts.items())
        sample = f"Each worker counts at most {MOST_A_SECOND} requests a second."
        note = f"<small>{escape(method)} {sample}</small>" if method else ""
        yield _section(words.title(saving), f"<table>{rows}</table>{note}")


def _hit_rate(totals: _Totals, name: str) -> str:
    """A miss for a key that nobody has says nothing of this resource."""
    ended = sum(totals[result][name] for result in ("hit", "miss", "error", "timeout"))
    telling = ended - totals["absent_misses"][name]
    return f"{totals['hit'][name] / telling:.1%}" if telling else "-"


def _amount(cost: float) -> str:
    return f"{cost:.4g}" if cost < 1000 else f"{cost:,.0f}"


def _health(load: Load, plan: Explanation, estimates: Sequence[Estimate]) -> str:
    # One that a reload has removed has no estimates, and is listed until its downloads end.
    if not estimates or plan.skipped.get(load.resource) == "disabled":
        return _tag("disabled")
    if load.down:
        return f"{_tag('down')} <small>circuit open</small>"
    if weighted_mean(estimates, "down") > 0.5:
        return _tag("down")
    if not any(one.samples for one in estimates):
        return _tag("untried")
    faults = weighted_mean(estimates, "error") + weighted_mean(estimates, "silence")
    return _tag("unsteady" if faults > _UNSTEADY else "up")


def _tag(health: str) -> str:
    return f'<b class="tag {health}">{health}</b>'


def _share(part: float, whole: float, colour: str) -> str:
    share = part / whole if whole else 0.0
    bar = f'<i class="{colour}" style="width:{share:.1%}"></i>'
    return f'<div class="share"><span>{share:.1%}</span><div class="track">{bar}</div></div>'


def _groups(estimates: dict[str, list[Estimate]]) -> str:
    groups: dict[str, list[Estimate]] = defaultdict(list)
    for own in estimates.values():
        if own[0].group is not None:
            groups[own[0].group] += own
    rows = []
    for name, members in groups.items():
        down = weighted_mean(members, "group_down")
        names = ", ".join(map(text, by_resource(members)))
        rows.append((text(name), _tag("down" if down > 0.5 else "up"), names, f"{down:.1%}"))
    return _table(("Group", "Health", "Members"), ("Chance that it is down",), rows)


def _estimates(estimates: dict[str, list[Estimate]]) -> str:
    return _table(
        ("Resource", "Context"),
        ("Hit", "90% interval", "Miss", "Error", "Silence", "Delay", "p95", "Cost", "Samples"),
        (
            (
                text(one.resource),
                "<small>any</small>" if one.context is None else text(one.context),
                f"<b>{one.p:.1%}</b>",
                f"{one.p_low:.0%} to {one.p_high:.0%}",
                *(f"{chance:.1%}" for chance in (one.miss, one.error, one.silence)),
                *map(format_duration, (one.delay, one.delay_p95)),
                f"{one.cost:.4g}",
                f"{one.samples:,}",
            )
            for own in estimates.values()
            for one in own
        ),
    )
