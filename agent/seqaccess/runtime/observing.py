"""Handing outcomes to observers, which can neither slow nor break a request."""

from __future__ import annotations

import asyncio
import contextvars
import inspect
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace

from seqaccess.model.errors import InputError, Rejected
from seqaccess.model.interfaces import Observer
from seqaccess.model.outcome import Outcome
from seqaccess.runtime.lifecycle import close_in_time, end_tasks
from seqaccess.runtime.safe_text import describe

MOST_QUEUED = 100_000
_BATCH = 64  # outcomes between turns of the loop
_STUCK_SECONDS = 5.0
_LONGEST_DRAIN_SECONDS = 30.0

ObserverSpec = Observer | Callable[[Outcome], object]

logger = logging.getLogger("seqaccess")


class _Function(Observer):
    """A plain function may block, so it runs in a thread; an async one runs on the loop."""

    def __init__(self, function: Callable[[Outcome], object]) -> None:
        self._function = function
        self._is_async = inspect.iscoroutinefunction(function)

    async def observe(self, outcome: Outcome) -> None:
        if self._is_async:
            result = self._function(outcome)
        else:
            result = await asyncio.to_thread(self._function, outcome)
        if isinstance(result, Awaitable):
            await result


class _Feed:
    """One observer's queue, and the task that empties it."""

    def __init__(self, spec: ObserverSpec) -> None:
        if isinstance(spec, type) or not (isinstance(spec, Observer) or callable(spec)):
            raise InputError(f"an observer must be an Observer or a function, not {spec!r:.60}")
        self.observer = spec if isinstance(spec, Observer) else _Function(spec)
        self.name = getattr(spec, "__name__", type(spec).__name__)
        self.lost = 0
        self._variables = contextvars.copy_context()
        self._done = 0
        self._queue: deque[Outcome] = deque()
        self._task: asyncio.Task[None] | None = None

    def put(self, outcome: Outcome) -> None:
        if len(self._queue) >= MOST_QUEUED:
            self._lose(1, "it is too far behind")
            return
        self._queue.append(outcome)
        if self._task is None:
            # The task serves many requests, so it must not inherit this one's variables.
            self._task = asyncio.create_task(self._empty(), context=self._variables)

    async def _empty(self) -> None:
        try:
            while self._queue:
                await asyncio.sleep(0)
                # Under a flood, each turn of the loop must take a share, or the queue only grows.
                for _ in range(_BATCH + len(self._queue) // 64):
                    if not self._queue:
                        return
                    try:
                        await self.observer.observe(self._queue.popleft())
                    except (Exception, asyncio.CancelledError) as error:
                        if self._task and self._task.cancelling():
                            raise
                        self._lose(1, describe(error))
                    self._done += 1
        finally:
            self._task = None

    def _lose(self, count: int, cause: str) -> None:
        self.lost += count
        if count > 1 or self.lost.bit_count() == 1:
            logger.warning("observer %s has missed %d outcome(s): %s", self.name, self.lost, cause)

    async def close(self) -> None:
        """Wait while the observer makes progress, but not for ever."""
        loop = asyncio.get_running_loop()
        give_up = loop.time() + _LONGEST_DRAIN_SECONDS
        while task := self._task:
            done = self._done
            await asyncio.wait([task], timeout=_STUCK_SECONDS)
            if self._task and (self._done == done or loop.time() >= give_up):
                self._lose(len(self._queue) + 1, "it was still behind when the agent closed")
                self._queue.clear()
                await end_tasks([task])
                break
        await close_in_time(self.observer, f"observer {self.name}", _LONGEST_DRAIN_SECONDS)


class Observers:
    def __init__(self, specs: Iterable[ObserverSpec]) -> None:
        self.feeds = [_Feed(spec) for spec in specs]
        self._started: list[_Feed] = []

    @property
    def lost(self) -> int:
        return sum(feed.lost + feed.observer.lost for feed in self.feeds)

    async def start(self) -> None:
        for feed in self.feeds:
            await feed.observer.start()
            self._started.append(feed)

    def publish(self, outcome: Outcome) -> None:
        attempts = outcome.attempts
        if any(attempt.exception for attempt in attempts):
            attempts = tuple(replace(attempt, exception=None) for attempt in attempts)
        record = Outcome(
            outcome.id,
            outcome.key,
            outcome.status,
            None,
            outcome.content_type,
            outcome.resource,
            outcome.cost,
            outcome.elapsed,
            attempts,
            outcome.time,
            outcome._explain,
            outcome.coalesced,
            contextvars.copy_context(),
            outcome.absent,
            outcome.retry_after,
            outcome.rejection and Rejected(str(outcome.rejection), code=outcome.rejection.code),
            outcome.ttl,
            outcome.came_from,
            outcome.size,
            outcome.transfer_seconds,
            outcome.skipped,
            outcome.caller_id,
            outcome.trace_id,
        )
        for feed in self.feeds:
            feed.put(record)

    async def close(self) -> None:
        await asyncio.gather(*(feed.close() for feed in self._started))
