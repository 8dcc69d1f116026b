"""The `squid` summary: Cache Digests, version 5.

A digest is a 128-byte header and a Bloom filter. A URL's four bits come from the four words of
the MD5 of its method's number and the URL itself.
"""

from __future__ import annotations

import hashlib
import struct
import time
from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import Field

from seqaccess import Adapter, InputError, Request
from seqaccess.plugin import Duration, Summary, hookimpl
from seqaccess_plugins._keys import key_bytes
from seqaccess_plugins.summaries._refreshing import RefreshingSummary, RefreshOptions

__all__ = ["SquidSummary"]

_OLDEST_VERSION, _VERSION = 3, 5
_HEADER_BYTES = 128
# Version, version required, capacity, count, deletions, mask bytes, bits an entry, hashes.
_HEADER = struct.Struct(">HHiiiiBB")
_WORDS = struct.Struct(">4I")
_HASHES = 4
_GET = b"\x01"
_COUNT_STEP_BYTES = 256 * 1024


@dataclass(frozen=True, slots=True)
class _Digest:
    mask: memoryview
    false_positive_rate: float

    def __contains__(self, url: str) -> bool:
        mask, bits = self.mask, 8 * len(self.mask)
        for word in _WORDS.unpack(
            hashlib.md5(_GET + key_bytes(url), usedforsecurity=False).digest()
        ):
            bit = word % bits
            if not mask[bit >> 3] >> (bit & 7) & 1:
                return False
        return True


def _parse_digest(data: bytes) -> _Digest:
    if len(data) < _HEADER_BYTES:
        raise InputError(f"cut short: {len(data)} bytes are less than a digest's header")
    version, required, capacity, count, _, size, _, hashes = _HEADER.unpack_from(data)
    if not (0 < required <= version < 256 and size > 0 and capacity > 0 and count >= 0):
        raise InputError("not a Squid cache digest")
    if required > _VERSION or version < _OLDEST_VERSION:
        raise InputError(
            f"digest version {version}, but this seqaccess reads {_OLDEST_VERSION} to {_VERSION}"
        )
    if hashes != _HASHES:
        raise InputError(f"the digest uses {hashes} hashes, where Squid's use {_HASHES}")
    if len(data) != _HEADER_BYTES + size:
        raise InputError(f"{len(data):,} bytes, but its header says {_HEADER_BYTES + size:,}")
    mask = memoryview(data)[_HEADER_BYTES:]
    ones = 0
    for start in range(0, size, _COUNT_STEP_BYTES):
        ones += int.from_bytes(mask[start : start + _COUNT_STEP_BYTES]).bit_count()
        time.sleep(0)  # lets the loop's thread run
    return _Digest(mask, (ones / (8 * size)) ** _HASHES)


class SquidSummary(RefreshingSummary[_Digest]):
    """A Squid cache digest, asked about the URL that the resource would request."""

    class Options(RefreshOptions):
        refresh: Duration = Field(60.0, description="How often to look for a new digest")

    def verdict(self, request: Request, adapter: Adapter) -> bool | None:
        digest = self._edition
        return None if digest is None else adapter.address(request) in digest

    def _parse(self, data: bytes) -> _Digest:
        return _parse_digest(data)


@hookimpl
def seqaccess_summaries() -> Mapping[str, type[Summary]]:
    return {"squid": SquidSummary}
