"""One attempt in flight, in a task of its own so that nothing it does can hold up the request."""

from __future__ import annotations

import asyncio
import inspect
from collections.abc import Callable

from seqaccess.model.errors import LoopError, OnwardTimeout, PluginError, Rejected, ResourceError
from seqaccess.model.forecast import Cue
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import Result
from seqaccess.model.stream import Body
from seqaccess.runtime.briefing import Move
from seqaccess.runtime.streaming.transfer import Transfer

Reply = Hit | Miss | BaseException
_LATE_START = 0.005  # seconds


class Flight:
    task: asyncio.Task[None]
    reply: Reply | None = None
    transfer: Transfer | None = None  # once a body is arriving
    abandoned = False
    waited_out = False  # it would have been cut, if cuts had been serving requests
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
        self.found = slot.capacity.begin(now)  # the attempts that were in flight there
        self.guessed = not (slot.history.answers or slot.history.silences)  # its timeout
        slot.in_flight += 1

    @property
    def due(self) -> float:
        return self.began + self.timeout + self.grace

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
            pending = slot.access(request, self.timeout)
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
            slot.release()
            wake()
        elif self.transfer:
            self.transfer.close()
        del self, reply, wake  # an error's traceback holds this frame, which would make a cycle

    def abandon(self, now: float) -> None:
        self.abandoned, self.ended = True, now
        self.slot.abandon(self.task)

    def result(self, if_silent: Result) -> tuple[Result, float | None]:
        """How it ended, and the cost if the adapter reported one."""
        reply = self.reply
        if isinstance(reply, Hit):
            return "hit", reply.cost
        if isinstance(reply, Miss):
            return "miss", reply.cost
        if reply is None:
            return if_silent, None
        if isinstance(reply, Rejected):
            return "rejected", None
        cost = reply.cost if isinstance(reply, ResourceError) else None
        if isinstance(reply, LoopError) and not reply.out_of_hops:
            return "miss", cost
        in_full = isinstance(reply, OnwardTimeout) or self.ended - self.began >= 0.9 * self.timeout
        if isinstance(reply, TimeoutError) and in_full:
            return "timeout", cost  # the adapter kept to the timeout by itself
        return "error", cost

    @property
    def had_no_effect(self) -> bool:
        if isinstance(self.reply, ResourceError):
            return self.reply.no_effect
        return isinstance(self.reply, Miss | ConnectionRefusedError)

    @property
    def rejection(self) -> Rejected | None:
        """The fault that the resource found with the request, if it may have been one."""
        return self.reply.rejection if isinstance(self.reply, ResourceError) else None
