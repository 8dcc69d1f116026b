"""The Bloom summary file: our header, rbloom's own serialization, and a CRC-32 of both.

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

VERSION = 1
MIN_RATE, MAX_RATE = 1e-9, 0.25

_MAGIC = b"SEQBLOOM"
# Magic, version, keys, when it was built, false-positive rate, and the bytes of the filter.
_HEADER = struct.Struct("<8sIQddQ")
_HASH_COUNT = struct.Struct("<Q")  # how rbloom's bytes start; the bits follow
_CHECKSUM = struct.Struct("<I")
_MAX_HASHES = 64
_MIN_CAPACITY = 100  # a smaller filter strays far from the rate that it was sized for


@dataclass(frozen=True, slots=True)
class BloomFile:
    filter: Bloom
    keys: int
    built: float  # seconds since 1970
    false_positive_rate: float


def _hash(key: str | bytes) -> int:
    raw = key_bytes(key) if isinstance(key, str) else key
    return int.from_bytes(hashlib.blake2s(raw, digest_size=16).digest(), "big", signed=True)


def encode(keys: Iterable[str | bytes], capacity: int, rate: float) -> bytes:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(
            f"the false-positive rate must be from {MIN_RATE:g} to {MAX_RATE:g}, not {rate!r}"
        )
    capacity = max(capacity, _MIN_CAPACITY)
    room = MAX_SUMMARY_BYTES - _HEADER.size - _HASH_COUNT.size - _CHECKSUM.size
    if capacity > (most := int(room * 8 * math.log(2) ** 2 / -math.log(rate))):
        raise InputError(
            f"a summary holds at most {most:,} keys at a false-positive rate of {rate:g}, "
            f"not {capacity:,}; raise the rate or split the keys"
        )
    bloom, count = Bloom(capacity, rate, _hash), 0
    for key in keys:
        if not isinstance(key, str | bytes):
            raise InputError(f"a key must be text or bytes, not {type(key).__name__}")
        bloom.add(key)
        count += 1
    body = bloom.save_bytes()
    # The rate that the bits really give, which is not `rate` if `capacity` was off.
    (hashes,) = _HASH_COUNT.unpack_from(body)
    share_set = -math.expm1(-hashes * bloom.approx_items / bloom.size_in_bits)
    data = _HEADER.pack(_MAGIC, VERSION, count, time.time(), share_set**hashes, len(body)) + body
    return data + _CHECKSUM.pack(zlib.crc32(data))


def decode(data: bytes) -> BloomFile:
    if not _MAGIC.startswith(data[: len(_MAGIC)]):
        raise InputError("not a Bloom summary; write one with `seqaccess summarize`")
    if len(data) < _HEADER.size:
        raise InputError(f"cut short: {len(data)} bytes are less than a header")
    _, version, keys, built, rate, size = _HEADER.unpack_from(data)
    if version != VERSION:
        raise InputError(f"format version {version}, but this seqaccess reads version {VERSION}")
    end = _HEADER.size + size
    if len(data) != end + _CHECKSUM.size:
        raise InputError(f"{len(data):,} bytes, but its header says {end + _CHECKSUM.size:,}")
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(memoryview(data)[:end]):
        raise InputError("corrupt: the checksum does not match")
    hashes = _HASH_COUNT.unpack_from(data, _HEADER.size)[0] if size > _HASH_COUNT.size else 0
    if not (1 <= hashes <= _MAX_HASHES and 0 <= rate <= 1 and math.isfinite(built)):
        raise InputError("corrupt: its header describes no possible filter")
    return BloomFile(Bloom.load_bytes(data[_HEADER.size : end], _hash), keys, built, rate)
