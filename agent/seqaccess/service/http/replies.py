"""HTTP responses: values, and the gateway's own."""

from __future__ import annotations

import functools
import json
import time
from collections.abc import Mapping
from email.utils import formatdate
from urllib.parse import quote

from aiohttp import HttpVersion11, web

from seqaccess.model.outcome import Outcome
from seqaccess.service.http.reading import is_header_text
from seqaccess.service.http.sending import Sender

PIECE_BYTES = 64 * 1024
RETRY_SOON = {"Retry-After": "1"}

# A value is someone else's content. In a browser it gets an origin of its own, and no scripts.
_INERT = {
    "Content-Security-Policy": "sandbox; default-src 'none'",
    "X-Content-Type-Options": "nosniff",
    "Server": "seqaccess",
}
_BINARY = "application/octet-stream"


def own_reply(
    body: bytes, content_type: str, code: int = 200, headers: Mapping[str, str] | None = None
) -> web.Response:
    fixed = {**_INERT, "Content-Type": content_type, "Cache-Control": "no-store"}
    return web.Response(body=body, status=code, headers={**fixed, **(headers or {})})


def json_reply(
    record: object, code: int = 200, headers: Mapping[str, str] | None = None
) -> web.Response:
    return own_reply(f"{json.dumps(record)}\n".encode(), "application/json", code, headers)


class _Prewritten(web.StreamResponse):
    """A whole reply that is bytes already."""

    def __init__(self, data: bytes) -> None:
        super().__init__()
        self._data = data
        self._stays_open = True

    @property
    def keep_alive(self) -> bool:
        return self._stays_open

    def force_close(self) -> None:
        self._stays_open = False
        self._data = self._data.replace(b"\r\n", b"\r\nConnection: close\r\n", 1)

    async def prepare(self, request: web.BaseRequest) -> None:
        await request.writer.write(self._data)

    async def write_eof(self, data: bytes = b"") -> None:
        """`prepare` has sent it all."""


def quick_reply(request: web.BaseRequest, outcome: Outcome, via: str) -> web.StreamResponse | None:
    """The same as `value_reply`, for the usual case only: a small value, on a connection that
    stays open. Its headers are put into bytes once, instead of for each request."""
    body = outcome.value
    if type(body) is not bytes or len(body) > PIECE_BYTES or request.method == "HEAD":
        return None
    if not request.keep_alive or request.version != HttpVersion11:
        return None
    head = _head(
        int(time.time()),
        outcome.resource,
        outcome.content_type,
        outcome.cost,
        len(outcome.attempts),
        via,
    )
    if outcome.ttl is not None:
        head += f"Cache-Control: {freshness(outcome.ttl)}\r\n".encode()
    rest = b"Seqaccess-Id: %s\r\nContent-Length: %d\r\n\r\n" % (outcome.id.encode(), len(body))
    return _Prewritten(head + rest + body)


@functools.lru_cache(maxsize=512)
def _head(
    second: int, resource: str, content_type: str | None, cost: float, attempts: int, via: str
) -> bytes:
    headers = _value_headers(resource, content_type) | accounts("success", cost, attempts, via)
    headers["Date"] = formatdate(second, usegmt=True)
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"HTTP/1.1 200 OK\r\n{lines}".encode()


def value_reply(outcome: Outcome, via: str) -> web.Response:
    body, content_type = as_bytes(outcome.value, outcome.content_type)
    headers = _value_headers(outcome.resource, content_type)
    headers |= accounts("success", outcome.cost, len(outcome.attempts), via)
    headers["Seqaccess-Id"] = outcome.id
    if outcome.ttl is not None:
        headers["Cache-Control"] = freshness(outcome.ttl)
    return web.Response(body=body, headers=headers)


def _value_headers(resource: str | None, content_type: str | None) -> dict[str, str]:
    name = resource_name(resource)
    return {**_INERT, "Content-Type": safe_type(content_type), "Seqaccess-Resource": name}


def freshness(ttl: float) -> str:
    return f"max-age={int(min(ttl, 2**31))}" if ttl >= 1 else "no-store"


def resource_name(resource: str | None) -> str:
    return quote(resource or "", safe="/:@")


def safe_type(content_type: str | None, otherwise: str = _BINARY) -> str:
    return content_type if content_type and is_header_text(content_type) else otherwise


def accounts(status: str, cost: float, attempts: int, via: str) -> dict[str, str]:
    return {
        "Seqaccess-Status": status,
        "Seqaccess-Cost": f"{cost:.12g}",
        "Seqaccess-Attempts": str(attempts),
        "Via": via,
    }


def as_bytes(value: object, content_type: str | None) -> tuple[bytes, str]:
    """A body and its type. An adapter of the user's own may return any object."""
    natural = _BINARY
    if value is None:
        body = b""
    elif isinstance(value, bytes | bytearray | memoryview):
        body = bytes(value)
    elif isinstance(value, str):
        body, natural = value.encode(errors="backslashreplace"), "text/plain; charset=utf-8"
    else:
        body, natural = json.dumps(value, allow_nan=False).encode(), "application/json"
    return body, safe_type(content_type, natural)


async def send_in_pieces(
    request: web.BaseRequest, whole: web.Response, body: bytes
) -> web.StreamResponse:
    """Send a large reply without copying it."""
    sender = Sender(request, whole.status)
    if whole.keep_alive is False:
        sender.force_close()
    headers = [*whole.headers.items(), ("Date", formatdate(usegmt=True))]
    try:
        await sender.send(sender.head(headers, len(body), has_body=True))
        for start in range(0, len(body), PIECE_BYTES):
            await sender.send(memoryview(body)[start : start + PIECE_BYTES])
    except ConnectionError:
        sender.break_off()
    return sender
