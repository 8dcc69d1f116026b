"""Letting concurrent reads of one key share one set of attempts."""

from __future__ import annotations

import asyncio
from collections.abc import Hashable

from seqaccess.model.outcome import Outcome
from seqaccess.runtime.run import Engine, Run


class Coalescer:
    """The first caller does the work. The others wait for it, each until its own deadline, and
    one of them takes over if it is cancelled or runs out of time."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._leaders: dict[Hashable, asyncio.Future[Outcome]] = {}

    async def serve(self, run: Run, key: Hashable) -> bool:
        """Whether `run` shared another's attempts."""
        engine, now = self._engine, None
        while (leader := self._leaders.get(key)) is not None:
            try:
                await asyncio.wait([leader], timeout=run.deadline - engine.clock())
            except asyncio.CancelledError:
                run.give_up("cancelled")
                raise
            if not leader.done():
                run.give_up("deadline")
                return True
            shared = leader.result()
            # With more time of its own, this request may do better than one that ran out of it.
            answered = all(attempt.result != "timeout" for attempt in shared.attempts)
            if shared.ok or (shared.status == "exhausted" and answered):
                run.share(shared)
                return True
            now = engine.clock()
        self._leaders[key] = engine.loop.create_future()
        try:
            await run.serve(now)
        finally:
            self._leaders.pop(key).set_result(run.outcome())
        return False
