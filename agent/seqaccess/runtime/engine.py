"""What all the requests of a running agent share."""

from __future__ import annotations

import asyncio
import random
import time

from seqaccess.model.forecast import Estimator
from seqaccess.runtime.absence import Absence
from seqaccess.runtime.alarms import Alarms
from seqaccess.runtime.looks import Looks
from seqaccess.runtime.overlap import OverlapBudget
from seqaccess.runtime.overrules import Overrules
from seqaccess.runtime.settings import Settings


class Engine:
    def __init__(
        self, loop: asyncio.AbstractEventLoop, estimator: Estimator, settings: Settings
    ) -> None:
        self.loop = loop
        # uvloop's clock steps by a millisecond, which is longer than a cache takes to answer.
        coarse = any(kind.__module__.startswith("uvloop") for kind in type(loop).__mro__)
        self.clock = time.monotonic if coarse else loop.time
        self.alarms = Alarms(loop, self.clock)
        self.estimator = estimator
        self.budget = OverlapBudget(settings.overlap_budget)
        self.lanes = settings.max_parallel if settings.overlap_budget else 1
        self.patient = not settings.time_cost  # waiting is free
        self.looks = Looks()
        self.overrules = Overrules()
        self.absence = Absence()
        self.failures = 0  # errors and silences
        self.contended_until = 0  # the request up to which traffic is spread over equals
        self._seed = settings.seed
        self._random: random.Random | None = None

    def request_begins(self, now: float) -> None:
        self.estimator.advance(now)
        self.looks.requests += 1

    def random(self, key: str) -> float:
        """For jitter. It is seeded by the first request that needs it, so that agents differ from
        each other and a run on a virtual clock still repeats."""
        if self._random is None:
            self._random = random.Random(ascii((self._seed, key, self.clock())))
        return self._random.random()
