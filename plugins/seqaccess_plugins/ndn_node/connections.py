"""A node's connections, on which Interests go both ways.

A stream is reliable, so no answer is dropped on one. Its Interests wait in a queue instead: they
are taken a few in each turn of the loop, and none while earlier answers are still to be read.
"""

from __future__ import annotations

import asyncio
import ipaddress
import itertools
from collections import deque
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from seqaccess_plugins.adapters.ndn.connection import Connection
from seqaccess_plugins.adapters.ndn.face import Address
from seqaccess_plugins.adapters.ndn.link import Packet

from . import senders
from .senders import Place

_INTERESTS_PER_TURN = 64
_MOST_QUEUED_BYTES = 4 << 20  # then the socket is not read
_OVERHEAD_BYTES = 128  # of a queued Interest
_STALL_SECONDS = 10.0  # for which a peer may read nothing, before its connection is closed
_MOST_CONNECTIONS = 1024


class Ingress(NamedTuple):
    """Where an Interest came from."""

    face: Hashable
    send: Callable[[bytes], None]
    places: frozenset[Place]  # where its sender listens, as far as that is known


Take = Callable[[Packet, Ingress], None]


class NodeConnection(Connection):
    """`places` tells where the other end listens."""

    def __init__(
        self, kind: str, label: str, take: Take, places: Callable[[], frozenset[Place]]
    ) -> None:
        super().__init__(kind, label)
        self._take, self._places = take, places
        self._queue: deque[Packet] = deque()
        self._queued_bytes = 0
        self._next_turn: asyncio.Handle | None = None
        self._stall_check: asyncio.TimerHandle | None = None

    def send(self, frame: bytes) -> None:
        is_lost = self.kind == "udp" and self._backed_up
        if self.is_open and not (is_lost or self._transport.is_closing()):
            self._write(frame)

    def pause_writing(self) -> None:
        super().pause_writing()
        self._close_if_stalled(None)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._stop_stall_check()
        self._take_soon()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._stop_stall_check()

    def _close_if_stalled(self, unsent_before: int | None) -> None:
        if (unsent := self._transport.get_write_buffer_size()) == unsent_before:
            self.close()
        else:
            self._stall_check = self._loop.call_later(
                _STALL_SECONDS, self._close_if_stalled, unsent
            )

    def _stop_stall_check(self) -> None:
        if self._stall_check:
            self._stall_check.cancel()

    def _interest_received(self, packet: Packet) -> None:
        if self.kind == "udp":
            self._take(packet, Ingress(self.peer[:2], self.send, self._places()))
            return
        self._queue.append(packet)
        self._queued_bytes += len(packet.wire) + _OVERHEAD_BYTES
        if self._queued_bytes > _MOST_QUEUED_BYTES and self._transport.is_reading():
            self._transport.pause_reading()
        self._take_soon()

    def _take_soon(self) -> None:
        if self._queue and not self._next_turn and self._may_take():
            self._next_turn = self._loop.call_soon(self._take_some)

    def _may_take(self) -> bool:
        return not self._backed_up

    def _take_some(self) -> None:
        self._next_turn, ingress = None, Ingress(self, self.send, self._places())
        for _ in range(min(_INTERESTS_PER_TURN, len(self._queue))):
            packet = self._queue.popleft()
            self._queued_bytes -= len(packet.wire) + _OVERHEAD_BYTES
            self._take(packet, ingress)
        if self._queued_bytes <= _MOST_QUEUED_BYTES and not self._transport.is_closing():
            self._transport.resume_reading()
        self._take_soon()


@dataclass(slots=True)
class Callers:
    """What the connections that a node has accepted share."""

    neighbours: Callable[[], Collection[Place]]
    connections: set[Accepted] = field(default_factory=set)
    ids: itertools.count[int] = field(default_factory=lambda: itertools.count(256))  # as NFD's
    looking_up: asyncio.Lock = field(default_factory=asyncio.Lock)


class Accepted(NodeConnection):
    """A stream that a consumer, a producer or a neighbour has opened."""

    def __init__(self, kind: str, take: Take, callers: Callers) -> None:
        super().__init__(kind, "a caller", take, self._find_places)
        self.id = next(callers.ids)
        self.address = Address("accepted", f"face {self.id}")
        self.is_producer = False
        self._callers = callers
        self._greeting = b""
        self._listens_at: frozenset[Place] = frozenset()
        self._look_up: asyncio.Task[None] | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._own = transport.get_extra_info("sockname")
        self._host = self.peer[0] if self.kind == "tcp" and self.peer else "127.0.0.1"
        self._is_elsewhere = not is_local(self) and self._host != self._own[0]
        if len(others := self._callers.connections) >= _MOST_CONNECTIONS:
            min(others, key=lambda one: (not one.is_open, one.is_producer, one.last_heard)).close()
        others.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._callers.connections.discard(self)

    def _may_take(self) -> bool:
        is_unknown = self.kind == "tcp" and not (self._look_up or self.reassembler.greeting)
        if is_unknown and self.peer and not self._is_elsewhere and self._callers.neighbours():
            self._look_up = asyncio.create_task(self._find_process())
            self._look_up.add_done_callback(lambda _: self._take_soon())
        return super()._may_take() and (not self._look_up or self._look_up.done())

    async def _find_process(self) -> None:
        async with self._callers.looking_up:  # or a rush of callers would take every thread
            if self.is_open:
                ends = self.peer[:2], self._own[:2]
                self._listens_at = await asyncio.to_thread(senders.by_process, *ends)

    def _find_places(self) -> frozenset[Place]:
        if self._greeting != self.reassembler.greeting:
            self._greeting = self.reassembler.greeting
            self._listens_at = senders.by_greeting(self._greeting, self._host)
        elif self._is_elsewhere and not self._greeting:
            self._listens_at = senders.by_host(self._host, self._callers.neighbours())
        return self._listens_at | {(self.address.host, 0)}


def is_local(connection: Connection) -> bool:
    """By NFD's rule, under which UDP never is: anyone can forge its source."""
    if connection.kind == "tcp" and connection.peer:
        return ipaddress.ip_address(connection.peer[0]).is_loopback
    return connection.kind == "unix"
