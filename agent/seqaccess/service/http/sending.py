"""Writing a reply piece by piece, no faster than the caller reads it."""

from __future__ import annotations

from collections.abc import Iterable
from http.client import responses
from typing import cast

from aiohttp import HttpVersion11, web

from seqaccess.service.http.connection import Connection


class Sender(web.StreamResponse):
    """A reply that is written by the handler. Its headers go out as they are: aiohttp would add a
    Content-Type, and takes several times as long."""

    def __init__(self, request: web.BaseRequest, status: int) -> None:
        super().__init__(status=status)
        if request.transport is None:
            raise ConnectionResetError
        self._request, self._transport = request, request.transport
        self._stays_open = request.keep_alive
        self._in_chunks = self._ends_by_closing = False

    @property
    def keep_alive(self) -> bool:
        return self._stays_open

    def force_close(self) -> None:
        self._stays_open = False

    async def prepare(self, request: web.BaseRequest) -> None:
        """It has all been sent by the time that aiohttp gets it."""

    async def write_eof(self, data: bytes = b"") -> None:
        pass

    def head(self, headers: Iterable[tuple[str, str]], size: int | None, has_body: bool) -> bytes:
        """The status line and the headers, with the framing for a body of `size` bytes."""
        lines = [f"HTTP/1.1 {self.status} {responses.get(self.status, '')}"]
        lines += map(": ".join, headers)
        modern = self._request.version >= HttpVersion11
        if size is not None:
            lines.append(f"Content-Length: {size}")
        elif has_body and modern:
            self._in_chunks = True
            lines.append("Transfer-Encoding: chunked")
        elif has_body:
            self._ends_by_closing, self._stays_open = True, False
        if not (self._stays_open and modern):
            lines.append(f"Connection: {'keep-alive' if self._stays_open else 'close'}")
        text = "\r\n".join(lines)
        if text.count("\n") + text.count("\r") != 2 * len(lines) - 2:
            raise ValueError("a header of the reply holds a line break")
        return text.encode(errors="surrogateescape") + b"\r\n\r\n"

    async def send(self, data: bytes | memoryview) -> None:
        """Raises ConnectionError if the caller has left or stopped reading."""
        if self._transport.is_closing():
            raise ConnectionResetError
        self._transport.write(data)
        if self._request.protocol.writing_paused:
            await self._request.writer.drain()

    async def send_piece(self, piece: bytes) -> None:
        await self.send(b"%x\r\n%b\r\n" % (len(piece), piece) if self._in_chunks else piece)

    async def finish(self) -> None:
        if self._in_chunks:
            await self.send(b"0\r\n\r\n")

    def break_off(self) -> None:
        """So that the caller can't take what it has got for the whole."""
        self._stays_open = False
        if self._ends_by_closing:
            cast(Connection, self._request.protocol).reset()
        else:
            self._transport.abort()
