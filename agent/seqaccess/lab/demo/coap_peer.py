"""A small CoAP proxy and a destination behind it, for non-confirmable messages of one block."""

from __future__ import annotations

import itertools
from typing import Any

from aiocoap import NON, Code, Message

from seqaccess.lab.demo.lossy import Link, UdpPeer


class _CoapPeer(UdpPeer):
    def __init__(self) -> None:
        self._message_ids = itertools.count()

    def _encode(self, code: Any, token: bytes, payload: bytes = b"", **options: Any) -> bytes:
        message = Message(code=code, payload=payload, **options)
        message.mtype, message.mid, message.token = NON, next(self._message_ids) % 65536, token
        return bytes(message.encode())


class Sink(_CoapPeer):
    """Takes each payload once, by the id that comes with it, and confirms it every time."""

    def __init__(self) -> None:
        super().__init__()
        self.taken: set[tuple[str, ...]] = set()
        self.repeats = 0

    def datagram_received(self, data: bytes, addr: Any) -> None:
        request = Message.decode(data)
        self.repeats += request.opt.uri_query in self.taken
        self.taken.add(request.opt.uri_query)
        self.send(self._encode(Code.CHANGED, request.token), addr)


class Relay(_CoapPeer):
    """A forward proxy that knows the way to `sink` alone."""

    def __init__(self, link: Link, sink: Sink) -> None:
        super().__init__()
        self.link = link
        self._sink = sink
        self._tokens = itertools.count()
        self._waiting: dict[bytes, tuple[str, bytes, Any]] = {}

    def datagram_received(self, data: bytes, addr: Any) -> None:
        message = Message.decode(data)
        if message.code.is_request():
            self._forward(message, addr)
        else:
            key, token, client = self._waiting.pop(message.token)
            reply = self._encode(message.code, token, message.payload)
            self.reply_over(self.link, key, reply, client)

    def _forward(self, request: Any, client: Any) -> None:
        options = request.opt
        key = self.link.transmission("/".join(options.uri_path), client)
        if (options.uri_host, options.uri_port) != self._sink.address:
            self.send(self._encode(Code.PROXYING_NOT_SUPPORTED, request.token), client)
        elif not self.link.loses(key, "request"):
            token = next(self._tokens).to_bytes(4)
            self._waiting[token] = key, request.token, client
            onward = {"uri_path": options.uri_path, "uri_query": options.uri_query}
            self.send(
                self._encode(request.code, token, request.payload, **onward), self._sink.address
            )
