"""What passes between the agent and an adapter."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import field
from typing import Any

from seqaccess.model import checks
from seqaccess.model.frozen import record
from seqaccess.model.stored_reply import StoredReply

HOP_LIMIT = 32


@record
class Request:
    """One request. Its `id` is the same on every attempt, so that a receiver can drop repeats.

    `path` names the agents that it has passed, the one that sends it last, and it may reach
    `hops_left` more. `received` is what a gateway or NDN node took it from, for an adapter of the
    same protocol. A `streamed` value goes to the caller as it arrives, and is wanted from byte
    `offset` on. `resuming` says that it is to be joined to an earlier one, even from byte 0.
    A stream of events is a hit at once, or else only if one comes `first_event_within` seconds.
    `caller_id` and `trace_id` are what a gateway's caller knows the request by.
    """

    key: str
    payload: bytes | None = field(default=None, repr=False)
    id: str = ""
    content_type: str | None = None
    idempotent: bool = field(default=True, repr=False, compare=False)
    path: tuple[str, ...] = field(default=(), repr=False, compare=False)
    hops_left: int = field(default=HOP_LIMIT, repr=False, compare=False)
    received: Any = field(default=None, repr=False, compare=False)
    streamed: bool = field(default=False, repr=False, compare=False)
    offset: int = field(default=0, repr=False, compare=False)
    resuming: bool = field(default=False, repr=False, compare=False)
    first_event_within: float | None = field(default=None, repr=False, compare=False)
    caller_id: str | None = field(default=None, repr=False, compare=False)
    trace_id: str | None = field(default=None, repr=False, compare=False)

    @property
    def is_resumed(self) -> bool:
        return self.resuming or self.offset > 0


@record
class Hit:
    """The resource served the request. `cost` is what this attempt cost, if that varies.

    `ttl` is how many seconds a cache that fills may keep the value; 0 is not at all.
    `onward_cost` is what the resource, itself an agent, paid others. It is added to the cost.
    `reply` is the rest of an HTTP reply, for caches to keep with the value.
    """

    value: Any = field(default=None, repr=False)
    cost: float | None = None
    content_type: str | None = None
    ttl: float | None = None
    onward_cost: float | None = None
    reply: StoredReply | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        ttl = self.ttl  # every hit of a cache has one, so the usual kind is passed quickly
        usual = ttl is None or (type(ttl) is float and 0 <= ttl < math.inf)
        if not usual or self.cost is not None or self.onward_cost is not None:
            amount = checks.non_negative
            checks.convert(self, "a hit's ", cost=amount, ttl=amount, onward_cost=amount)


@record
class Miss:
    """The resource works, and answered that it cannot serve this request.

    `final` says that the key does not exist, so that nothing else is asked.
    """

    cost: float | None = None
    final: bool = False
    onward_cost: float | None = None

    def __post_init__(self) -> None:
        if self.cost is not None or self.onward_cost is not None:
            amount = checks.non_negative
            checks.convert(self, "a miss's ", cost=amount, onward_cost=amount)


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


def time_for_next_agent(timeout: float) -> float:
    """A little less than an attempt has, so that even a failure comes back with its cost."""
    return max(0.98 * timeout - 0.002, timeout / 2)
