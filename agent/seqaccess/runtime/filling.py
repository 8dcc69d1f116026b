"""Storing in caches, in the background, what a later resource served."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Iterable

from seqaccess.model.messages import Hit, Request
from seqaccess.model.outcome import Outcome
from seqaccess.runtime.lifecycle import LONGEST_CHORE_SECONDS
from seqaccess.runtime.safe_text import describe
from seqaccess.runtime.slot import Slot

_MOST_AT_ONCE = 256  # into one cache; beyond that a fill is dropped, being only an optimisation

logger = logging.getLogger("seqaccess")


class Filler:
    def __init__(self) -> None:
        self._failing: set[str] = set()

    def fill(self, caches: Iterable[Slot], request: Request, outcome: Outcome) -> None:
        """Into those that missed, and the cheaper ones that were skipped: an empty cache is soon
        not worth asking, and would then stay empty."""
        results = {attempt.resource: attempt.result for attempt in outcome.attempts}
        paid = max(attempt.cost for attempt in outcome.attempts if attempt.result == "hit")
        hit = Hit(outcome.value, content_type=outcome.content_type)
        now = asyncio.get_running_loop().time()
        for slot in caches:
            skipped = slot.name not in results and slot.resource.cost < paid
            wanted = skipped or results.get(slot.name) == "miss"
            adapter = slot.lifecycles[0]
            able = adapter.ready and now >= slot.benched_until
            if wanted and able and len(adapter.chores) < _MOST_AT_ONCE:
                adapter.add_chore(self._store(slot, request, hit))

    async def _store(self, slot: Slot, request: Request, hit: Hit) -> None:
        try:
            async with asyncio.timeout(LONGEST_CHORE_SECONDS):
                await slot.adapter.store(request, hit)
        except Exception as error:
            if slot.name not in self._failing and not slot.removed:
                self._failing.add(slot.name)
                logger.warning("resource %r could not be filled: %s", slot.name, describe(error))
        else:
            self._failing.discard(slot.name)
