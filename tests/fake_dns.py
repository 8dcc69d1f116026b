"""A resolver whose answer for localhost a test chooses, and servers at the addresses."""

import asyncio
import socket
from contextlib import AsyncExitStack, asynccontextmanager

from tests.plugins.wire import reply, serving

A, B, C = ADDRESSES = "127.0.0.2", "127.0.0.3", "127.0.0.4"
_REAL = socket.getaddrinfo


def resolver(answer):
    """`answer()` gives the addresses, or None for a failure."""

    def getaddrinfo(host, port, *more, **named):
        if host != "localhost":
            return _REAL(host, port, *more, **named)
        if (addresses := answer()) is None:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (one, port)) for one in addresses]

    return getaddrinfo


class Servers(dict):
    port = 0


@asynccontextmanager
async def servers(tls=None):
    """One at each address, all on one port. Each answers with its address."""
    wires = Servers()
    async with AsyncExitStack() as running:
        for address in ADDRESSES:
            server = serving(reply(200, address.encode()), tls, address, wires.port)
            wires[address] = await running.enter_async_context(server)
            wires.port = int(wires[address].url.rpartition(":")[2])
        yield wires


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)
