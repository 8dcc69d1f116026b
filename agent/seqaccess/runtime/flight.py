"""One attempt in flight, in a task of its own so that nothing it does can hold up the request."""

from __future__ import annotations

import asyncio
import inspect
from collections.abc import Callable

from seqaccess.model.errors import PluginError, ResourceError
from seqaccess.model.forecast import Cue
from seqaccess.model.messages import Hit, Miss, Request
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
            if not inspect.isawaitable(pending):
                raise PluginError("the adapter must be async: write it with `async def`")
            reply = await pending
            if not isinstance(reply, (Hit, Miss)):
                raise PluginError(
                    f"the adapter returned {type(reply).__name__}, not Hit(value) or Miss()"
                )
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


def had_no_effect(reply: Reply | None) -> bool:
    if isinstance(reply, ResourceError):
        return reply.no_effect
    return isinstance(reply, Miss | ConnectionRefusedError)
