"""Data of the node's own, for a value that did not come as Data. No I/O.

A value that fits is one packet under its own name. Any value can be had in segments, as NAME/seg=N
or NAME/v=V/seg=N. The version comes from the bytes, so that all nodes agree on it and the segments
of two values never mix. A consumer finds it with CanBePrefix, or by asking for NAME/32=metadata.
"""

from __future__ import annotations

import hashlib
import json
import math
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from seqaccess_plugins.adapters.ndn.framing import MAX_PACKET_BYTES, element
from seqaccess_plugins.adapters.ndn.names import METADATA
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

_SEGMENT_BYTES = 8000
_OVERHEAD_BYTES = 150  # a Data packet's other fields, and the components that we add
_VERSION_BYTES = 6  # few enough for JavaScript's numbers
_LONGEST_FRESHNESS_MS = 2**32
_MOST_FRESH_VALUES = 2**16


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
            return cls(name.removesuffix(METADATA), is_metadata=True)
        numbers: list[int] = []
        for kind in (SEGMENT, VERSION):
            if not parts or parts[-1][0] != kind or len(parts[-1][1]) > 8:
                break
            numbers.append(int.from_bytes(parts[-1][1]))
            name = name.removesuffix(element(*parts.pop()))
        return cls(name, *numbers)  # type: ignore[arg-type]


@dataclass
class Object:
    value: bytes
    fresh_until: float

    @cached_property
    def version(self) -> int:
        return int.from_bytes(hashlib.sha256(self.value).digest()[:_VERSION_BYTES])

    def is_fresh_enough(self, interest: Interest, part: Part, now: float) -> bool:
        """The bytes under a version never change."""
        return not interest.must_be_fresh or now < self.fresh_until or part.version == self.version

    def last_segment(self, name: bytes) -> int:
        return max(len(self.value) - 1, 0) // max(_segment_bytes(name), 1)

    def data_for(self, interest: Interest, part: Part, now: float) -> bytes | None:
        """None if no packet of this value would satisfy the Interest."""
        size = _segment_bytes(part.name)
        if size < 1 or (part.version is not None and part.version != self.version):
            return None
        # Older forwarders drop Data that is never fresh, even as the answer to MustBeFresh.
        least_ms = 1 if interest.must_be_fresh else 0
        fresh_ms = max((self.fresh_until - now) * 1000, least_ms)
        freshness_ms = round(min(fresh_ms, _LONGEST_FRESHNESS_MS))
        last = self.last_segment(part.name)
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


def _segment_bytes(name: bytes) -> int:
    return min(_SEGMENT_BYTES, MAX_PACKET_BYTES - _OVERHEAD_BYTES - len(name))


class Freshness:
    """Until when the values that sources gave are fresh.

    A cache tells only for how long it will keep a copy, which may be much longer. So a copy is
    fresh only if it is known here, and one that is not, or no longer, is stale.
    """

    def __init__(self) -> None:
        self._known: OrderedDict[int, tuple[int, float]] = OrderedDict()  # the oldest first

    def note(self, name: bytes, whole: Object, now: float) -> None:
        known = self._known
        known[hash(name)] = whole.version, whole.fresh_until
        known.move_to_end(hash(name))
        while known and (len(known) > _MOST_FRESH_VALUES or next(iter(known.values()))[1] <= now):
            known.popitem(last=False)

    def until(self, name: bytes, version: int | None = None) -> float:
        """For that version of the value, or else for the latest."""
        latest, until = self._known.get(hash(name), (None, -math.inf))
        return until if version in (None, latest) else -math.inf


def as_bytes(value: object) -> bytes:
    """An adapter of the user's own may return any object."""
    if isinstance(value, bytes | bytearray | memoryview | None):
        return bytes(value or b"")
    return (value if isinstance(value, str) else json.dumps(value, allow_nan=False)).encode()
