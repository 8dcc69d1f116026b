"""What passes between the agent and an adapter."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import field
from typing import Any

from seqaccess.model import checks
from seqaccess.model.frozen import record


@record
class Request:
    """One request. Its `id` is the same on every attempt, so that a receiver can drop repeats."""

    key: str
    payload: bytes | None = field(default=None, repr=False)
    id: str = ""
    content_type: str | None = None


@record
class Hit:
    """The resource served the request. `cost` is what this attempt cost, if that varies.

    `ttl` is how many seconds a cache that fills may keep the value; 0 is not at all.
    """

    value: Any = field(default=None, repr=False)
    cost: float | None = None
    content_type: str | None = None
    ttl: float | None = None

    def __post_init__(self) -> None:
        if self.cost is not None or self.ttl is not None:
            checks.convert(self, "a hit's ", cost=checks.non_negative, ttl=checks.non_negative)


@record
class Miss:
    """The resource works, and answered that it cannot serve this request.

    `final` says that the key does not exist, so that nothing else is asked.
    """

    cost: float | None = None
    final: bool = False

    def __post_init__(self) -> None:
        if self.cost is not None:
            checks.convert(self, "a miss's ", cost=checks.non_negative)


@record
class Hint:
    """What an adapter knows about a request before any attempt.

    Estimates are learned for each `context`. `p` and `delay` are priors that evidence overrides;
    `cost` replaces the resource's cost for this request.
    """

    context: Hashable = None
    p: float | None = None
    cost: float | None = None
    delay: float | None = None

    def __post_init__(self) -> None:
        if self.p is not None or self.cost is not None or self.delay is not None:
            amount = checks.non_negative
            checks.convert(self, "a hint's ", p=checks.probability, cost=amount, delay=amount)
