"""The agent for code that has no event loop: it runs in a thread of its own."""

from __future__ import annotations

import asyncio
import atexit
import os
import threading
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import Future
from functools import partial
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
_CLOSED = "the agent is closed"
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
        self._lock = threading.RLock()
        self._thread: _LoopThread | None = None
        self._closed = False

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
        return self._run(lambda: _awaited(partial(self._agent.explain, key, **arguments)))

    def estimates(self) -> tuple[Estimate, ...]:
        if self._thread is None or self._thread.ended.is_set():
            return self._agent.estimates()
        return self._run(_awaited, self._agent.estimates)

    def loads(self) -> tuple[Load, ...]:
        return self._run(_awaited, self._agent.loads)

    def _run(self, method: Callable[..., Coroutine[Any, Any, _T]], *args: Any, **kwargs: Any) -> _T:
        return self._running().call(partial(method, *args, **kwargs))

    def _running(self) -> _LoopThread:
        if self._thread is None:
            with self._lock:
                if self._closed:
                    raise NotRunningError(_CLOSED)
                if self._thread is None:
                    self._thread = _LoopThread(self._agent)
                    atexit.register(self._close)
        self._thread.check_caller()
        self._thread.wait_for_start()
        return self._thread

    def _close(self, hurry: bool = True) -> None:
        if self._thread and self._thread.process != os.getpid():
            return
        with self._lock:
            self._closed = True
        if self._thread:
            self._thread.check_caller()
            self._thread.stop(hurry)
            atexit.unregister(self._close)


async def _awaited(function: Callable[[], _T]) -> _T:
    return function()


class _LoopThread:
    """Runs an agent from its start until `stop`, and the calls that other threads hand it."""

    def __init__(self, agent: Agent) -> None:
        self.process = os.getpid()
        self.ended = threading.Event()  # Thread.join() can return early after a Ctrl-C
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(DaemonThreads(_HELPER_THREADS, "seqaccess helper"))
        self._started: Future[None] = Future()
        self._serving = False
        self._stopping = asyncio.Event()
        self._calls: set[asyncio.Task[Any]] = set()
        # Or a call could reach the loop after its last turn, and wait for ever.
        self._lock = threading.RLock()  # re-entrant, since a signal handler may call close()
        self._open = True
        self._thread = threading.Thread(
            target=self._run, args=[agent], name="seqaccess", daemon=True
        )
        self._thread.start()

    def check_caller(self) -> None:
        if self.process != os.getpid():
            raise NotRunningError(_FORKED)
        if threading.current_thread() is self._thread:
            raise RuntimeError("a SyncAgent can't be called by its own async adapters or observers")

    def wait_for_start(self) -> None:
        if not self._serving:
            self._started.result()

    def call(self, work: Callable[[], Coroutine[Any, Any, _T]]) -> _T:
        """As run_coroutine_threadsafe would, with a bare lock in place of its two futures."""
        tasks: list[asyncio.Task[_T]] = []
        done = threading.Lock()
        done.acquire()

        async def run() -> _T:
            return await work()

        def begin() -> None:
            tasks.append(task := self._loop.create_task(run()))
            self._calls.add(task)
            task.add_done_callback(end)

        def end(task: asyncio.Task[_T]) -> None:
            self._calls.discard(task)
            done.release()

        if not self._soon(begin):
            raise NotRunningError(_CLOSED)
        try:
            done.acquire()
        except BaseException:  # after Ctrl-C, nobody waits for it
            self._soon(lambda: tasks[0].cancel())
            raise
        if tasks[0].cancelled():
            raise NotRunningError("the agent was closed during the call")
        return tasks.pop().result()

    def _soon(self, callback: Callable[[], object]) -> bool:
        with self._lock:
            if self._open:
                self._loop.call_soon_threadsafe(callback)
            return self._open

    def stop(self, hurry: bool) -> None:
        """In a `hurry`, the requests in flight are cancelled, and their records still written."""
        if hurry:
            self._soon(lambda: [call.cancel() for call in self._calls])
        self._soon(self._stopping.set)
        self.ended.wait()

    def _run(self, agent: Agent) -> None:
        try:
            self._loop.run_until_complete(self._serve(agent))
        except BaseException as error:
            if self._serving:
                raise
            self._started.set_exception(error)
        finally:
            with self._lock:
                self._open = False
            try:
                self._loop.run_until_complete(self._clear_up())
                self._loop.close()
            finally:
                self.ended.set()

    async def _serve(self, agent: Agent) -> None:
        async with agent:
            self._serving = True
            self._started.set_result(None)
            await self._stopping.wait()

    async def _clear_up(self) -> None:
        await end_tasks(asyncio.all_tasks() - {asyncio.current_task()})
        await self._loop.shutdown_asyncgens()
