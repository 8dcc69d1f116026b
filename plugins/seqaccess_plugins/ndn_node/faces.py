"""A node's sockets: those that it listens on, and those that it opens to neighbours.

Over UDP a node sends from the port that it listens on, as NFD does, so a neighbour is known by
its address. A stream comes from any port, so the node that opens one says where it listens.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import socket
import stat
from collections.abc import Callable, Collection, Sequence
from typing import Any

from cachetools import LRUCache

from seqaccess import InputError
from seqaccess_plugins._addresses import SocketAddress
from seqaccess_plugins._network import describe_failure
from seqaccess_plugins.adapters.ndn.connection import Connection, tune
from seqaccess_plugins.adapters.ndn.face import Address, Face
from seqaccess_plugins.adapters.ndn.framing import INTEREST, MalformedError
from seqaccess_plugins.adapters.ndn.link import Reassembler, greeting

from .connections import Accepted, Callers, Ingress, NodeConnection, Take
from .senders import Place, places_of

_MOST_UDP_REASSEMBLERS = 32
_MOST_UNSENT_BYTES = 1 << 20


class Faces:
    """`neighbours` tells where the agent's neighbours listen."""

    def __init__(self, take: Take, neighbours: Callable[[], Collection[Place]]) -> None:
        self.uris: list[str] = []
        self._take = take
        self._places: list[Place] = []
        self._udp: list[socket.socket] = []
        self._callers = Callers(neighbours)
        self._dialled: dict[Address, Face] = {}
        self._exits = contextlib.ExitStack()

    async def listen(self, addresses: Sequence[tuple[str, str, int]]) -> None:
        for transport, host, port in addresses:
            try:
                await self._listen(transport, host, port)
            except OSError as error:
                place = host if transport == "unix" else f"{transport} {host} port {port}"
                cause = describe_failure(error, str(error))
                raise InputError(f"cannot take Interests on {place}: {cause}") from None

    def own(self, face: Face) -> Face:
        """One for each neighbour, whichever resources name it, and across reloads."""
        return face if face.address.transport == "accepted" else self.to(face.address)

    def to(self, address: Address) -> Face:
        if address not in self._dialled:
            self._dialled[address] = _NodeFace(address, self._take, self._udp, self._places)
        return self._dialled[address]

    async def close(self) -> None:
        self._exits.close()
        closing = [one.close() for one in self._callers.connections if one.is_open]
        await asyncio.gather(*closing, *(face.close() for face in self._dialled.values()))

    async def _listen(self, transport: str, host: str, port: int) -> None:
        loop = asyncio.get_running_loop()
        if transport == "unix":
            _remove_if_abandoned(host)
            family, address = socket.AF_UNIX, host
        else:
            found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)  # type: ignore[assignment]
        kind = socket.SOCK_DGRAM if transport == "udp" else socket.SOCK_STREAM
        sock = self._exits.enter_context(socket.socket(family, kind))
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if transport == "tcp":
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(address)
        if transport == "udp":
            # Only now: a second node must not get the port, but our own sockets to neighbours do.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._udp.append(sock)
            endpoint, _ = await loop.create_datagram_endpoint(
                lambda: _UdpListener(self._take), sock=sock.dup()
            )
            self._exits.callback(endpoint.abort)
        else:
            serve = loop.create_unix_server if transport == "unix" else loop.create_server
            server = await serve(
                lambda: Accepted(transport, self._take, self._callers), sock=sock.dup()
            )
            self._exits.callback(server.close)
        if transport == "unix":
            self._exits.callback(_remove, host)
            self._places.append((host, 0))
            self.uris.append(f"unix://{host}")
        else:
            host, port = sock.getsockname()[:2]
            self._places.append((host, port))
            self.uris.append(f"{transport}://{f'[{host}]' if ':' in host else host}:{port}")


class _UdpListener(asyncio.DatagramProtocol):
    def __init__(self, take: Take) -> None:
        self._take = take
        self._clock = asyncio.get_running_loop().time
        self._reassemblers = LRUCache[Any, Reassembler](_MOST_UDP_REASSEMBLERS)

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        tune(transport.get_extra_info("socket"), "udp")

    def datagram_received(self, data: bytes, addr: Any) -> None:
        def send(frame: bytes) -> None:
            transport = self._transport
            if (
                not transport.is_closing()
                and transport.get_write_buffer_size() < _MOST_UNSENT_BYTES
            ):
                transport.sendto(frame, addr)

        reassembler = self._reassemblers.pop(addr, None) or Reassembler()
        with contextlib.suppress(MalformedError):
            packet = reassembler.accept(data, self._clock())
            if packet and packet.nack is None and packet.wire[:1] == bytes([INTEREST]):
                self._take(packet, Ingress(addr[:2], send, frozenset({addr[:2]})))
        if reassembler.holds_fragments:
            self._reassemblers[addr] = reassembler


class _NodeFace(Face):
    """Interests go both ways on it."""

    def __init__(
        self,
        address: Address,
        take: Take,
        listening: list[socket.socket],
        own_places: list[Place],
    ) -> None:
        super().__init__(address)
        self._take, self._listening, self._own_places = take, listening, own_places

    def _new_connection(self) -> Connection:
        transport, host = self.address[:2]
        return NodeConnection(transport, host, self._take, lambda: places_of(self))

    async def _dial(self, peer: SocketAddress | None) -> Connection:
        connection = await super()._dial(peer)
        if isinstance(connection, NodeConnection) and connection.kind != "udp":
            text = "\n".join(f"{host} {port}" for host, port in self._own_places)
            connection.send(greeting(text.encode(errors="replace")))
        return connection

    def _udp_socket(self, peer: SocketAddress) -> socket.socket:
        for listening in self._listening:
            if listening.family == peer.family:
                udp = socket.socket(peer.family, socket.SOCK_DGRAM)
                try:
                    udp.setblocking(False)
                    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                    udp.bind(listening.getsockname())
                    udp.connect(peer.address)
                    while True:  # what came before it was connected is from anyone
                        udp.recv(1)
                except BlockingIOError:
                    return udp
                except OSError:  # as when it listens on loopback, and the neighbour is elsewhere
                    udp.close()
        return super()._udp_socket(peer)


def _remove_if_abandoned(path: str) -> None:
    """A socket's file outlives a process that was killed."""
    with contextlib.suppress(FileNotFoundError), socket.socket(socket.AF_UNIX) as probe:
        if stat.S_ISSOCK(os.lstat(path).st_mode):
            probe.setblocking(False)
            try:
                probe.connect(path)
            except ConnectionRefusedError:
                os.unlink(path)


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(path)
