"""Which resource each client is kept on, so that it sees one version of a repository.

A client's connections go to different workers, so the table is in memory that they share. It has
no lock: a race costs a client at worst its place, and the next reply gives it another.
"""

from __future__ import annotations

import asyncio
import functools
import hashlib
import math
import mmap
import struct
import time
from collections.abc import Iterable

from seqaccess.runtime.streaming.stream import Stream
from seqaccess.service.deployment import Deployment

_ENTRY = struct.Struct("QQdd")  # the client, the resource, when they last met, and when they part
_BUCKETS, _WAYS = 16384, 4  # in a full bucket, the client that has been quiet longest gives way
_FIRST_CHOICE_SECONDS = 1.0  # the most that a new client's other requests wait for its first
_POLL_SECONDS = 0.005
_CHOOSING, _NOWHERE = "\0", ""  # in place of a resource's name


class Affinity:
    """Make it before the workers are forked. Times are `time.monotonic()`, which they share."""

    def __init__(self) -> None:
        self._table = mmap.mmap(-1, _BUCKETS * _WAYS * _ENTRY.size)

    def find(self, client: str, names: Iterable[str], since: float, now: float = 0.0) -> str | None:
        """The resource, if it is among `names` and the client has been active since then."""
        holder, resource, seen, until = _ENTRY.unpack_from(self._table, self._place(client))
        if holder != _digest(client) or seen < since or now >= until:
            return None
        return next((name for name in names if _digest(name) == resource), None)

    def keep(self, client: str, name: str, now: float, until: float = math.inf) -> None:
        entry = _digest(client), _digest(name), now, until
        _ENTRY.pack_into(self._table, self._place(client), *entry)

    def touch(self, client: str, now: float, until: float = math.inf) -> None:
        """`until` can only bring the parting forward."""
        holder, resource, _, due = _ENTRY.unpack_from(self._table, place := self._place(client))
        if holder == _digest(client):
            _ENTRY.pack_into(self._table, place, holder, resource, now, min(due, until))

    def _place(self, client: str) -> int:
        wanted, ages = _digest(client), []
        for way in range(_WAYS):
            place = (wanted % _BUCKETS * _WAYS + way) * _ENTRY.size
            holder, _, seen, _ = _ENTRY.unpack_from(self._table, place)
            if holder == wanted:
                return place
            ages.append((seen, place))
        return min(ages)[1]


class Pins:
    """One worker's use of the table."""

    def __init__(self, table: Affinity) -> None:
        self._table = table

    async def find(self, client: str, deployment: Deployment) -> str | None:
        """Requests that a new client sends at once would be spread over the mirrors, so the others
        wait a moment for the first to be answered."""
        names = [*(resource.name for resource in deployment.agent.resources), _CHOOSING]
        began, sticky = time.monotonic(), deployment.options.sticky or 0.0
        since = began - sticky
        while (name := self._table.find(client, names, since, began)) == _CHOOSING:
            if time.monotonic() - began > _FIRST_CHOICE_SECONDS:
                return None
            await asyncio.sleep(_POLL_SECONDS)
        if name is None:
            self._table.keep(client, _CHOOSING, time.monotonic())
        elif _has_cheaper(name, _mirror_costs(deployment)):  # a reload may have brought one since
            self._table.touch(client, now := time.monotonic(), now + sticky)
        return name

    def served(
        self, client: str, kept_on: str | None, reply: Stream, deployment: Deployment
    ) -> None:
        """A mirror that merely lacks a file keeps its clients. A cache that fills gets none."""
        missed = any(one.resource == kept_on and one.result == "miss" for one in reply.attempts)
        cached = reply.resource in deployment.caches
        if reply.resource not in (None, kept_on) and not (missed or cached):
            now, sticky = time.monotonic(), deployment.options.sticky or 0.0
            until = now + sticky if _is_second_best(reply, deployment) else math.inf
            self._table.keep(client, reply.resource or _NOWHERE, now, until)
        self.ended(client)

    def ended(self, client: str) -> None:
        if self._table.find(client, [_CHOOSING], -math.inf):
            self._table.keep(client, _NOWHERE, 0.0)
        else:
            self._table.touch(client, time.monotonic())


def _is_second_best(reply: Stream, deployment: Deployment) -> bool:
    """A busy client must not stay for ever where a failure or a probe has put it. Among equals it
    does stay, since each move may show it another version."""
    outcome, costs = reply.outcome, _mirror_costs(deployment)
    return (
        _has_cheaper(reply.resource or "", costs)
        or any(one.result != "hit" and one.resource in costs for one in reply.attempts)
        or any(one.reason == "probe" for one in reply.attempts)
        or any(why in ("down", "paused", "full") for why in outcome.skipped.values())
    )


def _mirror_costs(deployment: Deployment) -> dict[str, float]:
    resources, caches = deployment.agent.resources, deployment.caches
    return {one.name: one.cost for one in resources if one.enabled and one.name not in caches}


def _has_cheaper(name: str, costs: dict[str, float]) -> bool:
    return name in costs and min(costs.values()) < costs[name]


@functools.lru_cache(maxsize=4096)
def _digest(text: str) -> int:
    data = text.encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())
