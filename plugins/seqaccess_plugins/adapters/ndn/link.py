"""NDNLPv2, the link protocol: headers, Nacks and fragments. No I/O; time is an argument.

A sender cuts a packet into `count` fragments with consecutive sequence numbers, so
`sequence - index` names the packet that a fragment belongs to. Headers that concern the whole
packet, such as a Nack, come with fragment 0.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from .framing import (
    LINK_PACKET,
    MAX_FRAME_BYTES,
    MAX_PACKET_BYTES,
    MalformedError,
    elements,
    oversized,
    unwrap,
)

_FRAGMENT, _SEQUENCE, _INDEX, _COUNT, _HOP_COUNT, _PIT_TOKEN = 0x50, 0x51, 0x52, 0x53, 0x54, 0x62
_NACK, _NACK_REASON = 0x0320, 0x0321
_UNDERSTOOD = frozenset({_FRAGMENT, _SEQUENCE, _INDEX, _COUNT, _HOP_COUNT, _PIT_TOKEN, _NACK})
# The protocol lets a receiver skip these headers, and no others, if it does not know them.
_IGNORABLE = range(800, 960, 4)

MAX_FRAGMENTS = 400
MAX_PARTIAL_PACKETS = 256
PARTIAL_PACKET_SECONDS = 2.0


class Packet(NamedTuple):
    """A whole Interest or Data packet. `nack` is the reason if it is a Nack, 0 for none given."""

    wire: bytes
    nack: int | None = None


@dataclass(slots=True)
class _Partial:
    count: int
    expires: float
    fragments: dict[int, bytes] = field(default_factory=dict)
    size: int = 0
    nack: int | None = None


class Reassembler:
    """Turns one neighbour's frames, in any order, into packets, in bounded memory."""

    def __init__(self) -> None:
        self._partials: dict[int, _Partial] = {}  # the oldest first

    def accept(self, frame: bytes, now: float) -> Packet | None:
        """The packet that `frame` is or completes. A MalformedError costs that packet alone."""
        if len(frame) > MAX_FRAME_BYTES:
            raise oversized(len(frame))
        kind, value = unwrap(frame)
        packet = self._open(value, now) if kind == LINK_PACKET else Packet(frame)
        if packet and len(packet.wire) > MAX_PACKET_BYTES:
            raise oversized(len(packet.wire))
        return packet

    def _open(self, value: bytes, now: float) -> Packet | None:
        headers = {kind: content for kind, content, _ in elements(value)}
        for kind in headers:
            if kind not in _UNDERSTOOD and kind not in _IGNORABLE:
                raise MalformedError(f"link header {kind} is unknown and may not be ignored")
        if _FRAGMENT not in headers:
            return None  # a keep-alive
        piece = Packet(headers[_FRAGMENT], _nack_reason(headers.get(_NACK)))
        index = _integer(headers.get(_INDEX, b"\0"))
        count = _integer(headers.get(_COUNT, b"\1"))
        if count > MAX_FRAGMENTS:
            raise MalformedError(f"{count:,} fragments are over the limit of {MAX_FRAGMENTS}")
        if index >= count:
            raise MalformedError(f"fragment {index:,} is not one of {count}")
        if count == 1:
            return piece
        if _SEQUENCE not in headers:
            raise MalformedError("a fragment has no sequence number")
        first = (_integer(headers[_SEQUENCE]) - index) % 256 ** len(headers[_SEQUENCE])
        return self._join(first, index, count, piece, now)

    def _join(self, first: int, index: int, count: int, piece: Packet, now: float) -> Packet | None:
        self._forget(now, make_room=first not in self._partials)
        partial = self._partials.setdefault(first, _Partial(count, now + PARTIAL_PACKET_SECONDS))
        if count != partial.count:
            del self._partials[first]
            raise MalformedError("the fragments of a packet disagree on how many they are")
        if index in partial.fragments:
            return None
        partial.fragments[index] = piece.wire
        partial.size += len(piece.wire)
        if index == 0:
            partial.nack = piece.nack
        if partial.size > MAX_PACKET_BYTES:
            del self._partials[first]
            raise oversized(partial.size)
        if len(partial.fragments) < count:
            return None
        del self._partials[first]
        return Packet(b"".join(partial.fragments[i] for i in range(count)), partial.nack)

    def _forget(self, now: float, *, make_room: bool) -> None:
        while self._partials:
            first, oldest = next(iter(self._partials.items()))
            crowded = make_room and len(self._partials) >= MAX_PARTIAL_PACKETS
            if oldest.expires > now and not crowded:
                return
            del self._partials[first]


def _integer(value: bytes) -> int:
    if len(value) not in (1, 2, 4, 8):
        raise MalformedError(f"a number in a link header has {len(value):,} bytes")
    return int.from_bytes(value)


def _nack_reason(header: bytes | None) -> int | None:
    if header is None:
        return None
    return next((_integer(value) for kind, value, _ in elements(header) if kind == _NACK_REASON), 0)
