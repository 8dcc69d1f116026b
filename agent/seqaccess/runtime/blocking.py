"""Plain functions as adapters, each with threads of its own so that one can't starve another.

A function may itself read through the agent, as an order does that needs its customer. If that
read had to wait for a thread, all threads could end up waiting for each other. So it takes the
place of the call that waits for it, on a thread from a pool for its depth.
"""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
import inspect
from collections.abc import Callable
from concurrent.futures import Future
from types import MethodType
from typing import Any
from weakref import WeakKeyDictionary

from seqaccess.model import checks
from seqaccess.model.errors import InputError, ResourceError
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Request
from seqaccess.runtime.threads import DaemonThreads

_left_running: WeakKeyDictionary[asyncio.Task[Any], Future[None]] = WeakKeyDictionary()
# The adapters whose calls are waiting for what runs in this context, the outermost first.
enclosing: contextvars.ContextVar[tuple[Adapter, ...]] = contextvars.ContextVar(
    "enclosing", default=()
)


def blocking(function: Callable[..., Any], *, threads: int = 16) -> Blocking:
    """An adapter from a plain `(request, timeout)` function, which at most `threads` run at once.

    It also decorates an Adapter's `access`, `store` or `delete`.
    """
    if inspect.iscoroutinefunction(function) or isinstance(function, Adapter):
        raise InputError("blocking() takes a plain function; this one is an adapter as it is")
    if not callable(function):
        raise InputError(f"blocking() takes a function, not {type(function).__name__}")
    return Blocking(function, checks.count("threads", threads))


class Blocking(Adapter):
    def __init__(
        self, function: Callable[..., Any], threads: int, owner: Adapter | None = None
    ) -> None:
        """`owner` is the adapter that it is a method of."""
        self._owner = owner
        self.blocking_function = function
        self.__name__ = getattr(function, "__name__", type(function).__name__)
        self.capacity = self._most = threads
        self._pools: dict[int, DaemonThreads] = {}  # by depth
        self._attribute: str | None = None  # where each instance keeps its own, if it is a method

    @property
    def _adapter(self) -> Adapter:
        return self if self._owner is None else self._owner

    def __set_name__(self, owner: type, name: str) -> None:
        if issubclass(owner, Adapter) and name in ("access", "store", "delete"):
            self._attribute = f"_blocking_{owner.__qualname__}_{name}"
            if name == "access" and owner.capacity is None:
                owner.capacity = self._most

    def __get__(self, instance: Adapter | None, owner: type | None = None) -> Blocking:
        """As a method, it has separate threads for each instance."""
        if instance is None or self._attribute is None:
            return self
        if self._attribute not in vars(instance):
            bound = MethodType(self.blocking_function, instance)
            vars(instance)[self._attribute] = Blocking(bound, self._most, instance)
        own: Blocking = vars(instance)[self._attribute]
        return own

    async def access(self, request: Request, timeout: float) -> Any:
        return await self(request, timeout)

    async def __call__(self, *arguments: Any) -> Any:
        call: Future[None] = Future()
        depth = sum(adapter is self._adapter for adapter in enclosing.get())
        if depth not in self._pools:
            self._pools[depth] = DaemonThreads(self._most, f"seqaccess {self.__name__}")
        try:
            return await asyncio.get_running_loop().run_in_executor(
                self._pools[depth], contextvars.copy_context().run, self._call, call, arguments
            )
        except asyncio.CancelledError:
            if not call.cancel() and (task := asyncio.current_task()):
                _left_running[task] = call
            raise

    def _call(self, call: Future[None], arguments: tuple[Any, ...]) -> Any:
        if not call.set_running_or_notify_cancel():
            return None
        enclosing.set((*enclosing.get(), self._adapter))
        try:
            return self.blocking_function(*arguments)
        except (StopIteration, SystemExit, KeyboardInterrupt) as error:
            # A future can't carry the first, and the others would stop the event loop.
            raise ResourceError(f"{self.__name__}() raised {type(error).__name__}") from error
        finally:
            call.set_result(None)

    async def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown()


def after_its_thread(task: asyncio.Task[Any], callback: Callable[[], None]) -> None:
    """Call back once the thread that a cancelled task left running has ended, if it left one."""
    loop = task.get_loop()

    def tell_the_loop(_: object) -> None:
        with contextlib.suppress(RuntimeError):  # it has closed
            loop.call_soon_threadsafe(callback)

    if call := _left_running.pop(task, None):
        call.add_done_callback(tell_the_loop)
    else:
        callback()
