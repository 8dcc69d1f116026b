"""Writing a reply piece by piece, no faster than the caller reads it."""

from __future__ import annotations

import asyncio
import fcntl
import socket
import struct
import sys
import termios
from collections.abc import Iterable
from contextlib import suppress
from http.client import responses

from aiohttp import HttpVersion11, web

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Sender(web.StreamResponse):
    """A reply that is written by the handler. Its headers go out as they are: aiohttp would add a
    Content-Type, and takes several times as long."""

    def __init__(self, request: web.BaseRequest, status: int, patience: float) -> None:
        """A caller who reads nothing for `patience` seconds is given up."""
        super().__init__(status=status)
        if request.transport is None:
            raise ConnectionResetError
        self._request, self._transport, self._patience = request, request.transport, patience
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
        while self._request.protocol.writing_paused:
            unread = self._unread()
            try:
                async with asyncio.timeout(self._patience):
                    await self._request.writer.drain()
            except TimeoutError:
                # The system wants more only when megabytes have gone: long, on a slow line.
                if self._unread() >= unread:
                    raise ConnectionAbortedError from None

    async def send_piece(self, piece: bytes) -> None:
        await self.send(b"%x\r\n%b\r\n" % (len(piece), piece) if self._in_chunks else piece)

    async def finish(self) -> None:
        if self._in_chunks:
            await self.send(b"0\r\n\r\n")

    def break_off(self) -> None:
        """So that the caller can't take what it has got for the whole."""
        self._stays_open = False
        if self._ends_by_closing and (own := self._transport.get_extra_info("socket")):
            with suppress(OSError):
                own.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        self._transport.abort()

    def _unread(self) -> int:
        queued = b""
        if own := self._transport.get_extra_info("socket"):
            with suppress(OSError, ValueError):
                queued = fcntl.ioctl(own.fileno(), termios.TIOCOUTQ, bytes(4))
        return self._transport.get_write_buffer_size() + int.from_bytes(queued, sys.byteorder)
