"""One pipelined connection to memcached, on memcachio's connections and commands.

memcachio's pool is left out: it queues, and it loses a slot for good to an attempt that is
cancelled while it connects. So are its commands, which take only keys that are UTF-8, and hang when
a read ends between a value and its line end.
"""

from __future__ import annotations

import asyncio
import time
import weakref
from io import BytesIO
from typing import Any, ClassVar, NamedTuple, NoReturn

from memcachio import BaseConnection, TCPConnection, UnixSocketConnection
from memcachio.commands import Command, Request
from memcachio.errors import MemcachedError, NotEnoughData, ServerError

from seqaccess_plugins.adapters._key_value import LONGEST_CONNECTION_SECONDS, Found


class Dropped(ConnectionError):
    """The connection had opened, and ended before the reply."""


class _Command(Command[Any]):
    name: ClassVar[Any]

    def __init__(self, key: bytes) -> None:
        super().__init__()
        self._key = self._arguments = key
        self._body: list[bytes] = []

    def build_request(self) -> Request[Any]:
        return Request(weakref.proxy(self), self._arguments, self._body)

    def _line(self, data: BytesIO) -> bytes:
        line = data.readline()
        if not line.endswith(b"\n"):
            raise NotEnoughData(len(line))
        if line.startswith(b"SERVER_ERROR"):  # a whole reply, so the next is still in step
            raise ServerError(line.decode(errors="replace"))
        return line

    def _value(self, data: BytesIO, line: bytes, size: bytes, ending: bytes) -> bytes:
        if not size.isdigit() or len(size) > 10:
            self._out_of_step(data, line)
        value, end = data.read(int(size)), data.read(len(ending))
        if len(end) < len(ending):
            raise NotEnoughData(len(line) + len(value) + len(end))
        if end != ending:
            self._out_of_step(data, b"")
        return value

    def _out_of_step(self, data: BytesIO, line: bytes) -> NoReturn:
        data.read()  # or the next command would take part of a value for its reply
        raise MemcachedError(line[:200].decode(errors="replace"))


class Get(_Command):
    name = b"get"

    def parse(self, data: BytesIO, endpoint: object) -> Found | None:
        if (line := self._line(data)) == b"END\r\n":
            return None
        words = line.split()
        if len(words) != 4 or words[:2] != [b"VALUE", self._key]:
            self._out_of_step(data, line)
        return self._value(data, line, words[3], b"\r\nEND\r\n"), None


class RecacheToken(NamedTuple):
    """Goes to the first reader of a stale value, and tells all others that a new one is coming."""

    version: bytes


class MetaGet(_Command):
    """Tells the time left too. memcached has had it since 1.6."""

    name = b"mg"

    def __init__(self, key: bytes) -> None:
        super().__init__(key)
        self._arguments += b" v t k c"

    def parse(self, data: BytesIO, endpoint: object) -> Found | RecacheToken | None:
        words = (line := self._line(data)).split()
        if words[:1] == [b"EN"]:
            return None
        flags = {word[:1]: word[1:] for word in words[2:]}
        left = flags.get(b"t", b"")
        if words[:1] != [b"VA"] or flags.get(b"k") != self._key:
            self._out_of_step(data, line)
        value = self._value(data, line, words[1], b"\r\n")
        if b"W" in flags and flags.get(b"c", b"").isdigit():
            return RecacheToken(flags[b"c"])
        if flags.keys() & {b"W", b"X", b"Z"}:  # marked stale by its owner, or a placeholder
            return None
        # -1 is for ever. The server's clock ticks in seconds, so the last may be nearly over.
        return value, max(int(left) - 1, 0) if left.isdigit() else None


class GiveBack(_Command):
    """Marks the value stale again, unless it has been replaced, so that the next reader wins."""

    name = b"md"

    def __init__(self, key: bytes, token: RecacheToken) -> None:
        super().__init__(key)
        self._arguments += b" I C" + token.version

    def parse(self, data: BytesIO, endpoint: object) -> None:
        if (line := self._line(data))[:2] not in (b"HD", b"OK", b"NF", b"EX"):
            self._out_of_step(data, line)


class Add(_Command):
    name = b"add"

    def __init__(self, key: bytes, value: bytes, expiry: int) -> None:
        super().__init__(key)
        self._arguments += b" 0 %d %d" % (expiry, len(value))
        self._body = [value, b""]

    def parse(self, data: BytesIO, endpoint: object) -> None:
        if (line := self._line(data)) not in (b"STORED\r\n", b"NOT_STORED\r\n"):
            self._out_of_step(data, line)


class Set(Add):
    name = b"set"


class Delete(_Command):
    name = b"delete"

    def parse(self, data: BytesIO, endpoint: object) -> None:
        if (line := self._line(data)) not in (b"DELETED\r\n", b"NOT_FOUND\r\n"):
            self._out_of_step(data, line)


class _Abortable(BaseConnection):
    transport: Any = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport
        super().connection_made(transport)


class Tcp(_Abortable, TCPConnection):
    pass


class Unix(_Abortable, UnixSocketConnection):
    pass


class Link:
    """Shared by all attempts until it is old, or one is cancelled, which may mean that it is stuck.

    From then on it is not `usable`, and it closes as soon as the attempts on it have ended.
    """

    def __init__(self, connection: _Abortable) -> None:
        self._connection = connection
        self._opening = asyncio.create_task(connection.connect())
        self._expires = time.monotonic() + LONGEST_CONNECTION_SECONDS
        self._open = False
        self._retired = False
        self._users = 0
        self.has_answered = False

    @property
    def usable(self) -> bool:
        return not (self._retired or self._lost()) and time.monotonic() < self._expires

    @property
    def closed(self) -> bool:
        return self._retired and not self._users and self._opening.done()

    def _lost(self) -> bool:
        return self._open and self._connection.transport.is_closing()

    async def run(self, command_type: type[_Command], *arguments: Any) -> Any:
        self._users += 1
        try:
            if not self._open:
                await asyncio.shield(self._opening)
                self._open = True
                if self._lost():
                    raise ConnectionError
            command = command_type(*arguments)
            self._connection.create_request(command)
            reply = await command.response
            self.has_answered = True
            return reply
        except BaseException as error:
            if isinstance(error, ServerError) and self._open:
                raise
            self._retired = True
            if isinstance(error, MemcachedError):
                self.abort()  # the replies that follow can't be matched to their commands
            elif isinstance(error, OSError) and self._open:
                raise Dropped from error
            raise
        finally:
            self._users -= 1
            if self._retired:
                self.retire()

    def retire(self) -> None:
        self._retired = True
        if not self._users:
            self.abort()

    def abort(self) -> None:
        self._retired = True
        self._opening.cancel()
        # close() would wait for a stalled server to read what is buffered.
        if transport := self._connection.transport:
            transport.abort()
        self._connection.close()

    async def wait_closed(self) -> None:
        await asyncio.gather(self._opening, return_exceptions=True)
