"""What holds whatever the estimator and the planner say: how long an attempt may take, and when a
resource that the plans pass over is looked at again. It rests on counters and the clock."""

from __future__ import annotations

import math
from collections.abc import Iterable

from seqaccess.runtime.capacity import LEAST_PATIENCE_SECONDS
from seqaccess.runtime.slot import Slot

_MARGIN = 1.5  # on a measured delay
# The shares of the time left that a fallback keeps, and a margin for a busy loop.
_LEAST_KEPT, _KEPT_IF_UNHEARD, _MOST_KEPT = 1 / 4, 1 / 2, 7 / 8
_BUSY_LOOP_SECONDS = 0.2
_SILENT_WAIT = 30  # in usual delays

# Requests between two looks at a resource. One that is down rests for a share of its outage so far.
_SHORTEST_REST, _LONGEST_REST = 4, 100
_REST_SHARE = 1 / 3
_SHORTEST_REST_SECONDS = 5.0
# The same for all resources together, where there is no time for both the look and the fallback.
_RISKY_REST_IF_DOWN, _RISKY_REST = 200, 2000


def attempt_timeout(
    slot: Slot, planned: float, guess: float, fallbacks: Iterable[Slot], now: float, left: float
) -> float:
    """The planned timeout, moved as far as it must be. All of `left` if nothing could follow.

    `guess` is the time that the resource may need, for as long as it has never answered.
    """
    history, capacity = slot.history, slot.capacity
    if history.cuts_are_futile:
        return left
    in_flight = capacity.in_flight(now)
    expected = capacity.delay(in_flight)
    if history.answers:
        needed = _MARGIN * max(history.typical if history.silent else history.peak, expected)
        least = _MARGIN * min(history.typical, expected)
    else:
        needed, least = left / 2 if history.silent else guess, left / 4
    spare = left - max(needed, min(LEAST_PATIENCE_SECONDS, left / 2))

    kept, quickest = 0.0, math.inf
    for other in fallbacks:
        delay = other.expected_delay(now)
        quickest = min(quickest, delay)
        if not delay:
            kept = max(kept, _KEPT_IF_UNHEARD * left)
            break
        if delay < spare:
            need = _MARGIN * max(delay, other.history.high)
            kept = max(kept, need, _LEAST_KEPT * left, min(_BUSY_LOOP_SECONDS, 2 / 3 * left))
    timeout = left - max(min(kept, spare, _MOST_KEPT * left), 0.0)

    if in_flight < capacity.queueing.workers:  # else the plan did not know of the queue
        timeout = min(timeout, max(planned, min(least, left / 2)))
        if history.silent:
            timeout = min(timeout, _wait_after_silence(slot, quickest))
    return timeout if quickest < left - timeout else left


def _wait_after_silence(slot: Slot, fallback_delay: float) -> float:
    """Short, however generous the timeout. Every second look waits twice as long, every fourth
    four times and so on, in case it has only become slow."""
    history = slot.history
    usual = max(history.typical, fallback_delay)
    looks = history.looks or 1
    return (
        max(_SILENT_WAIT * usual, LEAST_PATIENCE_SECONDS) * (looks & -looks) if usual else math.inf
    )


class Looks:
    """A resource that the plans pass over for a dearer one is still asked now and then."""

    def __init__(self) -> None:
        self.requests = 0
        self.next_at = 0  # no look before this request, so that many resources share the cost
        self._risked_at = 0

    def due(self, slot: Slot, seems_down: bool, now: float) -> bool:
        return _is_due_a_look(slot, seems_down, self.requests, now)

    def may_risk(self, seems_down: bool) -> bool:
        rest = _RISKY_REST_IF_DOWN if seems_down else _RISKY_REST
        return self.requests - self._risked_at >= rest

    def taken(self, slot: Slot, among: int, *, risky: bool) -> None:
        slot.history.looks += 1
        self.next_at = self.requests + min(among, _LONGEST_REST // 4)
        if risky:
            self._risked_at = self.requests


def _is_due_a_look(slot: Slot, seems_down: bool, request: int, now: float) -> bool:
    history = slot.history
    idle = request - history.tried
    if idle >= _LONGEST_REST:
        return True
    if not (seems_down and history.failing_since):
        return False
    since, since_at = history.failing_since
    if idle >= max((history.tried - since) * _REST_SHARE, _SHORTEST_REST):
        return True
    # Thin traffic goes by the clock.
    rest = max((history.tried_at - since_at) / 2, _SHORTEST_REST_SECONDS)
    return idle > 1 and now - history.tried_at >= rest
