"""A resource's measured replies: one a line, in a table with a header, or in our outcome log."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.readers.traces import outcome_records, read_trace_text
from seqaccess.lab.report.reader import Record
from seqaccess.lab.table.columns import clean
from seqaccess.lab.table.figures import decimal_marks, read_figure, seconds_in
from seqaccess.lab.table.formats import find_header, split_heading
from seqaccess.model.errors import InputError, suggest

_RESULTS = ("hit", "miss", "error", "timeout")
_WORDS = {word: word for word in _RESULTS} | {
    **dict.fromkeys(("", "ok", "success", "true", "yes"), "hit"),
    **dict.fromkeys(("404", "410", "not found"), "miss"),
    **dict.fromkeys(("fail", "failed", "failure", "false", "no"), "error"),
    **dict.fromkeys(("lost", "silence", "timed out", "499", "504"), "timeout"),
}
# Headings without case, punctuation or unit. The earlier is preferred.
_DELAY_HEADINGS = (
    *("delay", "latency", "rtt", "roundtrip", "upstreamresponsetime", "responsetime"),
    *("requesttime", "elapsed", "elapsedtime", "duration", "timetaken", "timetotal", "time", ""),
)
_RESULT_HEADINGS = ("result", "outcome", "status", "statuscode", "responsecode", "code", "success")
_RESOURCE_HEADINGS = ("resource", "upstream", "backend", "server", "host")
_LONGEST_SECONDS = 1e8  # beyond it, a figure is a date


class Samples(NamedTuple):
    delays: NDArray[np.float64]
    results: NDArray[np.str_]
    notes: tuple[str, ...]
    unitless: bool = False  # some figures had no unit, and were taken as seconds


class _Row(NamedTuple):
    number: int
    delay: str
    result: str


@functools.cache
def read_samples(
    path: Path, resource: str = "", unit: str | None = None, column: str | None = None
) -> Samples:
    """Where a file tells of several resources, only the rows of `resource` count."""
    text = read_trace_text(path)
    log = outcome_records(path, text)
    try:
        if log:
            return _from_log(*log, resource)
        wanted = (split_heading(column)[0],) if column else _DELAY_HEADINGS
        if table := find_header(text, lambda cells: _place(cells, wanted) is not None):
            return _from_table(table[0], list(table[1]), wanted, resource, unit)
        if column:
            raise InputError(f"no header has the column {column!r}")
        return _convert(list(_lines(text)), unit, [])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _lines(text: str) -> Iterator[_Row]:
    for number, line in enumerate(text.split("\n"), 1):
        if cell := clean(line.partition("#")[0].lower().replace('"', "")).strip(",; \t"):
            result = next((word for word in _RESULTS if cell.endswith(word)), "")
            yield _Row(number, cell.removesuffix(result).strip().rstrip(",;|").strip(), result)


def _place(header: Sequence[str], names: Sequence[str]) -> int | None:
    found = {}
    for place, (name, unit) in enumerate(map(split_heading, header)):
        if (name or unit) and not header[place].startswith("#"):
            found[name] = place
    return next((found[name] for name in names if name in found), None)


def _from_table(
    header: Sequence[str],
    lines: list[tuple[int, Sequence[str]]],
    wanted: Sequence[str],
    resource: str,
    unit: str | None,
) -> Samples:
    places = [_place(header, names) for names in (wanted, _RESULT_HEADINGS, _RESOURCE_HEADINGS)]
    rows: dict[str, list[_Row]] = {}
    for number, cells in lines:
        if len(cells) > len(header) and any(cells[len(header) :]):
            raise InputError(
                f"line {number}: more cells than the header has; put quotes around a decimal comma"
            )
        delay, result, name = (cells[p] if p is not None and p < len(cells) else "" for p in places)
        rows.setdefault(name.lower(), []).append(_Row(number, delay.lower(), result.lower()))
    assert places[0] is not None
    notes = [f"delays are from the column {header[places[0]]!r}"]
    if places[1] is None:
        notes.append("no column gives a result or status, so every answer is a hit")
    elif any(row.result.isdigit() for some in rows.values() for row in some):
        notes.append(
            "2xx and 3xx are hits, 404 and 410 misses, 499 and 504 timeouts, others errors"
        )
    if len(rows) > 1 and resource.lower() not in rows:
        raise InputError(_no_such_resource(resource, list(rows)))
    chosen = rows[resource.lower()] if len(rows) > 1 else next(iter(rows.values()), [])
    if len(rows) > 1:
        notes.append(f"{len(chosen):,} of its {len(lines):,} rows are about {resource}")
    return _convert(chosen, split_heading(header[places[0]])[1] or unit, notes)


def _convert(rows: list[_Row], unit: str | None, notes: list[str]) -> Samples:
    marks = decimal_marks(row.delay for row in rows)
    delays, results, unitless = [], [], False
    for number, cell, word in rows:
        result = _WORDS.get(cell if cell in _RESULTS else word)
        if result is None and (status := re.fullmatch(r"([1-5])\d\d(\.0)?", word)):
            result = _WORDS.get(word[:3], "hit" if status[1] in "23" else "error")
        if result is None:
            raise InputError(
                f"line {number}: {word[:40]!r} is no result; "
                "write hit, miss, error, timeout or an HTTP status"
            )
        delay = math.inf
        if result != "timeout":
            try:
                figure, own_unit = read_figure(cell, marks)
                delay = figure * seconds_in(own_unit or unit or "s")
                if not 0 <= delay < _LONGEST_SECONDS:
                    raise InputError(f"{cell[:40]!r} is no delay")
            except InputError as error:
                raise InputError(
                    f"line {number}: {error}. A sample is a duration such as 12ms, then miss or "
                    "error if it was one, or just timeout. Start any other line with #. A table "
                    "needs a heading such as latency_ms, or its own named by column"
                ) from None
            unitless |= not (own_unit or unit)
        delays.append(delay)
        results.append(result)
    if not delays:
        raise InputError("has no samples")
    return Samples(np.array(delays), np.array(results), tuple(notes), unitless)


def _from_log(records: Sequence[Record], notes: Sequence[str], resource: str) -> Samples:
    attempts = [
        attempt
        for record in sorted(records, key=lambda record: record.time)
        if not record.coalesced
        for attempt in record.attempts
        if attempt.result in _RESULTS
    ]
    own = [attempt for attempt in attempts if attempt.resource == resource]
    if not own:
        raise InputError(_no_such_resource(resource, [attempt.resource for attempt in attempts]))
    notes = [*notes, f"the {len(own):,} logged attempts on {resource} stand for any key, in turn"]
    if silent := sum(attempt.result == "timeout" for attempt in own):
        notes.append(f"{silent:,} attempts on {resource} timed out, and count as never answered")
    delays = [math.inf if attempt.result == "timeout" else attempt.elapsed for attempt in own]
    return Samples(np.array(delays), np.array([attempt.result for attempt in own]), tuple(notes))


def _no_such_resource(resource: str, known: list[str]) -> str:
    advice = suggest(resource, sorted(set(known))[:20])
    return f"has nothing for resource {resource!r}; set resource beside trace: {advice}"
