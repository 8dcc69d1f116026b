"""HTTP responses: values, and the gateway's own."""

from __future__ import annotations

import functools
import json
from collections.abc import Mapping
from urllib.parse import quote

from aiohttp import web

from seqaccess.model.outcome import Outcome
from seqaccess.service.http.reading import is_header_text
from seqaccess.service.http.sending import Sender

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


async def send_value(sender: Sender, outcome: Outcome, via: str) -> Sender:
    body, content_type = outcome.value, outcome.content_type
    if type(body) is not bytes:
        body, content_type = as_bytes(body, content_type)
    usual = _value_headers(outcome.resource, content_type, outcome.cost, len(outcome.attempts), via)
    headers = [*usual, ("Seqaccess-Id", outcome.id)]
    if outcome.ttl is not None:
        headers.append(("Cache-Control", freshness(outcome.ttl)))
    if not sender.has_body:
        headers.append(("Content-Length", str(len(body))))
    await sender.send_whole(headers, body)
    return sender


@functools.lru_cache(maxsize=512)
def _value_headers(
    resource: str | None, content_type: str | None, cost: float, attempts: int, via: str
) -> list[tuple[str, str]]:
    own = {"Content-Type": safe_type(content_type), "Seqaccess-Resource": resource_name(resource)}
    return list((_INERT | own | accounts("success", cost, attempts, via)).items())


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
