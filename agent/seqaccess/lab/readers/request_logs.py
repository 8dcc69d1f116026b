"""Keys and arrival times from access logs, our outcome log, a table, or a list of keys."""

from __future__ import annotations

import functools
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.readers.traces import outcome_records, read_trace_text, unpacked
from seqaccess.lab.table.columns import clean
from seqaccess.lab.table.formats import find_header
from seqaccess.model.errors import InputError
from seqaccess.model.units import format_duration

_LINES_TO_TELL_BY = 50
_MOST_UNREAD = 0.5  # of the lines; more than that is another format, not damage
_SERIAL_DATES = (36_526, 73_050)  # the years 2000 to 2100
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLF_TIME = re.compile(
    r"(\d\d?)/([a-z]{3})/(\d{4}):(\d\d:\d\d:\d\d(?:\.\d+)?)\s?([-+]\d{4})?", re.I
)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?", re.I)
_EPOCH_TIME = re.compile(r"(?<![\w.])\d{10}\.\d{3}(?![\w.])")
_REQUEST_LINE = re.compile(r'"([A-Z]{3,10})\s+(\S+)\s+HTTP/[\d.]+"', re.I)
_SQUID = re.compile(r'"?(\d{9,10}\.\d+)\s+(\d{1,9})\s+\S+\s+\w+/\d+\s+\d+\s+(\S+)\s+(\S+)')
# Names of fields, without case or punctuation. The earlier is preferred.
_KEY_FIELDS = ("key", "requesturi", "url", "uri", "path", "request")
_TIME_FIELDS = ("msec", "timestamp", "time", "timeiso8601", "timelocal", "datetime", "ts", "date")
_METHOD_FIELDS = ("method", "requestmethod")


class Requests(NamedTuple):
    keys: NDArray[np.int64]
    times: NDArray[np.float64] | None = None  # in order
    notes: tuple[str, ...] = ()


class _Entry(NamedTuple):
    key: str
    time: float | None
    method: str = "GET"


@functools.cache
def read_requests(path: Path) -> Requests:
    """A name with ".trace" holds big-endian 32-bit keys. Any other format is told by content."""
    if ".trace" in path.suffixes:
        if len(data := unpacked(path)) % 4:
            raise InputError(f"{path}: a .trace file holds 4-byte keys, but has {len(data)} bytes")
        return Requests(np.frombuffer(data, ">i4").astype(np.int64))
    text = read_trace_text(path)
    if log := outcome_records(path, text):
        entries = (_Entry(record.key, record.time) for record in log[0])
        return _collect(path, "an outcome log", enumerate(entries, 1), *log[1])
    lines = [(n, line) for n, raw in enumerate(text.split("\n"), 1) if (line := clean(raw))]
    records = [(number, line) for number, line in lines if not line.startswith("#")]
    head = [line for _, line in records[:_LINES_TO_TELL_BY]]
    for kind, parse, assumed in _FORMATS:
        if sum(parse(line) is not None for line in head) > len(head) / 4:
            return _collect(path, kind, ((n, parse(line)) for n, line in records), *assumed)
    try:
        if table := find_header(text, lambda cells: len(cells) > 1 and _has_key_field(cells)):
            header, rows = table
            found = ((n, _from_fields(dict(zip(header, row, strict=False)))) for n, row in rows)
            return _collect(path, "a table", list(found))
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    keys = [line for _, line in lines]
    if len(set(keys)) > 0.95 * len(keys) > 1 and all(re.search(r"[\s,;:]", key) for key in head):
        advice = (
            "each whole line is taken as a key, and hardly any repeats. If this is a log, its "
            "format is unknown: cut out the keys, or give it a header such as time,key"
        )
        return Requests(_numbered(keys), None, (advice,))
    return Requests(_numbered(keys))


def _numbered(keys: Iterable[str]) -> NDArray[np.int64]:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _collect(
    path: Path, kind: str, found: Iterable[tuple[int, _Entry | None]], *assumed: str
) -> Requests:
    entries, unread, others = [], [], Counter[str]()
    for number, entry in found:
        if entry is None:
            unread.append(number)
        elif (method := entry.method.upper()) in ("GET", "HEAD"):
            entries.append(entry)
        else:
            others[method] += 1
    if len(unread) > _MOST_UNREAD * (len(unread) + len(entries) + others.total()):
        raise InputError(
            f"{path}: line {unread[0]}: this looks like {kind}, but {len(unread):,} lines have no "
            "key or time that can be read; a time is in ISO 8601, as nginx writes it, or in seconds"
        )
    if not entries:
        raise InputError(f"{path}: this is {kind} with no GET or HEAD request")
    notes = [f"read as {kind} of {len(entries):,} requests", *assumed]
    if others:
        notes.append(f"{others.total():,} requests other than GET and HEAD are left out")
    if unread:
        notes.append(f"{len(unread):,} lines can't be read and are left out, from line {unread[0]}")
    if any(entry.time is None for entry in entries):
        notes.append("it does not give each request a time, so they come at the interval")
        return Requests(_numbered(entry.key for entry in entries), None, tuple(notes))
    entries.sort(key=lambda entry: entry.time or 0)
    times = np.array([entry.time for entry in entries])
    notes[0] += f" over {format_duration(times[-1] - times[0])}"
    seconds, first, counts = np.unique(times, return_index=True, return_counts=True)
    if counts.max() > 1 and not (seconds % 1).any():
        notes.append("its times are whole seconds, so requests are spread evenly within each")
        times = times - times[0]
        times += (np.arange(len(times)) - first.repeat(counts)) / counts.repeat(counts)
    elif times[0] > _SERIAL_DATES[0] and times[-1] < min(times[0] + 7, _SERIAL_DATES[1]):
        notes.append("warning: its times are read as seconds, but look like a spreadsheet's days")
    return Requests(_numbered(entry.key for entry in entries), times, tuple(notes))


@functools.lru_cache(maxsize=64)
def _seconds(text: str) -> float | None:
    """Since the epoch. A time with no zone is taken as UTC, since only differences matter."""
    try:
        if match := _CLF_TIME.search(text):
            day, month, year, clock, zone = match.groups("")
            text = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{clock}{zone}"
        elif re.fullmatch(r"\d+([.,]\d*)?(e[-+]?\d+)?", text, re.I):
            seconds = float(text.replace(",", "."))
            while 1e11 < seconds < math.inf:  # an epoch in milliseconds, or finer
                seconds /= 1000
            return seconds if math.isfinite(seconds) else None
        moment = datetime.fromisoformat(text.upper())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _from_squid(line: str) -> _Entry | None:
    if match := _SQUID.match(line):
        return _Entry(match[4], float(match[1]) - int(match[2]) / 1000, match[3])
    return None


def _from_access_log(line: str) -> _Entry | None:
    """The combined format, and any other that has a time and the request line in quotes."""
    if line.startswith("{") or not (request := _REQUEST_LINE.search(line)):
        return None
    rest = line[: request.start()] + line[request.end() :]
    stamp = _CLF_TIME.search(rest) or _ISO_TIME.search(rest) or _EPOCH_TIME.search(rest)
    time = _seconds(stamp[0]) if stamp else None
    return None if stamp and time is None else _Entry(request[2], time, request[1])


def _from_json(line: str) -> _Entry | None:
    try:
        return _from_fields(json.loads(line)) if line.startswith("{") else None
    except (ValueError, RecursionError):
        return None


@functools.lru_cache(maxsize=256)
def _field_name(text: str) -> str:
    return re.sub(r"\(.*|[\W_]", "", text.lower())


def _has_key_field(names: Iterable[str]) -> bool:
    return any(_field_name(name) in _KEY_FIELDS for name in names)


def _from_fields(fields: Mapping[str, Any]) -> _Entry | None:
    named = {_field_name(name): clean(str(value)) for name, value in fields.items()}

    def first(names: Iterable[str]) -> Iterator[str]:
        return (named[name] for name in names if name in named)

    key, stamp = next(first(_KEY_FIELDS), ""), next(first(_TIME_FIELDS), None)
    time = None if stamp is None else _seconds(stamp)
    if not key or (stamp is not None and time is None):
        return None
    if request := _REQUEST_LINE.fullmatch(f'"{named.get("request", key)}"'):
        return _Entry(request[2], time, request[1])
    return _Entry(key, time, next(first(_METHOD_FIELDS), "GET"))


_AS_LOGGED = (
    "a key is the path with its query, and a request arrives when it was logged",
    "every request counts, whatever its status was",
)
_FORMATS: tuple[tuple[str, Callable[[str], _Entry | None], tuple[str, ...]], ...] = (
    ("a Squid log", _from_squid, ("a key is the URL as logged", _AS_LOGGED[1])),
    ("an access log", _from_access_log, _AS_LOGGED),
    ("a JSON log", _from_json, _AS_LOGGED),
)
