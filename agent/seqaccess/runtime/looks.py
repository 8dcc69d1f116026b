"""A resource that the plans pass over for a dearer one is still asked now and then, whatever the
estimator says of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from seqaccess.runtime.briefing import Briefing
from seqaccess.runtime.slot import Slot

# Requests between two looks at a resource. One that is down rests for a share of its outage so far.
_SHORTEST_REST, _LONGEST_REST = 4, 100
_REST_SHARE = 1 / 3
_SHORTEST_REST_SECONDS = 5.0
# The same for all resources together, where there is no time for both the look and the fallback.
_RISKY_REST_IF_DOWN, _RISKY_REST = 200, 2000
_GROUP_TEST_EVERY = 32  # failures of its members


class Looks:
    def __init__(self) -> None:
        self.requests = 0
        self.next_at = 0  # no look before this request, so that many resources share the cost
        self._risked_at = self._among = 0
        self._group_failures: Counter[str] = Counter()

    def due(self, slot: Slot, down: int, now: float) -> bool:
        """`down` is 0 unless it seems to be down, and then counts all that do: they share looks."""
        history = slot.history
        idle = self.requests - history.tried
        if idle >= _LONGEST_REST:
            return True
        if not (down and history.failing_since):
            return False
        since, since_at = history.failing_since
        if idle >= down * max((history.tried - since) * _REST_SHARE, _SHORTEST_REST):
            return True
        # Thin traffic goes by the clock.
        rest = max((history.tried_at - since_at) / 2, _SHORTEST_REST_SECONDS)
        return idle > down and now - history.tried_at >= rest

    def candidates(
        self, briefing: Briefing, planned: Slot | None, now: float
    ) -> Iterator[tuple[Slot, bool]]:
        """Those that are due a look before `planned`, or else before giving up; each with whether
        that is worth risking the request for. One that costs the same is due only if it failed."""
        price = briefing.considered[planned].cost if planned else 1.0
        self._among = 0
        for cost, slot, says_no in briefing.by_cost:
            if cost > price:
                break
            self._among += 1
            matters = slot.history.failing_since or not (cost == price or says_no)
            if matters and slot is not planned:
                down = briefing.considered[slot].forecast.down > 0.5
                if self.due(slot, len(briefing.down) if down else 0, now):
                    rest = _RISKY_REST if slot.history.answers and not down else _RISKY_REST_IF_DOWN
                    yield slot, cost < price and self.requests - self._risked_at >= rest
        self.next_at = self.requests + self._among // 16  # a long list is gone through less often

    def none_before(self, briefing: Briefing, planned: Slot) -> int:
        """The first request in which a look may be due before `planned`, if nothing fails."""
        price, tried = briefing.considered[planned].cost, self.requests
        for cost, slot, says_no in briefing.by_cost:
            if cost >= price:
                break
            if slot.history.tried < tried and (slot.history.failing_since or not says_no):
                tried = slot.history.tried
        return max(tried + _LONGEST_REST, self.next_at)

    def tests_group(self, group: str) -> bool:
        """A member has failed. Whether to ask another next, to see if they still fail together."""
        self._group_failures[group] += 1
        count = self._group_failures[group]
        return count > 1 and (count.bit_count() == 1 or not count % _GROUP_TEST_EVERY)

    def taken(self, slot: Slot, *, risky: bool) -> None:
        slot.history.looks += 1
        self.next_at = self.requests + min(self._among, _LONGEST_REST // 4)
        if risky:
            self._risked_at = self.requests
