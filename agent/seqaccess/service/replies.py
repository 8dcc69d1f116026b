"""HTTP responses: values, and the gateway's own."""

from __future__ import annotations

import asyncio
import functools
import json
import time
from collections.abc import Mapping
from email.utils import formatdate
from urllib.parse import quote

from aiohttp import HttpVersion11, web

from seqaccess.model.outcome import Outcome
from seqaccess.service.reading import is_header_text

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


def quick_reply(request: web.BaseRequest, outcome: Outcome) -> web.StreamResponse | None:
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
    )
    rest = b"Seqaccess-Id: %s\r\nContent-Length: %d\r\n\r\n" % (outcome.id.encode(), len(body))
    return _Prewritten(head + rest + body)


@functools.lru_cache(maxsize=512)
def _head(
    second: int, resource: str, content_type: str | None, cost: float, attempts: int
) -> bytes:
    headers = _success_headers(resource, content_type, cost, attempts)
    headers["Date"] = formatdate(second, usegmt=True)
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"HTTP/1.1 200 OK\r\n{lines}".encode()


def value_reply(outcome: Outcome) -> web.Response:
    body, content_type = as_bytes(outcome.value, outcome.content_type)
    resource, cost, attempts = outcome.resource or "", outcome.cost, len(outcome.attempts)
    response = web.Response(
        body=body, headers=_success_headers(resource, content_type, cost, attempts)
    )
    response.headers["Seqaccess-Id"] = outcome.id
    return response


def _success_headers(
    resource: str, content_type: str | None, cost: float, attempts: int
) -> dict[str, str]:
    return {
        **_INERT,
        "Content-Type": content_type if content_type and is_header_text(content_type) else _BINARY,
        "Seqaccess-Resource": quote(resource, safe="/:@"),
        **accounts("success", cost, attempts),
    }


def accounts(status: str, cost: float, attempts: int) -> dict[str, str]:
    return {
        "Seqaccess-Status": status,
        "Seqaccess-Cost": f"{cost:.12g}",
        "Seqaccess-Attempts": str(attempts),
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
    return body, content_type if content_type and is_header_text(content_type) else natural


async def send_in_pieces(
    request: web.BaseRequest, whole: web.Response, body: bytes, patience: float
) -> web.StreamResponse:
    """Send a large reply without copying it, and hang up on a caller who stops reading."""
    response = web.StreamResponse(status=whole.status, headers=whole.headers)
    response.content_length = len(body)
    if whole.keep_alive is False:
        response.force_close()
    try:
        await response.prepare(request)
        for start in range(0, len(body), PIECE_BYTES):
            async with asyncio.timeout(patience):
                await response.write(memoryview(body)[start : start + PIECE_BYTES])
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
    return response
