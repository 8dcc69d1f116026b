"""What `agent.stream` gives its caller, and the agent's list of those that are open."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

from seqaccess.model.errors import InputError, NotRunningError
from seqaccess.model.http_call import HttpCall
from seqaccess.model.interfaces import Adapter, can_stream
from seqaccess.model.messages import Hit, Request
from seqaccess.model.outcome import AccessFailed, Attempt, Outcome, Status
from seqaccess.model.stream import StreamBroken
from seqaccess.runtime import chaining
from seqaccess.runtime.caching.filling import Filler
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.line_up import LineUp
from seqaccess.runtime.live_request import LiveRequest
from seqaccess.runtime.live_resource import LiveResource
from seqaccess.runtime.streaming import cached_answers
from seqaccess.runtime.streaming.download import Broken, Download
from seqaccess.runtime.streaming.sources import Sources
from seqaccess.runtime.transfer import Transfer, size_of

_LARGEST_FILL = 8 * 2**20
_LEAST_SAVED_SECONDS = 0.25  # by starting again elsewhere, which wastes no bytes
_LONGEST_DETOUR_SECONDS = 1.0  # that a reply in hand is held up for, to ask a better resource
_IDLE_AT_CLOSE_SECONDS = (1.0, 30.0)  # the least and the most; between them, the timeout


class Terms(NamedTuple):
    timeout: float  # to the first bytes
    reward: float
    stall_timeout: float | None
    usual_timeout: float  # for a stall unless that is given, and to ask for the rest
    prefer: str | None


class Streams:
    """`record` is given each request's outcome when its stream has ended."""

    def __init__(self, filler: Filler, record: Callable[[Outcome], None]) -> None:
        self.filler, self.record = filler, record
        self.open: set[Stream] = set()
        self.closing = False
        self._all_ended = asyncio.Event()

    def ended(self, stream: Stream) -> None:
        self.open.discard(stream)
        if self.closing and not self.open:
            self._all_ended.set()

    async def close(self, timeout: float) -> None:
        """Wait for those that are moving towards an end, and break off the others."""
        self.closing = True
        least, most = _IDLE_AT_CLOSE_SECONDS
        while self.open:
            before = {stream: stream._progress for stream in self.open}
            try:
                await asyncio.wait_for(self._all_ended.wait(), min(max(timeout, least), most))
            except TimeoutError:
                for stream, progress in before.items():
                    if progress is not None and stream._progress == progress:
                        await stream._end("broken", "the agent was closed")


class Stream:
    """A reply whose value is read with `async for`. `size` is its length, if that is known.

    `whole` is the value if all of it came at once. `status` and `headers` are an HTTP reply's.
    """

    ok = False
    size: int | None = None
    whole: bytes | None = None
    status = 200
    headers: Sequence[tuple[str, str]] = ()
    _outcome: Outcome
    _hit: Hit | None = None
    _sources: Sources | None = None
    _download: Download | None = None
    _unread: Any = None
    _kept: list[bytes] | None = None  # for caches to be filled with
    _broken: str | None = None
    _entered = _reading = _left = False

    def __init__(
        self, streams: Streams, engine: Engine, line_up: LineUp, request: Request, terms: Terms
    ) -> None:
        self._streams, self._engine, self._line_up = streams, engine, line_up
        self._request, self._terms = request, terms
        self.id = request.id

    @property
    def outcome(self) -> Outcome:
        """As it stands; final once the value has ended."""
        if self._download is None:
            return self._outcome
        return self._standing(self._download, "success")

    @property
    def resource(self) -> str | None:
        return self._download.source.live.name if self._download else self._outcome.resource

    @property
    def attempts(self) -> tuple[Attempt, ...]:
        return tuple(self._sources.attempts) if self._sources else self._outcome.attempts

    @property
    def cost(self) -> float:
        if self._sources is None:
            return self._outcome.cost
        return sum(attempt.cost for attempt in self._sources.attempts)

    @property
    def content_type(self) -> str | None:
        return self._outcome.content_type

    async def __aenter__(self) -> Self:
        streams, request, terms = self._streams, self._request, self._terms
        if self._entered:
            raise InputError("a stream can be opened only once; call agent.stream again")
        if streams.closing:
            raise NotRunningError("the agent is closed")
        self._entered, self._version = True, streams.filler.version(request.key)
        barred = _barred(self._line_up.resources, request)
        self._began = self._engine.clock()
        run = LiveRequest(
            self._engine, self._line_up, request, terms.timeout, terms.reward, barred, terms.prefer
        )
        streams.open.add(self)
        try:
            try:
                await run.serve()
            finally:
                self._outcome, self._hit = run.outcome(), run.hit
                if transfer := run.open_transfer:
                    self._sources = Sources(
                        self._engine, self._line_up, request, terms.reward, barred
                    )
                    self._sources.add(self._outcome, transfer)
            if transfer and self._sources:
                run = await self._reconsider(run, transfer, self._sources)
        except BaseException:
            if self._sources:
                self._sources.end_all()
            self._outcome = replace(
                self._outcome, status="cancelled", attempts=self.attempts, cost=self.cost
            )
            self._record(None)
            raise
        self._take(run)
        return self

    async def _reconsider(
        self, run: LiveRequest, transfer: Transfer, sources: Sources
    ) -> LiveRequest:
        """Only now is the size known. While the caller has seen nothing, any copy will do."""
        now, live, size = self._engine.clock(), transfer.live, transfer.body.size
        if size is None or self._terms.prefer or not self._is_read:
            return run
        rate = live.throughput.rate(now)
        if not (rate and size > rate * _LEAST_SAVED_SECONDS) and not live.resource.cost_per_byte:
            return run
        better = sources.better(live, rate, size, _LEAST_SAVED_SECONDS)
        if not better or (left := run.deadline - now) <= 0:
            return run
        detour = min(_LONGEST_DETOUR_SECONDS + better[0].expected_delay(now), left / 2)
        other = await sources.ask(better, None, detour, best=True)
        if other.hit is not None:
            sources.end(transfer, "cancelled", "another is better for a value of this size")
            run, self._hit, self._outcome = other, other.hit, other.outcome()
        self._outcome = replace(
            self._outcome,
            elapsed=self._engine.clock() - self._began,
            attempts=self.attempts,
            cost=self.cost,
        )
        return run

    def _take(self, run: LiveRequest) -> None:
        hit, transfer, terms = run.hit, run.transfer, self._terms
        self.ok = hit is not None
        if transfer:
            self.status, self.headers = transfer.body.status, transfer.body.headers
        if not (hit and transfer and transfer.is_open and self._sources):
            if hit:
                value = b"" if hit.value is None else hit.value
                value = value.encode(errors="surrogateescape") if isinstance(value, str) else value
                if isinstance(value, (bytes, bytearray, memoryview)):
                    value = self.whole = bytes(value)
                self._unread, self.size = value, size_of(value)
                if self._streams.filler.caches:
                    self._answer_from_cache(hit)
            self._record(hit)
            return
        body = transfer.body
        self.size, self._outcome = body.size, replace(self._outcome, value=None)
        stall = terms.stall_timeout or (math.inf if body.live else terms.usual_timeout)
        self._download = Download(
            self._engine, self._sources, transfer, terms.usual_timeout, stall, self._is_read
        )
        if self._may_fill(hit) and not body.live and (body.size or 0) <= _LARGEST_FILL:
            self._kept = []

    def _answer_from_cache(self, hit: Hit) -> None:
        call, is_cache = self._request.received, self._streams.filler.is_cache
        if isinstance(call, HttpCall) and self.whole is not None and is_cache(self.resource):
            self.status, self.headers, content = cached_answers.answer(call, hit, self.whole)
            self.whole = self._unread = content
            self.size = len(content)
            if self.size != self._outcome.size:
                self._outcome = replace(self._outcome, size=self.size)

    @property
    def _is_read(self) -> bool:
        request, call = self._request, self._request.received
        is_safe = call.is_read if isinstance(call, HttpCall) else True
        return is_safe and request.payload is None and request.idempotent

    def _may_fill(self, hit: Hit) -> bool:
        if not self._streams.filler.caches or hit.ttl == 0 or not self._is_read:
            return False
        call = self._request.received
        if not isinstance(call, HttpCall) or hit.reply:
            return True
        # An HTTP reply is stored with its headers or not at all.
        is_bare = self.status == 200 and not self.headers
        is_bare = is_bare or self._streams.filler.is_cache(self.resource)
        return is_bare and call.may_be_stored and call.has_its_own_key

    @property
    def _progress(self) -> int | None:
        """Constant for one that will not end by itself. None until its first bytes."""
        if download := self._download:
            return 0 if download.source.body.live else download.delivered
        return None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if (download := self._download) is None:
            return self._rest()
        if self._reading:
            raise InputError("a stream can have only one reader at a time")
        self._reading = True
        try:
            part = await download.read()
        except Broken as broken:
            await self._end("broken", str(broken))
            raise StreamBroken(self._outcome, str(broken)) from None
        finally:
            self._reading = False
        if not part:
            await self._end("success")
            raise StopAsyncIteration
        if self._kept is not None:
            self._kept.append(part)
            if download.delivered > _LARGEST_FILL:
                self._kept = None
        return part

    def _rest(self) -> bytes:
        if not self._entered or self._left:
            raise InputError("read a stream inside its `async with` block")
        if not self.ok:
            raise AccessFailed(self._outcome)
        if self._broken:
            raise StreamBroken(self._outcome, self._broken)
        value, self._unread = self._unread, None
        if value is None or self.size == 0:
            raise StopAsyncIteration
        return value  # type: ignore[no-any-return]

    async def __aexit__(self, *_: object) -> None:
        self._left = True
        if self._download:
            await self._end("cancelled", "its `async with` block was left")

    async def _end(self, status: Status, why: str = "it has ended") -> None:
        download, self._download = self._download, None
        if download is None:
            return
        status = "success" if download.is_complete else status
        self._broken = why if status == "broken" else None
        self._outcome = self._standing(download, status)
        try:
            await download.close(why)
        finally:
            self._outcome = self._standing(download, status)
            hit, kept, self._kept = self._hit, self._kept, None
            if hit and kept is not None and status == "success":
                ttl = hit.ttl and max(hit.ttl - (self._outcome.transfer_seconds or 0.0), 0.0)
                self._record(Hit(b"".join(kept), None, hit.content_type, ttl, None, hit.reply))
            else:
                self._record(None)

    def _standing(self, download: Download, status: Status) -> Outcome:
        outcome = self._outcome
        return replace(
            outcome,
            status=status,
            resource=download.source.live.name,
            attempts=self.attempts,
            cost=self.cost,
            size=download.delivered,
            transfer_seconds=max(self._engine.clock() - self._began - outcome.elapsed, 0.0),
        )

    def _record(self, whole: Hit | None) -> None:
        streams = self._streams
        streams.record(self._outcome)
        if whole and self._may_fill(whole):
            streams.filler.fill(self._request, self._outcome, whole, self._version)
        streams.ended(self)


def relays_http(adapter: object) -> bool:
    return isinstance(adapter, Adapter) and adapter.relays_http and can_stream(adapter)


def takes_by_key(adapter: object, call: HttpCall) -> bool:
    """An adapter that knows only keys would take any call for a plain read."""
    return call.may_be_cached if getattr(adapter, "fills", False) else call.is_read


def _barred(resources: Iterable[LiveResource], request: Request) -> frozenset[str]:
    barred, call = chaining.barred(resources, request), request.received
    if not isinstance(call, HttpCall):
        return barred
    others = [live for live in resources if not (live.streams and live.adapter.relays_http)]
    if not others:
        return barred
    return barred.union(live.name for live in others if not takes_by_key(live.adapter, call))
