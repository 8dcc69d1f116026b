"""A rule chooses an order and is told the results. It does no I/O and reads no clock.

Resources are known by their place in the list of costs that the rule was made with.
"""

from __future__ import annotations

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from seqaccess.model.outcome import Result


class Sign(NamedTuple):
    """What is known of one resource before a request."""

    context: Hashable = None
    verdict: bool | None = None  # its summary's; None if it has no summary


@dataclass(frozen=True, slots=True)
class Pacing:
    """When attempts start and end. The last one in an order gets all the time that is left.

    With `max_parallel` above 1 the next attempt starts after `hedge_delay`, or as soon as one
    fails, and the first hit cancels the rest. A resource with its `limits` of attempts in flight
    is passed over, and so is one that has asked for a pause, if the client `honours_pauses`.
    One that allows several attempts is tried again `retry_pause` after an error or a silence:
    "at once", or "in turn" after the others.
    """

    attempt_timeout: float
    hedge_delay: float = math.inf
    max_parallel: int = 1
    limits: tuple[float, ...] | None = None
    honours_pauses: bool = False
    retries: Literal["never", "at once", "in turn"] = "never"
    retry_pause: float = 0.0


class Rule(ABC):
    def __init__(self, costs: Sequence[float]) -> None:
        self.by_cost = sorted(range(len(costs)), key=costs.__getitem__)
        self.in_flight = [0] * len(costs)  # its client keeps count
        self.random = random.Random(0)

    @abstractmethod
    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        """The resources to try, first to last."""

    def probe(self, order: Sequence[int], signs: Sequence[Sign], now: float) -> int | None:
        """A resource to ask alongside the first, to measure it. It is paid for, and may serve."""
        return None

    def record(self, resource: int, sign: Sign, result: Result, elapsed: float, now: float) -> None:
        """Take the result of an attempt that has just ended. Cancelled ones are not told."""
