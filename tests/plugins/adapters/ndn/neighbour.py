"""A scripted NDN neighbour on loopback, and the packets that it can send."""

import asyncio
import contextlib
from dataclasses import dataclass
from typing import Any

from ndn import encoding
from ndn.encoding import MetaInfo, Name
from ndn.security import DigestSha256Signer

from seqaccess_plugins.adapters.ndn.framing import Framer

DIGEST = DigestSha256Signer()


def element(kind, value=b""):
    head = bytearray(encoding.get_tl_num_size(kind) + encoding.get_tl_num_size(len(value)))
    encoding.write_tl_num(len(value), head, encoding.write_tl_num(kind, head))
    return bytes(head) + bytes(value)


def data(name, content, signer=DIGEST, **meta):
    return bytes(encoding.make_data(name, MetaInfo(**meta), content, signer))


def nack_header(reason):
    return element(0x320, b"" if reason is None else element(0x321, bytes([reason])))


def link_packet(packet, headers=b""):
    return element(0x64, headers + element(0x50, packet))


def fragment(piece, sequence, index, count, headers=b""):
    numbers = element(0x51, (sequence % 2**64).to_bytes(8))
    numbers += element(0x52, index.to_bytes(2)) + element(0x53, count.to_bytes(2))
    return link_packet(piece, numbers + headers)


def fragments(packet, size, sequence=0, headers=b""):
    pieces = [packet[start : start + size] for start in range(0, len(packet), size)]
    return [
        fragment(piece, sequence + index, index, len(pieces), b"" if index else headers)
        for index, piece in enumerate(pieces)
    ]


@dataclass
class Interest:
    wire: bytes
    send: Any

    def __post_init__(self):
        self.name, self.parameters, self.payload, _ = encoding.parse_interest(self.wire)
        self.uri = Name.to_str(self.name)

    def reply(self, content, **options):
        self.send(data(self.name, content, **options))

    def nack(self, reason):
        self.send(link_packet(self.wire, nack_header(reason)))


def echo(interest):
    interest.reply(interest.uri.encode())


class Neighbour:
    """Calls `script` with each Interest. With no script, the test takes them from `next`."""

    def __init__(self, transport, folder):
        self.transport, self.script = transport, None
        self.interests, self.connections = [], []
        self._path, self._port = folder / "face.sock", 0
        self._unread = asyncio.Queue()

    async def start(self):
        loop = asyncio.get_running_loop()
        if self.transport == "unix":
            self._server = await loop.create_unix_server(lambda: _Link(self), self._path)
            self.face = f"unix://{self._path}"
            return
        if self.transport == "tcp":
            self._server = await loop.create_server(lambda: _Link(self), "127.0.0.1", self._port)
            self._port = self._server.sockets[0].getsockname()[1]
        else:
            self._server, _ = await loop.create_datagram_endpoint(
                lambda: _Link(self), local_addr=("127.0.0.1", self._port)
            )
            self._port = self._server.get_extra_info("sockname")[1]
        self.face = f"{self.transport}://127.0.0.1:{self._port}"

    async def stop(self):
        self._server.close()
        for connection in self.connections:
            with contextlib.suppress(AttributeError):  # asyncio's, once it is closed
                connection.abort()
        await asyncio.sleep(0.01)

    async def next(self):
        return await asyncio.wait_for(self._unread.get(), 10)

    def take(self, interest):
        self.interests.append(interest)
        (self.script or self._unread.put_nowait)(interest)


class _Link(asyncio.Protocol, asyncio.DatagramProtocol):
    def __init__(self, neighbour):
        self.neighbour, self.framer = neighbour, Framer()

    def connection_made(self, transport):
        self.transport = transport
        self.neighbour.connections.append(transport)

    def data_received(self, chunk):
        for wire in self.framer.feed(chunk):
            if wire[0] == 5:  # and not a node's keep-alive
                self.neighbour.take(Interest(wire, self.transport.write))

    def datagram_received(self, wire, sender):
        self.neighbour.take(Interest(wire, lambda reply: self.transport.sendto(reply, sender)))
