"""An event loop in a greenlet, as when gevent has patched `threading`.

All greenlets share one real thread, and asyncio keeps the running loop for each real thread. So
the loop would show in the application's greenlets, where Django then refuses every query, and no
second loop could start. A real thread is no way out: blocking functions use the application's
sockets, which gevent ties to one thread. Instead, asyncio's state is exchanged at every switch
into or out of the loop's greenlet.
"""

from __future__ import annotations

import asyncio
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

# From Python 3.14 on, the running task is kept for each real thread too.
_swap_task: Any = sys.version_info >= (3, 14) and asyncio.tasks._swap_current_task  # type: ignore[attr-defined,unused-ignore]


class _State(NamedTuple):
    loop: asyncio.AbstractEventLoop | None = None
    task: asyncio.Task[Any] | None = None
    generator_hooks: tuple[Any, ...] = (None, None)


def _exchange(new: _State) -> _State:
    loop = asyncio._get_running_loop()
    task = _swap_task(loop, None) if loop and _swap_task else None
    old = _State(loop, task, sys.get_asyncgen_hooks())
    asyncio._set_running_loop(new.loop)
    sys.set_asyncgen_hooks(*new.generator_hooks)
    if new.task:
        _swap_task(new.loop, new.task)
    return old


class _Switches:
    """A real thread's trace function, which greenlet calls at each switch."""

    def __init__(self, earlier: Any) -> None:
        self.earlier = earlier
        self.states: dict[object, _State] = {}  # of each loop's greenlet, while it is not running
        self.outside = _State()  # of all other greenlets, while a loop's is running

    def __call__(self, event: str, greenlets: tuple[object, object]) -> None:
        origin, target = greenlets
        if origin in self.states:
            self.states[origin] = _exchange(self.outside)
        if target in self.states:
            self.outside = _exchange(self.states[target])
        if self.earlier:
            self.earlier(event, greenlets)


@contextmanager
def own_asyncio_state() -> Iterator[None]:
    """For the thread that is to run a loop. It does nothing if that is a real one."""
    greenlet: Any = sys.modules.get("greenlet")
    if not greenlet or (current := greenlet.getcurrent()).parent is None:
        yield
        return
    if not isinstance(switches := greenlet.gettrace(), _Switches):
        greenlet.settrace(switches := _Switches(switches))
    switches.states[current] = _State()
    switches.outside = _exchange(_State())
    try:
        yield
    finally:
        _exchange(switches.outside)
        del switches.states[current]
        if not switches.states and greenlet.gettrace() is switches:
            greenlet.settrace(switches.earlier)
