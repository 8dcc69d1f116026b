"""Scripted consumers and producers of a node, with packets from python-ndn."""

import asyncio
import itertools
import socket

from ndn import encoding
from ndn.app_support import nfd_mgmt
from ndn.encoding import InterestParam, Name

from seqaccess import Hit, Miss
from seqaccess_plugins.adapters.ndn.framing import Framer
from tests.interop.servers import HOST
from tests.plugins.adapters.ndn.neighbour import Interest
from tests.runtime.stage import Fake, after

CONGESTION, DUPLICATE, NO_ROUTE = 50, 100, 150
nonces = itertools.count(1)


def interest(name, payload=None, **fields):
    fields = {"nonce": next(nonces), "lifetime": 30_000, **fields}
    return bytes(encoding.make_interest(name, InterestParam(**fields), payload))


def reason(frame):
    return encoding.parse_lp_packet_v2(frame).nack.nack_reason


def read(wire):
    name, meta, content, _ = encoding.parse_data(wire)
    return Name.to_str(name), bytes(content), meta


class Consumer:
    def __init__(self, node, stack):
        self.socket = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.setblocking(False)
        self.socket.connect((HOST, int(node.uris[0].rpartition(":")[2])))
        self.send = self.socket.send

    async def next(self):
        return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(self.socket, 9999), 20)

    async def ask(self, *arguments, **fields):
        self.send(interest(*arguments, **fields))
        return await self.next()


class Application(asyncio.Protocol):
    """On a stream. Calls `script` with each Interest, and keeps other packets for `next`."""

    def __init__(self):
        self.script, self.interests, self.is_closed = None, [], False
        self._framer, self._unread = Framer(), asyncio.Queue()

    def connection_made(self, transport):
        self.transport, self.send = transport, transport.write

    def connection_lost(self, error):
        self.is_closed = True

    def data_received(self, chunk):
        for wire in self._framer.feed(chunk):
            if wire[0] != 5:
                self._unread.put_nowait(wire)
                continue
            self.interests.append(Interest(wire, self.send))
            if self.script:
                self.script(self.interests[-1])

    async def next(self):
        async with asyncio.timeout(20):
            return await self._unread.get()

    ask = Consumer.ask

    async def command(self, verb, prefix, **fields):
        """The answer's status and parameters."""
        frame = await self.ask(nfd_mgmt.make_command("rib", verb, name=prefix, **fields))
        return nfd_mgmt.parse_response(read(frame)[1])


async def attach(uri, stack):
    loop, (transport, _, place) = asyncio.get_running_loop(), uri.partition("://")
    if transport == "unix":
        _, application = await loop.create_unix_connection(Application, place)
    else:
        _, application = await loop.create_connection(Application, *place.split(":"))
    stack.callback(application.transport.abort)
    return application


def origin(**values):
    return Fake(after(0, lambda r: Hit(values[r.key]) if r.key in values else Miss()))
