"""The agent for code that has no event loop: it runs in a thread of its own."""

from __future__ import annotations

import asyncio
import atexit
import contextlib
import os
import threading
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import CancelledError, Future
from typing import Any, Self, TypeVar

from seqaccess.model.errors import NotRunningError
from seqaccess.model.explanation import Estimate, Explanation, Load
from seqaccess.model.outcome import Outcome
from seqaccess.model.resource import Resource
from seqaccess.runtime.agent import Agent
from seqaccess.runtime.lifecycle import end_tasks
from seqaccess.runtime.threads import DaemonThreads

_T = TypeVar("_T")
_HELPER_THREADS = 32  # for name look-ups and files; asyncio's own pool has as many at most
_FORKED = (
    "this SyncAgent was started before the process forked, and its thread and connections belong "
    "to the parent. Make it before the fork if you like, but don't start or use it there: it "
    "starts by itself at its first use in each worker. Or run gunicorn without --preload"
)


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
        self._lock = threading.RLock()  # re-entrant, since a signal handler may call close()
        self._thread: _LoopThread | None = None
        self._closed = False
        self._calls: set[Future[Any]] = set()

    @property
    def resources(self) -> tuple[Resource, ...]:
        return self._agent.resources

    @property
    def timeout(self) -> float:
        return self._agent.timeout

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

    def invalidate(self, key: str, **arguments: Any) -> None:
        """Delete a key from every cache that fills, as `Agent.invalidate` does."""
        self._run(self._agent.invalidate, key, **arguments)

    def add(self, resource: Resource) -> None:
        self._run(self._agent.add, resource)

    def remove(self, name: str) -> None:
        self._run(self._agent.remove, name)

    def explain(self, key: str, **arguments: Any) -> Explanation:
        return self._run(lambda: _awaited(lambda: self._agent.explain(key, **arguments)))

    def estimates(self) -> tuple[Estimate, ...]:
        if self._thread is None or self._thread.ended.is_set():
            return self._agent.estimates()
        return self._run(_awaited, self._agent.estimates)

    def loads(self) -> tuple[Load, ...]:
        return self._run(_awaited, self._agent.loads)

    def _run(self, method: Callable[..., Coroutine[Any, Any, _T]], *args: Any, **kwargs: Any) -> _T:
        loop = self._running().loop
        with self._lock:  # or a call could reach the loop after its last turn, and wait for ever
            self._check_open()
            call = asyncio.run_coroutine_threadsafe(method(*args, **kwargs), loop)
            self._calls.add(call)
        try:
            return call.result()
        except CancelledError:
            raise NotRunningError("the agent was closed during the call") from None
        except BaseException:
            call.cancel()  # after Ctrl-C, nobody waits for it
            raise
        finally:
            self._calls.discard(call)

    def _check_open(self) -> None:
        if self._closed:
            raise NotRunningError("the agent is closed")

    def _running(self) -> _LoopThread:
        if self._thread is None:
            with self._lock:
                self._check_open()
                if self._thread is None:
                    self._thread = _LoopThread(self._agent, self._drop_calls)
                    self._thread.start()
                    atexit.register(self._close)
        thread = self._thread
        if thread.process != os.getpid():
            raise NotRunningError(_FORKED)
        thread.check_caller()
        if not thread.serving:
            thread.started.result()
        return thread

    def _close(self, hurry: bool = True) -> None:
        """In a `hurry`, the requests in flight are cancelled, and their records still written."""
        if self._thread and self._thread.process != os.getpid():
            return
        if self._thread:
            self._thread.check_caller()
        with self._lock:
            self._closed = True
        if thread := self._thread:
            if hurry:
                self._drop_calls()
            thread.stopping.cancel()
            thread.ended.wait()
            atexit.unregister(self._close)

    def _drop_calls(self) -> None:
        with self._lock:
            self._closed = True
        for call in self._calls.copy():
            with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
                call.cancel()


async def _awaited(function: Callable[[], _T]) -> _T:
    return function()


class _LoopThread(threading.Thread):
    """Runs an agent from its start until `stopping` is cancelled."""

    def __init__(self, agent: Agent, at_end: Callable[[], None]) -> None:
        super().__init__(name="seqaccess", daemon=True)
        self.process = os.getpid()
        self.loop = asyncio.new_event_loop()
        self.serving = False
        self.started: Future[None] = Future()
        self.stopping: Future[None] = Future()
        self.ended = threading.Event()  # Thread.join() can return early after a Ctrl-C
        self._agent = agent
        self._at_end = at_end

    def check_caller(self) -> None:
        if threading.get_ident() == self.ident and not self.ended.is_set():
            raise RuntimeError("a SyncAgent can't be called by its own async adapters or observers")

    def run(self) -> None:
        helpers = DaemonThreads(_HELPER_THREADS, "seqaccess helper")
        self.loop.set_default_executor(helpers)
        try:
            self.loop.run_until_complete(self._serve())
        except BaseException as error:
            if self.started.done():
                raise
            self.started.set_exception(error)
        finally:
            try:
                self._at_end()
                self.loop.run_until_complete(end_tasks(asyncio.all_tasks(self.loop)))
                self.loop.run_until_complete(self.loop.shutdown_asyncgens())
                self.loop.close()
            finally:
                self.ended.set()

    async def _serve(self) -> None:
        async with self._agent:
            self.serving = True
            self.started.set_result(None)
            await asyncio.wait([asyncio.wrap_future(self.stopping)])
