"""An event loop whose clock jumps to the next timer instead of waiting for it."""

from __future__ import annotations

import asyncio
import math
import selectors
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")
_REAL_WAIT_SECONDS = 10.0


class _JumpingSelector(selectors.DefaultSelector):
    now = 0.0
    threads = 0  # executor jobs under way; the clock stands still for them

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout == 0:
            return []
        if timeout is None or self.threads:
            if events := super().select(_REAL_WAIT_SECONDS):
                return events
            raise RuntimeError("deadlock on the virtual clock: every task waits, and none on time")
        # A timeout too small to change a large `now` must still move the clock.
        self.now = max(self.now + timeout, math.nextafter(self.now, math.inf))
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """Time starts at 0 and passes only while every task sleeps. Not for real sockets."""

    def __init__(self) -> None:
        self.epoch = time.time()  # the date at time 0, for what is stored
        self._jumper = _JumpingSelector()
        super().__init__(self._jumper)
        # asyncio runs timers due strictly before now + resolution, so that sum must exceed now.
        self._clock_resolution = 1e-8

    def time(self) -> float:
        return self._jumper.now

    def run_in_executor(self, executor: Any, func: Any, *args: Any) -> Any:  # type: ignore[override]
        job = super().run_in_executor(executor, func, *args)
        self._jumper.threads += 1
        job.add_done_callback(self._job_done)
        return job

    async def shutdown_default_executor(self, timeout: float | None = None) -> None:
        """Without the timeout that Python 3.12 and later pass, to which the clock would jump."""
        await super().shutdown_default_executor()

    def _job_done(self, _: object) -> None:
        self._jumper.threads -= 1


def run_virtual(main: Coroutine[Any, Any, _T]) -> _T:
    """Like `asyncio.run`, on a virtual clock: an hour of sleeping takes no time."""
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main)
