"""When the next attempt starts beside a slow one, and the budget on that. When everything is slow,
more attempts make it slower."""

from __future__ import annotations

from seqaccess.runtime.alarms import EARLY
from seqaccess.runtime.flight import Flight

_UNHEARD_HEAD_START_SECONDS = 0.5
_MOST_SAVED = 20.0
_WIN_IN_SHARES = 10.0
_FAILURE_FINE = 2.0


class OverlapBudget:
    """Each request earns a share of an extra attempt, and a few can be saved up for a slow spell.

    An extra attempt that serves its request earns more, so overlap is free to grow where it works.
    In an overload it does not work, and falls back to the share or less.
    """

    def __init__(self, share: float) -> None:
        self._share = share
        self._saved = _MOST_SAVED if share else 0.0

    @property
    def open(self) -> bool:
        return self._saved >= 1

    def earn(self, shares: float = 1.0) -> None:
        self._saved = min(self._saved + shares * self._share, _MOST_SAVED)

    def spend(self) -> None:
        self._saved -= 1

    def settle(self, *, won: bool, served: bool) -> None:
        """Account for an extra attempt, once its request has ended."""
        if won:
            self.earn(_WIN_IN_SHARES)
        elif not served:
            self._saved = max(self._saved - _FAILURE_FINE, 0.0)


def head_start(flight: Flight, known_delay: float) -> float:
    """How long an attempt has to itself when there is a lane to spare: until its answer is unusual,
    unless the plan says less. `known_delay` is the estimator's, for one not yet heard from."""
    slot, move = flight.slot, flight.move
    if slot.history.answers:
        unusual = slot.capacity.unusual_delay(flight.found)
    else:
        unusual = max(1.5 * known_delay, _UNHEARD_HEAD_START_SECONDS)
    soonest = unusual if move.head_start is None else min(unusual, move.head_start)
    return min(flight.alone, max(soonest, move.patience))


def free_at(flight: Flight, now: float, any_served: bool) -> float:
    """The next attempt costs no budget from when it would have been started anyway. That is at
    once if the resource has stopped answering, which is looked at again as the wait grows."""
    slot, waited = flight.slot, now - flight.started
    unusual = waited >= slot.capacity.unusual_delay(flight.found) - EARLY
    if (
        unusual
        and slot.history.answered_at < flight.started
        and (slot.history.answers or any_served)
    ):
        return now
    return min(flight.started + flight.alone, now + max(waited / 4, flight.alone / 1024))
