"""Answering an HTTP call from a cache's hit: whole, in part, or with "not modified".

The rules are those of RFC 9110, sections 13 and 14, and RFC 9111, section 4.3.2.
"""

from __future__ import annotations

import re
import time
from email.utils import mktime_tz, parsedate_tz
from typing import NamedTuple

from seqaccess.model.http_call import HttpCall, field_value
from seqaccess.model.messages import Hit

_Headers = list[tuple[str, str]]

_ONE_RANGE = re.compile(r"bytes=\s*(\d{0,19})-(\d{0,19})", re.IGNORECASE | re.ASCII)
_TAG = re.compile(r'(?:W/)?("[^"]*"|[^\s,]+)')
_OF_THE_CONTENT = ("content-type", "content-encoding", "content-language")
_OF_ALL_THE_CONTENT = ("content-digest", "content-md5")
# Whatever made the value harmless in a browser is unknown.
_INERT = [("Content-Security-Policy", "sandbox"), ("X-Content-Type-Options", "nosniff")]


class Answer(NamedTuple):
    status: int
    headers: _Headers
    content: bytes


def answer(call: HttpCall, hit: Hit, value: bytes) -> Answer:
    if hit.reply:
        age = max(int(time.time() - hit.reply.born), 0)
        headers = [*hit.reply.headers, ("Age", str(age))]
    else:
        headers = _of_a_bare_value(hit)
    if _is_unchanged(call, headers):
        return Answer(304, _without(headers, _OF_THE_CONTENT + _OF_ALL_THE_CONTENT), b"")
    status, size = 200, len(value)
    if (part := _wanted_part(call, headers, size)) is not None:
        if not part:
            return Answer(416, [("Content-Range", f"bytes */{size}")], b"")
        status, value = 206, value[part.start : part.stop]
        headers = _without(headers, _OF_ALL_THE_CONTENT)
        headers.append(("Content-Range", f"bytes {part.start}-{part.stop - 1}/{size}"))
    headers.append(("Content-Length", str(len(value))))
    return Answer(status, headers, b"" if call.method == "HEAD" else value)


def _of_a_bare_value(hit: Hit) -> _Headers:
    kind = hit.content_type
    if not (kind and kind.isprintable()):
        is_text = isinstance(hit.value, str)
        kind = "text/plain; charset=utf-8" if is_text else "application/octet-stream"
    headers = [("Content-Type", kind), *_INERT]
    if hit.ttl is not None:
        headers.append(("Cache-Control", f"max-age={int(min(hit.ttl, 2**31))}"))
    return headers


def _is_unchanged(call: HttpCall, headers: _Headers) -> bool:
    if (tags := call.header("if-none-match")) is not None:
        own = _TAG.fullmatch(field_value(headers, "etag") or "")
        return tags == "*" or (own is not None and own[1] in _TAG.findall(tags))
    if (since := _timestamp(call.header("if-modified-since"))) is None:
        return False
    modified = _timestamp(field_value(headers, "last-modified") or field_value(headers, "date"))
    return modified is not None and modified <= since


def _wanted_part(call: HttpCall, headers: _Headers, size: int) -> range | None:
    """None for all of it, as for several ranges. Empty if it lies beyond the end."""
    found = _ONE_RANGE.fullmatch(call.header("range") or "")
    if call.method != "GET" or not (found and size and any(found.groups())):
        return None
    if (known := call.header("if-range")) is not None and not _is_the_same(known, headers):
        return None
    first, last = found.groups()
    if not first:
        return range(max(size - int(last), 0), size)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size) if last else size)


def _is_the_same(validator: str, headers: _Headers) -> bool:
    if validator.startswith('"'):
        return validator == field_value(headers, "etag")
    modified = field_value(headers, "last-modified")
    # A file can change twice in the second that its date names.
    return validator == modified and modified != field_value(headers, "date")


def _without(headers: _Headers, names: tuple[str, ...]) -> _Headers:
    return [pair for pair in headers if pair[0].lower() not in names]


def _timestamp(date: str | None) -> float | None:
    try:
        return mktime_tz(parts) if date and (parts := parsedate_tz(date)) else None
    except (ValueError, OverflowError):
        return None
