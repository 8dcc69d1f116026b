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
from seqaccess.runtime.capacity import Capacity, Room
from seqaccess.runtime.first_hits import FirstHits
from seqaccess.runtime.hints import Hinter
from seqaccess.runtime.history import History
from seqaccess.runtime.lifecycle import Lifecycle
from seqaccess.runtime.rate_limit import RateLimit
from seqaccess.runtime.retries import Retries
from seqaccess.runtime.shards import KeyShare
from seqaccess.runtime.streaming.throughput import Throughput
from seqaccess.runtime.streaming.transfer import can_stream
from seqaccess.runtime.sync.blocking import after_its_thread

_LONGEST_PAUSE_SECONDS = 86400.0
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
    if isinstance(adapter, Adapter):
        return adapter
    return FunctionAdapter(adapter) if callable(adapter) else adapter._as_adapter()


class Slot:
    def __init__(self, resource: Resource, adapter: Adapter, lifecycles: list[Lifecycle]) -> None:
        """`lifecycles` holds the adapter's, then the summary's if there is one."""
        self.resource = resource
        self.name = resource.name
        self.adapter = adapter
        self.access: Fetch = (
            adapter.fetch if isinstance(adapter, FunctionAdapter) else adapter.access
        )
        self.streams = can_stream(adapter)
        if self.streams:
            self.access = adapter.stream
        self.throughput = Throughput()
        self.is_async = inspect.iscoroutinefunction(self.access)
        self.lifecycles = lifecycles
        self.hinter = Hinter(resource.name, adapter, resource.summary, resource.p)
        self.selective = resource.summary is not None  # it may not hold every key
        # It has served a request that was not left to it by misses alone, as a last shard's are.
        self.has_stood_in = resource.authoritative
        self.complement = ""  # the resource that had the last key that this one lacked
        self.keeps_timeout = False  # its adapter has ended an attempt at the timeout by itself
        self.bit = 0  # stands for it in the memory of keys
        self.limit = min(resource.max_in_flight or math.inf, adapter.capacity or math.inf)
        self.in_flight = 0  # tasks, which `limit` bounds
        self.history = History()
        self.first_hits = FirstHits()
        self.key_share = KeyShare()
        self.capacity = Capacity(self.history)
        self.retries = Retries() if resource.max_attempts > 1 else None
        self.benched_until = -math.inf
        self.pacing: RateLimit | None = None  # once it has refused an attempt
        self.removed = False
        self.stragglers: dict[asyncio.Task[None], asyncio.TimerHandle] = {}
        self.threads_left = 0  # by abandoned attempts. A thread can't be cancelled
        self.waiters: dict[Callable[[], bool], None] = {}  # an ordered set

    @property
    def full(self) -> bool:
        return self.in_flight >= self.limit or len(self.stragglers) >= _MOST_STRAGGLERS

    @property
    def has_most_keys(self) -> bool:
        return not self.selective or self.first_hits.nearly_always or self.key_share.is_nearly_all

    @property
    def may_be_retried(self) -> bool:
        return self.retries is not None and self.retries.open

    def available(self, now: float) -> bool:
        return now >= self.benched_until and not (self.removed or self.full)

    def is_rationed(self, now: float) -> bool:
        """Whether it has been refusing attempts for want of room."""
        return self.capacity.is_near_limit(now) or self.is_paced(now)

    def is_paced(self, now: float) -> bool:
        return self.pacing is not None and self.pacing.rate(now) < math.inf

    def expected_delay(self, now: float) -> float:
        """Of an attempt begun now; 0 if the resource has never answered."""
        return self.capacity.delay(self.capacity.in_flight(now))

    def describe_load(self, now: float, timeout: float) -> Load:
        in_flight = max(self.capacity.in_flight(now), self.in_flight)
        busy = self.full or self.capacity.room(now, timeout) >= Room.CROWDED
        paused_for = max(self.benched_until - now, 0.0)
        at_once = self.capacity.most_at_once(timeout)
        rate = self.pacing.rate(now) if self.is_paced(now) and self.pacing else None
        throughput = self.throughput.rate(now)
        return Load(self.name, in_flight, at_once, rate, busy, paused_for, throughput)

    def heed(self, error: ResourceError, began: float, now: float) -> None:
        if error.retry_after:
            until = now + min(error.retry_after, _LONGEST_PAUSE_SECONDS)
            self.benched_until = max(self.benched_until, until)
            self.pacing = self.pacing or RateLimit()
            self.pacing.paused(began, now, until)

    def erred(self, found: int, began: float, now: float) -> bool:
        """Whether our own traffic explains the error."""
        too_many = self.capacity.concurrency.erred(found)
        if too_many and not self.capacity.concurrency.is_in_doubt:
            if self.pacing and not self.pacing.pauses:
                self.pacing = None
            return True
        self.pacing = self.pacing or RateLimit()
        return self.pacing.erred(began, now) or too_many

    def release(self) -> None:
        self.in_flight -= 1
        if self.waiters:
            self.offer()

    def offer(self) -> None:
        """Wake the request that has waited longest for room here. It keeps its place until it
        leaves, since the room may be gone by the time it runs."""
        if not self.full:
            any(wake() for wake in self.waiters)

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
        self.threads_left += 1
        after_its_thread(task, self._thread_ended)

    def _thread_ended(self) -> None:
        self.threads_left -= 1
        self.release()
