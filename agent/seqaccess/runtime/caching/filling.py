"""Storing in caches what a later resource served, and taking it out again.

Deleting a key is not enough to be rid of it: a read or a fill that is under way would put the old
value back. So each key has a version, which an invalidation changes when it ends. A read fills only
if the version that it began with still holds and no deletion is under way, and a deletion waits for
the fill that has already been sent.
"""

from __future__ import annotations

import asyncio
import itertools
import logging
from collections import Counter
from collections.abc import Collection
from contextlib import closing, suppress

from seqaccess.model.errors import InvalidationFailed
from seqaccess.model.messages import Hit, Request
from seqaccess.model.outcome import Outcome
from seqaccess.runtime.caching import stored_replies
from seqaccess.runtime.live_resource import LiveResource, OverBudget
from seqaccess.runtime.safe_text import describe

_MOST_AT_ONCE = 256  # into one cache; beyond that a fill is dropped, being only an optimisation
# Long, since a stalled server may yet carry out a fill that we have given up, after a deletion.
_LONGEST_FILL_SECONDS = 30.0
_MOST_VERSIONS = 4096  # then all keys get a new one, which costs the reads under way their fills

logger = logging.getLogger("seqaccess")


class Filler:
    def __init__(self) -> None:
        self.caches: list[LiveResource] = []
        self._filling: dict[tuple[LiveResource, str], asyncio.Task[None]] = {}
        self._failing: set[str] = set()
        self._deleting: Counter[str] = Counter()
        self._numbers = itertools.count(1)
        self._versions: dict[str, int] = {}
        self._common_version = 0

    def line_up(self, resources: Collection[LiveResource]) -> None:
        known, self.caches = self.caches, [live for live in resources if live.adapter.fills]
        sources = [live.resource.cost for live in resources if not live.adapter.fills]
        for cache in self.caches:
            if cache in known:
                continue
            cache.access = stored_replies.reader(cache.access, cache.adapter)
            if sources and cache.resource.cost >= max(sources):
                logger.warning(
                    "resource %r fills, but costs no less than its sources, so it may never be "
                    "asked; give it a lower cost",
                    cache.name,
                )
        for live in resources:
            if any(cache is not live for cache in self.caches):
                vars(live.adapter)["ttl_wanted"] = True  # it may be a frozen dataclass

    def is_cache(self, name: str | None) -> bool:
        return any(live.name == name for live in self.caches)

    def version(self, key: str) -> int:
        return self._versions.get(key, self._common_version)

    def fill(self, request: Request, outcome: Outcome, hit: Hit, version: int) -> None:
        """Into those that missed, and the cheaper ones that were skipped: an empty cache is soon
        not worth asking, and would then stay empty."""
        key, kept = request.key, None
        for live in self.caches:
            if live.name == outcome.resource or not _wants(live, outcome):
                continue
            if hit.ttl == 0 or version != self.version(key) or key in self._deleting:
                return
            adapter = live.lifecycles[0]
            able = (
                adapter.ready and asyncio.get_running_loop().time() >= live.guard.pacer.paused_until
            )
            if not able or len(adapter.chores) >= _MOST_AT_ONCE or (live, key) in self._filling:
                continue
            kept = kept or stored_replies.kept_of(request, hit, self.is_cache(outcome.resource))
            if not stored_replies.fits(live.adapter, request, kept):
                continue
            # Or the next read, which needs no task, would come first.
            if live.adapter.instant and not live.account:
                self._store_at_once(live, request, kept)
            elif not (storing := adapter.add_chore(self._store(live, request, kept))).done():
                self._filling[live, key] = storing  # an eager task may have ended already

    def _store_at_once(self, live: LiveResource, request: Request, hit: Hit) -> None:
        try:
            with closing(stored_replies.store(live.adapter, request, hit)) as storing:
                storing.send(None)
            self._note(live, "the adapter sets `instant`, but its store suspended")
        except StopIteration:
            self._note(live, None)
        except Exception as error:
            self._note(live, describe(error))

    async def _store(self, live: LiveResource, request: Request, hit: Hit) -> None:
        problem: str | None = "it did not answer"
        try:
            async with asyncio.timeout(_LONGEST_FILL_SECONDS) as limit:
                with suppress(OverBudget):
                    async with live.within_budget():
                        await stored_replies.store(live.adapter, request, hit)
            problem = None
        except Exception as error:
            problem = problem if limit.expired() else describe(error)
        finally:
            self._filling.pop((live, request.key), None)
            self._note(live, problem)

    def _note(self, live: LiveResource, problem: str | None) -> None:
        if problem is None:
            self._failing.discard(live.name)
        elif live.name not in self._failing and not live.removed:
            self._failing.add(live.name)
            logger.warning("resource %r could not be filled: %s", live.name, problem)

    async def invalidate(self, request: Request, timeout: float) -> None:
        """The deletions go on if the caller is cancelled, or if they wait too long for a fill."""
        problems = {live.name: f"not done within {timeout:g} s" for live in self.caches}
        deletions = []
        for live in self.caches:
            self._deleting[request.key] += 1
            deletions.append(
                live.lifecycles[0].add_chore(self._delete(live, request, timeout, problems))
            )
        try:
            if deletions:
                await asyncio.wait(deletions, timeout=timeout)
        finally:
            self._renew(request.key)
        if problems:
            raise InvalidationFailed(request.key, dict(problems))

    async def _delete(
        self, live: LiveResource, request: Request, timeout: float, problems: dict[str, str]
    ) -> None:
        key, limit = request.key, None
        try:
            if fill := self._filling.get((live, key)):
                await asyncio.wait([fill])
            async with asyncio.timeout(timeout) as limit:
                if not live.lifecycles[0].ready:
                    await live.lifecycles[0].ensure_started()
                async with live.within_budget():
                    await live.adapter.delete(request)
            del problems[live.name]
        except Exception as error:
            if not (limit and limit.expired()):
                problems[live.name] = describe(error)
        finally:
            self._renew(key)
            self._deleting[key] -= 1
            if not self._deleting[key]:
                del self._deleting[key]

    def _renew(self, key: str) -> None:
        if len(self._versions) >= _MOST_VERSIONS:
            self._versions.clear()
            self._common_version = next(self._numbers)
        self._versions[key] = next(self._numbers)


def _wants(cache: LiveResource, outcome: Outcome) -> bool:
    paid, asked = 0.0, False
    for attempt in outcome.attempts:
        if attempt.resource == cache.name:
            if attempt.result == "miss":
                return True
            asked = True
        elif attempt.result == "hit":
            paid = max(paid, attempt.cost)
    return not asked and cache.resource.cost < paid
