"""A small NDN neighbour with a content store, over UDP."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ndn import encoding
from ndn.security import DigestSha256Signer

from seqaccess.lab.demo.lossy import Link, UdpPeer, luck


def content_of(key: str) -> bytes:
    return f"the content of {key}".encode()


class Neighbour(UdpPeer):
    """`holds` is its share of the names in each topic, which is a name's first component.

    It answers the rest with a NoRoute Nack or, like some real forwarders, not at all.
    """

    def __init__(self, link: Link, holds: Mapping[str, float], *, nacks: bool = True) -> None:
        self.link = link
        self._holds = holds
        self._nacks = nacks

    def datagram_received(self, data: bytes, addr: Any) -> None:
        name = encoding.parse_interest(data)[0]
        key = encoding.Name.to_str(name).removeprefix("/")
        sent = self.link.transmission(key, addr)
        if self.link.loses(sent, "request"):
            return
        if luck(self.link.name, key, "held") < self._holds.get(key.partition("/")[0], 0):
            signer = DigestSha256Signer()
            reply = encoding.make_data(name, encoding.MetaInfo(), content_of(key), signer)
        elif self._nacks:
            reply = encoding.make_network_nack(data, encoding.NackReason.NO_ROUTE)
        else:
            return
        self.reply_over(self.link, sent, reply, addr)
