"""One Interest out and its answer back, in python-ndn's encoding."""

from __future__ import annotations

import asyncio
import hashlib
import inspect
import logging
import math
from typing import TYPE_CHECKING, Any

from ndn import encoding
from ndn.encoding import Component, ContentType, NackReason, SignatureType

from seqaccess import Hit, Miss, Request, ResourceError

from .face import Face, parse_address
from .framing import MAX_PACKET_BYTES
from .link import Packet
from .names import name_for, parse_prefix
from .pending import Waiter

if TYPE_CHECKING:
    from . import NdnAdapter

_NACK_REASONS = {NackReason.CONGESTION: "congestion", NackReason.DUPLICATE: "duplicate nonce"}

logger = logging.getLogger("seqaccess")


class Content(bytes):
    """A Data packet's content, which also tells what came with it."""

    final_segment: int | None  # the number of the object's last segment, if the packet says
    verified: str | None  # "validator", "digest", or None if nothing was checked
    _name: bytes

    @property
    def name(self) -> str:
        """The packet's own name, which with CanBePrefix may be longer than the one asked for."""
        return str(encoding.Name.to_str(self._name))


class Consumer:
    def __init__(self, options: NdnAdapter.Options) -> None:
        self.face = Face(parse_address(options.face), can_be_prefix=options.can_be_prefix)
        self._options = options
        self._prefix = parse_prefix(options.prefix)
        self._has_warned = False

    async def fetch(self, request: Request, timeout: float) -> Hit | Miss:
        if (named := name_for(self._prefix, request)) is None:
            return Miss()
        packet = await self._express(*named, request.payload, timeout)
        if packet.nack is None:
            return await self._read(packet.wire)
        if packet.nack == NackReason.NO_ROUTE:
            return Miss()
        raise ResourceError(f"Nack: {_NACK_REASONS.get(packet.nack, 'no known reason')}")

    async def _express(
        self, name: list[bytes], digest: bytes | None, payload: bytes | None, timeout: float
    ) -> Packet:
        loop = asyncio.get_running_loop()
        expires = loop.time() + timeout
        connection = await self.face.connection()
        pending, joined = connection.pending, b"".join(name)
        # A forwarder keeps one record for a name and face, and each Interest resets its timer:
        # a short lifetime would cut off an earlier attempt that is still waiting.
        expires = max(expires, pending.last_expiry(joined) or expires)
        nonce = pending.fresh_nonce()
        if digest:
            name = [*name, Component.from_bytes(digest, Component.TYPE_IMPLICIT_SHA256)]
        wire, name = self._encode(name, nonce, expires - loop.time(), payload)
        if payload is not None:
            joined = b"".join(name)  # it has gained the payload's digest

        waiter = Waiter(joined, digest, nonce, expires, loop.create_future())
        pending.add(waiter)
        try:
            connection.send(wire)
            return await waiter.answer
        finally:
            pending.remove(waiter)

    def _encode(
        self, name: list[bytes], nonce: int, lifetime: float, payload: bytes | None
    ) -> tuple[bytes, list[bytes]]:
        parameters = encoding.InterestParam(
            can_be_prefix=self._options.can_be_prefix,
            must_be_fresh=self._options.must_be_fresh,
            hop_limit=self._options.hop_limit,
            nonce=nonce,
            lifetime=max(1, math.ceil(round(lifetime * 1000, 3))),
        )
        if len(payload or b"") <= MAX_PACKET_BYTES:
            wire, name = encoding.make_interest(name, parameters, payload, need_final_name=True)
            if len(wire) <= MAX_PACKET_BYTES:
                return wire, name
        raise ResourceError(
            f"the key and payload don't fit in an Interest of {MAX_PACKET_BYTES:,} bytes",
            no_effect=True,
        )

    async def _read(self, wire: bytes) -> Hit | Miss:
        try:
            name, meta, content, signature = encoding.parse_data(wire)
            final_segment = _segment_number(meta.final_block_id)
        except Exception:  # python-ndn raises whatever its first failing step does
            raise ResourceError("the Data packet is malformed") from None
        verified = await self._verify(name, signature)
        if meta.content_type == ContentType.NACK:
            return Miss()  # the producer itself says that there is no such thing
        value = Content(content or b"")
        value.final_segment, value.verified = final_segment, verified
        value._name = bytes(encoding.Name.encode(name))
        return Hit(value)

    async def _verify(self, name: Any, signature: Any) -> str | None:
        kind = signature.signature_info and signature.signature_info.signature_type
        if kind == SignatureType.DIGEST_SHA256:
            covered = b"".join(signature.signature_covered_part)
            if hashlib.sha256(covered).digest() != signature.signature_value_buf:
                raise ResourceError("the Data packet does not match its digest signature")
        # Anyone can compute a digest, so with a validator that alone is not enough.
        if validator := self._options.validator:
            verdict = validator(name, signature)
            if (await verdict if inspect.isawaitable(verdict) else verdict) is not True:
                raise ResourceError("the validator did not accept the Data packet")
            return "validator"
        if kind == SignatureType.DIGEST_SHA256:
            return "digest"
        signed = "no signature" if kind is None else f"a signature of type {kind}"
        if self._options.require_verified:
            raise ResourceError(f"the Data packet has {signed}, and there is no validator")
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                "Data from %s has %s and is used unverified; set validator or require_verified",
                self._options.face,
                signed,
            )
        return None


def _segment_number(component: bytes | None) -> int | None:
    if component and Component.get_type(component) == Component.TYPE_SEGMENT:
        return int(Component.to_number(component))
    return None
