"""From an HTTP request to the arguments of `Agent.access`, within the limits."""

from __future__ import annotations

import asyncio
from urllib.parse import unquote, unquote_to_bytes

from aiohttp import HttpVersion11, web
from aiohttp.http import HttpProcessingError
from multidict import MultiMapping

from seqaccess.model import checks
from seqaccess.model.errors import suggest
from seqaccess.model.options import parse_duration
from seqaccess.service.http.refusal import Refusal
from seqaccess.service.options import ServeOptions

TIMEOUT = "Seqaccess-Timeout"
IDEMPOTENT = "Seqaccess-Idempotent"
PREFER = "Seqaccess-Prefer"


def read_key(target: str, limit: int) -> str:
    """`target` is what follows the route, as sent. It is percent-decoded once and nothing else."""
    if "?" in target:
        # To drop the query would serve "file" to someone who asked for "file?v=2".
        raise Refusal(400, "there are no query parameters; write a ? in a key as %3F")
    size = len(target)
    if "%" in target or not target.isascii():
        size = len(raw := unquote_to_bytes(target.encode(errors="surrogateescape")))
        target = raw.decode(errors="surrogateescape")
    if not size:
        raise Refusal(400, "the key is empty")
    if size > limit:
        raise Refusal(414, f"the key is longer than the limit of {limit:,} bytes (serve.max_key)")
    return target


def read_timeout(headers: MultiMapping[str], longest: float) -> float | None:
    if (text := headers.get(TIMEOUT)) is None:
        return None
    try:
        return min(checks.positive(TIMEOUT, parse_duration(text)), longest)
    except ValueError:
        raise Refusal(400, f"{TIMEOUT} should be a duration above 0: 0.2 or 200ms") from None


def read_idempotent(headers: MultiMapping[str], usually: bool) -> bool:
    if IDEMPOTENT not in headers:
        return usually
    words = {text.strip().lower() for text in headers.getall(IDEMPOTENT)}
    if words - {"true", "false"}:
        raise Refusal(400, f"{IDEMPOTENT} should be true or false")
    return "false" not in words


def read_prefer(headers: MultiMapping[str]) -> str | None:
    """A resource's name, as Seqaccess-Resource spells it."""
    name = headers.get(PREFER)
    return unquote(name) if name else None


def read_content_type(headers: MultiMapping[str]) -> str | None:
    """Of a payload that goes on without its other headers."""
    if headers.get("Content-Encoding", "identity").lower() != "identity":
        raise Refusal(415, "Content-Encoding is not passed on; send the payload uncompressed")
    # An adapter would fail on it, and its resource would be blamed.
    if not is_header_text(headers.get("Content-Type", "")):
        raise Refusal(400, "Content-Type should be printable ASCII")
    return headers.get("Content-Type")


def _check_spelling(headers: MultiMapping[str]) -> None:
    # If a misspelt IDEMPOTENT were ignored, the payload could take effect twice.
    known = (TIMEOUT.lower(), IDEMPOTENT.lower(), PREFER.lower(), "seqaccess-id")
    for name in map(str.lower, headers):
        if name.removeprefix("x-").startswith("seqaccess") and name not in known:
            raise Refusal(400, f"unknown header {name!r}; {suggest(name, known)}")


def is_header_text(text: object) -> bool:
    return isinstance(text, str) and text.isascii() and text.isprintable()


async def read_payload(request: web.BaseRequest, options: ServeOptions) -> bytes:
    _check_spelling(request.headers)
    _check_size(request.content_length or 0, options.max_body)
    expects = request.headers.get("Expect", "").lower() == "100-continue"
    if expects and request.version == HttpVersion11 and request.transport:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    payload = bytearray()
    try:
        async with asyncio.timeout(options.client_timeout):
            while part := await request.content.readany():
                payload += part
                _check_size(len(payload), options.max_body)
    except TimeoutError:
        raise Refusal(408, "the payload took too long to arrive (serve.client_timeout)") from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise Refusal(400, "the payload is cut short or wrongly framed") from None
    return bytes(payload)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise Refusal(413, f"the payload is over the limit of {limit:,} bytes (serve.max_body)")
