"""Whether a resource has room for one more attempt, decided in constant time.

It counts what is in flight, abandoned attempts included, and learns from each result how the delay
(`queueing`) and the errors (`concurrency_limit`) depend on that.
"""

from __future__ import annotations

import enum
import heapq
import math

from seqaccess.runtime.concurrency_limit import ConcurrencyLimit
from seqaccess.runtime.history import History
from seqaccess.runtime.progress import LEAST_PATIENCE_SECONDS, Progress
from seqaccess.runtime.queueing import Queueing

# A queue may take this share of the time left before requests spill over. The rest is a fallback's.
_FILL = 0.75
_NO_WAITS_FOR = 8  # timeouts


class Room(enum.IntEnum):
    FREE = 0
    QUEUED = 1  # an attempt would wait there, and still be in good time
    CROWDED = 2  # better ask another, if there is one
    REFUSING = 3  # it would probably fail, but that is not sure enough to give up on
    NONE = 4


class Capacity(Progress):
    def __init__(self, history: History) -> None:
        super().__init__(history)
        self.concurrency = ConcurrencyLimit()
        self._pending = 0
        # Most servers finish a request whose caller has left. These are when they will,
        # and when each began.
        self._abandoned: list[tuple[float, float]] = []
        self._revised_until = -math.inf
        self.begun_at = self._waited_in_vain_at = self._timed_out_at = self._refused_at = -math.inf

    def in_flight(self, now: float) -> int:
        while self._abandoned and self._abandoned[0][0] <= now:
            heapq.heappop(self._abandoned)
        pending = max(self._pending - self._count_lost(now), 0) if self._passed else self._pending
        return pending + len(self._abandoned)

    def room(self, now: float, left: float) -> Room:
        if not (self._pending or self._abandoned):
            return Room.FREE
        in_flight, queueing = self.in_flight(now), self.queueing
        if not self.concurrency.admits(in_flight):
            # After a long quiet, what is in flight may be lost, and hold no place there.
            quiet = now - max(self.begun_at, self._progress_at) > self.unusual_delay(in_flight)
            return Room.NONE if self.concurrency.certain and not quiet else Room.REFUSING
        overloaded = now - max(self._refused_at, self._timed_out_at) < 2 * left
        if in_flight >= self.congestion.window:
            return Room.NONE if overloaded or queueing.is_likely else Room.CROWDED
        if self.is_stalled(now):
            return Room.REFUSING
        if not self.is_queued(in_flight):
            return Room.FREE
        delay = self.delay(in_flight)
        if delay * queueing.margin <= _FILL * left:
            return Room.QUEUED
        # One burst may fill the queue to the deadline. Under a lasting overload every request is
        # at its end, so then there must be a margin.
        if delay * (queueing.margin if overloaded else 1.0) <= left:
            return Room.CROWDED
        predicted = queueing.workers < math.inf  # else it is the latest, whatever is in flight now
        return Room.NONE if predicted and (overloaded or queueing.is_likely) else Room.CROWDED

    @property
    def has_limit(self) -> bool:
        """Or may have one, so that every answer matters."""
        return min(self.concurrency.limit, self.congestion.window) < math.inf

    def is_near_limit(self, now: float) -> bool:
        return self.concurrency.is_near(self.in_flight(now))

    def is_surely_full(self, now: float) -> bool:
        """Whether answers bear out the queue. A mere prediction is no reason to refuse."""
        in_flight, history = self.in_flight(now), self._history
        if not self.concurrency.admits(in_flight) or in_flight >= self.congestion.window:
            return True
        waited = now - self._unanswered[0] if self._unanswered else 0.0
        return 3 * max(history.recent, waited) >= self.delay(in_flight)

    def may_wait_for_place(self, since: float, now: float, timeout: float) -> bool:
        """At a concurrency limit, unless such a wait had lately been in vain when it began."""
        in_flight = self.in_flight(now)
        at_limit = not self.concurrency.admits(in_flight) or in_flight >= self.congestion.window
        return at_limit and not 0 <= since - self._waited_in_vain_at <= _NO_WAITS_FOR * timeout

    def refuse(self, now: float, *, waited: bool) -> None:
        self._refused_at = now
        self.concurrency.turned_away()
        self._waited_in_vain_at = now if waited else self._waited_in_vain_at

    def begin(self, now: float) -> int:
        """Returns how many the attempt finds in flight."""
        in_flight = self.in_flight(now) if self._abandoned or self._passed else self._pending
        self._pending += 1
        self.begun_at = now
        self._unanswered.append(now)
        self.concurrency.begin(in_flight)
        return in_flight

    def leave(self) -> None:
        """Before any request is woken for its place. Then comes `end`, and one of the next three
        may follow, to say how it ended."""
        self._pending -= 1

    def answered(self, found: int, began: float, now: float, timeout: float) -> None:
        in_order = began >= self.last_answered
        self.progressed(began, now)
        if self._abandoned and now >= self._revised_until:
            self._revise_abandoned(began, now)
        self.least_patience = min(LEAST_PATIENCE_SECONDS, timeout / 8)
        jumped = self.congestion.answered(found, began, now, timeout, in_order=in_order)
        if jumped and not self.queueing.confirmed:
            self.queueing = Queueing()
            self._history.slowed_to(now - began)
        self.queueing.update(found, now - began, now)
        self.concurrency.workers = self.queueing.workers if self.queueing.confirmed else math.inf
        self.concurrency.answered(found)

    def timed_out(self, found: int, began: float, now: float, timeout: float) -> bool:
        """Whether a queue explains it."""
        moving = self.is_queued(found) and 2 * self._history.answered_at > began + now
        if self.congestion.timed_out(found, began, now, timeout) or moving:
            self._timed_out_at = now
            return True
        return False

    def abandoned(self, found: int, began: float, now: float) -> None:
        rest = now - began if self._history.silences else self.delay(0)
        heapq.heappush(self._abandoned, (max(began + self.delay(found), now + rest), began))

    def _revise_abandoned(self, answered: float, now: float) -> None:
        """Those that began before one that has been answered are no longer in a queue."""
        self._revised_until = soon = now + self.delay(0)
        self._abandoned = sorted(
            (min(end, soon) if began < answered else end, began) for end, began in self._abandoned
        )

    def own_stretch(self, found: int) -> float:
        """The factor by which our own traffic lengthened an attempt's delay."""
        own = self.queueing.confirmed and not self._history.silences
        return self.queueing.stretch(found) if own else 1.0

    def most_at_once(self, timeout: float) -> int | None:
        """The attempts at once that it answers within `timeout`."""
        queueing, most = self.queueing, min(self.concurrency.limit, self.congestion.window)
        if queueing.confirmed:
            stretch = max(timeout / (queueing.base * queueing.margin), 1.0)
            most = min(most, queueing.workers * stretch)
        return int(most) if most < math.inf else None
