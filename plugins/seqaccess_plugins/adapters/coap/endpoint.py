"""CoAP's message layer (RFC 7252, section 4) on one socket, with aiocoap's encoding.

Requests are non-confirmable and leave once. A proxy that is asked confirmably resends on its own,
long after the agent has moved on.
"""

from __future__ import annotations

import asyncio
import os
from typing import Any

from aiocoap import ACK, CON, NON, RST, Message

from seqaccess import ResourceError
from seqaccess_plugins._addresses import SocketAddress
from seqaccess_plugins._network import describe_failure

_VERSION = 1
_TOKEN_BYTES = 4


class Unreachable(ResourceError):
    """The network says that nobody listens at the address."""


class Endpoint(asyncio.DatagramProtocol):
    """Used by one attempt at a time.

    That way an ICMP error belongs to a known request, and transfers in blocks don't meet at a
    proxy that tells them apart by port alone, as libcoap's does.
    """

    def __init__(self, peer: SocketAddress) -> None:
        self.peer = peer
        self.sent = 0
        self.is_open = False
        self._loop = asyncio.get_running_loop()
        self._closed: asyncio.Future[None] = self._loop.create_future()
        self._unanswered = 0  # messages since the last reply
        self._message_id = int.from_bytes(os.urandom(2))
        self._token = b""
        self._reply: asyncio.Future[Any] | None = None

    async def ask(self, message: Any) -> Any:
        """The reply. In an error, `no_effect` is about this message alone."""
        if not self.is_open:
            raise ResourceError("the socket was closed", no_effect=True)
        self._message_id = (self._message_id + 1) % 2**16
        self._token = os.urandom(_TOKEN_BYTES)
        message.mtype, message.mid, message.token = NON, self._message_id, self._token
        self.sent += 1
        self._unanswered += 1
        self._reply = self._loop.create_future()
        try:
            self._transport.sendto(message.encode())
            return await self._reply
        finally:
            self._reply = None

    def close(self) -> asyncio.Future[None]:
        if self.is_open:
            self.is_open = False
            self._transport.abort()
        return self._closed

    def connection_made(self, transport: Any) -> None:
        self._transport, self.is_open = transport, True

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open = False
        self._fail(ResourceError("the socket was closed"))
        self._closed.set_result(None)

    def error_received(self, exc: Exception) -> None:
        # With an earlier message unanswered, the refusal could be that one's.
        certain = isinstance(exc, ConnectionRefusedError) and self._unanswered == 1
        self._fail(Unreachable(describe_failure(exc, "unreachable"), no_effect=certain))
        self.close()

    def datagram_received(self, data: bytes, addr: object) -> None:
        if len(data) < 4 or data[0] >> 6 != _VERSION:
            return
        kind, token, code, message_id = (
            data[0] >> 4 & 3,
            data[4:][: data[0] & 15],
            data[1],
            data[2:4],
        )
        waiting = self._reply if self._reply and not self._reply.done() else None
        if kind == RST:
            if int.from_bytes(message_id) == self._message_id:
                self._fail(ResourceError("the request was refused with a Reset", no_effect=True))
            return
        is_answer = (
            code >> 5 != 0 and token == self._token
        )  # class 0 is requests and empty messages
        if kind == CON:
            verdict = ACK if is_answer and waiting else RST
            self._transport.sendto(bytes([_VERSION << 6 | verdict << 4, 0]) + message_id)
        if is_answer and waiting:
            self._unanswered = 0
            try:
                waiting.set_result(Message.decode(data))
            except Exception:  # aiocoap lets some errors of its options through as they are
                self._fail(ResourceError("the reply is malformed"))

    def _fail(self, error: ResourceError) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_exception(error)
