"""An adapter that does as it is told."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass

from seqaccess.model import checks
from seqaccess.model.errors import InputError
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Hit, Miss, Request


@dataclass(frozen=True, slots=True)
class Silence:
    """No answer: the attempt lasts until it is cancelled."""


Reply = Hit | Miss | Silence | Exception


class Scripted(Adapter):
    """Gives one reply an attempt, in order, and repeats the last. An exception is raised.

    A reply takes `delay` seconds, or its own if it is written as `(seconds, reply)`. `requests`
    lists what it was asked.
    """

    def __init__(self, *replies: Reply | tuple[float, Reply], delay: float = 0.0) -> None:
        super().__init__()
        if not replies:
            raise InputError("Scripted needs at least one reply")
        self.requests: list[Request] = []
        self._script = [_timed(reply, delay) for reply in replies]

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        delay, reply = self._script[min(len(self.requests), len(self._script) - 1)]
        self.requests.append(request)
        if isinstance(reply, Silence):
            return await asyncio.Future[Miss]()
        await asyncio.sleep(delay)
        if isinstance(reply, Exception):
            raise reply.with_traceback(None)  # or it would grow with every repeat
        return reply


def _timed(step: Reply | tuple[float, Reply], delay: float) -> tuple[float, Reply]:
    seconds, reply = step if isinstance(step, tuple) and len(step) == 2 else (delay, step)
    if not isinstance(reply, Reply):
        raise InputError(f"a reply is Hit(...), Miss(), Silence() or an exception, not {reply!r}")
    return checks.non_negative("a reply's delay", seconds), reply
