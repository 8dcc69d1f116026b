"""An agent's event loop in a thread of its own, and the calls that other threads hand it."""

from __future__ import annotations

import asyncio
import os
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from seqaccess.model.errors import NotRunningError
from seqaccess.runtime.agent import Agent
from seqaccess.runtime.lifecycle import end_tasks
from seqaccess.runtime.sync.greenlets import own_asyncio_state
from seqaccess.runtime.threads import DaemonThreads

_T = TypeVar("_T")
_HELPER_THREADS = 32  # for name look-ups and files; asyncio's own pool has as many at most
CLOSED = "the agent is closed"
_FORKED = (
    "this SyncAgent was started before the process forked, and its thread and connections belong "
    "to the parent. Make it before the fork if you like, but don't start or use it there: it "
    "starts by itself at its first use in each worker. Or run gunicorn without --preload"
)


class LoopThread:
    """Runs an agent from `start` until `stop`."""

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

    def start(self) -> None:
        try:
            self._thread.start()
        except RuntimeError as error:
            self._started.set_exception(error)  # for other callers, who may be waiting already
            self._loop.close()
            raise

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
            raise NotRunningError(CLOSED)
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

    def cancel_calls(self) -> None:
        self._soon(lambda: [call.cancel() for call in self._calls])

    def stop(self) -> None:
        self._soon(self._stopping.set)
        self.ended.wait()

    @own_asyncio_state()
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
