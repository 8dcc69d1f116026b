"""Choosing among resources that cost the same and are as likely to hit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from seqaccess.runtime.briefing import Equal
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.slot import Slot

_MOST_COMPARED = 8
_AMPLE = 4  # delays in the time left
_CONTENDED_REQUESTS = 200
_SLOWED, _SLOWED_SECONDS = 1.3, 0.005  # a sign that others are sending there too
_CLEARLY_QUICKER = 0.5
_JITTER = 0.3  # so that agents which see the same figures do not all choose alike
_STALE = 10  # delays, after which the last ones say little


def least_loaded(
    engine: Engine,
    planned: Slot,
    equals: Sequence[Equal],
    has_room: Callable[[Slot], bool],
    key: str,
    now: float,
    left: float,
) -> Slot:
    """The one with the least delay times work in flight. Those that are not as good count only once
    the planned one queues. So do those for which time is short, since there the planner's choice
    rests on more than this."""
    history, capacity = planned.history, planned.capacity
    in_flight, calm = capacity.in_flight(now), capacity.congestion.calm_delay
    slowed = in_flight and capacity.congestion.is_slowed and _AMPLE * calm < left
    queues = capacity.queueing.confirmed or slowed
    longest = left if capacity.queueing.confirmed else left / _AMPLE
    if in_flight or history.recent > _SLOWED * history.typical + _SLOWED_SECONDS:
        engine.contended_until = engine.looks.requests + _CONTENDED_REQUESTS
    jitter = _JITTER if engine.looks.requests < engine.contended_until else 0.0
    if len(equals) > _MOST_COMPARED:
        start = int(engine.random(key) * len(equals))
        equals = [equals[(start + step) % len(equals)] for step in range(_MOST_COMPARED)]
    best, least = planned, _work(planned, calm, now)
    least *= 1 + jitter * engine.random(key) if jitter else _CLEARLY_QUICKER
    for slot, as_good in equals:
        if (as_good or queues) and slot.capacity.congestion.calm_delay < longest:
            work = _work(slot, calm, now) * (1 + jitter * engine.random(key) if jitter else 1)
            if work < least and has_room(slot):
                best, least = slot, work
    return best


def _work(slot: Slot, otherwise: float, now: float) -> float:
    """`otherwise` is the delay of one that has never answered."""
    history, capacity = slot.history, slot.capacity
    in_flight, calm = capacity.in_flight(now), capacity.congestion.calm_delay or otherwise or 1.0
    if history.silences:
        recent, since = max(history.recent, 4 * calm) * 2, history.tried_at
    else:
        recent, since = history.recent or calm, history.answered_at
    fresh = 1.0 if in_flight else math.exp((since - now) / (_STALE * recent))
    # Halfway to the recent delay, on a log scale: it shows others' traffic, but also our own.
    return float((in_flight + 1) * calm * (recent / calm) ** (fresh / 2))
