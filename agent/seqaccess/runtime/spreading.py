"""Choosing among resources that cost the same and are as likely to hit."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

from seqaccess.runtime.engine import Engine
from seqaccess.runtime.slot import Slot

_MOST_COMPARED = 8
_CONTENDED_REQUESTS = 200
_SLOWED, _SLOWED_SECONDS = 1.3, 0.005  # a sign that others are sending there too
_CLEARLY_QUICKER = 0.5
_JITTER = 0.4  # so that agents which see the same figures do not all choose alike


def least_loaded(
    engine: Engine, planned: Slot, equals: Iterable[Slot], ample: bool, key: str, now: float
) -> Slot:
    """The one with the least delay times work in flight. Where time is short the planner's choice
    rests on more than that, and stands until the resource is seen to queue."""
    history, capacity = planned.history, planned.capacity
    if not (ample or capacity.queueing.confirmed):
        return planned
    in_flight = capacity.in_flight(now)
    if in_flight or history.recent > _SLOWED * history.typical + _SLOWED_SECONDS:
        engine.contended_until = engine.looks.requests + _CONTENDED_REQUESTS
    contended = engine.looks.requests < engine.contended_until
    unloaded = capacity.delay(0) or 1.0
    best, least = planned, (in_flight + 1) * (capacity.delay(in_flight) or unloaded)
    least *= 1 + _JITTER * engine.random(key) if contended else _CLEARLY_QUICKER
    for slot in itertools.islice(equals, _MOST_COMPARED):
        in_flight = slot.capacity.in_flight(now)
        work = (in_flight + 1) * (slot.capacity.delay(in_flight) or unloaded)
        if contended:
            work *= 1 + _JITTER * engine.random(key)
        if work < least:
            best, least = slot, work
    return best
