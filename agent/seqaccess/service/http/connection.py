"""A caller's connection, and when to give up on the caller.

No write has a timeout of its own. The listener looks at each connection now and then, which also
covers the end of a reply that is still buffered after its handler has returned.
"""

from __future__ import annotations

import asyncio
import fcntl
import socket
import struct
import sys
import termios
from contextlib import suppress
from typing import cast

from aiohttp import web

_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Connection(web.RequestHandler):
    is_answering = False
    awaits_head = False  # a request has begun to arrive
    _wire: asyncio.Transport  # aiohttp forgets its transport before that has been flushed
    _resumptions = 0
    _state: object = None
    _state_since = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = cast(asyncio.Transport, transport)
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        if data and not self.is_answering:
            self.awaits_head = True
        super().data_received(data)

    def resume_writing(self) -> None:
        self._resumptions += 1
        super().resume_writing()

    def begin_answer(self) -> None:
        self.is_answering, self.awaits_head, self._state = True, False, None

    @property
    def has_unsent(self) -> bool:
        return self._wire.get_write_buffer_size() > 0

    def check(self, now: float, patience: float, longest_idle: float) -> None:
        """Drop a caller who has read nothing, or not finished its headers, for `patience`."""
        state: object
        if self.has_unsent:
            state = (self._resumptions, self._unread())
        elif self.is_answering:
            state = None
        else:
            state = "head" if self.awaits_head else "idle"
        if state is None or state != self._state:
            self._state, self._state_since = state, now
        elif now - self._state_since >= (longest_idle if state == "idle" else patience):
            if self.has_unsent:
                self.reset()
            else:
                self.force_close()

    def reset(self) -> None:
        """Unlike a close, this can't be taken for the end of a reply."""
        if own := self._wire.get_extra_info("socket"):
            with suppress(OSError):
                own.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        self._wire.abort()

    def _unread(self) -> int:
        """The system's queue counts too: it asks for more only when megabytes have gone, which
        takes long on a slow line."""
        queued = b""
        if own := self._wire.get_extra_info("socket"):
            with suppress(OSError, ValueError):
                queued = fcntl.ioctl(own.fileno(), termios.TIOCOUTQ, bytes(4))
        return self._wire.get_write_buffer_size() + int.from_bytes(queued, sys.byteorder)
