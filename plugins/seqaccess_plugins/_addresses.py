"""The addresses of one peer, kept up to date for sockets that stay open."""

from __future__ import annotations

import asyncio
import math
import socket
from typing import Any, NamedTuple

_REFRESH_SECONDS = 10.0  # the system's resolver does not tell a record's own lifetime


class SocketAddress(NamedTuple):
    family: int
    address: Any


class Addresses:
    """Only the first look-up is waited for. If a later one fails, the old answer stands."""

    def __init__(self, host: str, port: int, family: int = socket.AF_UNSPEC) -> None:
        self._query = host, port
        self._family = family
        self._known: list[SocketAddress] = []
        self._due = -math.inf
        self._lookup: asyncio.Task[OSError | None] | None = None
        try:
            self._adopt(
                socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM, 0, socket.AI_NUMERICHOST)
            )
        except (OSError, UnicodeError):
            return  # a name
        self._due = math.inf

    def known(self) -> list[SocketAddress]:
        """The most promising first. Begins a look-up if one is due."""
        if self._due != math.inf and not (self._lookup and not self._lookup.done()):
            now = asyncio.get_running_loop().time()
            if now >= self._due or not self._known:
                self._due = now + _REFRESH_SECONDS
                self._lookup = asyncio.create_task(self._look_up())
        return self._known

    async def resolved(self) -> list[SocketAddress]:
        """As `known`, but never empty: raises OSError instead."""
        if not self.known() and (lookup := self._lookup):
            await asyncio.wait([lookup])
            if not self._known:
                raise (not lookup.cancelled() and lookup.result()) or socket.gaierror()
        return self._known

    def demote(self, failed: SocketAddress) -> None:
        self._known = sorted(self._known, key=failed.__eq__)

    async def close(self) -> None:
        if self._lookup:
            self._lookup.cancel()
            await asyncio.wait([self._lookup])

    async def _look_up(self) -> OSError | None:
        look_up = asyncio.get_running_loop().getaddrinfo
        try:
            self._adopt(await look_up(*self._query, family=self._family, type=socket.SOCK_DGRAM))
        except OSError as error:
            return error
        except UnicodeError:
            return socket.gaierror()
        return None

    def _adopt(self, records: list[Any]) -> None:
        found = dict.fromkeys(SocketAddress(record[0], record[4]) for record in records)
        kept = [address for address in self._known if address in found]
        self._known = list(dict.fromkeys([*kept, *found]))


def connected_udp_socket(peer: SocketAddress) -> socket.socket:
    """It hears that peer and nobody else, and is told of ICMP errors."""
    udp = socket.socket(peer.family, socket.SOCK_DGRAM)
    try:
        udp.setblocking(False)
        udp.connect(peer.address)
    except OSError:
        udp.close()
        raise
    return udp
