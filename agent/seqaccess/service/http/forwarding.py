"""What a reverse proxy passes on and what it keeps back (RFC 9110, section 7.6)."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from string import punctuation
from urllib.parse import quote, unquote

from aiohttp import web

from seqaccess.model.messages import Request
from seqaccess.service.http.reading import read_key
from seqaccess.service.http.refusal import Refusal

Headers = list[tuple[str, str]]

_OURS = "seqaccess-"
_HOP_BY_HOP = frozenset(
    {"connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding"}
    | {"upgrade", "proxy-authenticate", "proxy-authentication-info", "proxy-authorization"}
    | {_OURS}
)
_NOT_RETURNED = _HOP_BY_HOP | {"alt-svc"}  # that would send the caller past the gateway
_NOT_RETURNED_WITH_A_BODY = _NOT_RETURNED | {"content-length"}
_WRITTEN_ANEW = {"content-length", "host", "via", "x-forwarded-for", "max-forwards"}
_NOT_FORWARDED = _HOP_BY_HOP | _WRITTEN_ANEW | {"expect"}
_HOPS = re.compile(r"[0-9]{1,9}")
_SEPARATORS = re.compile(r"[/\\]")


def read_target(sent: str, limit: int) -> tuple[str, str]:
    """The key, and the path and query to send on. Neither has the leading slash."""
    if "#" in sent:
        raise Refusal(400, "a # does not belong in a request; write it as %23")
    target = sent[1:] if sent.isascii() else quote(sent[1:], punctuation, errors="surrogateescape")
    path, mark, query = target.partition("?")
    key = read_key(path, limit) if path else ""
    if query and len(key) + 1 + len(query) > limit:
        raise Refusal(414, f"the path and query are longer than {limit:,} bytes (serve.max_key)")
    if ".." in key and _climbs(path):
        raise Refusal(400, "the path leads above the root")
    return key + mark + query, target


def _climbs(path: str) -> bool:
    """On any server: some take %2F or a backslash for a slash, and some ignore what follows a ;"""
    depth = 0
    for segment in path.split("/"):
        parts = [part.partition(";")[0] for part in _SEPARATORS.split(unquote(segment))]
        depth += -parts.count("..") or any(part not in ("", ".") for part in parts)
        if depth < 0:
            return True
    return False


def request_headers(
    request: web.BaseRequest, secret: str | None, came: Request, ours: str
) -> Headers:
    """`secret` names the header that held the gateway's token, and `ours` is its entry in Via."""
    given = request.headers
    headers = _without(given.items(), _NOT_FORWARDED | {secret} if secret else _NOT_FORWARDED)
    callers = [*given.getall("X-Forwarded-For", ()), request.remote or "unknown"]
    headers.append(("X-Forwarded-For", ", ".join(callers)))
    headers.append(("Via", f"{came.received}, {ours}" if came.received else ours))
    # Another agent's Max-Forwards is its hop limit, which the adapter passes on.
    if (hops := given.get("Max-Forwards")) and not came.path and _HOPS.fullmatch(hops):
        headers.append(("Max-Forwards", str(max(int(hops) - 1, 0))))
    return headers


def reply_headers(headers: Iterable[tuple[str, str]], *, keep_length: bool = False) -> Headers:
    """A reply to HEAD has the length of a body that it lacks."""
    return _without(headers, _NOT_RETURNED if keep_length else _NOT_RETURNED_WITH_A_BODY)


def _without(headers: Iterable[tuple[str, str]], unwanted: frozenset[str]) -> Headers:
    kept, listed = [], ""
    for header in headers:
        if (name := _lower(header[0])) not in unwanted:
            kept.append(header)
        elif name == "connection":
            listed += f",{header[1].lower()}"
    if listed not in ("", ",keep-alive"):
        named = listed.replace(",", " ").split()
        return [header for header in kept if header[0].lower() not in named]
    return kept


@functools.lru_cache(1024)
def _lower(name: str) -> str:
    """The gateway's own headers all have one name here."""
    return _OURS if name.lower().startswith(_OURS) else name.lower()
