"""One pipelined connection to memcached, on memcachio's connections and commands.

memcachio's pool is left out: it queues, and it loses a slot for good to an attempt that is
cancelled while it connects.
"""

from __future__ import annotations

import asyncio
import weakref
from io import BytesIO
from typing import Any

from memcachio import BaseConnection
from memcachio.commands import Command, Request
from memcachio.constants import Commands
from memcachio.errors import MemcachedError, NotEnoughData

_VALUE_END = b"\r\nEND\r\n"


class Get(Command[bytes | None]):
    """In place of memcachio's, which hangs when a read ends between a value and its line end."""

    name = Commands.GET

    def __init__(self, key: bytes) -> None:
        super().__init__()
        self._key = key

    def build_request(self) -> Request[bytes | None]:
        return Request(weakref.proxy(self), self._key)

    def parse(self, data: BytesIO, endpoint: object) -> bytes | None:
        header = data.readline()
        if header == b"END\r\n":
            return None
        self._check_header(header)
        words = header.split()
        if len(words) != 4 or words[:2] != [b"VALUE", self._key] or not words[3].isdigit():
            raise MemcachedError("not the reply to this request")
        value, end = data.read(int(words[3])), data.read(len(_VALUE_END))
        if len(end) < len(_VALUE_END):
            raise NotEnoughData(len(header) + len(value) + len(end))
        if end != _VALUE_END:
            raise MemcachedError("not the end of a value")
        return value


class Add(Command[None]):
    """In place of memcachio's, which takes only keys that are UTF-8."""

    name = Commands.ADD

    def __init__(self, key: bytes, value: bytes, expiry: int) -> None:
        super().__init__()
        self._header = b"%b 0 %d %d" % (key, expiry, len(value))
        self._value = value

    def build_request(self) -> Request[None]:
        return Request(weakref.proxy(self), self._header, [self._value, b""])

    def parse(self, data: BytesIO, endpoint: object) -> None:
        self._check_header(data.readline())


class Link:
    """Shared by all attempts until one fails or is cancelled, which may mean that it is stuck.

    From then on it is not `usable`, and it closes as soon as the attempts on it have ended.
    """

    def __init__(self, connection: BaseConnection) -> None:
        self._connection = connection
        self._opening = asyncio.create_task(connection.connect())
        self._open = False
        self._retired = False
        self._users = 0

    @property
    def usable(self) -> bool:
        return not self._retired and not (self._open and self._transport() is None)

    @property
    def closed(self) -> bool:
        return not self.usable and not self._users and self._opening.done()

    async def run(self, command_type: type[Command[Any]], *arguments: Any) -> Any:
        self._users += 1
        try:
            if not self._open:
                await asyncio.shield(self._opening)
                self._open = True
                if self._transport() is None:
                    raise ConnectionError
            command = command_type(*arguments)
            self._connection.create_request(command)
            return await command.response
        except BaseException:
            self._retired = True
            raise
        finally:
            self._users -= 1
            if self._retired and not self._users:
                self.abort()

    def abort(self) -> None:
        self._retired = True
        self._opening.cancel()
        if transport := self._transport():
            transport.abort()  # close() would wait for a stalled server to read what is buffered
        self._connection.close()

    async def wait_closed(self) -> None:
        await asyncio.gather(self._opening, return_exceptions=True)

    def _transport(self) -> asyncio.Transport | None:
        return self._connection._transport
