"""Interest and Data packets, by the NDN packet format 0.3. No I/O.

A name here is its encoded components, joined, so a prefix of a name is a prefix of its bytes.
"""

from __future__ import annotations

import hashlib
from collections.abc import Container
from typing import NamedTuple

from .framing import DATA, INTEREST, MalformedError, element, elements, unwrap

NAME = 0x07
IMPLICIT_DIGEST, PARAMETERS_DIGEST, GENERIC, KEYWORD, SEGMENT, VERSION = 1, 2, 8, 32, 50, 54
BLOB, KEY, APPLICATION_NACK = 0, 2, 3  # content types
DIGEST_SIGNATURE = 0

_CAN_BE_PREFIX, _MUST_BE_FRESH, _FORWARDING_HINT = 0x21, 0x12, 0x1E
_NONCE, _LIFETIME, _HOP_LIMIT, _PARAMETERS = 0x0A, 0x0C, 0x22, 0x24
_META_INFO, _CONTENT, _SIGNATURE_INFO, _SIGNATURE_VALUE = 0x14, 0x15, 0x16, 0x17
_CONTENT_TYPE, _FRESHNESS, _FINAL_BLOCK, _SIGNATURE_TYPE = 0x18, 0x19, 0x1A, 0x1B
_INTEREST_SIGNATURE = (0x2C, 0x2E)
_INTEREST_FIELDS = (
    *(NAME, _CAN_BE_PREFIX, _MUST_BE_FRESH, _FORWARDING_HINT, _NONCE, _LIFETIME, _HOP_LIMIT),
    *(_PARAMETERS, *_INTEREST_SIGNATURE),
)
_DATA_FIELDS = (NAME, _META_INFO, _CONTENT, _SIGNATURE_INFO, _SIGNATURE_VALUE)
_META_FIELDS = (_CONTENT_TYPE, _FRESHNESS, _FINAL_BLOCK)
_APPLICATION_TYPES = range(128, 253)
_DEFAULT_LIFETIME_MS = 4000
_DIGEST_SIGNATURE_INFO = element(_SIGNATURE_INFO, element(_SIGNATURE_TYPE, b"\0"))


class Interest(NamedTuple):
    name: bytes  # without the implicit digest
    digest: bytes | None = None  # the SHA-256 of the one Data packet that will do
    can_be_prefix: bool = False
    must_be_fresh: bool = False
    forwarding_hint: bytes | None = None
    nonce: bytes = b""
    lifetime_ms: int = _DEFAULT_LIFETIME_MS
    hop_limit: int | None = None
    payload: bytes | None = None
    tail: bytes = b""  # the payload's element and all after it, which the name's digest covers

    @property
    def question(self) -> tuple[object, ...]:
        """What equal Interests have in common."""
        return self[:5]

    def is_satisfied_by(self, data: Data) -> bool:
        if self.digest:
            return data.name == self.name and self.digest == hashlib.sha256(data.wire).digest()
        return data.name.startswith(self.name) if self.can_be_prefix else data.name == self.name

    def carrying(self, payload: bytes, signature: bytes = b"") -> Interest:
        tail = element(_PARAMETERS, payload) + signature
        name = self.name + element(PARAMETERS_DIGEST, hashlib.sha256(tail).digest())
        return self._replace(name=name, payload=payload, tail=tail)

    def encode(self) -> bytes:
        name = self.name + element(IMPLICIT_DIGEST, self.digest) if self.digest else self.name
        value = element(NAME, name)
        if self.can_be_prefix:
            value += element(_CAN_BE_PREFIX)
        if self.must_be_fresh:
            value += element(_MUST_BE_FRESH)
        if self.forwarding_hint is not None:
            value += element(_FORWARDING_HINT, self.forwarding_hint)
        value += element(_NONCE, self.nonce) + element(_LIFETIME, from_number(self.lifetime_ms))
        if self.hop_limit is not None:
            value += element(_HOP_LIMIT, bytes([self.hop_limit]))
        return element(INTEREST, value + self.tail)


class Data(NamedTuple):
    wire: bytes
    name: bytes
    content: bytes
    content_type: int
    freshness_ms: int | None
    final_segment: int | None
    signature_type: int | None
    signature_info: bytes | None
    signature: bytes | None
    signed: bytes  # what the signature covers


def parse_interest(wire: bytes) -> Interest:
    value = _packet(wire, INTEREST)
    fields, starts = _fields(value, _INTEREST_FIELDS)
    name, digest, parts = fields[NAME], None, components(fields[NAME])
    if parts and parts[-1][0] == IMPLICIT_DIGEST:
        digest = parts.pop()[1]
        name = name[: -len(element(IMPLICIT_DIGEST, digest))]
    nonce, hop_limit = fields.get(_NONCE), fields.get(_HOP_LIMIT)
    if not parts or len(b"...." if nonce is None else nonce) != 4 or len(hop_limit or b"") > 1:
        raise MalformedError("an Interest's name is empty, or its nonce or HopLimit is misshapen")
    tail = value[starts[_PARAMETERS] :] if _PARAMETERS in fields else b""
    stated = [part for kind, part in parts if kind == PARAMETERS_DIGEST]
    if stated != ([hashlib.sha256(tail).digest()] if tail else []):
        raise MalformedError("an Interest's parameters don't match the digest in its name")
    return Interest(
        name,
        digest,
        _CAN_BE_PREFIX in fields,
        _MUST_BE_FRESH in fields,
        fields.get(_FORWARDING_HINT),
        nonce or b"",
        to_number(fields[_LIFETIME]) if _LIFETIME in fields else _DEFAULT_LIFETIME_MS,
        hop_limit[0] if hop_limit else None,
        fields.get(_PARAMETERS),
        tail,
    )


def data_name(wire: bytes) -> bytes:
    """Enough to tell whose Data this is, even if the rest is malformed."""
    return next(elements(_packet(wire, DATA)))[1]


def parse_data(wire: bytes) -> Data:
    value = _packet(wire, DATA)
    fields, starts = _fields(value, _DATA_FIELDS)
    meta, _ = _fields(fields.get(_META_INFO, b""), _META_FIELDS, _APPLICATION_TYPES)
    components(fields[NAME])
    final_segment = signature_type = None
    if final_block := meta.get(_FINAL_BLOCK):
        kind, number = unwrap(final_block)
        final_segment = to_number(number) if kind == SEGMENT else None
    if info := fields.get(_SIGNATURE_INFO):
        kind, number, _ = next(elements(info))
        signature_type = to_number(number) if kind == _SIGNATURE_TYPE else None
    return Data(
        wire,
        fields[NAME],
        fields.get(_CONTENT, b""),
        to_number(meta[_CONTENT_TYPE]) if _CONTENT_TYPE in meta else BLOB,
        to_number(meta[_FRESHNESS]) if _FRESHNESS in meta else None,
        final_segment,
        signature_type,
        info,
        fields.get(_SIGNATURE_VALUE),
        value[: starts.get(_SIGNATURE_VALUE)],
    )


def make_data(
    name: bytes, content: bytes, freshness_ms: int, final_segment: int | None = None
) -> bytes:
    """Data with a digest signature."""
    meta = element(_FRESHNESS, from_number(freshness_ms))
    if final_segment is not None:
        meta += element(_FINAL_BLOCK, numbered(SEGMENT, final_segment))
    signed = element(NAME, name) + element(_META_INFO, meta) + element(_CONTENT, content)
    signed += _DIGEST_SIGNATURE_INFO
    return element(DATA, signed + element(_SIGNATURE_VALUE, hashlib.sha256(signed).digest()))


def components(name: bytes) -> list[tuple[int, bytes]]:
    """The type and value of each."""
    parts = [(kind, value) for kind, value, _ in elements(name)]
    for kind, value in parts:
        if not 0 < kind < 2**16 or (kind <= PARAMETERS_DIGEST and len(value) != 32):
            raise MalformedError(f"a name component of type {kind} is not valid")
    return parts


def numbered(kind: int, number: int) -> bytes:
    return element(kind, from_number(number))


def from_number(number: int) -> bytes:
    return number.to_bytes(1 if number < 2**8 else 2 if number < 2**16 else 4 << (number >= 2**32))


def to_number(value: bytes) -> int:
    if len(value) not in (1, 2, 4, 8):
        raise MalformedError(f"a number has {len(value):,} bytes")
    return int.from_bytes(value)


def _packet(wire: bytes, expected: int) -> bytes:
    kind, value = unwrap(wire)
    if kind != expected or not value or value[0] != NAME:
        raise MalformedError("a packet is not an Interest or Data with a name")
    return value


def _fields(
    value: bytes, order: tuple[int, ...], tolerated: Container[int] = ()
) -> tuple[dict[int, bytes], dict[int, int]]:
    """Each field's value, and where its element starts. One that is unknown or out of order is
    skipped, unless its type marks it as critical."""
    fields, starts, start = {}, {}, 0
    for kind, content, end in elements(value):
        if kind in order:
            order = order[order.index(kind) + 1 :]
            fields[kind], starts[kind] = content, start
        elif (kind < 32 or kind % 2) and kind not in tolerated:
            raise MalformedError(f"critical element {kind} is unknown or out of order")
        start = end
    return fields, starts
