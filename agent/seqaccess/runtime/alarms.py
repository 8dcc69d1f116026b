"""Waking requests on time with one timer for them all.

Nearly every wait ends early, with an answer. A timer of the loop's for each would be made and
cancelled for nothing, and is a tenth of a request's time.
"""

from __future__ import annotations

import asyncio
import heapq
import itertools
import math
from collections.abc import Callable

from seqaccess.policy.obstacles import EARLY

_LEAST_SWEPT = 256


class Alarms:
    def __init__(self, loop: asyncio.AbstractEventLoop, clock: Callable[[], float]) -> None:
        self._loop = loop
        self._clock = clock
        self._heap: list[tuple[float, int, asyncio.Future[None]]] = []
        self._numbers = itertools.count()
        self._sweep_at = _LEAST_SWEPT
        self._timer: asyncio.TimerHandle | None = None
        self._rings_at = math.inf

    def wait_until(self, when: float) -> asyncio.Future[None]:
        """A future that is done by then. It may be given its result sooner, or be cancelled."""
        heap, waiter = self._heap, self._loop.create_future()
        if heap and heap[0][2].done():
            heapq.heapreplace(heap, (when, next(self._numbers), waiter))
        else:
            heapq.heappush(heap, (when, next(self._numbers), waiter))
            if len(heap) > self._sweep_at:
                heap[:] = [entry for entry in heap if not entry[2].done()]
                heapq.heapify(heap)
                self._sweep_at = 2 * len(heap) + _LEAST_SWEPT
        if when < self._rings_at:
            self._set(when)
        return waiter

    def _set(self, when: float) -> None:
        self.stop()
        self._rings_at = when
        self._timer = self._loop.call_later(when - self._clock(), self._ring)

    def _ring(self) -> None:
        self._timer, self._rings_at = None, math.inf
        heap, now = self._heap, self._clock() + EARLY
        while heap and (heap[0][0] <= now or heap[0][2].done()):
            if not (waiter := heapq.heappop(heap)[2]).done():
                waiter.set_result(None)
        if heap:
            self._set(heap[0][0])

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
