"""Whether a resource has room for one more attempt, decided in constant time.

It counts what is in flight, abandoned attempts included, and learns from each result how the delay
(`queueing`) and the errors (`refusals`) depend on that.
"""

from __future__ import annotations

import enum
import heapq
import math
from collections import deque

from seqaccess.runtime.congestion import Congestion
from seqaccess.runtime.history import History
from seqaccess.runtime.queueing import Queueing
from seqaccess.runtime.refusals import ConcurrencyLimit, RateLimit

# A queue may take this share of the time left before requests spill over. The rest is a fallback's.
_FILL = 0.75
_SUSPECT_STRETCH = 2.0  # the least that is acted on while queueing is only suspected
_OVERDUE_ATTEMPTS, _LATE_ATTEMPTS = 3, 9
_FAR_LATER = 4
_NO_WAITS_FOR = 8  # timeouts
LEAST_PATIENCE_SECONDS = 0.025  # a pause in some scheduler is no sign of anything


class Room(enum.IntEnum):
    FREE = 0
    QUEUED = 1  # an attempt would wait there, and still be in good time
    CROWDED = 2  # better ask another, if there is one
    REFUSING = 3  # it would probably fail, but that is not sure enough to give up on
    NONE = 4


class Capacity:
    def __init__(self, history: History) -> None:
        self._history = history
        self.queueing = Queueing()
        self.congestion = Congestion()
        self._concurrency = ConcurrencyLimit()
        self._rate = RateLimit()
        self._pending = 0
        # Most servers finish a request whose caller has left. These are the times when they will.
        self._abandoned: list[float] = []
        # When each attempt began, of those that began after the last one to have ended.
        self._unanswered: deque[float] = deque()
        self.last_answered = -math.inf  # when the latest attempt to have been answered began
        self._progress_at = -math.inf  # and when it was answered
        self.begun_at = self.stalled_at = self._waited_in_vain_at = -math.inf
        self._timed_out_at = self._refused_at = self._stall_seen_at = -math.inf
        self._lost = 0.0, 0.0, 0.0

    def in_flight(self, now: float) -> int:
        while self._abandoned and self._abandoned[0] <= now:
            heapq.heappop(self._abandoned)
        return self._pending + len(self._abandoned)

    def delay(self, in_flight: int) -> float:
        """What to expect of an attempt that finds so many in flight; 0 if it has never answered."""
        queueing = self.queueing
        if queueing.confirmed or (queueing.workers < math.inf and self.is_queued(in_flight)):
            return queueing.base * queueing.stretch(in_flight)
        return self._history.recent

    def is_queued(self, in_flight: int) -> bool:
        """Whether an attempt that finds so many in flight waits in a queue that is moving."""
        queueing = self.queueing
        least = queueing.workers * (1 if queueing.confirmed else _SUSPECT_STRETCH)
        if self.congestion.window < math.inf:
            least = 1
        return in_flight >= least and not self._history.silences

    def unusual_delay(self, in_flight: int) -> float:
        """How long an attempt may go unanswered before that is a sign of trouble."""
        usual = self._history.high
        if self.is_queued(in_flight):
            usual = max(usual, self.latest_answer(in_flight))
        return max(1.5 * usual, LEAST_PATIENCE_SECONDS)

    @property
    def late_delay(self) -> float:
        """Within this long, some of many attempts should be answered. Few workers take turns."""
        queueing = self.queueing
        turns = max(_LATE_ATTEMPTS / queueing.workers, 1.0) if queueing.confirmed else 1.0
        return max(1.5 * turns * self._history.usual, LEAST_PATIENCE_SECONDS)

    def latest_answer(self, in_flight: int) -> float:
        return self.delay(in_flight) * self.queueing.margin

    @property
    def _rare_run(self) -> int:
        """Of silences. Where they are common, it takes more."""
        return _OVERDUE_ATTEMPTS + int(30 * self._history.silent_share)

    def is_stalled(self, now: float) -> bool:
        """Whether a few attempts in a row are later than any should be, or many are later than
        usual."""
        history, unanswered, few = self._history, self._unanswered, self._rare_run
        if len(unanswered) < few or not history.answers:
            return False
        # Where many are usually being served at once, their answers follow each other closely.
        at_once = min(self.congestion.calm_in_flight, self.queueing.workers)
        quiet = (now - self._progress_at) * max(at_once / _LATE_ATTEMPTS, 1)
        if min(now - unanswered[few - 1], quiet) <= self.unusual_delay(0):
            many = few + _LATE_ATTEMPTS
            if len(unanswered) < many or min(now - unanswered[many - 1], quiet) <= self.late_delay:
                return False
        # If it was our own loop that stood still, the answers are about to be read.
        if self._stall_seen_at <= self._progress_at:
            self._stall_seen_at = now
        if now - self._stall_seen_at > LEAST_PATIENCE_SECONDS / 2:
            self.stalled_at = now
        return self.stalled_at == now

    def is_late_for_all(self, now: float, delay: float) -> bool:
        """Whether many attempts in a row have taken longer than that."""
        unanswered = self._unanswered
        return len(unanswered) > _LATE_ATTEMPTS and now - unanswered[_LATE_ATTEMPTS] > delay

    def has_stalled(self, began: float, now: float) -> bool:
        """With an attempt that began then in flight, and with no answer since."""
        seen = (
            max(self._progress_at, began) < self._stall_seen_at < now - LEAST_PATIENCE_SECONDS / 2
        )
        return seen or self.is_stalled(now)

    def is_unresponsive(self, now: float, timeout: float) -> bool:
        """A weaker sign than a stall, for a request that has already met one silence."""
        history, unanswered = self._history, self._unanswered
        if history.is_unusually_silent and now - history.silenced_at < timeout:
            return True
        expected = max(history.usual, self.delay(len(unanswered)))
        return bool(unanswered) and now - max(unanswered[0], self._progress_at) >= 1.25 * expected

    def room(self, now: float, left: float) -> Room:
        if self._rate.watching and not self._rate.admits(now):
            return Room.REFUSING
        if not (self._pending or self._abandoned):
            return Room.FREE
        in_flight, queueing = self.in_flight(now), self.queueing
        if not self._concurrency.admits(in_flight):
            # After a long quiet, what is in flight may be lost, and hold no place there.
            quiet = now - max(self.begun_at, self._progress_at) > self.unusual_delay(in_flight)
            return Room.NONE if self._concurrency.certain and not quiet else Room.REFUSING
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
        return Room.NONE if overloaded or queueing.is_likely else Room.CROWDED

    @property
    def has_limit(self) -> bool:
        """Or may have one, so that every answer matters."""
        return (
            self._rate.watching or min(self._concurrency.limit, self.congestion.window) < math.inf
        )

    def is_near_limit(self, now: float) -> bool:
        return self._rate.rate < math.inf or 2 * self.in_flight(now) >= self._concurrency.limit

    def is_surely_full(self, now: float) -> bool:
        """Whether answers bear out the queue. A mere prediction is no reason to refuse."""
        in_flight, history = self.in_flight(now), self._history
        if not self._concurrency.admits(in_flight) or in_flight >= self.congestion.window:
            return True
        waited = now - self._unanswered[0] if self._unanswered else 0.0
        return 3 * max(history.recent, waited) >= self.delay(in_flight)

    def may_wait_for_place(self, now: float, timeout: float) -> bool:
        """At a concurrency limit, unless such a wait has lately been in vain."""
        in_flight = self.in_flight(now)
        at_limit = not self._concurrency.admits(in_flight) or in_flight >= self.congestion.window
        return at_limit and now - self._waited_in_vain_at > _NO_WAITS_FOR * timeout

    def refuse(self, now: float, *, waited: bool) -> None:
        self._refused_at = now
        self._waited_in_vain_at = now if waited else self._waited_in_vain_at

    def begin(self, now: float) -> int:
        """Returns how many the attempt finds in flight."""
        in_flight = self.in_flight(now) if self._abandoned else self._pending
        self._pending += 1
        self.begun_at = now
        self._unanswered.append(now)
        if self._rate.watching:
            self._rate.begin(now)
        self._concurrency.begin(in_flight)
        return in_flight

    def overtaken(self, began: float, now: float, timeout: float) -> None:
        """Before the `end` of an answer. If it has passed a long run of attempts that are far later,
        the resource hung and has come back without them. A queue would have kept their order."""
        unanswered, history = self._unanswered, self._history
        if history.quick_hit and len(unanswered) > (run := self._rare_run + _LATE_ATTEMPTS):
            wait = _FAR_LATER * max(now - began, history.quick_hit)
            # Where delays are mixed, a shorter run must be later than their mean too.
            for length, least in (3 * run, 0.0), (run, 1.5 * history.usual):
                least = max(wait, least if history.answers else timeout / 8)
                if len(unanswered) > length and now - unanswered[length - 1] > least:
                    least = max(least, min(LEAST_PATIENCE_SECONDS, timeout / 4))
                    self._lost = unanswered[0], began, least
                    break

    def lost_at(self, began: float) -> float:
        """When to give up on an attempt, if it is one of such a run."""
        first, overtaker, wait = self._lost
        return began + wait if first <= began < overtaker else math.inf

    def end(self, began: float) -> None:
        """Every attempt ends here. One of the next three may follow, to say how."""
        self._pending -= 1
        unanswered = self._unanswered
        while unanswered and unanswered[0] <= began:
            unanswered.popleft()

    def progressed(self, began: float, now: float) -> None:
        if began >= self.last_answered:
            self.last_answered, self._progress_at = began, now

    def answered(self, found: int, began: float, now: float, timeout: float) -> None:
        self.progressed(began, now)
        if self.congestion.answered(found, began, now, timeout) and not self.queueing.confirmed:
            self.queueing = Queueing()
            self._history.slowed_to(now - began)
        self.queueing.update(found, now - began, now)
        self._concurrency.answered(found)
        if self._rate.watching:
            self._rate.answered(began, now)

    def erred(self, found: int, started: float) -> bool:
        """Whether our own traffic explains the error."""
        return self._concurrency.erred(found) or self._rate.erred(started)

    def timed_out(self, found: int, began: float, now: float, timeout: float) -> bool:
        """Whether a queue explains it."""
        moving = self.is_queued(found) and 2 * self._history.answered_at > began + now
        if self.congestion.timed_out(found, began, now, timeout) or moving:
            self._timed_out_at = now
            return True
        return False

    def abandoned(self, found: int, began: float, now: float) -> None:
        rest = now - began if self._history.silences else self.delay(0)
        heapq.heappush(self._abandoned, max(began + self.delay(found), now + rest))

    def own_stretch(self, found: int) -> float:
        """The factor by which our own traffic lengthened an attempt's delay."""
        own = self.queueing.confirmed and not self._history.silences
        return self.queueing.stretch(found) if own else 1.0

    def limits(self, timeout: float) -> tuple[int | None, float | None]:
        """The attempts at once that it answers within `timeout`, and the attempts a second."""
        queueing, most = self.queueing, min(self._concurrency.limit, self.congestion.window)
        if queueing.confirmed:
            stretch = max(timeout / (queueing.base * queueing.margin), 1.0)
            most = min(most, queueing.workers * stretch)
        rate = self._rate.rate
        return int(most) if most < math.inf else None, rate if rate < math.inf else None
