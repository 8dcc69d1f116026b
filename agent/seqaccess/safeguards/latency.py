"""How long a resource's last answers took, and whether it pays to wait longer than that.

An attempt that is cut hides its delay, so what has not been waited for is presumed to answer. Once
a full wait has been in vain, the next 2 silences may be cut short, after another the next 4, and so
on. And when 2 requests in a row are lost although they cut it for a fallback, the next silence is
waited out to the deadline. After that it takes 4, and so on.
"""

from __future__ import annotations

from collections import deque

_KEPT = 256  # answers
_FEW = 8  # hits, before which the slowest says little
_SLOW = 0.95  # the quantile
_MOST_CUTS = 64  # between two full waits
_LEAST_SECONDS = 1e-9  # so that 0 can mean that it has never answered


class Latency:
    """Of its hits, since a miss may be far quicker. Misses stand in until the first hit."""

    def __init__(self) -> None:
        self.quickest = self.usual = self.slow = self.slowest = 0.0  # in seconds
        self._delays: deque[float] = deque(maxlen=_KEPT)
        self.has_hit = self.may_be_cut = False  # the latter soon after its slowest answer
        self._unsorted = 0
        self._cuts_left, self._cuts_earned = 0, 1
        self.waits_out = False
        self._lost, self._next_wait_out = 0, 2

    @property
    def knows_slowest(self) -> bool:
        return self.has_hit and len(self._delays) >= _FEW

    def cut(self, lost: int) -> None:
        """Take the end of a request that cut an attempt here. `lost` is 0 if it was served, 1 if
        the fallbacks failed too, and 2 if they answered and lacked the key."""
        self._lost = self._lost + lost if lost else 0
        if self._lost >= self._next_wait_out:
            self._lost, self.waits_out, self._next_wait_out = 0, True, 2 * self._next_wait_out

    def silent(self, waited: float) -> None:
        self.waits_out = False
        if self._cuts_left:
            self._cuts_left -= 1
        elif waited > self.slowest:
            self._cuts_left = self._cuts_earned = min(2 * self._cuts_earned, _MOST_CUTS)
        self.may_be_cut = self._cuts_left > 0 and self.knows_slowest

    def answered(self, delay: float, hit: bool) -> None:
        if hit and not self.has_hit:
            self.has_hit = True
            self._delays.clear()
        elif self.has_hit and not hit and delay <= self.slowest:
            return
        if delay > 2 * self.slowest > 0:
            self._cuts_left, self._cuts_earned = 0, 1
            self.may_be_cut = False
        self._delays.append(delay + _LEAST_SECONDS)
        self._unsorted += 1
        # Sorting at every answer would take longer than the rest of a request.
        if 4 * self._unsorted > len(self._delays) or not self.quickest <= delay <= self.slowest:
            ranked, self._unsorted = sorted(self._delays), 0
            self.quickest, self.slowest = ranked[0], ranked[-1]
            self.usual, self.slow = ranked[len(ranked) // 2], ranked[int(_SLOW * len(ranked))]
