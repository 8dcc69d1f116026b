"""A value on its way to a reader, from whichever resources it takes.

The reader pulls, so nothing is fetched ahead of it, and only its waits count against a resource. A
timer looks at those waits. If the source stalls or crawls, another is sought in the background, and
the old one is left only once the new one has proved itself.
"""

from __future__ import annotations

import asyncio
import math

from seqaccess.model.errors import ResourceError
from seqaccess.model.outcome import Result
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.lifecycle import end_tasks
from seqaccess.runtime.live_resource import LiveResource
from seqaccess.runtime.safe_text import describe
from seqaccess.runtime.streaming.sources import Sources
from seqaccess.runtime.transfer import Transfer

_LONGEST_TICK_SECONDS = 0.25
_WINDOW_SECONDS = 2.0  # a throttled server may send only once a second
_WAITING_SHARE = 0.75  # of a window; with less, the reader is what holds it up
_LEAST_SAVED_SECONDS = 3.0
_TAIL_BYTES = 16 * 1024  # of what has been read, which a new source must repeat
_MOST_SKIPPED = 2**20  # if the old source has got this much further meanwhile, it has recovered


class Broken(Exception):
    pass


class Download:
    """`resumable` if the request may be sent again. A stall is `stall_timeout` without a byte."""

    def __init__(
        self,
        engine: Engine,
        sources: Sources,
        first: Transfer,
        timeout: float,
        stall_timeout: float,
        resumable: bool,
    ) -> None:
        self._engine, self._sources, self._timeout = engine, sources, timeout
        self._first = self.source = first
        self._failure: str | None = None  # the source's, while it has no successor
        self._resumable = resumable and bool(first.body.validators)
        self._position = first.position
        self._tail = b""
        self._search: asyncio.Task[Transfer | None] | None = None
        self._waiting: asyncio.Timeout | None = None
        self._stall_timeout = stall_timeout
        self._tick = min(stall_timeout / 8, _LONGEST_TICK_SECONDS)
        # Time is counted in ticks, so that a blocked loop is not taken for a silent resource.
        self._silent_ticks = self._window_ticks = self._waiting_ticks = 0
        self._window_from = self._position
        self._closed: str | None = None
        self._timer = engine.loop.call_later(self._tick, self._watch)

    @property
    def delivered(self) -> int:
        return self._position - self._first.body.offset

    @property
    def is_complete(self) -> bool:
        source = self.source
        said_all = source.body.said_all and self.delivered == source.fetched
        return said_all or self._position == self._first.end

    async def read(self) -> bytes:
        """The next bytes, or none at the end. Raises Broken."""
        end = self._first.end
        while self._position != end:
            if self._closed:
                raise Broken(self._closed)
            if self._failure or (self._search and self._search.done()):
                await self._change_source()
                continue
            at = self.source.position
            if (part := await self._read_source()) is None:
                continue
            if not part:
                if end is None and at == self._position:
                    break
                self._fail("error", ResourceError("the reply was cut short"))
                continue
            if at < self._position or (end is not None and at + len(part) > end):
                part = part[self._position - at : None if end is None else end - at]
            if part:
                self._position += len(part)
                if self._resumable:
                    short = len(part) < _TAIL_BYTES
                    self._tail = self._tail[-_TAIL_BYTES:] + part if short else part
                return part
        return b""

    async def _read_source(self) -> bytes | None:
        self._silent_ticks = 0
        waiting = asyncio.timeout(None)
        try:
            async with waiting:
                self._waiting = waiting
                return await self.source.read()
        except asyncio.CancelledError:
            if self.is_complete:
                self._sources.end(self.source, "hit")
            # A body need not survive this, and might then seem to have ended.
            self._fail("cancelled", "the read was cancelled")
            raise
        except Exception as error:
            if not waiting.expired():
                self._fail("error", error)
            elif self._is_stalled:
                self._fail("timeout", f"it stalled for {self._stall_timeout:g} s")
            else:
                self._fail("cancelled", "it was too slow")
            return None
        finally:
            self._waiting = None

    def _fail(self, result: Result, why: BaseException | str) -> None:
        reason = why if isinstance(why, str) else describe(why)
        self._failure = f"{self.source.live.name}: {reason}"
        if not self._closed:
            self._sources.end(self.source, result, why)

    async def _change_source(self) -> None:
        if not self._resumable:
            raise Broken(f"{self._failure}, and it can't be resumed")
        last_chance = self._search is None
        search = self._search or self._begin_search(None)
        if not search.done():
            await asyncio.wait([search])
        self._search = None
        if self._closed:
            return
        if (found := search.result()) is None:
            if last_chance:
                raise Broken(f"{self._failure}, and no resource could supply the rest")
        elif self._has_recovered(found):
            self._sources.end(found, "cancelled")
        else:
            self._sources.end(self.source, "cancelled", "it was too slow")
            self.source, self._failure = found, None
            self._start_window()

    def _begin_search(self, among: list[LiveResource] | None) -> asyncio.Task[Transfer | None]:
        tail = self._tail[-_TAIL_BYTES:]
        self._search = self._engine.loop.create_task(
            self._sources.find_rest(self._first, self._position, tail, self._timeout, among)
        )
        self._search.add_done_callback(self._search_ended)
        return self._search

    def _search_ended(self, search: asyncio.Task[Transfer | None]) -> None:
        found = search.result() if search is self._search and not search.cancelled() else None
        if found and not self._has_recovered(found):
            self._interrupt()

    def _has_recovered(self, found: Transfer) -> bool:
        return not self._failure and self._position - found.position > _MOST_SKIPPED

    def _interrupt(self) -> None:
        if self._waiting and not self._waiting.expired():
            self._waiting.reschedule(-math.inf)

    @property
    def _is_stalled(self) -> bool:
        return (self._silent_ticks - 1) * self._tick >= self._stall_timeout

    def _start_window(self) -> None:
        self._window_from, self._window_ticks, self._waiting_ticks = self._position, 0, 0

    def _watch(self) -> None:
        self._timer = self._engine.loop.call_later(self._tick, self._watch)
        self._window_ticks += 1
        if self._waiting:
            self._silent_ticks += 1
            self._waiting_ticks += 1
            if self._is_stalled:
                self._interrupt()
        # A silence as long as a window is judged alone, without the bytes that came before it.
        if self._waiting and (self._silent_ticks - 1) * self._tick >= _WINDOW_SECONDS:
            self._window_from = self._position
        elif self._window_ticks * self._tick < _WINDOW_SECONDS:
            return
        seconds = self._window_ticks * self._tick
        held_up = self._waiting_ticks >= _WAITING_SHARE * self._window_ticks
        live, size = self.source.live, self._position - self._window_from
        if held_up and not self.source.body.live:
            live.throughput.update(size, seconds, seconds, self._engine.clock())
        if held_up and self._resumable and not (self._search or self._failure):
            rate, end = size / seconds, self._first.end
            remaining = 0 if end is None else end - self._position
            if better := self._sources.better(live, rate, remaining, _LEAST_SAVED_SECONDS):
                self._begin_search(better)
        self._start_window()

    async def close(self, why: str) -> None:
        """`why` is what a reader is told who is still waiting."""
        self._closed, self._tail = why, b""
        self._timer.cancel()
        self._interrupt()
        self._sources.end(self.source, "hit")
        try:
            if self._search:
                await end_tasks([self._search])
        finally:
            self._sources.end_all()
