"""What the agent saved, for the status page, at a bounded cost to the gateway."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence

# numpy would load these on first use, when the process may have no descriptor to spare.
import numpy.ma
import numpy.random  # noqa: F401

from seqaccess.model.outcome import Outcome
from seqaccess.savings.estimate import Saving, estimate_savings
from seqaccess.savings.ledger import Ledger

# Describing a request's plan takes a good part of the time that serving it does.
MOST_A_SECOND = 20
_BURST = 1000
_PATIENCE_SECONDS = 0.25  # for which a page waits
_MOST_BUSY = 0.05  # the share of the time spent on estimates while the page is open


class Sampler:
    """Keeps a ledger of the requests, or of a sample if they come fast."""

    def __init__(self) -> None:
        self.ledger = Ledger()
        self._due = -math.inf  # the next request's turn, which may lag by a burst

    def add(self, outcome: Outcome, now: float) -> None:
        if now >= self._due:
            self._due = max(self._due, now - _BURST / MOST_A_SECOND) + 1 / MOST_A_SECOND
            self.ledger.add(outcome, outcome.plan, outcome.skipped)


class Estimates:
    """The latest estimate, renewed in a thread. With many resources it takes seconds."""

    def __init__(self) -> None:
        self._latest: Sequence[Saving] = ()
        self._lock = threading.Lock()
        self._rests_until = 0.0  # infinite while one is being made

    def of(self, ledger: Ledger) -> Sequence[Saving]:
        """Nobody may change the `ledger` from now on."""
        with self._lock:
            if time.monotonic() < self._rests_until:
                return self._latest
            self._rests_until = math.inf
        thread = threading.Thread(target=self._renew, args=(ledger,), daemon=True)
        thread.start()
        thread.join(_PATIENCE_SECONDS)
        return self._latest

    def _renew(self, ledger: Ledger) -> None:
        began = time.thread_time()
        try:
            self._latest = estimate_savings(ledger)
        finally:
            self._rests_until = time.monotonic() + (time.thread_time() - began) / _MOST_BUSY
