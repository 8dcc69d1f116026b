"""A congestion window, for a queue that others share, so that our own traffic does not explain it.

As in TCP, it is cut when attempts are late and grows while they are not. Late attempts count only
when both the delay and what is in flight are well above their calm levels, and, as in CoDel, when
even the quickest answers are slow: a queue delays all, a long tail only some. If the delay jumps,
or a smaller window does not shorten it, the resource has become slower: that is its new calm.
"""

from __future__ import annotations

import math
from collections import deque

_GAIN = 0.3
# The calm levels fall readily and rise slowly.
_CALM_FALL, _CALM_RISE = 0.05, 0.003
_SLOWED, _JUMP = math.log(2.5), math.log(3.5)
_STEADY = 0.15  # on the same logarithmic scale
_STANDING_ANSWERS, _STANDING = 6, 0.25  # the quickest of so many took this share of the timeout
_TRIAL = 0.6  # of the first window
_LATE, _EARLY = 0.7, 0.55  # of the request's timeout
_SILENT_ALONE = 3  # timeouts, in which a backlog of ours would have drained
_CUT_IF_LATE, _CUT_IF_LOST = 0.9, 0.7


class Congestion:
    def __init__(self) -> None:
        self.window = math.inf
        self._log_delay = self._log_calm = self.calm_in_flight = 0.0
        self._latest: deque[float] = deque([0.0], _STANDING_ANSWERS)
        self._answers = self._steady_answers = 0
        self._cut_at = self._answered_at = -math.inf
        self._before_jump = math.inf
        self._first = (0.0, 0.0)  # the window and the logarithm of the delay before the first cut

    @property
    def is_slowed(self) -> bool:
        return self._log_delay - self._log_calm > _SLOWED

    @property
    def calm_delay(self) -> float:
        return math.exp(self._log_calm) if self._answers else 0.0

    def _is_congested(self, found: int, timeout: float) -> bool:
        if min(self._latest) < _STANDING * timeout:
            return False
        crowded = self.is_slowed and found >= 2 * self.calm_in_flight + 2
        return crowded or (self.window < math.inf and found > 0)

    def answered(
        self, found: int, began: float, now: float, timeout: float, *, in_order: bool = True
    ) -> bool:
        """Returns whether the delay has jumped, as that of a queue does not."""
        delay = now - began
        log_delay = math.log(delay + 1e-6)
        self._answers, self._answered_at = self._answers + 1, now
        if in_order:  # the last answers before a hang are the slow ones, with no queue at all
            self._latest.append(delay)
        if self._answers == 1:
            self._log_delay = self._log_calm = log_delay
        jumped = self._follow_jump(log_delay)
        self._log_delay += _GAIN * (log_delay - self._log_delay)
        gain = (
            max(_CALM_FALL, 1 / self._answers) if self._log_delay < self._log_calm else _CALM_RISE
        )
        self._log_calm += gain * (self._log_delay - self._log_calm)
        if self._log_delay - self._log_calm <= _SLOWED:
            self.calm_in_flight += _CALM_FALL * (found - self.calm_in_flight)
            self.window = math.inf
        elif self._is_slow_alone(found, log_delay):
            self.window, self._log_calm = math.inf, self._log_delay
        elif delay > _LATE * timeout:
            if self._is_congested(found, timeout):
                self._cut(found, began, now, _CUT_IF_LATE)
                window, log_delay = self._first
                if self.window <= _TRIAL * window and log_delay - self._log_delay < _STEADY:
                    self.window, self._log_calm = math.inf, self._log_delay
        elif delay < _EARLY * timeout:
            self.window += 1 / self.window if 2 * delay > _EARLY * timeout else 1.0
        return jumped

    def _follow_jump(self, log_delay: float) -> bool:
        before, self._before_jump = self._before_jump, math.inf
        if log_delay - before > _JUMP:  # a second time, so the first was no stray
            self._log_calm = self._log_delay = log_delay
            return True
        if log_delay - self._log_delay > _JUMP:
            self._before_jump = self._log_delay
        return False

    def _is_slow_alone(self, found: int, log_delay: float) -> bool:
        """Whether its delay holds steady though the window has left it next to nothing of ours."""
        steady = self.window < 2 and not found and abs(log_delay - self._log_delay) < _STEADY
        self._steady_answers = self._steady_answers + 1 if steady else 0
        return self._steady_answers >= 2

    def timed_out(self, found: int, began: float, now: float, timeout: float) -> bool:
        """Whether congestion explains it: the delays had been rising towards the timeout. Once
        nothing is answered at all, one attempt at a time shows whether a backlog is the cause."""
        silent = (began - self._answered_at) / timeout
        if self.window < 2 and silent > _SILENT_ALONE:
            self.window = math.inf  # it is down, and our traffic is not why
            self._latest.append(0.0)
        if not self._is_congested(found, timeout):
            return False
        self._cut(found, began, now, _CUT_IF_LOST if silent < 1 else 0.0)
        self._first = (0.0, 0.0)  # the delays are censored, so they can't show that it is no use
        return True

    def _cut(self, found: int, began: float, now: float, factor: float) -> None:
        if self.window == math.inf:
            self._first = (found + 1.0, self._log_delay)
        elif began < self._cut_at:  # it does not yet show what the last cut has done
            return
        self.window, self._cut_at = max(factor * min(self.window, found + 1), 1.0), now
