"""The agent for code that has no event loop: it runs in a thread of its own."""

from __future__ import annotations

import atexit
import os
import threading
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Self, TypeVar

from seqaccess.model.errors import NotRunningError
from seqaccess.model.explanation import Estimate, Explanation, Load
from seqaccess.model.outcome import Outcome
from seqaccess.model.resource import Resource
from seqaccess.runtime.agent import Agent
from seqaccess.runtime.streaming.stream import Stream
from seqaccess.runtime.sync.loop_thread import CLOSED, LoopThread

_T = TypeVar("_T")


class SyncAgent:
    """`Agent` without `await`, for any number of threads. It takes the same arguments.

    It starts at its first use if it has not been started, and is closed when the process exits.
    A `deadline` is in the time of `time.monotonic()`.
    """

    def __init__(self, resources: Iterable[Resource], **settings: Any) -> None:
        self._hold(Agent(resources, **settings))

    @classmethod
    def from_config(
        cls, path: str | os.PathLike[str], plugins: Iterable[object] = (), **overrides: Any
    ) -> Self:
        """The agent that a TOML file describes. Keywords replace the file's settings."""
        self = cls.__new__(cls)
        self._hold(Agent.from_config(path, plugins, **overrides))
        return self

    def _hold(self, agent: Agent) -> None:
        self._agent = agent
        self.estimator = agent.estimator
        self._lock = threading.RLock()
        self._thread: LoopThread | None = None
        self._closed = False
        self._streams: set[Stream] = set()

    @property
    def resources(self) -> tuple[Resource, ...]:
        return self._agent.resources

    @property
    def name(self) -> str:
        return self._agent.name

    @property
    def timeout(self) -> float:
        return self._agent.timeout

    @property
    def in_flight(self) -> int:
        return self._agent.in_flight

    @property
    def records_lost(self) -> int:
        return self._agent.records_lost

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._close(hurry=kind is not None and not issubclass(kind, Exception))

    def start(self) -> None:
        """Start it now, so that a mistake shows before the first request."""
        self._running()

    def close(self) -> None:
        """Let the requests in flight finish, write out their records, and close the adapters."""
        self._close(hurry=False)

    def access(self, key: str, **arguments: Any) -> Outcome:
        """Serve one request, with the arguments of `Agent.access`."""
        return self._run(self._agent.access, key, **arguments)

    @contextmanager
    def stream(self, key: str, **arguments: Any) -> Iterator[SyncStream]:
        """As `Agent.stream`: `with agent.stream(key) as reply`, then `for chunk in reply`."""
        stream = self._run(lambda: self._agent.stream(key, **arguments).__aenter__())
        self._streams.add(stream)
        try:
            yield SyncStream(stream, self._running())
        finally:
            self._leave(stream)

    def _leave(self, stream: Stream) -> None:
        self._streams.discard(stream)
        with suppress(NotRunningError):  # closing the agent has ended it
            self._run(stream.__aexit__)

    def invalidate(self, key: str, **arguments: Any) -> None:
        """Delete a key from every cache that fills, as `Agent.invalidate` does."""
        self._run(self._agent.invalidate, key, **arguments)

    def add(self, resource: Resource) -> None:
        self._run(self._agent.add, resource)

    def remove(self, name: str) -> None:
        self._run(self._agent.remove, name)

    def explain(self, key: str, **arguments: Any) -> Explanation:
        return self._run(lambda: _awaited(partial(self._agent.explain, key, **arguments)))

    def estimates(self) -> tuple[Estimate, ...]:
        if self._thread is None or self._thread.ended.is_set():
            return self._agent.estimates()
        return self._run(_awaited, self._agent.estimates)

    def loads(self) -> tuple[Load, ...]:
        return self._run(_awaited, self._agent.loads)

    def _run(self, method: Callable[..., Coroutine[Any, Any, _T]], *args: Any, **kwargs: Any) -> _T:
        return self._running().call(partial(method, *args, **kwargs))

    def _running(self) -> LoopThread:
        if (thread := self._thread) is None:
            with self._lock:
                if self._closed:
                    raise NotRunningError(CLOSED)
                thread = self._thread or self._start_thread()
        thread.check_caller()
        thread.wait_for_start()
        return thread

    def _start_thread(self) -> LoopThread:
        # Set before it starts, since a lock made before gevent's patch keeps no greenlet out.
        self._thread = thread = LoopThread(self._agent)
        try:
            thread.start()
        except RuntimeError:  # the system has no thread to spare, but may have at the next call
            self._thread = None
            raise
        atexit.register(self._close)
        return thread

    def _close(self, hurry: bool = True) -> None:
        """In a `hurry`, the requests in flight are cancelled, and their records still written."""
        if self._thread and self._thread.process != os.getpid():
            return
        with self._lock:
            self._closed = True
        if self._thread:
            self._thread.check_caller()
            if hurry:
                self._thread.cancel_calls()
                for stream in self._streams.copy():
                    self._leave(stream)
            self._thread.stop()
            atexit.unregister(self._close)


class SyncStream:
    """A `Stream` that is read with a plain `for`."""

    def __init__(self, stream: Stream, thread: LoopThread) -> None:
        self._stream = stream
        self._thread = thread

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> bytes:
        self._thread.check_caller()
        try:
            return self._thread.call(self._stream.__anext__)
        except StopAsyncIteration:
            raise StopIteration from None


async def _awaited(function: Callable[[], _T]) -> _T:
    return function()
