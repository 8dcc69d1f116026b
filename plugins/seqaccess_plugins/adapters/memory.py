"""The `memory` adapter."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from cachetools import TLRUCache
from pydantic import ByteSize, Field

from seqaccess import Adapter, Hint, Hit, Miss, Request, plugin
from seqaccess.plugin import Duration, hookimpl
from seqaccess_plugins._keys import UNFIT_FOR_A_CACHE

__all__ = ["MemoryAdapter"]

_MISS = Miss()


class _Entry(NamedTuple):
    value: Any
    content_type: str | None
    expires: float


def _now() -> float:
    """The loop's time, so that values expire on a virtual clock too."""
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        return time.monotonic()


class MemoryAdapter(Adapter):
    """Keeps values in this process, and drops the least recently used."""

    instant = True

    class Options(plugin.Options):
        size: int = Field(1000, ge=1, description="The most values that are kept")
        max_bytes: ByteSize = Field(
            ByteSize(256 * 2**20), ge=1, description="The most that bytes and text may add up to"
        )
        ttl: Duration = Field(300.0, description="How long a value is kept, at most")
        fill: bool = Field(True, description="Store here what a later resource served")

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.fills = self.options.fill
        self._entries = TLRUCache[str, _Entry](
            maxsize=self.options.size * self.options.max_bytes,
            ttu=lambda key, entry, now: entry.expires,
            timer=_now,
            getsizeof=self._weight,
        )

    def _weight(self, entry: _Entry) -> int:
        """A value takes one of `size` places or its share of `max_bytes`, whichever is more."""
        length = len(entry.value) if isinstance(entry.value, bytes | bytearray | str) else 0
        return int(max(length * self.options.size, self.options.max_bytes))

    def keys(self) -> list[str]:
        """The keys that would be hits now."""
        return list(self._entries)

    def hint(self, request: Request) -> Hint | None:
        return None if request.payload is None else UNFIT_FOR_A_CACHE

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        if request.payload is not None:
            return _MISS
        try:
            value, content_type, expires = self._entries[request.key]
        except KeyError:
            return _MISS
        return Hit(value, None, content_type, max(expires - _now(), 0.0))

    async def store(self, request: Request, hit: Hit) -> None:
        ttl = self.options.ttl if hit.ttl is None else min(hit.ttl, self.options.ttl)
        if request.payload is None:
            self._entries.pop(request.key, None)
            entry = _Entry(hit.value, hit.content_type, _now() + ttl)
            if self._weight(entry) <= self._entries.maxsize:
                self._entries[request.key] = entry

    async def delete(self, request: Request) -> None:
        self._entries.pop(request.key, None)


@hookimpl
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    return {"memory": MemoryAdapter}
