"""After a write through either port, no cache may answer with what the key held before."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterable

from seqaccess.model.errors import ResourceError
from seqaccess.model.outcome import Attempt


def may_have_written(attempts: Iterable[Attempt]) -> bool:
    """One that timed out or ended in a 500 may have been carried out as well."""
    return not all(
        attempt.result in ("miss", "rejected")
        or (isinstance(error := attempt.exception, ResourceError) and error.no_effect)
        for attempt in attempts
    )


class Invalidations:
    def __init__(self, invalidate: Callable[[str], Awaitable[object]]) -> None:
        self._invalidate = invalidate
        self._under_way: set[asyncio.Future[object]] = set()

    def begin(self, *keys: str) -> Awaitable[object]:
        """It goes on even if the caller has left. A cache that fails does not fail the write."""
        work: asyncio.Future[object] = asyncio.gather(  # type: ignore[assignment]
            *map(self._invalidate, set(keys)), return_exceptions=True
        )
        self._under_way.add(work)
        work.add_done_callback(self._under_way.discard)
        return asyncio.shield(work)
