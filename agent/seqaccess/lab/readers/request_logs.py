"""Keys and arrival times from access logs, our outcome log, a table, or a list of keys."""

from __future__ import annotations

import csv
import functools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.readers import logs
from seqaccess.lab.readers.logs import Fields, Line, Log, find_field, plain_name
from seqaccess.lab.readers.traces import outcome_records, read_trace_text, unpacked
from seqaccess.lab.table.columns import clean
from seqaccess.lab.table.formats import find_header
from seqaccess.model.errors import InputError
from seqaccess.model.units import format_duration

Field = str | int  # a name, or a column's number from 1; 0 is the whole line

_SERIAL_DATES = (36_526, 73_050)  # the years 2000 to 2100
_MOSTLY_DISTINCT = 0.95
# Plain names of fields. The earlier is preferred.
_KEYS = (
    *("key", "requesturi", "url", "uri", "path", "request", "requestpath", "requesturl"),
    *("urloriginal", "urlfull", "urlpath", "clientrequesturi", "csuri", "csuristem"),
    *("objectid", "objid", "hashedhostpathquery", "hashedpathquery"),
)
_TIMES = (
    *("startutc", "starttime", "edgestarttimestamp"),
    *("msec", "timestamp", "time", "timeiso8601", "timelocal", "datetime", "ts", "date"),
    *("start", "relativeunix"),
)
_METHODS = ("method", "requestmethod", "httpmethod", "clientrequestmethod", "csmethod", "verb")
_HOSTS = ("requesthost", "host", "httphost", "authority", "clientrequesthost", "cshost")
_QUERIES = {"csuristem": "csuriquery", "urlpath": "urlquery"}  # logged apart from the path


class Requests(NamedTuple):
    keys: NDArray[np.int64]
    times: NDArray[np.float64] | None = None  # in order
    notes: tuple[str, ...] = ()


class _Layout(NamedTuple):
    """Which fields say what. A key or a time may be made of several."""

    key: tuple[str, ...]
    time: tuple[str, ...]
    method: str | None
    request_line: str | None
    host: str | None


@functools.cache
def read_requests(
    path: Path, key_fields: tuple[Field, ...] = (), time_field: Field | None = None
) -> Requests:
    """A name with ".trace" holds big-endian 32-bit keys. Any other format is told by content."""
    if ".trace" in path.suffixes and not key_fields:
        data = unpacked(path)
        if len(data) % 4:
            raise InputError(f"{path}: a .trace file holds 4-byte keys, but has {len(data)} bytes")
        if re.fullmatch(rb"[\t\r -~]+\n[\t\n\r -~]*", data[:4096]):
            raise InputError(
                f"{path}: a .trace file holds 4-byte keys, but this is text; rename it, "
                "or set keys.key_field"
            )
        note = f"read as {len(data) // 4:,} keys of 4 bytes each, with no times"
        return Requests(np.frombuffer(data, ">i4").astype(np.int64), None, (note,))
    text = read_trace_text(path)
    keys, time = tuple(map(str, key_fields)), None if time_field is None else str(time_field)
    own = outcome_records(path, text)
    try:
        if own:
            rows = ({"key": record.key, "start": repr(record.time)} for record in own[0])
            return _collect(Log("an outcome log", enumerate(rows, 1)), (), None, own[1])
        lines = logs.numbered_lines(text)
        if not lines:
            raise InputError("is empty")
        if any(isinstance(field, int) for field in key_fields):
            return _collect(_by_column(lines), keys, time)
        if log := logs.read_log(lines) or _table(text, tuple(map(plain_name, keys)) or _KEYS):
            return _collect(log, keys, time)
        if keys or time:
            raise InputError(
                f"no header names {(keys or [time])[0]!r}; where there is no header, give "
                "keys.key_field and keys.time_field as column numbers, from 1"
            )
        return _one_a_line(lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _table(text: str, keys: Sequence[str]) -> Log | None:
    found = find_header(text, lambda row: len(row) > 1 and any(plain_name(c) in keys for c in row))
    if not found:
        return None
    header, rows = found
    return Log("a table", ((n, dict(zip(header, row, strict=False))) for n, row in rows))


def _by_column(lines: Sequence[Line]) -> Log:
    lines = [(number, line) for number, line in lines if not line.startswith("#")]
    head = [line for _, line in lines[: logs.LINES_TO_TELL_BY]]
    mark = next((m for m in "\t;,|" if sum(m in line for line in head) > len(head) / 2), " ")

    def cells(line: str) -> Fields | None:
        try:
            row = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        except csv.Error:
            return None
        return {str(column): clean(cell) for column, cell in enumerate((line, *row))}

    return Log("columns", ((number, cells(line)) for number, line in lines))


def _one_a_line(lines: Sequence[Line]) -> Requests:
    """Keys may have spaces or commas, but a log's lines hardly repeat or begin with a time."""
    keys = [line for _, line in lines]
    head = [re.split(r"[\s,;|]+", key) for key in keys[: logs.LINES_TO_TELL_BY]]
    records = [words for words in head if len(words) > 1]
    stamped = sum(bool(re.fullmatch(r'["\[]*\d[\d.:/TZ+-]*["\]]*', words[0])) for words in records)
    distinct = len(set(keys))
    if stamped > len(head) / 2 or (
        len(records) > len(head) / 2 and distinct > _MOSTLY_DISTINCT * len(keys)
    ):
        raise InputError(
            f"line {lines[0][0]}: its lines have several fields, in no format that is known. Give "
            "it a header such as time,key, or set keys.key_field and keys.time_field to column "
            "numbers from 1; key_field = 0 takes each whole line as a key"
        )
    note = f"read as a list of {len(keys):,} keys, one a line, of which {distinct:,} differ"
    return Requests(_numbered(keys), None, (note,))


def _numbered(keys: Iterable[str]) -> NDArray[np.int64]:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


@functools.lru_cache(maxsize=256)
def _layout(names: tuple[str, ...], keys: tuple[str, ...], time: str | None) -> _Layout | None:
    """None if a field that is needed is not among the `names`."""

    def find(*wanted: str) -> str | None:
        return find_field(names, wanted)

    key = [name if name in names else find(plain_name(name)) for name in keys] or [find(*_KEYS)]
    stamp = [find(*_TIMES) if time is None else time if time in names else find(plain_name(time))]
    if None in key or (time and None in stamp):
        return None
    if not keys and (query := _QUERIES.get(plain_name(key[0] or ""))):
        key.append(find(query))
    if not time and stamp == [find("time")]:
        stamp.insert(0, find("date"))
    key_names, time_names = (tuple(filter(None, some)) for some in (key, stamp))
    return _Layout(key_names, time_names, find(*_METHODS), find("request"), find(*_HOSTS))


def _time_of(fields: Fields, layout: _Layout) -> float | None:
    """A time of day needs the date beside it, and a whole time does not."""
    parts = [fields[name] for name in layout.time]
    time = logs.read_time(parts[-1])
    return logs.read_time(" ".join(parts)) if time is None else time


def _collect(
    log: Log, key_fields: tuple[str, ...], time_field: str | None, notes: Sequence[str] = ()
) -> Requests:
    entries: list[tuple[str, float | None]] = []
    unread, names, hosts = [], dict[str, None](), set()
    others, layouts = 0, Counter[_Layout]()
    for number, fields in log.rows:
        if not fields or not (layout := _layout(tuple(fields), key_fields, time_field)):
            unread.append(number)
            names |= dict.fromkeys(fields or ()) if len(names) < 20 else {}
            continue
        key = "\n".join(fields[name] for name in layout.key)
        method = fields[layout.method] if layout.method else "GET"
        if request := logs.REQUEST_LINE.fullmatch(
            f'"{fields.get(layout.request_line or "", key)}"'
        ):
            method = request[1]
            if not key_fields:
                key = request[2]
                layout = layout._replace(key=(layout.request_line or layout.key[0],))
        time = _time_of(fields, layout) if layout.time else None
        layouts[layout] += 1
        if not key or (layout.time and time is None):
            unread.append(number)
        elif method.upper() in ("GET", "HEAD"):
            entries.append((key, time))
            if layout.host and layout.host not in layout.key and key.startswith("/"):
                hosts.add(fields[layout.host])
        else:
            others += 1
    if logs.is_mostly_unread(len(unread), len(entries) + others):
        cause = f"this looks like {log.kind}, but {len(unread):,} lines have no "
        if not layouts:
            wanted = " or ".join(map(repr, filter(None, (*key_fields, time_field))))
            cause += f"field {wanted}" if wanted else "field such as url, path or key"
            cause += f"; set keys.key_field to one of: {', '.join(names):.400}"
        else:
            cause += (
                "key or time that can be read; a time is in ISO 8601, as nginx writes it, or in "
                "seconds. keys.key_field and keys.time_field can name other fields"
            )
        raise InputError(f"line {unread[0]}: {cause}")
    if not entries:
        raise InputError(f"this is {log.kind} with no GET or HEAD request")
    layout = layouts.most_common(1)[0][0]
    notes = [f"read as {log.kind} of {len(entries):,} requests", _describe(layout), *notes]
    if len(hosts) > 1:
        notes.append(
            f"a path counts as one key on all its {len(hosts):,} hosts; to keep them apart, "
            f"set keys.key_field = {[layout.host, *layout.key]}"
        )
    if others:
        notes.append(f"{others:,} requests other than GET and HEAD are left out")
    return _in_order(entries, [*notes, *logs.note_unread(unread)])


def _describe(layout: _Layout) -> str:
    def quoted(names: Sequence[str]) -> str:
        return " with ".join(f"column {name}" if name.isdigit() else repr(name) for name in names)

    key = "the path in the request line" if layout.key == (layout.request_line,) else ""
    words = f"a key is {key or quoted(layout.key)}"
    if layout.time:
        words += f", and a request arrives at {quoted(layout.time)}"
    return f"{words}; every request counts, whatever its status was"


def _in_order(entries: list[tuple[str, float | None]], notes: list[str]) -> Requests:
    if len({key for key, _ in entries}) > _MOSTLY_DISTINCT * max(len(entries), 100):
        notes.append("warning: hardly any key repeats; keys.key_field can name another field")
    if any(time is None for _, time in entries):
        notes.append("it does not give each request a time, so they come at the interval")
        return Requests(_numbered(key for key, _ in entries), None, tuple(notes))
    entries.sort(key=lambda entry: entry[1] or 0)
    times = np.array([time for _, time in entries])
    notes[0] += f" over {format_duration(times[-1] - times[0])}"
    seconds, first, counts = np.unique(times, return_index=True, return_counts=True)
    if counts.max() > 1 and not (seconds % 1).any():
        notes.append("its times are whole seconds, so requests are spread evenly within each")
        times = times - times[0]
        times += (np.arange(len(times)) - first.repeat(counts)) / counts.repeat(counts)
    elif times[0] > _SERIAL_DATES[0] and times[-1] < min(times[0] + 7, _SERIAL_DATES[1]):
        notes.append("warning: its times are read as seconds, but look like a spreadsheet's days")
    return Requests(_numbered(key for key, _ in entries), times, tuple(notes))
