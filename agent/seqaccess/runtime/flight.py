"""One attempt in flight, in a task of its own so that nothing it does can hold up the request."""

from __future__ import annotations

import asyncio
import inspect
import math
from collections.abc import Callable, Mapping

from seqaccess.model.errors import LoopError, OnwardTimeout, PluginError, Rejected, ResourceError
from seqaccess.model.forecast import Cue
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import Result
from seqaccess.model.stream import Body
from seqaccess.runtime.briefing import Move
from seqaccess.runtime.cuts import LateAttempt
from seqaccess.runtime.streaming.transfer import Transfer

Reply = Hit | Miss | BaseException
CHECK = 1 / 4  # of its timeout, after which an attempt is looked at, and again
_LATE_START = 0.005  # seconds
_IN_FULL = 0.9  # of its timeout; an adapter's own timer may be a little early


class Flight:
    task: asyncio.Task[None]
    reply: Reply | None = None
    transfer: Transfer | None = None  # once a body is arriving
    abandoned = is_retry = follows_cut = False
    late: LateAttempt | None = None
    awaited_late = False  # it would have been cut, if a late answer were not cheaper
    extended_until = -math.inf
    grace = 0.0  # from its timeout to when it is next due, which may be sooner
    alone = 0.0  # the timeout that it would have had with nothing started beside it
    cost: float | None = None  # once it has landed, if the adapter reported one

    def __init__(self, move: Move, cue: Cue, stamp: int, first: bool, now: float, timeout: float):
        self.move = move
        self.slot = slot = move.slot
        self.cue = cue
        self.stamp = stamp
        self.first = first
        self.started = self.began = self.ended = now
        self.timeout = timeout
        self._gap = now - slot.capacity.begun_at
        self.found = slot.capacity.begin(now)  # the attempts that were in flight there
        self.guessed = not (slot.history.answers or slot.history.silences)  # its timeout
        self.silences_before = slot.history.silences
        slot.in_flight += 1

    @property
    def due(self) -> float:
        return self.began + self.timeout + self.grace

    @property
    def may_be_followed(self) -> bool:
        """By another attempt on its resource, before it has ended."""
        return self.slot.in_flight > 1 or self._gap < self.timeout

    def check_early(self) -> None:
        """Make it due before its timeout, if there may be news by then."""
        timeout, overdue = self.timeout, self.move.overdue
        if overdue < timeout or self.found > 1 or timeout * CHECK > self.slot.history.high:
            self.grace = (overdue if overdue < timeout * CHECK else timeout * CHECK) - timeout

    def start(
        self,
        loop: asyncio.AbstractEventLoop,
        request: Request,
        deadline: float,
        clock: Callable[[], float],
        wake: Callable[[], object],
    ) -> None:
        slot, attempt = self.slot, self._fly(request, deadline, clock, wake)
        if not (slot.adapter.instant and slot.lifecycles[0].ready and not slot.resource.check):
            self.task = loop.create_task(attempt)
            return
        try:
            attempt.send(None)
            attempt.throw(PluginError("the adapter sets `instant`, but its access suspended"))
        except StopIteration:
            return
        attempt.close()

    async def _fly(
        self,
        request: Request,
        deadline: float,
        clock: Callable[[], float],
        wake: Callable[[], object],
    ) -> None:
        slot = self.slot
        # Time spent queued behind other tasks is ours, not the resource's.
        self.began = began = clock()
        # But a late start must not use up what was kept for the fallback.
        if (late := began - self.started) > _LATE_START and began < deadline:
            self.timeout = min(self.timeout, max(self.timeout - late, (deadline - began) / 2))
        reply: Reply
        try:
            if not slot.lifecycles[0].ready:
                await slot.lifecycles[0].ensure_started()
            pending = slot.access(
                request, self._told_timeout(deadline) if slot.keeps_timeout else self.timeout
            )
            if not (slot.is_async or inspect.isawaitable(pending)):
                raise PluginError(
                    "the adapter must be async: write it with `async def`, "
                    "or wrap it in seqaccess.blocking()"
                )
            reply = await pending
            if not isinstance(reply, (Hit, Miss)):
                raise PluginError(
                    f"the adapter returned {type(reply).__name__}, not Hit(value) or Miss()"
                )
            # Not isinstance, which is slow for an abstract class.
            if isinstance(reply, Hit) and Body in type(reply.value).__mro__:
                self.transfer = Transfer(slot, reply.value, clock)
                reply = await self.transfer.receive(reply, request)
            if (check := slot.resource.check) and isinstance(reply, Hit):
                if inspect.isawaitable(passed := check(request, reply)):
                    passed = await passed
                if not passed:
                    raise ResourceError("its hit did not pass the check", cost=reply.cost)
        except asyncio.CancelledError:
            reply = ResourceError("the attempt was cancelled from within its adapter")
        except Exception as error:
            reply = error
        if not self.abandoned:
            self.reply, self.ended = reply, clock()
            slot.capacity.leave()
            slot.release()
            wake()
        elif self.transfer:
            self.transfer.close()
        del self, reply, wake  # an error's traceback holds this frame, which would make a cycle

    def _told_timeout(self, deadline: float) -> float:
        """The most that it may be given, since the adapter would end it before a later cut. In a
        hang that would only tie up threads."""
        if self.slot.history.is_unusually_silent:
            return self.timeout
        most = min(self.slot.resource.attempt_timeout or math.inf, deadline - self.began)
        return max(most, self.timeout)

    @property
    def ended_itself(self) -> bool:
        """At its timeout, with whatever error its client has for that. A `ResourceError` may be
        the last word of another agent, which must be told how long it really has."""
        raised = isinstance(self.reply, Exception) and not isinstance(self.reply, ResourceError)
        return raised and self._ran_in_full and self.ended - self.began <= 1.5 * self.timeout

    @property
    def _ran_in_full(self) -> bool:
        return self.ended - self.began >= _IN_FULL * self.timeout

    def abandon(self, now: float) -> None:
        self.abandoned, self.ended = True, now
        self.slot.capacity.leave()
        self.slot.abandon(self.task)

    def failure(self, if_silent: Result) -> Result:
        """How it ended, if not with a hit."""
        reply = self.reply
        if isinstance(reply, Miss) or (isinstance(reply, LoopError) and not reply.out_of_hops):
            return "miss"
        if reply is None:
            return if_silent
        if isinstance(reply, Rejected):
            return "rejected"
        in_full = isinstance(reply, OnwardTimeout) or self._ran_in_full
        # If so, the adapter kept to the timeout by itself.
        return "timeout" if isinstance(reply, TimeoutError) and in_full else "error"

    def bill(self, hinted: Mapping[str, float], size: int | None) -> float:
        """What it cost. Unless that is only the stated cost, it is kept to be learned from."""
        resource, reply = self.slot.resource, self.reply
        reported = onward = None
        if isinstance(reply, (Hit, Miss)):
            reported, onward = reply.cost, reply.onward_cost
        elif reply is not None:
            onward = getattr(reply, "onward_cost", None)
            reported = reply.cost if isinstance(reply, ResourceError) else None
        cost = hinted.get(resource.name, resource.cost) if reported is None else reported
        for_bytes = size and size * resource.cost_per_byte
        if for_bytes or onward is not None or reported is not None:
            cost = self.cost = cost + (onward or 0.0) + (for_bytes or 0.0)
        return cost

    @property
    def had_no_effect(self) -> bool:
        if isinstance(self.reply, ResourceError):
            return self.reply.no_effect
        return isinstance(self.reply, Miss | ConnectionRefusedError)

    @property
    def rejection(self) -> Rejected | None:
        """The fault that the resource found with the request, if it may have been one."""
        return self.reply.rejection if isinstance(self.reply, ResourceError) else None
