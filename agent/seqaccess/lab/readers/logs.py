"""Servers' access logs as rows of named fields, whichever server wrote them."""

from __future__ import annotations

import functools
import itertools
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from seqaccess.lab.table.columns import clean

Fields = Mapping[str, str]  # by their names as written; a nested one's has dots
Line = tuple[int, str]

LINES_TO_TELL_BY = 200
REQUEST_LINE = re.compile(r'"([A-Z]{3,10})\s+(\S+)\s+HTTP/[\d.]+"', re.I)
_MOST_UNREAD = 0.5  # of the lines; more than that is another format, not damage
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLF_TIME = re.compile(
    r"(\d\d?)/([a-z]{3})/(\d{4}):(\d\d:\d\d:\d\d(?:\.\d+)?)\s?([-+]\d{4})?", re.I
)
_ISO_TIME = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?", re.I
)
_EPOCH_TIME = re.compile(r"(?<![\w.])\d{10}\.\d{3}(?![\w.])")
_SQUID = re.compile(r'"?(\d{9,10}\.\d+)\s+(\d{1,9})\s+\S+\s+\w+/(\d+)\s+\d+\s+(\S+)\s+(\S+)')
_HAPROXY = re.compile(r"\] \S+ [^\s/]+/(\S+) (?:-?\d+/){4}\+?(\d+) (-?\d+) ")
_PAIR = re.compile(r'(?<!\S)([A-Za-z_][\w.-]*)=(?:"([^"]*)"|(\S*))')
_QUOTED = re.compile(r'(?<!=)"[^"]*"|(="[^"]*")')
# A field that gives the server away, its name, and the units of its durations.
_DIALECTS: dict[str, tuple[str, dict[str, str]]] = {
    "requestproto": ("Caddy's", {"duration": "s"}),
    "downstreamstatus": ("Traefik's", {"duration": "ns", "originduration": "ns"}),
    "responseflags": ("Envoy's", {"duration": "ms", "upstreamservicetime": "ms"}),
    "xedgelocation": ("CloudFront's", {"timetaken": "s"}),
    "scwin32status": ("IIS's", {"timetaken": "ms"}),
}
_USUAL_UNITS = {
    **dict.fromkeys(("requesttime", "upstreamresponsetime", "rt", "urt"), "s"),  # nginx's
    "eventduration": "ns",  # the Elastic Common Schema's
}


class Log(NamedTuple):
    kind: str  # in words
    rows: Iterable[tuple[int, Fields | None]]  # by line number; None where it can't be read
    units: Mapping[str, str] = _USUAL_UNITS  # by `plain_name`


def numbered_lines(text: str) -> list[Line]:
    return [(n, line) for n, raw in enumerate(text.split("\n"), 1) if (line := clean(raw))]


def read_log(lines: Sequence[Line]) -> Log | None:
    """None if the lines are in no format that is known here."""
    if any(line.lower().startswith("#fields:") for _, line in lines[:LINES_TO_TELL_BY]):
        return _with_dialect("W3C log", _from_w3c(lines))
    records = [(number, _unwrapped(line)) for number, line in lines if not line.startswith("#")]
    head = [line for _, line in records[:LINES_TO_TELL_BY]]
    for kind, parse in _FORMATS:
        if sum(parse(line) is not None for line in head) > len(head) / 4:
            return _with_dialect(kind, ((number, parse(line)) for number, line in records))
    return None


def is_mostly_unread(unread: int, read: int) -> bool:
    return unread > _MOST_UNREAD * (unread + read)


def note_unread(numbers: Sequence[int]) -> list[str]:
    note = "{:,} lines can't be read and are left out, from line {}"
    return [note.format(len(numbers), numbers[0])] if numbers else []


@functools.lru_cache(maxsize=1024)
def plain_name(text: str) -> str:
    """Without case, punctuation or a remark in brackets."""
    return re.sub(r"\(.*|[\W_]", "", text.lower())


@functools.lru_cache(maxsize=256)
def find_field(names: tuple[str, ...], wanted: tuple[str, ...]) -> str | None:
    """The first of the `wanted` plain names: as a whole name, or else as a nested one's end."""
    names = tuple(name for name in names if "header" not in name.lower())  # the client's words
    for parts in (names, [name.rpartition(".")[2] for name in names]):
        found = dict(zip(map(plain_name, parts), names, strict=True))
        if name := next((found[one] for one in wanted if one in found), None):
            return name
    return None


@functools.lru_cache(maxsize=64)
def read_time(text: str) -> float | None:
    """Seconds since the epoch. A time with no zone is taken as UTC: only differences matter."""
    try:
        if match := _CLF_TIME.search(text):
            day, month, year, clock, zone = match.groups("")
            text = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{clock}{zone}"
        elif re.fullmatch(r"\d+([.,]\d*)?(e[-+]?\d+)?", text, re.I):
            seconds = float(text.replace(",", "."))
            while 1e11 < seconds < math.inf:  # an epoch in milliseconds, or finer
                seconds /= 1000
            return seconds if math.isfinite(seconds) else None
        moment = datetime.fromisoformat(text.upper().replace("/", "-").removesuffix(" UTC"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _with_dialect(kind: str, rows: Iterator[tuple[int, Fields | None]]) -> Log:
    head = list(itertools.islice(rows, LINES_TO_TELL_BY))
    names = {plain_name(name) for _, fields in head for name in fields or ()}
    usual = "an" if kind[0] == "a" else "a", _USUAL_UNITS
    whose, units = next((_DIALECTS[name] for name in _DIALECTS if name in names), usual)
    return Log(f"{whose} {kind}", itertools.chain(head, rows), _USUAL_UNITS | units)


def _unwrapped(line: str) -> str:
    """Docker keeps each line of a container's output inside a record of its own."""
    if line.startswith('{"log":') and (fields := _from_json(line)):
        return fields.get("log", line)
    return line


def _stamp(text: str) -> dict[str, str]:
    found = _CLF_TIME.search(text) or _ISO_TIME.search(text) or _EPOCH_TIME.search(text)
    return {"time": found[0]} if found else {}


def _pairs(text: str) -> dict[str, str]:
    if "=" not in text:
        return {}
    # Quoted text that is no value, such as a user agent, is the client's and names nothing.
    pairs = _PAIR.findall(_QUOTED.sub(lambda found: found[1] or "", text))
    return {name: quoted or bare for name, quoted, bare in pairs}


def _from_squid(line: str) -> Fields | None:
    if not (match := _SQUID.match(line)):
        return None
    end, elapsed, status, method, url = match.groups()
    start = repr(float(end) - int(elapsed) / 1000)
    return {
        "start": start,
        "elapsed": f"{elapsed}ms",
        "status": status,
        "method": method,
        "url": url,
    }


def _from_access_log(line: str) -> Fields | None:
    """The combined format, and any other that has the request line in quotes."""
    if line.startswith("{") or not (request := REQUEST_LINE.search(line)):
        return None
    before, after = line[: request.start()], line[request.end() :]
    fields = _pairs(f"{before} {after}") | _stamp(before + after)
    fields["request"] = f"{request[1]} {request[2]} HTTP/1"
    if proxied := _HAPROXY.search(before):
        fields |= {"server": proxied[1], "duration": f"{proxied[2]}ms", "status": proxied[3]}
    elif status := re.match(r"\s+(\d{3})\b", after):
        fields["status"] = status[1]
    if last := re.search(r" (\d+ms)$", after):  # Traefik's
        fields["duration"] = last[1]
    return fields


def _from_json(line: str) -> Fields | None:
    """It may follow a prefix, as in Caddy's console format or a container's log."""
    if (start := line.find("{")) < 0:
        return None
    try:
        fields = dict(_flattened(json.loads(line[start:].rstrip(","))))
    except (ValueError, RecursionError):
        return None
    return {"date": stamp["time"], **fields} if (stamp := _stamp(line[:start])) else fields


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is not None and not isinstance(value, list):
            yield prefix + name, clean(str(value))


def _from_logfmt(line: str) -> Fields | None:
    if len(pairs := _pairs(line)) < 2:
        return None
    return {"date": stamp["time"], **pairs} if (stamp := _stamp(line)) else pairs


def _from_w3c(lines: Iterable[Line]) -> Iterator[tuple[int, Fields | None]]:
    names: list[str] = []
    for number, line in lines:
        if line.lower().startswith("#fields:"):
            # cs(Host) is a header, whose name must survive the loss of what is in brackets.
            names = [name.replace("(", "-").rstrip(")") for name in line[8:].split()]
        elif not line.startswith("#"):
            cells = line.split("\t" if "\t" in line else None)
            yield number, dict(zip(names, cells, strict=True)) if len(cells) == len(names) else None


_FORMATS: tuple[tuple[str, Callable[[str], Fields | None]], ...] = (
    ("Squid log", _from_squid),
    ("access log", _from_access_log),
    ("JSON log", _from_json),
    ("key=value log", _from_logfmt),
)
