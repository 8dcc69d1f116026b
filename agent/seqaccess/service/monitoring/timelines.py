"""Outcomes as timelines, with a lane for each attempt so that overlap shows."""

from __future__ import annotations

import itertools
import time
from collections.abc import Mapping, Sequence
from html import escape

from seqaccess.model.record import verdict
from seqaccess.model.units import format_duration
from seqaccess.service.monitoring.reports import Facts

_LONGEST_TEXT = 120
_MOST_SKIPPED = 8


def text(value: object) -> str:
    """Anyone's text as inert HTML, with control characters and stray bytes spelled out."""
    whole = str(value)
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in whole[:_LONGEST_TEXT])
    return escape(shown) + "…" * (len(whole) > _LONGEST_TEXT)


def timelines(outcomes: Sequence[Facts]) -> str:
    """A table in which all the bars share one scale."""
    span = max(max(outcome["elapsed"] for outcome in outcomes), 1e-6)
    axis = "".join(f"<span>{format_duration(span * share)}</span>" for share in (0, 0.5, 1))
    return (
        '<table class="outcomes"><thead><tr><th>UTC<th>Key<th>Outcome<th class="n">Cost'
        f'<th class="n">Time<th><div class="lane"><div>Attempts</div><div class="axis">{axis}'
        f"</div></div><tbody>{''.join(_row(outcome, span) for outcome in outcomes)}</table>"
    )


def _row(outcome: Facts, span: float) -> str:
    lanes, busy_until = [], 0.0
    for attempt in outcome["attempts"]:
        # The times are rounded to a microsecond.
        lanes.append(_lane(attempt, span, overlaps=attempt["start"] < busy_until - 2e-6))
        busy_until = max(busy_until, attempt["start"] + attempt["elapsed"])
    ended = verdict(outcome["status"], outcome["absent"], outcome["rejected"])
    words = {"absent": "not found", "failure": outcome["status"]}.get(ended, ended)
    return (
        f"<tr><td>{time.strftime('%H:%M:%S', time.gmtime(outcome['time']))}"
        f'<td class="key">{text(outcome["key"])}'
        f'<td><b class="tag {ended}">{words}</b>'
        f"{' <small>coalesced</small>' * outcome['coalesced']}"
        f'<td class="n">{outcome["cost"]:.4g}<td class="n">{format_duration(outcome["elapsed"])}'
        f"<td>{''.join(lanes) or '<small>none</small>'}{_skipped(outcome['skipped'])}"
    )


def _skipped(reasons: Mapping[str, str]) -> str:
    shown = itertools.islice(reasons.items(), _MOST_SKIPPED)
    parts = [f"{text(name)} ({_in_words(reason)})" for name, reason in shown]
    if len(reasons) > len(parts):
        parts.append(f"{len(reasons) - len(parts):,} more")
    return f"<div><small>passed over: {', '.join(parts)}</small></div>" if parts else ""


def _in_words(reason: str) -> str:
    return "not worth its cost" if reason == "not_worth" else reason.replace("_", " ")


def _lane(attempt: Facts, span: float, *, overlaps: bool) -> str:
    left = min(attempt["start"] / span, 1.0)
    width = min(attempt["elapsed"] / span, 1.0 - left)
    story = (
        f"{format_duration(attempt['elapsed'])} of {format_duration(attempt['timeout'])} allowed; "
        f"expected to hit with {attempt['p']:.0%}"
    )
    notes = [_in_words(attempt["reason"])] + ["overlaps"] * overlaps
    notes += [text(attempt["error"])] * bool(attempt["error"])
    return (
        f'<div class="lane" title="{story}"><div>{text(attempt["resource"])} '
        f'<small>{", ".join([attempt["result"], *notes])}</small></div><div class="track">'
        f'<i class="{attempt["result"]}" style="margin-left:{left:.2%};width:{width:.2%}"></i>'
        "</div></div>"
    )
