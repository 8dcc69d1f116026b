"""A face: the way to one neighbour, shared by all Interests and opened again when it breaks."""

from __future__ import annotations

import asyncio
import contextlib
import os
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

from seqaccess import ResourceError
from seqaccess_plugins._addresses import Addresses, SocketAddress, connected_udp_socket
from seqaccess_plugins._network import describe_failure

from .connection import Connection, Dropped
from .link import Packet
from .packets import Interest

_DEFAULT_PORT = 6363
_FAMILIES = {"": socket.AF_UNSPEC, "4": socket.AF_INET, "6": socket.AF_INET6}
_CONNECT_SECONDS = 3  # short, so that TCP's back-off can't hide a neighbour's return
# Silence is how some forwarders miss, so it takes this much to suspect the connection.
_SUSPECT_SILENCE_SECONDS = 5.0


class Address(NamedTuple):
    transport: str  # "tcp", "udp", "unix", or "accepted" if the other end opened it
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


class Face:
    def __init__(self, address: Address) -> None:
        self.address = address
        self.peers = Addresses(*address[1:]) if address.port else None
        self._connection: Connection | None = None
        self._peer: SocketAddress | None = None
        self._unclosed: set[Connection] = set()
        self._opening: asyncio.Task[str] | None = None

    async def express(self, interest: Interest, timeout: float) -> Packet:
        """A read is sent once more if its connection was an old one and turns out to be dead."""
        expires = asyncio.get_running_loop().time() + timeout
        reused = self._usable()
        try:
            return await self._express_on(reused or await self.connection(), interest, expires)
        except Dropped:
            has_another_address = self.peers and len(self.peers.known()) > 1
            if interest.payload is not None or not (reused or has_another_address):
                raise
        # The first may have arrived, and its nonce on another face would look like a loop.
        interest = interest._replace(nonce=os.urandom(4))
        return await self._express_on(await self.connection(), interest, expires)

    async def _express_on(
        self, connection: Connection, interest: Interest, expires: float
    ) -> Packet:
        peer, heard = self._peer, connection.last_heard
        try:
            return await connection.express(interest, expires)
        except Dropped:
            if self.peers and peer and connection.kind == "udp":
                self.peers.demote(peer)
            raise
        except asyncio.CancelledError:
            silence = asyncio.get_running_loop().time() - connection.last_heard
            is_suspect = connection.last_heard == heard and silence >= _SUSPECT_SILENCE_SECONDS
            if self.peers and peer and is_suspect:
                self.peers.demote(peer)
                if connection.kind == "tcp" or self.peers.known()[0] != peer:
                    connection.retire()
            raise

    def _usable(self) -> Connection | None:
        connection = self._connection
        if not (connection and connection.is_open) or connection.retired:
            return None
        if self.peers and self._peer not in self.peers.known():  # the name has moved
            connection.retire()
            return None
        return connection

    async def connection(self) -> Connection:
        """The open connection, made now if need be. Those who ask meanwhile share the one try."""
        if connection := self._usable():
            return connection
        # A task of its own, or attempts shorter than a handshake would cancel every one.
        if not self._opening or self._opening.done():
            self._opening = asyncio.create_task(self._open())
        opening = self._opening
        await asyncio.wait([opening])
        if self._connection and self._connection.is_open and not self._connection.retired:
            return self._connection
        cause = "the face was closed" if opening.cancelled() else opening.result()
        raise ResourceError(f"cannot connect: {cause}", no_effect=True)

    async def close(self) -> None:
        if self._opening:
            self._opening.cancel()
            await asyncio.wait([self._opening])
        if self._unclosed:
            await asyncio.wait([connection.close() for connection in self._unclosed])
        if self.peers:
            await self.peers.close()
        self._opening = self._connection = None

    async def _open(self) -> str:
        """Connect. Returns the words for whoever finds no open connection afterwards."""
        try:
            candidates = await self.peers.resolved() if self.peers else [None]
        except OSError as error:
            return describe_failure(error, "no address")
        for peer in candidates:
            try:
                async with asyncio.timeout(_CONNECT_SECONDS):
                    connection = await self._dial(peer)
            except OSError as error:
                cause = describe_failure(error, "no answer")
                if self.peers and peer:
                    self.peers.demote(peer)
            else:
                self._connection, self._peer = connection, peer
                self._unclosed = {connection, *(old for old in self._unclosed if old.is_open)}
                return "the neighbour hung up at once"
        return cause

    async def _dial(self, peer: SocketAddress | None) -> Connection:
        loop, create = asyncio.get_running_loop(), self._new_connection
        if peer is None:
            return (await loop.create_unix_connection(create, self.address.host))[1]
        if self.address.transport == "tcp":
            return (await loop.create_connection(create, peer.address[0], peer.address[1]))[1]
        return (await loop.create_datagram_endpoint(create, sock=self._udp_socket(peer)))[1]

    def _new_connection(self) -> Connection:
        return Connection(self.address.transport, self.address.host)

    def _udp_socket(self, peer: SocketAddress) -> socket.socket:
        return connected_udp_socket(peer)
