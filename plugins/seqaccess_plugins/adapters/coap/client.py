"""The sockets to one peer: as many as there are attempts in flight."""

from __future__ import annotations

import asyncio
from typing import Any

from seqaccess import Hit, Miss, Request, ResourceError
from seqaccess_plugins._addresses import Addresses, SocketAddress, connected_udp_socket
from seqaccess_plugins._network import describe_failure

from .endpoint import Endpoint, Unreachable
from .transfer import Transfer

# Message ids have 16 bits, and a peer drops an id that it has seen from the same port lately.
_MESSAGES_PER_ENDPOINT = 32_768


class Client:
    def __init__(self, host: str, port: int, max_body: int) -> None:
        self._addresses = Addresses(host, port)
        self._max_body = max_body
        self._idle: list[Endpoint] = []
        self._busy: set[Endpoint] = set()

    async def send(self, method: str, options: dict[str, Any], request: Request) -> Hit | Miss:
        try:
            *others, last = await self._addresses.resolved()
        except OSError as error:
            raise ResourceError(describe_failure(error, "no address"), no_effect=True) from None
        for peer in others:  # as when a name has an IPv6 address too, where nobody listens
            try:
                return await self._send_to(peer, method, options, request)
            except Unreachable as error:
                if not error.no_effect:
                    raise
        return await self._send_to(last, method, options, request)

    async def close(self) -> None:
        endpoints, self._idle = [*self._idle, *self._busy], []
        if endpoints:
            await asyncio.wait([endpoint.close() for endpoint in endpoints])
        await self._addresses.close()

    async def _send_to(
        self, peer: SocketAddress, method: str, options: dict[str, Any], request: Request
    ) -> Hit | Miss:
        endpoint = self._reuse(peer) or await self._open(peer)
        self._busy.add(endpoint)
        try:
            return await Transfer(endpoint, method, options, request, self._max_body).run()
        except (Unreachable, asyncio.CancelledError):
            self._addresses.demote(peer)
            raise
        finally:
            self._busy.remove(endpoint)
            self._idle.append(endpoint)

    def _reuse(self, peer: SocketAddress) -> Endpoint | None:
        while self._idle:
            endpoint = self._idle.pop()
            if (
                endpoint.is_open
                and endpoint.peer == peer
                and endpoint.sent < _MESSAGES_PER_ENDPOINT
            ):
                return endpoint
            endpoint.close()
        return None

    async def _open(self, peer: SocketAddress) -> Endpoint:
        try:
            _, endpoint = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: Endpoint(peer), sock=connected_udp_socket(peer)
            )
        except OSError as error:
            self._addresses.demote(peer)
            raise Unreachable(describe_failure(error, "no socket"), no_effect=True) from None
        return endpoint
