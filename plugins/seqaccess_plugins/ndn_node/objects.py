"""Data of the node's own, for a value that did not come as Data. No I/O.

A value that fits is one packet under its own name. Any value can be had in segments, as NAME/seg=N
or NAME/v=V/seg=N. The version comes from the bytes, so that all nodes agree on it and the segments
of two values never mix. A consumer finds it with CanBePrefix, or by asking for NAME/32=metadata.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from seqaccess_plugins.adapters.ndn.framing import MAX_PACKET_BYTES, element
from seqaccess_plugins.adapters.ndn.packets import (
    KEYWORD,
    NAME,
    SEGMENT,
    VERSION,
    Interest,
    components,
    make_data,
    numbered,
    parse_data,
)

_METADATA = element(KEYWORD, b"metadata")
_SEGMENT_BYTES = 8000
_OVERHEAD_BYTES = 150  # a Data packet's other fields, and the components that we add
_VERSION_BYTES = 6  # few enough for JavaScript's numbers
_LONGEST_FRESHNESS_MS = 2**32


class Part(NamedTuple):
    """What an Interest asks of a value."""

    name: bytes  # the value's own
    segment: int | None = None
    version: int | None = None
    is_metadata: bool = False

    @classmethod
    def asked_by(cls, interest: Interest) -> Part:
        name, parts = interest.name, components(interest.name)
        if parts[-1] == (KEYWORD, b"metadata"):
            return cls(name.removesuffix(_METADATA), is_metadata=True)
        numbers: list[int] = []
        for kind in (SEGMENT, VERSION):
            if not parts or parts[-1][0] != kind or len(parts[-1][1]) > 8:
                break
            numbers.append(int.from_bytes(parts[-1][1]))
            name = name.removesuffix(element(*parts.pop()))
        return cls(name, *numbers)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Object:
    value: bytes
    fresh_until: float

    @cached_property
    def version(self) -> int:
        return int.from_bytes(hashlib.sha256(self.value).digest()[:_VERSION_BYTES])

    def data_for(self, interest: Interest, part: Part, now: float) -> bytes | None:
        """None if no packet of this value would satisfy the Interest."""
        size = min(_SEGMENT_BYTES, MAX_PACKET_BYTES - _OVERHEAD_BYTES - len(part.name))
        if size < 1 or (part.version is not None and part.version != self.version):
            return None
        freshness_ms = round(min(max(self.fresh_until - now, 0) * 1000, _LONGEST_FRESHNESS_MS))
        last = max(len(self.value) - 1, 0) // size
        if part.segment is not None:
            if part.segment > last:
                return None
            content = self.value[part.segment * size : (part.segment + 1) * size]
            wire = make_data(interest.name, content, freshness_ms, last)
        elif not (last or part.is_metadata):
            wire = make_data(interest.name, self.value, freshness_ms)
        else:
            version = numbered(VERSION, self.version)
            name = interest.name + version + numbered(SEGMENT, 0)
            if part.is_metadata:
                wire = make_data(name, element(NAME, part.name + version), min(freshness_ms, 1), 0)
            else:
                wire = make_data(name, self.value[:size], freshness_ms, last)
        fits = len(wire) <= MAX_PACKET_BYTES and interest.is_satisfied_by(parse_data(wire))
        return wire if fits else None


def as_bytes(value: object) -> bytes:
    """An adapter of the user's own may return any object."""
    if isinstance(value, bytes | bytearray | memoryview | None):
        return bytes(value or b"")
    return (value if isinstance(value, str) else json.dumps(value, allow_nan=False)).encode()
