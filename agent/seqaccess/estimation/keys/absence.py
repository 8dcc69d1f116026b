"""Whether the misses of a key that nobody has are held against the resources.

They say nothing about which resource to ask, so a last resort's never are. For a resource that may
be left out, the usual share of absent keys does bear on whether it pays. A storm of them does not.
"""

from __future__ import annotations

_GAIN = 0.05


class Absence:
    def __init__(self) -> None:
        self._run = 0  # absent keys since the last one that was served
        self._usual_run = 0.0
        self.any_served = False

    def served(self) -> None:
        run = self._run and min(self._run, self._longest_usual)
        self._usual_run += _GAIN * (run - self._usual_run)
        self._run, self.any_served = 0, True

    def absent(self) -> None:
        self._run += 1

    @property
    def share(self) -> float:
        """Of the requests lately."""
        run = max(self._usual_run, self._run - 1)
        return run / (run + 1)

    @property
    def _longest_usual(self) -> float:
        return 1 + 4 * self._usual_run

    def counts(self, *, last_resort: bool) -> bool:
        if last_resort:
            return not self.any_served  # until then, the resources may just as well be empty
        return self._run <= self._longest_usual
