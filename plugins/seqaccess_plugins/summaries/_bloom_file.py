"""The Bloom summary file: a header, filters as rbloom serializes them, and a CRC-32 of it all.

The keys are spread over filters of at most 1 MiB, because rbloom holds the interpreter's lock
while it loads one: a single large filter would stall the loop even from another thread.
rbloom checks nothing that it loads, so everything is checked here first.
"""

from __future__ import annotations

import hashlib
import math
import struct
import time
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

from rbloom import Bloom

from seqaccess import InputError
from seqaccess_plugins._keys import key_bytes
from seqaccess_plugins.summaries._refreshing import MAX_SUMMARY_BYTES

_VERSION = 1
_MAGIC = b"SEQBLOOM"
# Magic, version, keys, when it was built, false-positive rate, filters, and the bytes of each.
_HEADER = struct.Struct("<8sIQddII")
_HASH_COUNT = struct.Struct("<Q")  # how rbloom's bytes start; the bits follow
_CHECKSUM = struct.Struct("<I")
_MIN_RATE, _MAX_RATE = 1e-9, 0.25
_MAX_HASHES = 64
_MAX_FILTER_BYTES = 2**20
_MAX_FILTERS = MAX_SUMMARY_BYTES // _MAX_FILTER_BYTES
_MAX_FILTER_BITS = 8 * (_MAX_FILTER_BYTES - 64)  # leaves room for the headers and the checksum
_MIN_CAPACITY = 100  # a smaller filter strays far from the rate that it was sized for


@dataclass(frozen=True, slots=True)
class BloomFile:
    filters: list[Bloom]
    keys: int
    built: float  # seconds since 1970
    false_positive_rate: float

    def __contains__(self, key: str | bytes) -> bool:
        place, number = _hash(key)
        return number in self.filters[place % len(self.filters)]


def _hash(key: str | bytes) -> tuple[int, int]:
    """32 bits that choose the key's filter, and 128 that it is known by there."""
    raw = key_bytes(key) if isinstance(key, str) else key
    both = int.from_bytes(hashlib.blake2s(raw, digest_size=20).digest(), "big", signed=True)
    return both & 0xFFFFFFFF, both >> 32


def encode(keys: Iterable[str | bytes], capacity: int, rate: float) -> bytes:
    filters, count = _empty_filters(max(capacity, _MIN_CAPACITY), rate), 0
    for key in keys:
        if not isinstance(key, str | bytes):
            raise InputError(f"a key must be text or bytes, not {type(key).__name__}")
        place, number = _hash(key)
        filters[place % len(filters)].add(number)
        count += 1
    bodies = [one.save_bytes() for one in filters]
    # The rate that the bits really give, which is not `rate` if `capacity` was off.
    (hashes,) = _HASH_COUNT.unpack_from(bodies[0])
    shares_set = [-math.expm1(-hashes * one.approx_items / one.size_in_bits) for one in filters]
    real_rate = sum(share**hashes for share in shares_set) / len(filters)
    header = _HEADER.pack(
        _MAGIC, _VERSION, count, time.time(), real_rate, len(bodies), len(bodies[0])
    )
    data = b"".join([header, *bodies])
    return data + _CHECKSUM.pack(zlib.crc32(data))


def _empty_filters(capacity: int, rate: float) -> list[Bloom]:
    if not _MIN_RATE <= rate <= _MAX_RATE:
        raise InputError(
            f"the false-positive rate must be from {_MIN_RATE:g} to {_MAX_RATE:g}, not {rate!r}"
        )
    most_in_one = int(_MAX_FILTER_BITS * math.log(2) ** 2 / -math.log(rate))
    if capacity > _MAX_FILTERS * most_in_one:
        raise InputError(
            f"a summary holds at most {_MAX_FILTERS * most_in_one:,} keys at a false-positive "
            f"rate of {rate:g}, not {capacity:,}; raise the rate or split the keys"
        )
    count = math.ceil(capacity / most_in_one)
    return [Bloom(math.ceil(capacity / count), rate, int) for _ in range(count)]


def decode(data: bytes) -> BloomFile:
    if not _MAGIC.startswith(data[: len(_MAGIC)]):
        raise InputError("not a Bloom summary; write one with `seqaccess summarize`")
    if len(data) < _HEADER.size:
        raise InputError(f"cut short: {len(data)} bytes are less than a header")
    _, version, keys, built, rate, count, size = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise InputError(f"format version {version}, but this seqaccess reads version {_VERSION}")
    end = _HEADER.size + count * size
    if len(data) != end + _CHECKSUM.size:
        raise InputError(f"{len(data):,} bytes, but its header says {end + _CHECKSUM.size:,}")
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(memoryview(data)[:end]):
        raise InputError("corrupt: the checksum does not match")
    fits = 1 <= count <= _MAX_FILTERS and _HASH_COUNT.size < size <= _MAX_FILTER_BYTES
    if not (fits and 0 <= rate <= 1 and math.isfinite(built)):
        raise InputError("corrupt: its header describes no possible summary")
    filters = []
    for start in range(_HEADER.size, end, size):
        if not 1 <= _HASH_COUNT.unpack_from(data, start)[0] <= _MAX_HASHES:
            raise InputError("corrupt: a filter has an impossible number of hashes")
        filters.append(Bloom.load_bytes(data[start : start + size], int))
        time.sleep(0)  # lets the loop's thread run
    return BloomFile(filters, keys, built, rate)
