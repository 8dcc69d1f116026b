"""How long one request's attempt may take, in view of what could follow it."""

from __future__ import annotations

from seqaccess.runtime.admission import Admission
from seqaccess.runtime.briefing import Briefing, Move
from seqaccess.runtime.last_resorts import longest_attempt
from seqaccess.runtime.safeguards import timeout_for
from seqaccess.runtime.slot import Slot

_MOST_FALLBACKS = 16  # that time is kept for


class Timeouts(Admission):
    """A base of `Route`."""

    briefing: Briefing
    _routine: bool  # its decisions so far may be repeated by other requests

    def fallbacks(self, current: Slot, deadline: float) -> list[Slot]:
        """What the request could still ask after an attempt on `current`."""
        if not self.request.idempotent:
            return []  # after a silence it goes nowhere else
        tried, again = self.tried, self._retry_at or ()
        fallbacks = [
            slot
            for slot in self.briefing.usable[: _MOST_FALLBACKS + len(tried)]
            if (slot not in tried or (slot in again and slot.may_be_retried))
            and slot is not current
            and slot.benched_until < deadline
            and not (slot.removed or slot in self.barred)
        ]
        attempts = tried.get(current, 1) + (current in again)  # the latter if it is yet to begin
        if current.may_be_retried and attempts < current.resource.max_attempts:
            fallbacks.append(current)
        return fallbacks

    def longest(self, move: Move, fallbacks: list[Slot], now: float, left: float) -> float:
        """Of an attempt that began with so much time left, in view of other silences."""
        if not self._plans.weighs or len(self.request.path) > 1:
            return left
        longest = longest_attempt(self.first, move.slot, fallbacks, self.tried, now, left)
        return max(longest, move.patience)

    def _timeout_for(self, move: Move, now: float, left: float) -> float:
        fallbacks = self.fallbacks(move.slot, now + left)
        overrule = self._engine.overrules.allowed(self._engine.looks.requests, now)
        timeout = timeout_for(move, self.briefing, self.request, fallbacks, now, left, overrule)
        if (longest := self.longest(move, fallbacks, now, left)) < timeout:
            self._routine, timeout = False, longest
        return timeout
