"""What a reply's header fields mean, by RFC 9110 and 9111. No I/O."""

from __future__ import annotations

import base64
import functools
import re
import time
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multidict import CIMultiDictProxy

    Headers = CIMultiDictProxy[str]

Pairs = list[tuple[str, str]]

_LONGEST_PAUSE_SECONDS = 86400.0
_LONGEST_AGE_SECONDS = 2**31
_DIRECTIVE = re.compile(r'([^\s,;="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,;]*)))?')
_CONTENT_RANGE = re.compile(r"bytes[ =](\d{1,19})-(\d{1,19})/(\d{1,19}|\*)", re.I | re.ASCII)
_DIGEST = re.compile(r"\b(sha-512|sha-256|md5)=:?([\w+/=]+)", re.IGNORECASE)
_HTTP_DATE = re.compile(
    r"(\w{3}, \d\d \w{3} \d{4}|\w{6,9}, \d\d-\w{3}-\d\d) \d\d:\d\d:\d\d GMT"
    r"|\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}",
    re.IGNORECASE,
)
# A file can change twice in the second that its date names, and clocks differ.
_SETTLED_SECONDS = 60.0
_HOP_BY_HOP = frozenset(
    ("connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade")
) | {"proxy-authenticate", "proxy-authentication-info", "proxy-connection"}


def listed(headers: Headers, name: str) -> list[str]:
    """The members of a field that is a list, over however many lines, in lower case."""
    members = ",".join(headers.getall(name, ())).lower().split(",")
    return [member for member in map(str.strip, members) if member]


def codings(headers: Headers, name: str = "Content-Encoding") -> list[str]:
    return [coding for coding in listed(headers, name) if coding != "identity"]


def media_type(content_type: str | None) -> str:
    return (content_type or "").partition(";")[0].strip().lower()


def end_to_end(headers: Headers) -> Pairs:
    dropped = _hop_by_hop(*headers.getall("Connection", ()))
    return [(name, value) for name, value in headers.items() if name.lower() not in dropped]


@functools.lru_cache(64)
def _hop_by_hop(*connection: str) -> frozenset[str]:
    return _HOP_BY_HOP.union(map(str.strip, ",".join(connection).lower().split(",")))


def content_range(headers: Headers) -> tuple[int, int, int | None] | None:
    """The first byte, the number of bytes, and the whole value's length if that is given."""
    found = _CONTENT_RANGE.fullmatch(headers.get("Content-Range", ""))
    if not found or (first := int(found[1])) > (last := int(found[2])):
        return None
    return first, last + 1 - first, None if found[3] == "*" else int(found[3])


def retry_after(headers: Headers) -> float | None:
    if (value := headers.get("Retry-After")) is None:
        return None
    try:
        seconds = float(value)
    except ValueError:
        if (until := _timestamp(value)) is None:
            return None
        seconds = until - _date(headers)  # by the server's own clock, since ours may differ
    return min(seconds, _LONGEST_PAUSE_SECONDS) if seconds > 0 else None


def freshness(headers: Headers, delay: float, *, shared: bool = True) -> float | None:
    """For how many more seconds a cache may serve a reply that took `delay` to come.

    None if the server did not say. Our caches can't revalidate, so `no-cache` is 0 too.
    """
    lifetime: float | None = None
    if "Cache-Control" in headers:
        lifetime = _lifetime(",".join(headers.getall("Cache-Control")), shared)
    elif "Pragma" in headers and "no-cache" in listed(headers, "Pragma"):
        return 0.0
    if "Vary" in headers and "*" in listed(headers, "Vary"):
        return 0.0
    if lifetime is None and "Expires" in headers:
        lifetime = _expiry(", ".join(headers.getall("Expires"))) - _date(headers)
    # What a server asks of the caches in front of it (RFC 9213) may shorten that.
    if shared and "CDN-Cache-Control" in headers:
        lifetime = shortest(
            lifetime, _lifetime(",".join(headers.getall("CDN-Cache-Control")), True)
        )
    return None if lifetime is None else max(lifetime - age(headers, delay), 0.0)


def age(headers: Headers, delay: float) -> float:
    stated = _seconds(headers["Age"].partition(",")[0].strip()) if "Age" in headers else 0
    return max(stated + delay, int(time.time()) - _date(headers))


def shortest(ttl: float | None, other: float | None) -> float | None:
    return other if ttl is None else ttl if other is None else min(ttl, other)


def directives(headers: Headers) -> list[str]:
    text = ",".join(headers.getall("Cache-Control", ())).lower()
    return [name for name, _, _ in _DIRECTIVE.findall(text)]


@functools.lru_cache(256)
def _lifetime(cache_control: str, shared: bool) -> float | None:
    ages: dict[str, int] = {}
    for name, quoted, plain in _DIRECTIVE.findall(cache_control.lower()):
        if name in ("no-store", "no-cache") or (shared and name == "private"):
            return 0.0
        if name == "max-age" or (shared and name == "s-maxage"):
            ages[name] = min(_seconds(quoted or plain), ages.get(name, _LONGEST_AGE_SECONDS))
    return ages.get("s-maxage", ages.get("max-age"))


def _seconds(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        return 0
    return min(int(text.lstrip("0")[:11] or 0), _LONGEST_AGE_SECONDS)


def validators(headers: Headers, length: int | None, *, digests_only: bool) -> dict[str, str]:
    """What identifies a value of this length, the surest first."""
    found = {}
    if "Repr-Digest" in headers or "Digest" in headers or "X-Goog-Hash" in headers:
        fields = ("Repr-Digest", "Digest", "X-Goog-Hash")
        text = ",".join(line for name in fields for line in headers.getall(name, ()))
        found = {kind.lower(): digest for kind, digest in _DIGEST.findall(text)}
    if re.fullmatch("[0-9a-fA-F]{64}", in_hex := headers.get("X-Checksum-Sha256", "")):
        found.setdefault("sha-256", base64.b64encode(bytes.fromhex(in_hex)).decode())
    found = dict(sorted(found.items(), reverse=True))
    if not digests_only:
        found |= _tag_and_date(headers, length)
    # Some servers give one tag to a file and to its compressed form.
    form = f" {length} {codings(headers) if 'Content-Encoding' in headers else []}"
    return {kind: value + form for kind, value in found.items()}


def _tag_and_date(headers: Headers, length: int | None) -> dict[str, str]:
    """Each kind of server makes its own tags, so only those of one shape are compared."""
    found, date = {}, None
    modified = _timestamp(headers.get("Last-Modified", ""))
    if length is not None and modified and _date(headers) - modified >= _SETTLED_SECONDS:
        date = repr(modified)
    if tag := headers.get("ETag"):
        size = "" if length is None else f"{length:x}"
        shape = re.sub(r"[\w+/=]+", lambda word: "size" if word[0] == size else "x", tag)
        if not tag.upper().startswith("W/"):
            found[f"etag {shape}"] = tag
        elif date:  # it can only tell two values apart
            found[f"weak etag {shape}"] = f"{tag} {date}"
    if date:
        found["last-modified"] = date
    return found


def _expiry(text: str) -> float:
    """Whatever is not one date in a form of RFC 9110 lies in the past."""
    return (_HTTP_DATE.fullmatch(text) and _timestamp(text)) or 0.0


def _date(headers: Headers) -> float:
    return _timestamp(headers.get("Date", "")) or time.time()


@functools.lru_cache(256)
def _timestamp(http_date: str) -> float | None:
    try:
        moment = parsedate_to_datetime(http_date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
