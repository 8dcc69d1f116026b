"""What the agent relies on in an adapter, as a check that anyone can run."""

from __future__ import annotations

import asyncio
import inspect
import itertools
import logging
import reprlib
import secrets
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from typing import Any, TypeVar

from seqaccess.model import checks
from seqaccess.model.errors import InputError
from seqaccess.model.interfaces import Adapter, can_stream
from seqaccess.model.messages import Hint, Hit, Miss, Request
from seqaccess.model.resource import Fetch, Resource
from seqaccess.testing.stream_check import StreamFault, check_stream
from seqaccess.testing.watching import Opened, timing_steps, watch_opened

_T = TypeVar("_T")

# A busy machine can stretch any one call, so only this many slow ones in a row count.
_TRIALS = 7
_SLOW_HINT_SECONDS = 0.001
_SLOW_STEP_SECONDS = 0.01
_CONCURRENT = 32
# Where to cancel: after some turns of the loop, and after shares of an attempt's usual time.
_CANCEL_TURNS = (1, 2, 3, 4, 5, 6, 8, 12)
_CANCEL_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
# An answer that was already in hand may still come out after a cancellation, this soon.
_RACE_TURNS = 4
_POLLS = 200

logger = logging.getLogger("seqaccess")


class _Broken(Exception):
    pass


async def check_adapter(
    adapter: Adapter | Fetch,
    *,
    hits: Mapping[str, Any],
    misses: Iterable[str],
    payload: bytes | None = None,
    timeout: float = 5.0,
) -> None:
    """Start `adapter`, try it, close it, and raise AssertionError at the first thing wrong.

    `hits` gives keys that its resource serves, with their values: at least two that differ, so
    that a reply which reaches the wrong request shows. `misses` are keys that it lacks. Every
    request carries `payload`, and no single step may take longer than `timeout` seconds.
    An adapter that fills is also given a new key to store and delete.
    """
    Resource("under test", adapter)  # refuses what an agent would
    values = list(hits.values())
    if all(value == values[0] for value in values):
        raise InputError("hits needs two keys with different values, to show mixed-up replies")
    misses = [misses] if isinstance(misses, str) else list(misses)
    if both := hits.keys() & misses:
        raise InputError(f"{both.pop()!r} is in both hits and misses")
    checks.positive("timeout", timeout)

    failures: list[tuple[str, _Broken]] = []

    async def passes(name: str, check: Callable[[], Awaitable[None]]) -> bool:
        try:
            await check()
        except _Broken as broken:
            failures.append((name, broken))
        return not failures

    with watch_opened() as opened:
        trial = _Trial(adapter, hits, misses, payload, timeout, opened)
        try:
            for check in (
                trial.start,
                trial.hit,
                trial.miss,
                trial.hint,
                trial.cancellation,
                trial.concurrency,
                trial.stream,
                trial.store,
                trial.delete,
            ):
                if not await passes(check.__name__, check):
                    break
        finally:
            await passes("close", trial.close)
    if failures:
        name, broken = failures[0]
        subject = getattr(adapter, "__name__", type(adapter).__name__)
        raise AssertionError(f"{subject} fails the {name} check: {broken}") from broken.__cause__


class _Function(Adapter):
    def __init__(self, fetch: Fetch) -> None:
        super().__init__()
        self._fetch = fetch

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        return await self._fetch(request, timeout)


class _Trial:
    def __init__(
        self,
        adapter: Adapter | Fetch,
        hits: Mapping[str, Any],
        misses: list[str],
        payload: bytes | None,
        timeout: float,
        opened: Opened,
    ) -> None:
        self._adapter = adapter if isinstance(adapter, Adapter) else _Function(adapter)
        self._hits = dict(hits)
        self._misses = misses
        self._payload = payload
        self._timeout = timeout
        self._opened = opened
        self._stored: str | None = None

    async def start(self) -> None:
        await self._finish("start()", _call(self._adapter.start))

    async def hit(self) -> None:
        for key in self._hits:
            await self._expect(key)

    async def miss(self) -> None:
        for key in self._misses:
            await self._expect(key)
        await self.hit()  # a miss must leave nothing half read

    async def hint(self) -> None:
        # Keys that it has never seen, in case it blocks only to fill a table.
        unseen = [f"{next(iter(self._hits))}{number}" for number in range(_TRIALS)]
        slow = 0
        for key in (*unseen, *self._hits, *self._misses):
            request = self._request(key)
            began = time.perf_counter()
            try:
                hint: object = self._adapter.hint(request)
                elapsed = time.perf_counter() - began
                hash(hint)
            except Exception as error:
                raise _Broken(f"the hint for {key!r} raised {error!r}") from error
            if inspect.iscoroutine(hint):
                hint.close()
                raise _Broken("hint() must be a plain function, not async")
            if not isinstance(hint, Hint | None):
                raise _Broken(f"hint() returned {reprlib.repr(hint)}, not a Hint or None")
            slow = slow + 1 if elapsed > _SLOW_HINT_SECONDS else 0
            if slow == _TRIALS:
                raise _Broken(
                    f"hint() blocks for {elapsed * 1000:.1f} ms; it runs for every request, so "
                    "keep what it needs in memory"
                )

    async def cancellation(self) -> None:
        clock = asyncio.get_running_loop().time
        first = next(iter(self._hits))
        other = next(key for key, value in self._hits.items() if value != self._hits[first])
        began = clock()
        await self._expect(first)
        usual = clock() - began
        pauses = [[0.0] * turns for turns in _CANCEL_TURNS]
        for pause in pauses + [[usual * share] for share in _CANCEL_SHARES]:
            attempt = asyncio.create_task(self._access(first, []))
            for seconds in pause:
                await asyncio.sleep(seconds)
            attempt.cancel()
            for _ in range(_RACE_TURNS):
                await asyncio.sleep(0)
            prompt = attempt.done()
            await asyncio.wait([attempt], timeout=self._timeout)
            if not attempt.cancelled() and (not prompt or attempt.exception()):
                attempt.cancel()
                raise _Broken("a cancelled access() must end by raising CancelledError")
            if not attempt.cancelled():
                self._judge(first, attempt.result(), " when it was cancelled")
            for key in (other, first):
                await self._expect(key, f" after a cancelled attempt for {first!r}")

    async def concurrency(self) -> None:
        keys = [*self._hits, *self._misses]
        for key in itertools.islice(itertools.cycle(self._hits), _TRIALS):
            if (held := await self._expect(key)) <= _SLOW_STEP_SECONDS:
                break
        else:
            raise _Broken(
                f"access() blocks the event loop for {held * 1000:.0f} ms; use an async client, "
                "or seqaccess.blocking"
            )
        count = min(_CONCURRENT, self._adapter.capacity or _CONCURRENT)
        stream = itertools.cycle(keys)
        for _ in range(3):
            burst = [self._expect(next(stream), f" among {count} at once") for _ in range(count)]
            for result in await asyncio.gather(*burst, return_exceptions=True):
                if isinstance(result, BaseException):
                    raise result

    async def stream(self) -> None:
        for key in (*self._hits, *self._misses) if can_stream(self._adapter) else ():
            value, is_hit = self._hits.get(key), key in self._hits
            work = check_stream(self._adapter, self._request(key), value, is_hit, self._timeout)
            await self._finish(f"stream() of {key!r}", work)

    async def store(self) -> None:
        if not self._adapter.fills or self._payload is not None:  # only reads are filled
            return
        first, value = next(iter(self._hits.items()))
        key = self._stored = f"{first}{secrets.randbelow(10**9)}"
        self._hits[key] = value
        for _ in range(2):  # a fill often finds that another has come first
            await self._finish(
                f"store() of {key!r}", _call(self._adapter.store, self._request(key), Hit(value))
            )
            await self._expect(key, " after it was stored")
        await self.hit()

    async def delete(self) -> None:
        if (key := self._stored) is None:
            return
        if getattr(self._adapter.delete, "__func__", None) is Adapter.delete:
            name = type(self._adapter).__name__
            logger.warning("%s fills but has no delete(), so invalidate() will fail", name)
            return
        del self._hits[key]
        for what in (repr(key), "a key that it lacks"):
            deletion = _call(self._adapter.delete, self._request(key))
            await self._finish(f"delete() of {what}", deletion)
            await self._expect(key, " after it was deleted")
        for other in self._hits:
            await self._expect(other, f" after {key!r} was deleted")

    async def close(self) -> None:
        try:
            await self._finish("close()", _call(self._adapter.close))
            for _ in range(_POLLS):  # transports close a moment after they are told to
                if not self._opened.remaining():
                    return
                await asyncio.sleep(self._timeout / _POLLS)
            raise _Broken(f"close() left behind {self._opened.remaining()[0]!r}")
        finally:
            for task in self._opened.tasks:
                task.cancel()

    def _request(self, key: str) -> Request:
        return Request(key, self._payload, secrets.token_hex(8))

    async def _access(self, key: str, steps: list[float]) -> object:
        work = _call(self._adapter.access, self._request(key), self._timeout)
        return await timing_steps(work, steps)

    async def _expect(self, key: str, when: str = "") -> float:
        """Requires the right reply. Returns the longest time that the attempt held the loop."""
        steps: list[float] = []
        self._judge(key, await self._finish(f"{key!r}{when}", self._access(key, steps)), when)
        return max(steps)

    def _judge(self, key: str, reply: object, when: str) -> None:
        if key in self._hits:
            right = isinstance(reply, Hit) and reply.value == self._hits[key]
            wanted = _show(Hit(self._hits[key]))
        else:
            right, wanted = isinstance(reply, Miss), _show(Miss())
        if not right:
            raise _Broken(f"{key!r}{when} gave {_show(reply)}, not {wanted}")

    async def _finish(self, what: str, work: Coroutine[Any, Any, _T]) -> _T:
        # Not asyncio.timeout, which would hang on code that swallows cancellation.
        task = asyncio.create_task(work)
        await asyncio.wait([task], timeout=self._timeout)
        if not task.done():
            task.cancel()
            raise _Broken(f"{what} took more than {self._timeout:g} s")
        if task.cancelled():
            raise _Broken(f"{what} raised CancelledError, though nobody cancelled it")
        if isinstance(error := task.exception(), StreamFault):
            raise _Broken(f"{what}: {error}")
        if error:
            raise _Broken(f"{what} raised {error!r}") from error
        return task.result()


async def _call(method: Callable[..., Awaitable[_T]], *arguments: object) -> _T:
    work = method(*arguments)
    if not inspect.isawaitable(work):
        raise TypeError(f"{method.__name__}() must be async")
    return await work


def _show(reply: object) -> str:
    if isinstance(reply, Hit):
        return f"Hit({reprlib.repr(reply.value)})"
    return "Miss()" if isinstance(reply, Miss) else reprlib.repr(reply)
