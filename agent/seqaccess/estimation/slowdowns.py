"""What looks like an outage may be answers that come later than any wait so far.

Half of all silent outages are taken to be slowdowns, by a factor with a Pareto tail:

    P(slower than x usual delays) = 1 / x

So silences that lasted up to w usual delays leave the odds of a slowdown at 1 / w, and an answer
within a longer wait v then has the chance 1 - w / v. Without this, resources that have all become
slow would each be cut short for the sake of the next.

On a lossy link, silences end with an answer at the usual speed. The odds fall in proportion once
fewer than one in ten have ended with a slow one.
"""

from __future__ import annotations

from typing import NamedTuple

from seqaccess.model.planner import Floats

_HALF_LIFE = 24  # requests, of w: by then it may be slow in another way. Fitted to the traces
_SLOW, _USUALLY_SLOW = 1.5, 0.1  # in usual delays; and the share of those that end a silence
_PRIOR_RUNS, _FADE = 5.0, 0.995
_LONGEST = 200  # requests that a slowdown is expected to last, as long again as it has so far


class Slowdown(NamedTuple):
    chance: float = 0.0
    outlasted: float = 1.0  # seconds
    timeout: float = 1.0  # an answer after this would never be seen
    requests: int = 0  # that would gain by knowing of it

    def by(self, waits: Floats) -> Floats:
        """The chance of a slowdown, and of an answer within each wait."""
        longest = max(self.timeout, self.outlasted)
        answered: Floats = 1 - self.outlasted / waits.clip(self.outlasted, longest)
        return self.chance * answered


class Slowdowns:
    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.outlasted = 0.0  # seconds; 0 unless the last attempt was silent
        self._began = self._tick = 0
        self._runs = self._slow_runs = 0.0

    def silent(self, tick: int, waited: float) -> None:
        if not self.outlasted:
            self._began = tick
        faded = self.outlasted * 0.5 ** (max(tick - self._tick, 0) / _HALF_LIFE)
        self.outlasted, self._tick = max(faded, waited), max(tick, self._tick)

    def answered(self, delay: float, usual: float) -> bool:
        """Returns whether it is slow, and later than the silences before it had lasted."""
        outlasted, self.outlasted, slow = self.outlasted, 0.0, delay > _SLOW * usual
        if outlasted:
            self._runs = self._runs * _FADE + 1
            self._slow_runs = self._slow_runs * _FADE + slow
        return slow and 0 < outlasted < delay

    def erred(self) -> None:
        self.outlasted = 0.0

    def predict(self, tick: int, down: float, usual: float) -> Slowdown:
        if not self.outlasted:
            return Slowdown()
        outlasted, requests = max(self.outlasted, usual), min(tick - self._began, _LONGEST)
        seen = (self._slow_runs / _USUALLY_SLOW + _PRIOR_RUNS) / (self._runs + _PRIOR_RUNS)
        odds = min(seen, 1.0) * usual / outlasted
        return Slowdown(down * odds / (1 + odds), outlasted, self._timeout, requests)
