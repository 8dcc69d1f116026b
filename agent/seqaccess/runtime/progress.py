"""How soon a resource should answer, and what its unanswered attempts say before any times out."""

from __future__ import annotations

import bisect
import itertools
import math
from collections import deque
from typing import NamedTuple

from seqaccess.runtime.congestion import Congestion
from seqaccess.runtime.history import History
from seqaccess.runtime.queueing import Queueing

_SUSPECT_STRETCH = 2.0  # the least that is acted on while queueing is only suspected
_OVERDUE_ATTEMPTS, _LATE_ATTEMPTS = 3, 9
_FAR_LATER = 4  # quick hits
LEAST_PATIENCE_SECONDS = 0.025  # a pause in some scheduler is no sign of anything


class _Run(NamedTuple):
    """Attempts in a row, by when they began."""

    first: float
    rare: float  # the one that made it too long for chance
    end: float
    wait: float  # what each is given
    pending: list[float]  # those that have not ended


class Progress:
    """A base of `Capacity`."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.queueing = Queueing()
        self.congestion = Congestion()
        # When each attempt began, of those that began after the last one to have ended.
        self._unanswered: deque[float] = deque()
        self.last_answered = -math.inf  # when the latest attempt to have been answered began
        self._progress_at = -math.inf  # and when it was answered
        self.stalled_at = self._stall_seen_at = -math.inf
        self._passed: list[_Run] = []
        self.least_patience = LEAST_PATIENCE_SECONDS  # or less, where timeouts are short
        self._misjudged = False  # a run has turned out to be merely slow
        self._last_hit = -math.inf  # when it began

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
        return max(1.5 * usual, self.least_patience)

    @property
    def late_delay(self) -> float:
        """Within this long, some of many attempts should be answered. Few workers take turns."""
        queueing = self.queueing
        turns = max(_LATE_ATTEMPTS / queueing.workers, 1.0) if queueing.confirmed else 1.0
        return max(1.5 * turns * self._history.usual, self.least_patience)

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
        if now - self._stall_seen_at > self.least_patience / 2:
            self.stalled_at = now
        return self.stalled_at == now

    def is_late_for_all(self, now: float, delay: float) -> bool:
        """Whether many attempts in a row have taken longer than that."""
        unanswered = self._unanswered
        return len(unanswered) > _LATE_ATTEMPTS and now - unanswered[_LATE_ATTEMPTS] > delay

    def has_stalled(self, began: float, now: float) -> bool:
        """With an attempt that began then in flight, and with no answer since."""
        seen = max(self._progress_at, began) < self._stall_seen_at < now - self.least_patience / 2
        return seen or self.is_stalled(now)

    def is_unresponsive(self, now: float, timeout: float) -> bool:
        """A weaker sign than a stall, for a request that has already met one silence."""
        history, unanswered = self._history, self._unanswered
        if history.is_unusually_silent and now - history.silenced_at < timeout:
            return True
        expected = max(history.usual, self.delay(len(unanswered)))
        return bool(unanswered) and now - max(unanswered[0], self._progress_at) >= 1.25 * expected

    def overtaken(self, began: float, now: float, timeout: float, *, hit: bool) -> None:
        """Take an answer, before its `end`. If it has passed a long run of attempts, the resource
        may have hung and come back without them. A queue would have kept their order."""
        unanswered, history = self._unanswered, self._history
        if hit and began > self._last_hit:
            self._last_hit = began
        if self._passed:
            self._misjudged |= any(began == run.rare < now - run.wait for run in self._passed)
            self._passed = [
                run._replace(end=began) if run.first <= began < run.end else run
                for run in self._passed
                if not run.first <= began <= run.rare and now < run.end + 2 * timeout
            ]
        rare = self._rare_run + _LATE_ATTEMPTS
        if len(unanswered) > rare and unanswered[rare - 1] < began:
            # Where delays are mixed, a shorter run must be later than their mean too.
            long = len(unanswered) > 3 * rare and unanswered[3 * rare - 1] < began
            wait = max(0.0 if long else 1.5 * history.usual, _FAR_LATER * history.quick_hit)
            wait = max(wait, min(self.least_patience, timeout / 4))
            wait = max(wait, 1.5 * history.peak) if self._misjudged else wait
            wait = wait if history.answers >= _LATE_ATTEMPTS else max(wait, timeout / 8)
            pending = list(itertools.takewhile(lambda start: start < began, unanswered))
            self._passed.append(_Run(unanswered[0], unanswered[rare - 1], began, wait, pending))

    def lost_at(self, began: float) -> float:
        """When to give up on an attempt of such a run, if none of them is answered by then. It
        takes a later hit, since misses may be far quicker. One stays, to show if that is wrong."""
        for run in self._passed:
            if run.first <= began < run.end <= self._last_hit and began != run.rare:
                return max(began, run.rare) + run.wait
        return math.inf

    def _count_lost(self, now: float) -> int:
        """Of the attempts in flight, those that hold no place at the resource. One that has been
        passed is not in its queue, so it is either lost or with a worker."""
        lost, workers = 0, self.queueing.workers
        for run in self._passed:
            passed, overdue = bisect.bisect_left(run.pending, run.end), 0
            if run.end <= self._last_hit and run.rare + run.wait <= now:
                overdue = bisect.bisect_left(run.pending, now - run.wait, hi=passed)
            lost += int(max(overdue, passed - 2 * workers))
        return lost

    def end(self, began: float) -> None:
        unanswered = self._unanswered
        while unanswered and unanswered[0] <= began:
            unanswered.popleft()
        for run in self._passed:
            place = bisect.bisect_left(run.pending, began)
            if began in run.pending[place : place + 1]:
                del run.pending[place]

    def progressed(self, began: float, now: float) -> None:
        if began >= self.last_answered:
            self.last_answered, self._progress_at = began, now
