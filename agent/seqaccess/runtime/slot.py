"""A resource while an agent has it: who is using it, and whether it may be tried now."""

from __future__ import annotations

import asyncio
import inspect
import math
from collections.abc import Callable

from seqaccess.model.errors import ResourceError
from seqaccess.model.explanation import Load
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.resource import Fetch, Resource
from seqaccess.runtime.hints import Hinter
from seqaccess.runtime.lifecycle import Lifecycle

_LONGEST_BENCH_SECONDS = 3600.0
# An adapter that ignores cancellation gets no more work once this many of its attempts linger.
_MOST_STRAGGLERS = 4096
_CANCEL_AGAIN_SECONDS = 5.0


class FunctionAdapter(Adapter):
    def __init__(self, fetch: Fetch) -> None:
        self.fetch = fetch

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        return await self.fetch(request, timeout)


def adapter_of(resource: Resource) -> Adapter:
    adapter = resource.adapter
    return adapter if isinstance(adapter, Adapter) else FunctionAdapter(adapter)


class Slot:
    def __init__(self, resource: Resource, adapter: Adapter, lifecycles: list[Lifecycle]) -> None:
        """`lifecycles` holds the adapter's, then the summary's if there is one."""
        self.resource = resource
        self.name = resource.name
        self.adapter = adapter
        self.access: Fetch = (
            adapter.fetch if isinstance(adapter, FunctionAdapter) else adapter.access
        )
        self.is_async = inspect.iscoroutinefunction(self.access)
        self.lifecycles = lifecycles
        self.hinter = Hinter(resource.name, adapter, resource.summary, resource.p)
        self.selective = resource.summary is not None  # it may not hold every key
        self.limit = min(resource.max_in_flight or math.inf, adapter.capacity or math.inf)
        self.in_flight = 0
        self.benched_until = -math.inf
        self.removed = False
        self.stragglers: dict[asyncio.Task[None], asyncio.TimerHandle] = {}
        self.waiters: dict[Callable[[], bool], None] = {}  # an ordered set

    @property
    def full(self) -> bool:
        return self.in_flight >= self.limit or len(self.stragglers) >= _MOST_STRAGGLERS

    def available(self, now: float) -> bool:
        return now >= self.benched_until and not self.removed and not self.full

    def describe_load(self, now: float) -> Load:
        paused_for = max(self.benched_until - now, 0.0)
        return Load(self.name, self.in_flight, None, None, self.full, paused_for)

    def heed(self, error: BaseException, now: float) -> None:
        if isinstance(error, ResourceError) and error.retry_after:
            self.benched_until = now + min(error.retry_after, _LONGEST_BENCH_SECONDS)

    def release(self) -> None:
        self.in_flight -= 1
        if self.waiters:
            self.offer()

    def offer(self) -> None:
        """Wake the request that has waited longest for room here."""
        while self.waiters and not self.full:
            wake = next(iter(self.waiters))
            del self.waiters[wake]
            if wake():
                return

    def abandon(self, task: asyncio.Task[None]) -> None:
        """Cancel an attempt without waiting for it. It holds its place until it really ends."""
        if task not in self.stragglers:
            task.add_done_callback(self._straggler_ended)
        task.cancel()
        self.stragglers[task] = task.get_loop().call_later(
            _CANCEL_AGAIN_SECONDS, self.abandon, task
        )

    def _straggler_ended(self, task: asyncio.Task[None]) -> None:
        self.stragglers.pop(task).cancel()
        self.release()
