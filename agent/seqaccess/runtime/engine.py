"""What all the requests of a running agent share."""

from __future__ import annotations

import asyncio
import time

from seqaccess.estimation.keys.cues import Keys
from seqaccess.model.forecast import Estimator
from seqaccess.runtime.alarms import Alarms
from seqaccess.safeguards.tokens import TokenBudget


class Engine:
    def __init__(
        self, loop: asyncio.AbstractEventLoop, estimator: Estimator, keys: Keys, hedges: float
    ) -> None:
        """Each request earns the share `hedges` of an overlapping attempt."""
        self.loop = loop
        # uvloop's clock steps by a millisecond, which is longer than a cache takes to answer.
        coarse = any(kind.__module__.startswith("uvloop") for kind in type(loop).__mro__)
        self.clock = time.monotonic if coarse else loop.time
        self.alarms = Alarms(loop, self.clock)
        self.estimator, self.keys = estimator, keys
        self.hedges = TokenBudget(hedges)
        self.requests = 0
