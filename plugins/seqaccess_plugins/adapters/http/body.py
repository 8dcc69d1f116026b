"""A reply's body: whole or piece by piece, decoded or as sent, and never silently short."""

from __future__ import annotations

import asyncio
import contextlib
import zlib

import aiohttp
from aiohttp import hdrs

from seqaccess import ResourceError
from seqaccess.plugin import Body
from seqaccess_plugins.adapters.http.fields import codings
from seqaccess_plugins.adapters.http.pool import Response

_INFLATE_STEP_BYTES = 256 * 1024
_DRAIN_SECONDS = 0.01
_CUT_SHORT = "the reply was cut short"


class HttpBody(Body):
    """Takes over the response. `max_size` holds in `read_all`, on the wire and after decoding."""

    _inflater: Inflater | None = None
    _open_ended = False

    def __init__(self, response: Response, max_size: int, *, decode: bool) -> None:
        self._response, self._content = response, response.content
        self.max_size = max_size
        headers = response.headers
        if response.method == "HEAD" or response.status in (204, 304):
            self.size = 0
            return
        if "Transfer-Encoding" in headers:
            if codings(headers, "Transfer-Encoding") not in (["chunked"], []):
                raise ResourceError("the reply has a Transfer-Encoding other than chunked")
        elif (length := headers.get("Content-Length")) is not None:
            self.size = int(length)
        else:
            self._open_ended = True
        if decode and "Content-Encoding" in headers and (applied := codings(headers)):
            self._inflater, self.size = Inflater(applied), None

    @property
    def is_decoded(self) -> bool:
        return self._inflater is not None

    async def read(self) -> bytes:
        if (inflater := self._inflater) is None:
            return await self._receive()
        while True:
            if inflater.received:
                await asyncio.sleep(0)  # a few bytes can hold much work
            if not inflater.has_more and not inflater.feed(await self._receive()):
                return b""
            if piece := inflater.step():
                return piece
            if inflater.idle > self.max_size:
                raise _too_large(self.max_size)

    async def _receive(self) -> bytes:
        try:
            part = await self._content.readany()
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
            raise ResourceError(_CUT_SHORT) from None
        # A body of no stated length ends with its connection. aiohttp takes a reset for that end.
        if not part and self._open_ended and self._response.was_reset:
            raise ResourceError(_CUT_SHORT)
        return part

    def close(self) -> None:
        self._response.release()


async def read_all(body: Body) -> list[bytes]:
    parts, size = [], 0
    try:
        if body.size is not None and body.size > body.max_size:
            raise _too_large(body.max_size)
        while size != body.size and (part := await body.read()):
            parts.append(part)
            if (size := size + len(part)) > body.max_size:
                raise _too_large(body.max_size)
    finally:
        body.close()
    return parts


class ArrivedBody(Body):
    def __init__(self, value: bytes) -> None:
        self.whole = self._unread = value
        self.size = len(value)

    async def read(self) -> bytes:
        value, self._unread = self._unread, b""
        return value


def can_decode(applied: list[str]) -> bool:
    return applied in ([], ["gzip"], ["x-gzip"], ["deflate"])


class Inflater:
    """aiohttp's own passes a gzip stream that was cut short as whole."""

    def __init__(self, applied: list[str]) -> None:
        if not can_decode(applied):
            raise ResourceError(
                "the reply's Content-Encoding is neither gzip nor deflate; "
                "set decode = false to take it as sent"
            )
        self._coding = applied[0]
        self._zlib = zlib.decompressobj()
        self._pending = b""
        self.received = self.has_more = False
        self.idle = 0  # bytes taken since any came out

    def feed(self, part: bytes) -> bool:
        """Returns false at the end."""
        if not part:
            if self.received and not self._zlib.eof:
                raise ResourceError(_CUT_SHORT)
            return False
        if not self.received:
            # Some send "deflate" without zlib's header. Adding 32 accepts that header or gzip's.
            bare = self._coding == "deflate" and part[0] & 0x0F != zlib.DEFLATED
            self._window = -zlib.MAX_WBITS if bare else zlib.MAX_WBITS + 32
            self._zlib = zlib.decompressobj(self._window)
        self._pending, self.received = part, True
        self.idle += len(part)
        return True

    def step(self) -> bytes:
        if self._zlib.eof:  # gzip allows one stream after another
            self._zlib = zlib.decompressobj(self._window)
        try:
            piece = self._zlib.decompress(self._pending, _INFLATE_STEP_BYTES)
        except zlib.error:
            raise ResourceError("the reply's compressed body is corrupt") from None
        ended = self._zlib.eof
        self._pending = self._zlib.unused_data if ended else self._zlib.unconsumed_tail
        self.has_more = bool(self._pending) or (len(piece) == _INFLATE_STEP_BYTES and not ended)
        if piece:
            self.idle = 0
        return piece


def take_plain(response: Response, limit: int | None) -> bytes | None:
    """The usual small value, which came with its head and needs no `HttpBody`."""
    content, headers = response.content, response.headers
    if (
        not content.is_eof()
        or content.exception()
        or response.was_reset
        or hdrs.CONTENT_ENCODING in headers
        or hdrs.TRANSFER_ENCODING in headers
        or hdrs.CONTENT_RANGE in headers
    ):
        return None
    value = content.read_nowait()
    response.release()
    if limit is not None and len(value) > limit:
        raise _too_large(limit)
    return value


async def discard(response: Response) -> None:
    """Drop a body. A moment's wait for its end saves the connection; more would cost the caller."""
    try:
        if not response.content.is_eof():
            with contextlib.suppress(aiohttp.ClientError, OSError):
                async with asyncio.timeout(_DRAIN_SECONDS):
                    while await response.content.readany():
                        await asyncio.sleep(0)
    finally:
        response.release()


async def read_start(response: Response, limit: int, seconds: float) -> bytes:
    """As much of an error's explanation as comes in time and can be decoded."""
    text = bytearray()
    try:
        with contextlib.suppress(ResourceError, TimeoutError):
            body = HttpBody(response, limit, decode=True)
            async with asyncio.timeout(seconds):
                while len(text) < limit and (part := await body.read()):
                    text += part
    finally:
        response.release()
    return bytes(text[:limit])


def _too_large(limit: int) -> ResourceError:
    return ResourceError(f"the reply is larger than the limit of {limit:,} bytes")
