"""Writing a reply as it is given, no faster than the caller reads it.

aiohttp's own responses add a Content-Type, refuse header bytes that are not UTF-8, and take several
times as long. So the framing is done here, and aiohttp is handed a response that has been sent.
"""

from __future__ import annotations

import functools
import time
from collections.abc import AsyncIterator, Iterable
from email.utils import formatdate
from http.client import responses
from typing import cast

from aiohttp import HttpVersion11, web

from seqaccess.service.http.connection import Connection

_PIECE_BYTES = 64 * 1024


class Sender:
    """Sends one reply. If that stops short, so does the connection, in a way that the caller
    can't take for the end."""

    sent = 0  # bytes of the body
    _ends_by_closing = False

    def __init__(self, request: web.BaseRequest, status: int, closing: bool) -> None:
        self.status = status
        self._request = request
        self._connection = cast(Connection, request.protocol)
        self.keep_alive = request.keep_alive and not closing
        self.has_body = request.method != "HEAD" and status not in (204, 304)

    def force_close(self) -> None:
        self.keep_alive = False

    async def prepare(self, request: web.BaseRequest) -> None:
        """It has all been sent by the time that aiohttp gets it."""

    async def write_eof(self, data: bytes = b"") -> None:
        pass

    async def send_whole(self, headers: Iterable[tuple[str, str]], body: bytes) -> None:
        """`headers` hold a Content-Length only if the reply has no body."""
        if not self.has_body:
            body = b""
        if len(body) > _PIECE_BYTES:
            await self.send_pieces(headers, _slices(body), len(body))
            return
        try:
            await self._send(self._head(headers, len(body)) + body)
        except ConnectionError:
            self._break_off()

    async def send_pieces(
        self,
        headers: Iterable[tuple[str, str]],
        pieces: AsyncIterator[bytes | memoryview],
        size: int | None,
    ) -> None:
        """Raises what `pieces` raises."""
        head = self._head(headers, size)
        in_chunks = self.has_body and size is None and not self._ends_by_closing
        try:
            # The first bytes are here already, unless they are events that are yet to happen.
            first = await anext(pieces, b"") if size and self.has_body else b""
            self.sent = len(first)
            await self._send(head + first)
            while self.has_body and (piece := await anext(pieces, b"")):
                self.sent += len(piece)
                if in_chunks:
                    piece = b"".join((b"%x\r\n" % len(piece), piece, b"\r\n"))
                await self._send(piece)
            if in_chunks:
                await self._send(b"0\r\n\r\n")
        except BaseException as error:
            self._break_off()
            if not isinstance(error, ConnectionError):
                raise

    def _head(self, headers: Iterable[tuple[str, str]], size: int | None) -> bytes:
        lines = [_status_line(self.status), *map(": ".join, headers)]
        modern = self._request.version >= HttpVersion11
        if self.has_body and size is not None:
            lines.append(f"Content-Length: {size}")
        elif self.has_body and modern:
            lines.append("Transfer-Encoding: chunked")
        elif self.has_body:
            self._ends_by_closing, self.keep_alive = True, False
        if not (self.keep_alive and modern):
            lines.append(f"Connection: {'keep-alive' if self.keep_alive else 'close'}")
        text = "\r\n".join(lines)
        if text.count("\n") + text.count("\r") != 2 * len(lines) - 2:
            raise ValueError("a header of the reply holds a line break")
        if "\nDate:" not in text and "\ndate:" not in text.lower():
            text += _date_line(int(time.time()))
        return text.encode(errors="surrogateescape") + b"\r\n\r\n"

    async def _send(self, data: bytes | memoryview) -> None:
        transport = self._connection.transport
        if transport is None or transport.is_closing():
            raise ConnectionResetError
        transport.write(data)
        if self._connection.writing_paused:
            await self._request.writer.drain()

    def _break_off(self) -> None:
        self.keep_alive = False
        if self._ends_by_closing:
            self._connection.reset()
        elif self._connection.transport:
            self._connection.transport.abort()


Reply = web.StreamResponse | Sender  # aiohttp uses only what the two have in common


async def _slices(body: bytes) -> AsyncIterator[memoryview]:
    """So that the transport does not copy all of a large body."""
    for start in range(0, len(body), _PIECE_BYTES):
        yield memoryview(body)[start : start + _PIECE_BYTES]


@functools.cache
def _status_line(status: int) -> str:
    return f"HTTP/1.1 {status} {responses.get(status, '')}"


@functools.lru_cache(1)
def _date_line(second: int) -> str:
    return f"\r\nDate: {formatdate(second, usegmt=True)}"
