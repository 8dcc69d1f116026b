"""The report as one HTML file, with no script and nothing to fetch."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from html import escape
from typing import Any

from seqaccess.lab.report import plots, tables
from seqaccess.lab.report.tally import Tally
from seqaccess.savings import words
from seqaccess.savings.estimate import Saving

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>seqaccess report</title>
<style>
:root { color-scheme: light dark; --rule: #8884; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; font-size: 1.15rem }
p, dd, td.words { overflow-wrap: anywhere }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2rem 1.5rem }
dt { font-weight: 600 } dd { margin: 0 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
td:not(.words) { white-space: nowrap }
th, td { padding: .3rem .45rem; border-bottom: 1px solid var(--rule); text-align: right }
.words { text-align: left; min-width: 6rem; unicode-bidi: isolate }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr));
  gap: .5rem 2rem; margin-top: 2rem }
figure { margin: 0 } figcaption { font-weight: 600 }
svg text { fill: currentColor; font-size: 11px; opacity: .75 }
.grid { stroke: var(--rule) } .marks path { shape-rendering: crispEdges }
polyline { fill: none; stroke-linecap: round; stroke-linejoin: round } circle { opacity: .75 }
.legend { margin: 0; text-align: center; font-size: 13px; min-height: 1.5em }
.legend span { margin: 0 .5rem; display: inline-block }
.legend i { display: inline-block; width: .75em; height: .75em; margin-right: .35em }
</style></head><body><h1>seqaccess report</h1>
"""
_LONGEST_CELL = 300


def render_page(
    tally: Tally, report: Mapping[str, Any], savings: Sequence[Saving], logs: Sequence[str]
) -> bytes:
    parts = [f"<p>{escape(', '.join(logs))}</p>", _facts(tables.overview(report))]
    if report["skipped_lines"]:
        parts.append(f"<p>{escape(tables.describe_skipped(report))}</p>")
    parts += [f"<h2>{words.title(one)}</h2>{_facts(words.describe(one))}" for one in savings]
    if report["requests"]:
        parts.append(
            _table("Resources", tables.RESOURCE_HEADERS, tables.resource_rows(report), [0])
        )
        charts = "\n".join(chart.render() for chart in plots.draw(tally, report))
        parts.append(f'<div class="plots">{charts}</div>')
    if failures := report["latest_failures"]:
        headers = ("time (UTC)", "key", "status", "attempts")
        parts.append(_table("Latest failures", headers, map(_failure_row, failures), range(4)))
    return (_HEAD + "\n".join(parts) + "</body></html>\n").encode(errors="backslashreplace")


def _facts(facts: Mapping[str, str]) -> str:
    items = (f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in facts.items())
    return f"<dl>{''.join(items)}</dl>"


def _failure_row(failure: Mapping[str, Any]) -> list[str]:
    story = "; ".join(
        f"{attempt['resource']}: {attempt['error'] or attempt['result']}"
        for attempt in failure["attempts"]
    )
    return [tables.format_time(failure["time"]), failure["key"], failure["status"], story or "none"]


def _table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], textual: Collection[int]
) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        line = ""
        for column, text in enumerate(cells):
            style = ' class="words"' if column in textual else ""
            shown = text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + "…"
            line += f"<{tag}{style}>{escape(shown)}</{tag}>"
        return f"<tr>{line}</tr>\n"

    body = row("th", headers) + "".join(row("td", cells) for cells in rows)
    return f'<h2>{title}</h2><div class="scroll"><table>{body}</table></div>'
