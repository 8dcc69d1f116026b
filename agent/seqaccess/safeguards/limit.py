"""Whether a resource has room for one more attempt.

There is no limit but `max_in_flight` until the resource shows that it is full, in one of two ways.

It queues. Then even its quickest answers are late (as in CoDel), and by Little's law an answer that
found n in flight shows the rate at which our attempts are served. The limit keeps the wait to 40%
of the time left:

    rate = (n + 1) / delay,        limit = 0.4 * rate * left

As in TCP, the rate falls at once and rises by steps. Agents that share a queue each see its whole
delay, so they all slow down together. A limit below 1 spaces the attempts out.

It refuses. Attempts get errors when they find more in flight than any that were answered. That
number is the limit, and it creeps up again while it is reached and answered.

Both lapse by the clock once the resource has stopped showing them.
"""

from __future__ import annotations

import math

_FILL = 0.4  # of the time left
_HEADROOM = 1.3  # a resource that is slow even when calm may take this many calm delays
_LATE, _LEAST_LATE = 2.0, 1 / 16  # in calm delays, and as a share of the timeout beyond one
_STANDING_ANSWERS, _STANDING = 3, 1 / 8  # late ones in a row, or for this share of a timeout
_STEP_IF_LATE, _STEP = 0.06, 0.4  # of the limit, at each answer
_LOST = 1.5  # an attempt that timed out in a queue is taken to have needed this much longer
_GAIN = 0.2
_STEADY, _MANY = 1.4, 8  # a factor on the delay, and a number in flight
_LONGEST_GAP, _LIFETIME = 3.0, 10.0  # timeouts
_REFUSALS = 3  # with no answer at that level between them
_FULLEST_FADE = 0.99  # at each answer
_ANSWERS_A_STEP = 64  # at a level from which it has refused


class Limit:
    def __init__(self, ceiling: float, timeout: float) -> None:
        self.ceiling = ceiling
        self.lapses_at = -math.inf  # all that has been learned
        self._timeout = timeout
        self._queues_until = self._refuses_until = self._prompt_at = -math.inf
        self._rate = math.inf  # answers a second
        self._delay, self._calm, self._calm_at = 0.0, math.inf, 0.0  # its mean lately, and at best
        self._late = 0  # answers in a row
        self._sure_until = -math.inf  # of its queue, which more than a lone late answer has shown
        self._has_lost = False  # an attempt in the queue, since it was last prompt
        self._steady = (
            0,
            0.0,
            0.0,
            0,
        )  # the first that was like these: found, delay, time, count
        self._level = math.inf  # from which on it refuses
        self._fullest = math.inf  # the most in flight that a recent answer found
        self._refusals, self._lowest_refused = 0, math.inf

    def queues(self, now: float) -> bool:
        return now < self._queues_until

    @property
    def stands(self) -> bool:
        """Whether its latest answers were late."""
        return self._late >= _STANDING_ANSWERS

    def learned(self, now: float, left: float) -> float:
        """The most in flight, for an attempt that has `left` seconds."""
        limit = self._level if now < self._refuses_until else math.inf
        if now < self._queues_until:
            allowed = self._rate * max(_FILL * left, _HEADROOM * self._calm)
            limit = min(limit, allowed if self._has_lost else max(allowed, 1))
        return limit

    def gap(self, limit: float) -> float:
        """After so long with no new attempt, one may exceed the limit: it may be below 1, or be
        filled by attempts that were lost."""
        return min(2 * self._delay / min(limit, 1), _LONGEST_GAP * self._timeout)

    def wait(self, now: float) -> float:
        """For an answer, as things stand in its queue; 0 if it has none."""
        return self._delay if now < self._queues_until else 0.0

    def answered(self, found: int, sent: float, now: float, in_turn: bool, slow: float) -> bool:
        """`in_turn` is for a hit that no later attempt has overtaken, as in a queue. It is late
        only if it took longer than `slow`. Returns whether a queue has held it up."""
        fullest = self._fullest * _FULLEST_FADE
        self._fullest = fullest if found < fullest < math.inf else found
        if found >= self._lowest_refused:
            self._refusals, self._lowest_refused = 0, math.inf
        if now < self._refuses_until:
            if found > self._level:  # so many are either welcome, or lost and hold no place there
                self._level += found
            elif found + 1 >= int(self._level):
                self._level += 1 / _ANSWERS_A_STEP
        if in_turn:
            self._follow_queue(found, sent, now, slow)
        return now < self._queues_until and self._late > 0

    def _follow_queue(self, found: int, sent: float, now: float, slow: float) -> None:
        delay, timeout, calm = now - sent + 1e-9, self._timeout, self._calm
        self._delay += (delay - self._delay) * (_GAIN if self._delay else 1)
        if now >= self._queues_until:  # it may have become slower for good
            calm *= 2 ** min((now - self._calm_at) / (_LIFETIME * timeout), 64)
            self._rate = math.inf
        self._calm, self._calm_at = calm if calm < self._delay else self._delay, now
        if (
            (delay <= slow and not self.stands)
            or delay <= _LATE * calm
            or delay - calm <= _LEAST_LATE * timeout
        ):
            self._late, self._prompt_at, self._has_lost = 0, sent, False
            self._rate += _STEP / (_FILL * timeout) if now < self._sure_until else math.inf
            return
        self._late += 1
        if self._is_slow_anyway(found, delay, now):
            self._calm, self._delay, self._rate = delay, delay, math.inf
            return
        # In thin traffic, one late answer is all that there is to go by.
        alone = sent - self._prompt_at > _STANDING * timeout and delay > _STANDING * timeout
        if self.stands:
            self._sure_until = now + _LIFETIME * timeout
        if self.stands or alone:
            most = self._rate + _STEP_IF_LATE / (_FILL * timeout)
            # One that found next to nothing in flight and was in time does not show the rate.
            is_slack = found < 2 and delay < _FILL * timeout and most < math.inf
            self._queued(most if is_slack else min((found + 1) / delay, most), now)

    def _is_slow_anyway(self, found: int, delay: float, now: float) -> bool:
        """Whether the delay has held steady while we sent far more, or while we held back."""
        first_found, first_delay, since, late = self._steady
        if not (self._late > late and first_delay / _STEADY < delay < first_delay * _STEADY):
            self._steady = found, delay, now, self._late
            return False
        if found >= 2 * first_found + _MANY:
            return True
        held = self._late - late >= _STANDING_ANSWERS and now - since > 2 * self._timeout
        return held and 2 * found <= first_found and min(delay, first_delay) > _FILL * self._timeout

    def timed_out(self, found: int, waited: float, now: float) -> None:
        """Take a silence that a queue explains."""
        self._delay, self._steady = max(self._delay, waited), (0, 0.0, 0.0, 0)
        self._has_lost |= self._late > 0  # after a prompt answer, it may be a lost packet
        if self._late:
            self._sure_until = now + _LIFETIME * self._timeout
        rate = (found + 1) / (_LOST * self._delay)
        if now < self._queues_until:
            self._rate = min(rate, self._rate)
        else:
            self._queued(rate, now)

    def _queued(self, rate: float, now: float) -> None:
        self._rate = rate
        self._queues_until = self.lapses_at = now + _LIFETIME * self._timeout

    def erred(self, found: int, now: float) -> bool:
        """Whether the number in flight explains it."""
        if found <= self._fullest:
            return False
        self._refusals, self._lowest_refused = self._refusals + 1, min(self._lowest_refused, found)
        if self._refusals >= _REFUSALS or now < self._refuses_until:
            self._level = self._lowest_refused
            self._refusals, self._lowest_refused = 0, math.inf
            self._refuses_until = self.lapses_at = now + _LIFETIME * self._timeout
        return True

    def forget_refusals(self) -> None:
        self._refuses_until, self._refusals, self._lowest_refused = -math.inf, 0, math.inf
