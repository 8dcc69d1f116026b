"""The `memory` adapter."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from cachetools import TLRUCache
from pydantic import ByteSize, Field

from seqaccess import Adapter, Hint, Hit, Miss, Request, plugin
from seqaccess.plugin import Duration, StoredReply, hookimpl
from seqaccess_plugins._keys import UNFIT_FOR_A_CACHE

__all__ = ["MemoryAdapter"]

_MISS = Miss()
_MOST_VARIANTS = 8  # of an HTTP reply, under one key


class _Entry(NamedTuple):
    value: Any
    content_type: str | None
    expires: float
    reply: StoredReply | None


def _now() -> float:
    """The loop's time, so that values expire on a virtual clock too."""
    try:
        return asyncio.get_running_loop().time()
    except RuntimeError:
        return time.monotonic()


class MemoryAdapter(Adapter):
    """Keeps values in this process, and drops the least recently used."""

    instant = keeps_replies = True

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
        self._entries = TLRUCache[str, list[_Entry]](
            maxsize=self.options.size * self.options.max_bytes,
            ttu=lambda key, entries, now: max(entry.expires for entry in entries),
            timer=_now,
            getsizeof=lambda entries: sum(map(self._weight, entries)),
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
            entries = self._entries[request.key]
        except KeyError:
            return _MISS
        now = _now()
        for value, content_type, expires, reply in entries:
            if expires > now and (reply is None or reply.suits(request.received)):
                return Hit(value, None, content_type, expires - now, None, reply)
        return _MISS

    async def store(self, request: Request, hit: Hit) -> None:
        if request.payload is not None:
            return
        ttl = self.options.ttl if hit.ttl is None else min(hit.ttl, self.options.ttl)
        now, new = _now(), hit.reply
        entries = [_Entry(hit.value, hit.content_type, now + ttl, new)]
        for old in self._entries.pop(request.key, [])[: _MOST_VARIANTS - 1]:
            if new and old.reply and old.expires > now and not new.replaces(old.reply):
                entries.append(old)
        while sum(map(self._weight, entries)) > self._entries.maxsize:
            entries.pop()
        if entries:
            self._entries[request.key] = entries

    async def delete(self, request: Request) -> None:
        self._entries.pop(request.key, None)


@hookimpl
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    return {"memory": MemoryAdapter}
