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
    element,
    elements,
    oversized,
    unwrap,
)
from .packets import from_number, to_number

_FRAGMENT, _SEQUENCE, _INDEX, _COUNT, _HOP_COUNT, _PIT_TOKEN = 0x50, 0x51, 0x52, 0x53, 0x54, 0x62
_NACK, _NACK_REASON, _CACHE_POLICY = 0x0320, 0x0321, 0x0334
_GREETING = 0x03B8  # our own, among those that others ignore: where the sender takes Interests
_UNDERSTOOD = frozenset({_FRAGMENT, _SEQUENCE, _INDEX, _COUNT, _HOP_COUNT, _PIT_TOKEN, _NACK})
# The protocol lets a receiver skip these headers, and no others, if it does not know them.
_IGNORABLE = range(800, 960, 4)

CONGESTION, DUPLICATE, NO_ROUTE = 50, 100, 150  # the reasons for a Nack

_LONGEST_TOKEN = 32
MAX_FRAGMENTS = 400
MAX_PARTIAL_PACKETS = 256
PARTIAL_PACKET_SECONDS = 2.0


class Packet(NamedTuple):
    """A whole Interest or Data packet. `nack` is the reason if it is a Nack, 0 for none given."""

    wire: bytes
    nack: int | None = None
    token: bytes | None = None  # an Interest's, which its answer must bring back
    no_cache: bool = False

    def frame(self) -> bytes:
        headers = element(_PIT_TOKEN, self.token) if self.token else b""
        if self.nack is not None:
            headers += element(_NACK, element(_NACK_REASON, from_number(self.nack)))
        return (
            element(LINK_PACKET, headers + element(_FRAGMENT, self.wire)) if headers else self.wire
        )


def greeting(text: bytes) -> bytes:
    """A keep-alive that tells a seqaccess node who has connected."""
    return element(LINK_PACKET, element(_GREETING, text))


@dataclass(slots=True)
class _Partial:
    count: int
    expires: float
    fragments: dict[int, bytes] = field(default_factory=dict)
    size: int = 0
    head: Packet = Packet(b"")  # noqa: RUF009 (it is immutable)


class Reassembler:
    """Turns one neighbour's frames, in any order, into packets, in bounded memory."""

    def __init__(self) -> None:
        self._partials: dict[int, _Partial] = {}  # the oldest first
        self.greeting = b""

    @property
    def holds_fragments(self) -> bool:
        return bool(self._partials)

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
            self.greeting = headers.get(_GREETING, self.greeting)
            return None  # a keep-alive
        nack, token = _nack_reason(headers.get(_NACK)), headers.get(_PIT_TOKEN)
        if token and len(token) > _LONGEST_TOKEN:
            raise MalformedError(f"a PIT token has {len(token):,} bytes")
        piece = Packet(headers[_FRAGMENT], nack, token, _CACHE_POLICY in headers)
        index = to_number(headers.get(_INDEX, b"\0"))
        count = to_number(headers.get(_COUNT, b"\1"))
        if count > MAX_FRAGMENTS:
            raise MalformedError(f"{count:,} fragments are over the limit of {MAX_FRAGMENTS}")
        if index >= count:
            raise MalformedError(f"fragment {index:,} is not one of {count}")
        if count == 1:
            return piece
        if _SEQUENCE not in headers:
            raise MalformedError("a fragment has no sequence number")
        first = (to_number(headers[_SEQUENCE]) - index) % 256 ** len(headers[_SEQUENCE])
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
            partial.head = piece
        if partial.size > MAX_PACKET_BYTES:
            del self._partials[first]
            raise oversized(partial.size)
        if len(partial.fragments) < count:
            return None
        del self._partials[first]
        return partial.head._replace(wire=b"".join(partial.fragments[i] for i in range(count)))

    def _forget(self, now: float, *, make_room: bool) -> None:
        while self._partials:
            first, oldest = next(iter(self._partials.items()))
            crowded = make_room and len(self._partials) >= MAX_PARTIAL_PACKETS
            if oldest.expires > now and not crowded:
                return
            del self._partials[first]


def _nack_reason(header: bytes | None) -> int | None:
    if header is None:
        return None
    return next(
        (to_number(value) for kind, value, _ in elements(header) if kind == _NACK_REASON), 0
    )
