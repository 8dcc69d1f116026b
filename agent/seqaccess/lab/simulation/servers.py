"""A resource while one contestant plays: its workers, its queue, its rate limit and its pauses.

The track's delay is the time that a request holds a worker. A silent request was lost on the way,
and holds none.
"""

from __future__ import annotations

import bisect
import itertools
import math
import statistics
from collections import deque
from collections.abc import Callable

from seqaccess.lab.baselines.client import Clock, Pending
from seqaccess.lab.simulation.scenario import Failure, ResourceModel
from seqaccess.lab.simulation.world import Track
from seqaccess.model.outcome import Result

_REFUSAL_SECONDS = 0.001  # saying no takes no work

# It is given the result, and the pause that the resource asks for.
Answer = Callable[[Result, float | None], None]


def capacity(track: Track, model: ResourceModel) -> float:
    """The requests that it can answer in a second."""
    most = model.rate_limit.per_second if model.rate_limit else math.inf
    delays = [delay for delay in track.delays if delay < math.inf]
    if model.workers and any(delays):
        return min(most, model.workers / statistics.fmean(delays))
    return most


class Job:
    """One attempt. Cancelling it is the caller leaving."""

    __slots__ = ("answer", "delay", "result", "server", "work")

    def __init__(self, server: Server, answer: Answer, result: Result, delay: float) -> None:
        self.server, self.result, self.delay = server, result, delay
        self.answer: Answer | None = answer
        self.work: Pending | None = None  # while a worker has it

    def cancel(self) -> None:
        if self.answer:
            self.answer = None
            self.server.abandon(self)

    def reply(self, retry_after: float | None = None) -> None:
        if answer := self.answer:
            self.answer = None
            answer(self.result, retry_after)


class Server:
    def __init__(self, track: Track, model: ResourceModel, clock: Clock) -> None:
        self._track, self._model, self._clock = track, model, clock
        self._began = clock.time()
        self._asked = bytearray(len(track.results))
        self._free = model.workers
        self._queue: deque[Job] = deque()
        limit = model.rate_limit
        self._tokens = self._burst = (limit.burst or max(limit.per_second, 1)) if limit else 0
        self._refilled = self._began
        # For each kind of failure, the starts of its spells and the latest end up to each.
        self._spells: dict[Failure, tuple[list[float], list[float]]] = {}
        for failure in {spell.failure for spell in track.spells}:
            starts, ends, _ = zip(*(s for s in track.spells if s.failure == failure), strict=True)
            self._spells[failure] = list(starts), list(itertools.accumulate(ends, max))

    def submit(self, request: int, answer: Answer) -> Job:
        now, model = self._clock.time(), self._model
        job = Job(self, answer, *self._draw(request, now))
        if self._spells and (pause := self._left_of("pause", now)):
            self._refuse(job, now, pause)
        elif job.result == "timeout":
            pass
        elif model.rate_limit and not self._take_token(model.rate_limit.per_second, now):
            self._refuse(job, now, model.rate_limit.pause)
        elif self._free is None:
            self._clock.call_at(now + job.delay, job.reply)
        elif self._free:
            self._free -= 1
            self._start(job)
        elif model.queue is None or len(self._queue) < model.queue:
            self._queue.append(job)
        else:
            self._refuse(job, now, None)
        return job

    def _draw(self, request: int, now: float) -> tuple[Result, float]:
        track = self._track
        if not track.retries:
            return track.results[request], track.delays[request]
        earlier = self._asked[request]
        self._asked[request] = min(earlier + 1, len(track.retries))
        if not earlier:
            return track.results[request], track.delays[request]
        results, delays = track.retries[earlier - 1]
        if results[request] == "timeout" or self._left_of("silence", now):
            return "timeout", math.inf
        return "error" if self._left_of("error", now) else results[request], delays[request]

    def _left_of(self, failure: Failure, now: float) -> float:
        starts, ends = self._spells.get(failure, ((), ()))
        begun = bisect.bisect_right(starts, now - self._began)
        return max(ends[begun - 1] - (now - self._began), 0.0) if begun else 0.0

    def _take_token(self, per_second: float, now: float) -> bool:
        self._tokens = min(self._burst, self._tokens + (now - self._refilled) * per_second)
        self._refilled = now
        allowed = self._tokens >= 1 - 1e-9
        self._tokens -= allowed
        return allowed

    def _refuse(self, job: Job, now: float, pause: float | None) -> None:
        job.result = "error"
        self._clock.call_at(now + min(job.delay, _REFUSAL_SECONDS), job.reply, pause)

    def _start(self, job: Job) -> None:
        job.work = self._clock.call_at(self._clock.time() + job.delay, self._finish, job)

    def _finish(self, job: Job) -> None:
        job.work = None
        if self._queue:
            self._start(self._queue.popleft())
        else:
            self._free = (self._free or 0) + 1
        job.reply()

    def abandon(self, job: Job) -> None:
        if self._model.abandoned == "finish":
            return
        if job.work:
            job.work.cancel()
            self._finish(job)
        elif job in self._queue:
            self._queue.remove(job)
