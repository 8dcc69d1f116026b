"""One Interest out, and what is made of its answer."""

from __future__ import annotations

import hashlib
import inspect
import logging
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from seqaccess import Hit, Miss, Request, Resource, ResourceError
from seqaccess.plugin import LoopError

from . import packets
from .arrival import Arrival
from .face import Face, parse_address
from .framing import MAX_PACKET_BYTES, MalformedError, element
from .link import CONGESTION, DUPLICATE, NO_ROUTE, Packet
from .names import name_for, parse_prefix, to_uri
from .packets import Data, Interest

if TYPE_CHECKING:
    from .adapter import NdnAdapter

_NACK_REASONS = {CONGESTION: "congestion", DUPLICATE: "duplicate nonce"}
# Up to here, content types are the protocol's: links and manifests, which only point to a value.
_LAST_RESERVED_TYPE = 1024
_VALUES = (packets.BLOB, packets.KEY)
_LONGEST_LIFETIME_MS = 2**32

logger = logging.getLogger("seqaccess")


class Content(bytes):
    """A Data packet's content, which also tells what came with it."""

    final_segment: int | None  # the number of the object's last segment, if the packet says
    verified: str | None  # "validator", "digest", or None if nothing was checked
    wire: bytes  # the whole packet
    _name: bytes
    _asked: bytes  # the Interest's name

    @property
    def name(self) -> str:
        """The packet's own name, which with CanBePrefix may be longer than the one asked for."""
        return to_uri(self._name)


class ObjectRequest(NamedTuple):
    """What a request is `received` as when it is for a part of a segmented object."""

    allows: Callable[[Resource], bool]
    discovers: bool = False  # any fresh Data under the name will do


class Consumer:
    def __init__(self, options: NdnAdapter.Options) -> None:
        self.face = Face(parse_address(options.face))
        self.prefix = parse_prefix(options.prefix)
        self._options = options
        self.warns = True  # of Data that is used unverified

    async def fetch(self, request: Request, timeout: float) -> Hit | Miss:
        if isinstance(request.received, Arrival):
            return await self._forward(request.received, timeout)
        if (interest := self._interest(request)) is None:
            return Miss()
        packet = await self.face.express(interest, timeout)
        if packet.nack is not None:
            return _nacked(packet.nack)
        data, value = await self._read(packet)
        if not value.verified:
            self._warn_once(data)
        if data.content_type == packets.APPLICATION_NACK:
            if request.payload is not None and not request.idempotent:
                raise ResourceError("the producer took the payload and answered with a NACK")
            return Miss()  # the producer itself says that there is no such thing
        if data.content_type not in _VALUES and data.content_type <= _LAST_RESERVED_TYPE:
            raise ResourceError(f"the Data has ContentType {data.content_type}, not a value")
        value._asked = interest.name
        is_part = data.name != interest.name and (data.final_segment or _discovers(request))
        return Hit(value, ttl=0 if is_part else _time_to_live(packet, data, interest))

    async def _forward(self, arrival: Arrival, timeout: float) -> Hit | Miss:
        packet = await arrival.forward(self.face, self._options.hop_limit, timeout)
        if packet.nack is not None:
            arrival.nacks.append(packet.nack)
            # A payload that has reached the neighbour, by any way, may be taking effect there.
            if packet.nack == CONGESTION or arrival.interest.payload is not None:
                return _nacked(packet.nack)
            if packet.nack == DUPLICATE:
                raise LoopError("Nack: duplicate nonce")
            return Miss()  # a producer gives no reason for a segment past the end
        data, value = await self._read(packet)
        if data.content_type == packets.APPLICATION_NACK and arrival.interest.payload is None:
            arrival.denial = data.wire
            return Miss()
        is_value = data.content_type in _VALUES
        arrival.keep_for = _time_to_live(packet, data, arrival.interest) if is_value else 0
        return Hit(value, ttl=0)  # the node stores it, under its own name and with its signature

    def _interest(self, request: Request) -> Interest | None:
        if (named := name_for(self.prefix, request)) is None:
            return None
        options, discovers = self._options, _discovers(request)
        interest = Interest(
            *named,
            options.can_be_prefix or discovers,
            options.must_be_fresh or discovers,
            None,
            os.urandom(4),
            _LONGEST_LIFETIME_MS,
            options.hop_limit,
        )
        if request.payload is None:
            return interest
        if len(request.payload) <= MAX_PACKET_BYTES:
            interest = interest.carrying(request.payload)
            if len(interest.encode()) <= MAX_PACKET_BYTES:
                return interest
        raise ResourceError(
            f"the key and payload don't fit in an Interest of {MAX_PACKET_BYTES:,} bytes",
            no_effect=True,
        )

    async def _read(self, packet: Packet) -> tuple[Data, Content]:
        """The packet taken apart and verified."""
        try:
            data = packets.parse_data(packet.wire)
        except MalformedError as error:
            raise ResourceError(f"the Data packet is malformed: {error}") from None
        value = Content(data.content)
        value.final_segment, value.verified = data.final_segment, await self._verify(data)
        value.wire, value._name = data.wire, data.name
        return data, value

    async def _verify(self, data: Data) -> str | None:
        has_digest = data.signature_type == packets.DIGEST_SIGNATURE
        if has_digest and hashlib.sha256(data.signed).digest() != data.signature:
            raise ResourceError("the Data packet does not match its digest signature")
        # Anyone can compute a digest, so with a validator that alone is not enough.
        if validator := self._options.validator:
            verdict = validator(*_for_python_ndn(data))
            if (await verdict if inspect.isawaitable(verdict) else verdict) is not True:
                raise ResourceError("the validator did not accept the Data packet")
            return "validator"
        if has_digest:
            return "digest"
        if self._options.require_verified:
            raise ResourceError(f"the Data packet has {_signed(data)}, and there is no validator")
        return None

    def _warn_once(self, data: Data) -> None:
        if self.warns:
            self.warns = False
            logger.warning(
                "Data from %s has %s and is used unverified; set validator or require_verified",
                self._options.face,
                _signed(data),
            )


def _discovers(request: Request) -> bool:
    return isinstance(request.received, ObjectRequest) and request.received.discovers


def _nacked(reason: int) -> Miss:
    if reason != NO_ROUTE:
        raise ResourceError(f"Nack: {_NACK_REASONS.get(reason, 'no known reason')}")
    return Miss()


def _time_to_live(packet: Packet, data: Data, interest: Interest) -> float | None:
    """Data without a FreshnessPeriod is never fresh, but stays good for those who don't mind."""
    if packet.no_cache or (data.freshness_ms is None and interest.must_be_fresh):
        return 0
    return None if data.freshness_ms is None else data.freshness_ms / 1000


def _signed(data: Data) -> str:
    kind = data.signature_type
    return "no signature" if kind is None else f"a signature of type {kind}"


def _for_python_ndn(data: Data) -> tuple[object, object]:
    """A validator's arguments."""
    from ndn.encoding import SignatureInfo, SignaturePtrs

    try:
        info = data.signature_info and SignatureInfo.parse(
            data.signature_info, ignore_critical=True
        )
    except Exception:  # python-ndn raises whatever its first failing step does
        raise ResourceError("the Data packet's SignatureInfo is malformed") from None
    name = [element(*component) for component in packets.components(data.name)]
    return name, SignaturePtrs(info or None, [data.signed], data.signature)
