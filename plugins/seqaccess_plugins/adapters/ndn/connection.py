"""One socket to a neighbour, and the Interests that were sent on it."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import socket
from typing import Any

from seqaccess import ResourceError
from seqaccess_plugins._network import describe_failure

from .framing import INTEREST, Framer, MalformedError
from .link import Packet, Reassembler
from .packets import Interest
from .pending import PendingInterests, Waiter

_SEND_BUFFER_BYTES = 1 << 20
_UDP_RECEIVE_BUFFER_BYTES = 4 << 20
_TCP_OPTIONS = {
    "TCP_USER_TIMEOUT": 10_000,  # ms; short, so that TCP's back-off can't hide a neighbour's return
    "TCP_KEEPIDLE": 30,  # s; keeps an idle face in a firewall's table, and finds one that has died
    "TCP_KEEPINTVL": 3,
}

logger = logging.getLogger("seqaccess")


class Dropped(ResourceError):
    """The other end closed or refused the connection."""


class Connection(asyncio.Protocol, asyncio.DatagramProtocol):
    def __init__(self, kind: str, label: str) -> None:
        self.kind = kind
        self.is_open = self.retired = False
        self.peer: Any = None
        self._loop = asyncio.get_running_loop()
        self.last_heard = self._loop.time()
        self.closed: asyncio.Future[None] = self._loop.create_future()
        self.reassembler = Reassembler()
        self._pending = PendingInterests()
        self._label = label
        self._framer = Framer()
        self._backed_up = False
        self._has_warned = False

    async def express(self, interest: Interest, expires: float) -> Packet:
        """Send the Interest, to live until `expires`, and wait for its Data or Nack."""
        if self._backed_up:
            raise ResourceError("the neighbour has stopped reading", no_effect=True)
        # A forwarder keeps one record for a name and face, and each Interest resets its timer:
        # a short lifetime would cut off an earlier attempt that is still waiting.
        expires = max(expires, self._pending.last_expiry(interest.name) or expires)
        lifetime_ms = max(1, int((expires - self._loop.time()) * 1000 + 0.999))
        answer: asyncio.Future[Packet] = self._loop.create_future()
        turn = self._pending.add(Waiter(interest, expires, answer))
        try:
            self._write(interest._replace(lifetime_ms=lifetime_ms).encode())
            return await answer
        finally:
            self._pending.remove(interest.name, turn)
            if self.retired:
                self.retire()

    def retire(self) -> None:
        """Close once no Interest waits here."""
        self.retired = True
        if not self._pending:
            self.close()

    def close(self) -> asyncio.Future[None]:
        self._break(ResourceError, "the face was closed")
        return self.closed

    def connection_made(self, transport: Any) -> None:
        self._transport, self.peer = transport, transport.get_extra_info("peername")
        self._write = transport.sendto if self.kind == "udp" else transport.write
        transport.set_write_buffer_limits(_SEND_BUFFER_BYTES)
        tune(transport.get_extra_info("socket"), self.kind)
        self.is_open = True

    def data_received(self, data: bytes) -> None:
        try:
            for frame in self._framer.feed(data):
                self._receive(frame)
        except MalformedError as error:
            self._break(ResourceError, f"the neighbour's stream is garbled: {error}")

    def datagram_received(self, data: bytes, addr: object) -> None:
        self._receive(data)

    def error_received(self, exc: Exception) -> None:
        self._break(Dropped, describe_failure(exc, "the neighbour is unreachable"))

    def eof_received(self) -> None:
        self._break(Dropped, "the neighbour closed the face")

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open = False
        cause = describe_failure(exc, "no known reason") if exc else "it was closed"
        self._pending.fail(lambda: Dropped(f"the face broke: {cause}"))
        self.closed.set_result(None)

    def pause_writing(self) -> None:
        self._backed_up = True

    def resume_writing(self) -> None:
        self._backed_up = False

    def _receive(self, frame: bytes) -> None:
        self.last_heard = self._loop.time()
        try:
            if not (packet := self.reassembler.accept(frame, self.last_heard)):
                return
            if packet.nack is not None or packet.wire[:1] != bytes([INTEREST]):
                self._pending.deliver(packet)
            else:
                self._interest_received(packet)
        except MalformedError as error:
            level = logging.DEBUG if self._has_warned or not self._pending else logging.WARNING
            logger.log(level, "dropped a packet from %s: %s", self._label, error)
            self._has_warned |= level == logging.WARNING

    def _interest_received(self, packet: Packet) -> None:
        """Only a node answers Interests."""

    def _break(self, error: type[ResourceError], cause: str) -> None:
        if self.is_open:
            self.is_open = False
            self._pending.fail(lambda: error(cause))
            self._transport.abort()


def tune(sock: Any, kind: str) -> None:
    with contextlib.suppress(OSError):  # a system may refuse any of these, and none is needed
        if kind == "udp":
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_RECEIVE_BUFFER_BYTES)
        elif kind == "tcp":
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name, value in _TCP_OPTIONS.items():
                if hasattr(socket, name):
                    sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
