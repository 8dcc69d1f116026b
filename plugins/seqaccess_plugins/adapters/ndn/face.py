"""A face: the socket to one neighbour, shared by all Interests and opened again when it breaks."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import socket
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from seqaccess import ResourceError
from seqaccess_plugins._network import describe_failure

from .framing import Framer, MalformedError
from .link import Reassembler
from .pending import PendingInterests

_DEFAULT_PORT = 6363
_FAMILIES = {"": socket.AF_UNSPEC, "4": socket.AF_INET, "6": socket.AF_INET6}
# Both are short so that TCP's back-off can't hide a neighbour's return for minutes.
_CONNECT_SECONDS = 3
_UNACKNOWLEDGED_MS = 10_000
_SEND_BUFFER_BYTES = 1 << 20
_UDP_RECEIVE_BUFFER_BYTES = 4 << 20

logger = logging.getLogger("seqaccess")


class Address(NamedTuple):
    transport: str  # "tcp", "udp" or "unix"
    host: str  # or the path of a Unix socket
    port: int = 0
    family: int = socket.AF_UNSPEC


def parse_address(uri: str) -> Address:
    scheme, _, rest = uri.partition("://")
    transport, version = scheme.lower()[:3], scheme[3:]
    if scheme.lower() == "unix" and rest:
        return Address("unix", rest)
    with contextlib.suppress(ValueError):
        parts = urlsplit(f"//{rest}")
        plain = rest.removesuffix("/") == parts.netloc and "@" not in rest and parts.port != 0
        if transport in ("tcp", "udp") and version in _FAMILIES and parts.hostname and plain:
            port = parts.port or _DEFAULT_PORT
            return Address(transport, parts.hostname, port, _FAMILIES[version])
    raise ValueError("should be tcp://HOST:PORT, udp://HOST:PORT or unix:///PATH")


class Connection(asyncio.Protocol, asyncio.DatagramProtocol):
    """One socket and the Interests that were sent on it. They fail together when it breaks."""

    def __init__(self, address: Address, *, can_be_prefix: bool) -> None:
        self.pending = PendingInterests(can_be_prefix=can_be_prefix)
        self.is_open = False
        self._address = address
        self._loop = asyncio.get_running_loop()
        self._framer = Framer()
        self._reassembler = Reassembler()
        self._backed_up = False
        self._has_warned = False
        self._closed: asyncio.Future[None] = self._loop.create_future()

    def send(self, wire: bytes) -> None:
        if self._backed_up:
            raise ResourceError("the neighbour has stopped reading", no_effect=True)
        self._write(wire)

    async def close(self) -> None:
        self._break("the face was closed")
        await asyncio.shield(self._closed)

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._write = transport.sendto if self._address.transport == "udp" else transport.write
        transport.set_write_buffer_limits(_SEND_BUFFER_BYTES)
        with contextlib.suppress(OSError):  # a system may refuse either, and neither is needed
            tune = transport.get_extra_info("socket").setsockopt
            if self._address.transport == "udp":
                tune(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_RECEIVE_BUFFER_BYTES)
            elif self._address.transport == "tcp" and hasattr(socket, "TCP_USER_TIMEOUT"):
                tune(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)
        self.is_open = True

    def data_received(self, data: bytes) -> None:
        try:
            for frame in self._framer.feed(data):
                self._receive(frame)
        except MalformedError as error:
            self._break(f"the neighbour's stream is garbled: {error}")

    def datagram_received(self, data: bytes, addr: object) -> None:
        self._receive(data)

    def error_received(self, exc: Exception) -> None:
        self._break(describe_failure(exc, "the neighbour is unreachable"))

    def eof_received(self) -> None:
        self._break("the neighbour closed the face")

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open = False
        cause = describe_failure(exc, "no known reason") if exc else "it was closed"
        self.pending.fail(f"the face broke: {cause}")
        self._closed.set_result(None)

    def pause_writing(self) -> None:
        self._backed_up = True

    def resume_writing(self) -> None:
        self._backed_up = False

    def _receive(self, frame: bytes) -> None:
        try:
            if packet := self._reassembler.accept(frame, self._loop.time()):
                self.pending.deliver(packet)
        except MalformedError as error:
            level = logging.DEBUG if self._has_warned else logging.WARNING
            logger.log(level, "dropped a packet from %s: %s", self._address.host, error)
            self._has_warned = True

    def _break(self, cause: str) -> None:
        if self.is_open:
            self.is_open = False
            self.pending.fail(cause)
            self._transport.abort()


class Face:
    def __init__(self, address: Address, *, can_be_prefix: bool) -> None:
        self._address = address
        self._can_be_prefix = can_be_prefix
        self._connection: Connection | None = None
        self._opening: asyncio.Task[str] | None = None

    async def connection(self) -> Connection:
        """The open connection, made now if need be. Those who ask meanwhile share the one try."""
        if self._connection and self._connection.is_open:
            return self._connection
        # A task of its own, or attempts shorter than a handshake would cancel every one.
        if not self._opening or self._opening.done():
            self._opening = asyncio.create_task(self._open())
        opening = self._opening
        await asyncio.wait([opening])
        if self._connection and self._connection.is_open:
            return self._connection
        cause = "the face was closed" if opening.cancelled() else opening.result()
        raise ResourceError(f"cannot connect: {cause}", no_effect=True)

    async def close(self) -> None:
        if self._opening:
            self._opening.cancel()
            await asyncio.wait([self._opening])
        if self._connection:
            await self._connection.close()
        self._opening = self._connection = None

    async def _open(self) -> str:
        """Connect. Returns the words for whoever finds no open connection afterwards."""
        loop = asyncio.get_running_loop()
        transport, host, port, family = self._address

        def create() -> Connection:
            return Connection(self._address, can_be_prefix=self._can_be_prefix)

        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                if transport == "unix":
                    _, self._connection = await loop.create_unix_connection(create, host)
                elif transport == "tcp":
                    _, self._connection = await loop.create_connection(
                        create, host, port, family=family
                    )
                else:
                    _, self._connection = await loop.create_datagram_endpoint(
                        create, remote_addr=(host, port), family=family
                    )
        except OSError as error:
            return describe_failure(error, "no answer")
        return "the neighbour hung up at once"
