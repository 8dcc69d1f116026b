"""After a write through either port, no cache may answer with what the key held before."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress

from seqaccess.model.errors import ResourceError
from seqaccess.model.outcome import Attempt
from seqaccess.service.http.forwarding import read_target
from seqaccess.service.http.refusal import Refusal


def may_have_written(attempts: Iterable[Attempt]) -> bool:
    """One that timed out or ended in a 500 may have been carried out as well."""
    return not all(
        attempt.result in ("miss", "rejected")
        or (isinstance(error := attempt.exception, ResourceError) and error.no_effect)
        for attempt in attempts
    )


def changed_keys(target: str, reply: Iterable[tuple[str, str]], longest_key: int) -> list[str]:
    """The keys of a write: its own, and those that its reply points to (RFC 9111, 4.4). A query
    often says only how to write the path, as in the last step of an upload to S3."""
    targets = [target, target.partition("?")[0]]
    for name, link in reply:
        if name.lower() in ("location", "content-location") and link.startswith("/"):
            targets.append(link.partition("#")[0])
    keys = []
    for one in targets:
        with suppress(Refusal):
            keys.append(read_target(one, longest_key)[0])
    return keys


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
