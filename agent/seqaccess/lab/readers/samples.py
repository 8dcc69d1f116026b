"""A resource's measured replies: one a line, in a table, in a server's log, or in our own."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.readers import logs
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
# In a server's log, where "time" is a date and "host" is what the client asked for.
_DELAY_FIELDS = (
    *("originduration", "upstreamservicetime", "urt", *_DELAY_HEADINGS[:-2], "rt", "service"),
    *("durationms", "latencyms", "responsetimems", "elapsedms"),
)
_RESULT_FIELDS = (*_RESULT_HEADINGS, "downstreamstatus", "scstatus")
_RESOURCE_FIELDS = (*_RESOURCE_HEADINGS[:-1], "upstreamaddr", "upstreamhost", "serviceaddr")
_NO_STATUS = ("0", "000", "-1")  # the client left before any reply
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
            return _from_outcomes(*log, resource)
        wanted = (split_heading(column)[0],) if column else _DELAY_HEADINGS
        if table := find_header(text, lambda cells: _place(cells, wanted) is not None):
            return _from_table(table[0], list(table[1]), wanted, resource, unit)
        if served := logs.read_log(logs.numbered_lines(text)):
            return _from_access_log(served, resource, unit, column)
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
    unit = split_heading(header[places[0]])[1] or unit
    return _of_resource(rows, resource, places[1] is not None, unit, notes)


def _from_access_log(log: logs.Log, resource: str, unit: str | None, column: str | None) -> Samples:
    wanted = (logs.plain_name(column),) if column else _DELAY_FIELDS
    rows: dict[str, list[_Row]] = {}
    unread, names = [], dict[str, None]()
    source, has_results = "", False
    for number, fields in log.rows:
        fields = fields or {}
        delay, result, name = (
            logs.find_field(tuple(fields), some)
            for some in (wanted, _RESULT_FIELDS, _RESOURCE_FIELDS)
        )
        # One field for the whole file, since another may have another unit. nginx writes "-" where
        # it asked no upstream, and a list where it asked several.
        if not delay or delay != (source or delay) or not re.fullmatch(r"\d\S*", fields[delay]):
            unread.append(number)
            names |= dict.fromkeys(fields) if len(names) < 20 else {}
            continue
        source, has_results = delay, has_results or bool(result)
        status = fields.get(result or "", "").lower()
        row = _Row(number, fields[delay], "timeout" if status in _NO_STATUS else status)
        rows.setdefault(fields.get(name or "", "").lower(), []).append(row)
    if logs.is_mostly_unread(len(unread), sum(map(len, rows.values()))):
        raise InputError(
            f"line {unread[0]}: this is {log.kind}, but {len(unread):,} lines give no delay; log "
            f"one, as in rt=$request_time, or set column to one of: {', '.join(names):.400}"
        )
    unit = split_heading(source)[1] or unit or log.units.get(logs.plain_name(source))
    notes = [f"read as {log.kind}; delays are from {source!r}" + f", in {unit}" * bool(unit)]
    return _of_resource(rows, resource, has_results, unit, notes + logs.note_unread(unread))


def _of_resource(
    rows: dict[str, list[_Row]],
    resource: str,
    has_results: bool,
    unit: str | None,
    notes: list[str],
) -> Samples:
    if not has_results:
        notes.append("no column gives a result or status, so every answer is a hit")
    elif any(row.result.isdigit() for some in rows.values() for row in some):
        notes.append(
            "2xx and 3xx are hits, 404 and 410 misses, 499 and 504 timeouts, others errors"
        )
    if len(rows) > 1 and resource.lower() not in rows:
        raise InputError(_no_such_resource(resource, list(rows)))
    chosen = rows[resource.lower()] if len(rows) > 1 else next(iter(rows.values()), [])
    if len(rows) > 1:
        total = sum(map(len, rows.values()))
        notes.append(f"{len(chosen):,} of its {total:,} rows are about {resource}")
    return _convert(chosen, unit, notes)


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


def _from_outcomes(records: Sequence[Record], notes: Sequence[str], resource: str) -> Samples:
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
