"""Watching code under test: what it opens, and how long it holds the event loop."""

from __future__ import annotations

import asyncio
import functools
import socket
import sys
import time
import types
from collections.abc import Awaitable, Generator, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Opened:
    tasks: list[asyncio.Future[Any]] = field(default_factory=list)
    sockets: list[socket.socket] = field(default_factory=list)

    def remaining(self) -> list[object]:
        return [
            *(task for task in self.tasks if not task.done()),
            *(opened for opened in self.sockets if opened.fileno() != -1),
        ]


# Tasks and callbacks inherit this, so a server that runs in the same loop is not blamed.
_opened: ContextVar[Opened | None] = ContextVar("opened", default=None)


@contextmanager
def watch_opened() -> Iterator[Opened]:
    """Collects the tasks and sockets made in this block, and by whatever it starts."""
    _audit_sockets()
    opened = Opened()
    loop = asyncio.get_running_loop()
    previous = loop.get_task_factory()

    def make_task(loop: asyncio.AbstractEventLoop, work: Any, **options: Any) -> Any:
        task = (
            previous(loop, work, **options)
            if previous
            else asyncio.Task(work, loop=loop, **options)
        )
        if _opened.get() is opened:
            opened.tasks.append(task)
        return task

    loop.set_task_factory(make_task)
    token = _opened.set(opened)
    try:
        yield opened
    finally:
        _opened.reset(token)
        if loop.get_task_factory() is make_task:  # another watch may have begun since
            loop.set_task_factory(previous)


@functools.cache  # an audit hook can't be removed, so add it once
def _audit_sockets() -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "socket.__new__" and (opened := _opened.get()):
            opened.sockets.append(arguments[0])

    sys.addaudithook(note)


@types.coroutine
def timing_steps(work: Awaitable[_T], steps: list[float]) -> Generator[Any, Any, _T]:
    """Awaits `work`, and adds to `steps` the real seconds that it ran between suspensions."""
    runner = work.__await__()
    resume: Any = runner.send
    value = None
    while True:
        began = time.perf_counter()
        try:
            awaited = resume(value)
        except StopIteration as end:
            result: _T = end.value
            return result
        finally:
            steps.append(time.perf_counter() - began)
        try:
            resume, value = runner.send, (yield awaited)
        except BaseException as error:
            resume, value = runner.throw, error
