"""One body from one resource: what has arrived, how fast, and whether it will be in time."""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

from seqaccess.model.errors import PluginError, ResourceError
from seqaccess.model.forecast import Cue
from seqaccess.model.messages import Hit, Request
from seqaccess.model.stream import Body
from seqaccess.runtime.budgets.accounts import Reservation
from seqaccess.runtime.live_resource import LiveResource

_PATIENCE_SECONDS = 2.0  # a throttled server may send only once a second
_OVERLAP_PATIENCE_SECONDS = 0.25
_GAPS_OF_PATIENCE = 4
# In bytes a second. A body of unknown size that is slower than this may never end.
_TRICKLE = 16 * 1024
_KEPT_FROM_A_TRICKLE = 1 / 4  # of the time, for a fallback


def size_of(value: object) -> int | None:
    return len(value) if isinstance(value, (bytes, bytearray)) else None


def _with_value(hit: Hit, body: Body, value: bytes) -> Hit:
    cost = body.reported_cost(0.0) if body.is_priced and hit.cost is None else hit.cost
    return Hit(value, cost, hit.content_type, hit.ttl, hit.onward_cost, hit.reply)


class Transfer:
    fetched = 0
    is_open = False  # it has outlived its attempt, and holds a place at the resource
    waited = 0.0  # seconds in all, for the resource
    # If its body is yet to tell the cost: what stands for that meanwhile, and the attempt's cue.
    provisional: tuple[float, Cue] | None = None
    reservation: Reservation | None = None  # its attempt's, to be settled when it ends
    _closed = False
    _first = b""
    _first_size = 0
    _longest_gap = 0.0
    _streamed = False
    _first_event_due = -math.inf

    def __init__(self, live: LiveResource, body: Body, clock: Callable[[], float]) -> None:
        self.live, self.body, self._clock = live, body, clock
        self.position = body.offset  # of the next byte that `read` gives
        self.end = None if body.size is None else body.offset + body.size
        self.began = self._last_at = clock()

    async def receive(self, hit: Hit, request: Request) -> Hit:
        """The hit with its whole value; for a stream, as soon as its first bytes are here."""
        body = self.body
        longest_silence = request.first_event_within if body.live else None
        try:
            if body.whole is not None and not request.is_resumed:
                self.fetched = len(body.whole)
                return _with_value(hit, body, body.whole)
            if request.streamed and not body.wanted_whole:
                self._streamed = True
                if longest_silence:
                    first = await self._event(longest_silence)
                else:
                    first = b"" if body.live or body.size == 0 else await self._fetch()
                if request.is_resumed or (self.fetched != body.size and (first or body.live)):
                    self._first, self.is_open = first, True
                    self.live.guard.in_flight += 1
                    return hit
                return _with_value(hit, body, first)
            parts: list[bytes] = []
            while max(body.size or 0, self.fetched) <= body.max_size:
                part = await (self._event(longest_silence) if longest_silence else self._fetch())
                if not part:
                    ttl = hit.ttl and max(hit.ttl - (self._last_at - self.began), 0.0)
                    return _with_value(replace(hit, ttl=ttl), body, b"".join(parts))
                parts.append(part)
            raise ResourceError(f"the reply is larger than the limit of {body.max_size:,} bytes")
        finally:
            if not self.is_open:
                self.close()

    async def _event(self, seconds: float) -> bytes:
        self._first_event_due = -math.inf if self.fetched else self.began + seconds
        try:
            async with asyncio.timeout(seconds):
                return await self._fetch()
        except TimeoutError:
            raise ResourceError(f"it sent no event for {seconds:g} s") from None

    async def read(self) -> bytes:
        if part := self._first:
            self._first = b""
        else:
            part = await self._fetch()
        self.position += len(part)
        return part

    def unread(self, part: bytes) -> None:
        self._first, self.position = part, self.position - len(part)

    async def _fetch(self) -> bytes:
        size, asked_at = self.body.size, self._clock()
        if self.fetched == size:
            return b""
        part = await self.body.read()
        if not isinstance(part, bytes):
            raise PluginError(f"its body's read() returned {type(part).__name__}, not bytes")
        self._last_at = now = self._clock()
        if self.fetched:
            self.waited += now - asked_at
            self._longest_gap = max(self._longest_gap, now - asked_at)
        else:  # the speed counts from here
            self.began, self._first_size = now, len(part)
        self.fetched += len(part)
        if size is not None and (self.fetched > size or not part):
            raise ResourceError(f"the reply was {'too long' if part else 'cut short'}")
        return part

    def patience(self, now: float, deadline: float, *, to_overlap: bool = False) -> float:
        """Until when an attempt should go on, or have no other beside it, since its body is
        arriving."""
        if now < self._first_event_due and not to_overlap:
            return deadline  # it has a timer of its own
        size, seconds = self.body.size, self._last_at - self.began
        span = deadline - self.began
        usual = min(span / 4, _OVERLAP_PATIENCE_SECONDS if to_overlap else _PATIENCE_SECONDS)
        until = self._last_at + max(usual, _GAPS_OF_PATIENCE * self._longest_gap)
        if self._streamed or seconds < usual / 2:  # too soon to know its speed
            return min(until, self.began + usual)
        rate = (self.fetched - self._first_size) / seconds
        if size is None:
            return min(until, deadline - _KEPT_FROM_A_TRICKLE * span if rate < _TRICKLE else until)
        # After this, the rest would be late even if it went on at its speed so far.
        return min(until, deadline - (size - self.fetched) / rate) if rate else now

    def close(self, *, learn: bool = True) -> None:
        if self._closed:
            return
        self._closed, self._first = True, b""
        with contextlib.suppress(Exception):
            self.body.close()
        if learn and self.waited and not self.body.live:
            size, seconds = self.fetched - self._first_size, self._last_at - self.began
            self.live.throughput.update(size, seconds, self.waited, self._last_at)
        if self.is_open:
            self.is_open = False
            self.live.release()

    @property
    def billed(self) -> int:
        """The bytes that its attempt is charged for: while it is open, all that are expected."""
        return (self.body.size or 0) if self.is_open else self.fetched
