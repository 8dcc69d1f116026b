"""A pool of daemon threads. The standard pool joins its threads at exit, so one that hangs would
keep the process from ending, and it refuses the work that closing an agent at exit needs."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

_T = TypeVar("_T")
_IDLE_SECONDS = 30.0  # then a thread ends, so a pool that nobody shuts down leaves nothing behind


class DaemonThreads(ThreadPoolExecutor):  # a loop's default executor must be of this class
    def __init__(self, most: int, name: str) -> None:
        self._most = most
        self._name = name
        self._reset()

    def _reset(self) -> None:
        self._process = os.getpid()
        self._changed = threading.Condition()
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._alive = self._busy = 0
        self._resting = False

    def submit(self, fn: Callable[..., _T], /, *args: Any, **kwargs: Any) -> Future[_T]:
        if self._process != os.getpid():  # threads don't survive a fork
            self._reset()
        job: Future[_T] = Future()
        with self._changed:
            self._resting = False
            if self._alive < min(self._most, self._busy + len(self._jobs) + 1):
                threading.Thread(target=self._work, name=self._name, daemon=True).start()
                self._alive += 1
            self._jobs.append((job, partial(fn, *args, **kwargs)))
            self._changed.notify()
        job.add_done_callback(self._withdraw)
        return job

    def _withdraw(self, job: Future[Any]) -> None:
        """Or cancelled jobs would pile up behind threads that hang."""
        if job.cancelled():
            with self._changed:
                self._jobs = deque(entry for entry in self._jobs if entry[0] is not job)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Threads end as soon as they are idle. None is waited for, and more work may come."""
        with self._changed:
            self._resting = True
            self._changed.notify_all()

    def _work(self) -> None:
        while self._do_next():
            pass

    def _do_next(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or self._resting, _IDLE_SECONDS)
            if not self._jobs:
                self._alive -= 1
                return False
            job, call = self._jobs.popleft()
            if not job.set_running_or_notify_cancel():
                return True
            self._busy += 1
        try:
            settle = partial(job.set_result, call())
        except BaseException as error:
            settle = partial(job.set_exception, error)
        with self._changed:  # first, so that the caller's next job finds this thread free
            self._busy -= 1
        settle()
        return True
