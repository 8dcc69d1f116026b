"""The `bloom` summary, and the functions with which a cache publishes one."""

from __future__ import annotations

import os
import time
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from pydantic import Field

from seqaccess import Adapter, InputError, Request
from seqaccess.plugin import Duration, Summary, hookimpl, write_atomically
from seqaccess_plugins.summaries import _bloom_file
from seqaccess_plugins.summaries._refreshing import RefreshingSummary, RefreshOptions

__all__ = ["BloomSummary", "publish", "summarize"]


def summarize(
    keys: Iterable[str | bytes], *, false_positive_rate: float = 0.01, capacity: int | None = None
) -> bytes:
    """A summary of `keys`, as the content of a file or of an HTTP reply.

    `capacity` is how many keys to size it for. Give it to stream keys without holding them all.
    """
    if isinstance(keys, str | bytes):
        raise InputError("keys must be a collection of keys, not a single one")
    if capacity is None:
        keys = keys if isinstance(keys, Collection) else list(keys)
        capacity = len(keys)
    elif not isinstance(capacity, int) or capacity < 0:
        raise InputError(f"capacity must be a whole number, 0 or more, not {capacity!r}")
    return _bloom_file.encode(keys, capacity, false_positive_rate)


def publish(
    path: str | os.PathLike[str],
    keys: Iterable[str | bytes],
    *,
    false_positive_rate: float = 0.01,
    capacity: int | None = None,
) -> None:
    """Write a summary of `keys` to `path`. A reader finds the old one or the new, never a part."""
    data = summarize(keys, false_positive_rate=false_positive_rate, capacity=capacity)
    write_atomically(Path(path), data)


class BloomSummary(RefreshingSummary[_bloom_file.BloomFile]):
    """A Bloom filter of a resource's keys, as `seqaccess summarize` writes it."""

    class Options(RefreshOptions):
        max_age: Duration | None = Field(
            None, description="Ignore a summary that was built longer ago than this"
        )

    options: Options

    def verdict(self, request: Request, adapter: Adapter) -> bool | None:
        edition = self._edition
        return None if edition is None else request.key in edition

    def _parse(self, data: bytes) -> _bloom_file.BloomFile:
        return _bloom_file.decode(data)

    def _staleness(self, edition: _bloom_file.BloomFile) -> str | None:
        age, limit = time.time() - edition.built, self.options.max_age
        return f"built {age:,.0f} s ago, which is past max_age" if limit and age > limit else None


@hookimpl
def seqaccess_summaries() -> Mapping[str, type[Summary]]:
    return {"bloom": BloomSummary}
