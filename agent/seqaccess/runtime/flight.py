"""One attempt in flight, in a task of its own so that nothing it does can hold up the request."""

from __future__ import annotations

import asyncio
import inspect
from collections.abc import Callable

from seqaccess.model.errors import PluginError, Rejected, ResourceError
from seqaccess.model.forecast import Cue
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import Result
from seqaccess.runtime.briefing import Move

Reply = Hit | Miss | BaseException


class Flight:
    __slots__ = (
        "abandoned",
        "began",
        "cue",
        "ended",
        "first",
        "grace",
        "move",
        "reply",
        "stamp",
        "task",
        "timeout",
    )

    task: asyncio.Task[None]

    def __init__(self, move: Move, cue: Cue, stamp: int, first: bool, now: float, timeout: float):
        self.move = move
        self.cue = cue
        self.stamp = stamp
        self.first = first
        self.began = self.ended = now
        self.timeout = timeout
        self.grace = 0.0  # time given back because the loop was too busy to look
        self.reply: Reply | None = None
        self.abandoned = False

    @property
    def due(self) -> float:
        return self.began + self.timeout + self.grace

    async def fly(
        self, request: Request, clock: Callable[[], float], wake: Callable[[], object]
    ) -> None:
        slot = self.move.slot
        # Time spent queued behind other tasks is ours, not the resource's.
        self.began = clock()
        reply: Reply
        try:
            if not slot.lifecycles[0].ready:
                await slot.lifecycles[0].ensure_started()
            pending = slot.access(request, self.timeout)
            if not (slot.is_async or inspect.isawaitable(pending)):
                raise PluginError("the adapter must be async: write it with `async def`")
            reply = await pending
            if not isinstance(reply, (Hit, Miss)):
                raise PluginError(
                    f"the adapter returned {type(reply).__name__}, not Hit(value) or Miss()"
                )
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
        del self, reply, wake  # an error's traceback holds this frame, which would make a cycle

    def abandon(self, now: float) -> None:
        self.abandoned, self.ended = True, now
        self.move.slot.abandon(self.task)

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
        if isinstance(reply, TimeoutError) and self.ended - self.began >= 0.9 * self.timeout:
            return "timeout", None  # the adapter kept to the timeout by itself
        return "error", reply.cost if isinstance(reply, ResourceError) else None

    @property
    def had_no_effect(self) -> bool:
        if isinstance(self.reply, ResourceError):
            return self.reply.no_effect
        return isinstance(self.reply, Miss | ConnectionRefusedError)
