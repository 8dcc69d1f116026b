"""Letting concurrent reads of one key share one set of attempts."""

from __future__ import annotations

import asyncio
from collections.abc import Hashable

from seqaccess.model.messages import Request
from seqaccess.model.outcome import Outcome
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.live_request import LiveRequest

# A waiting request is given an outcome to share, or None when it is to take over.
_Turn = asyncio.Future[Outcome | None]


class Coalescer:
    """The first caller does the work. The others wait for it, each until its own deadline, and
    one of them takes over if it is cancelled or runs out of time."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._crowds: dict[Hashable, dict[_Turn, Request]] = {}

    async def serve(self, run: LiveRequest, key: Hashable) -> bool:
        """Whether `run` shared another's attempts."""
        now = None
        if key not in self._crowds:
            self._crowds[key] = {}
        elif await self._follow(run, key):
            return True
        else:
            now = self._engine.clock()
        try:
            await run.serve(now)
        finally:
            crowd = self._crowds[key]
            if crowd and _is_settled(outcome := run.outcome()):
                for turn, request in list(crowd.items()):
                    if outcome.ok or _searches_alike(request, run.request):
                        del crowd[turn]
                        turn.set_result(outcome)
            self._hand_over(key)
        return False

    async def _follow(self, run: LiveRequest, key: Hashable) -> bool:
        """Wait for the leader. False if this request is now the leader."""
        crowd = self._crowds[key]
        turn: _Turn = self._engine.loop.create_future()
        crowd[turn] = run.request
        try:
            await asyncio.wait([turn], timeout=run.deadline - self._engine.clock())
        except asyncio.CancelledError:
            run.give_up("cancelled")
            if turn.done() and turn.result() is None:
                self._hand_over(key)
            raise
        finally:
            crowd.pop(turn, None)
        if not turn.done():
            run.give_up("deadline")
        elif (shared := turn.result()) is None:
            return False
        else:
            run.share(shared)
        return True

    def _hand_over(self, key: Hashable) -> None:
        """To the latest to come. The earliest is about to run out of time as well, so each would
        make one hopeless attempt in turn."""
        if crowd := self._crowds[key]:
            crowd.popitem()[0].set_result(None)
        else:
            del self._crowds[key]


def _searches_alike(one: Request, other: Request) -> bool:
    """A search leaves out the agents on its path, and those beyond its hop limit."""
    return (one.path, one.hops_left) == (other.path, other.hops_left)


def _is_settled(outcome: Outcome) -> bool:
    """With more time of its own, a request may do better than one that ran out of it."""
    answered = all(attempt.result != "timeout" for attempt in outcome.attempts)
    settled = outcome.status in ("success", "rejected") or outcome.absent
    return settled or (outcome.status == "exhausted" and answered)
