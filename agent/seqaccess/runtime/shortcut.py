"""Serving hits from a cache in the process without planning, which would take longer than they do.

When the cheapest resource answers at once and has the key, no plan can do better. Every 16th
request still goes the whole way, so that plans stay fresh and the loop gets its turns. The hits in
between are taken to be like its own: they are learned under its cue, and show its plan.
"""

from __future__ import annotations

import time
from collections.abc import Iterable

from seqaccess.model.forecast import Observation
from seqaccess.model.messages import Hit, Request
from seqaccess.model.outcome import Attempt, Outcome
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.flight import Flight
from seqaccess.runtime.run import YIELD_EVERY
from seqaccess.runtime.slot import Slot
from seqaccess.runtime.streaming.transfer import size_of

_PLAN_EVERY = YIELD_EVERY // 4  # a divisor, so that requests due to yield go the whole way


def instant_cache(slots: Iterable[Slot]) -> Slot | None:
    """The cheapest resource, if it is a cache whose hits need nothing but handing over."""
    slot = min(slots, key=lambda slot: slot.resource.cost, default=None)
    if slot and slot.adapter.instant and slot.adapter.fills:
        return None if slot.resource.check or slot.resource.cost_per_byte else slot
    return None


class Shortcut:
    def __init__(self, engine: Engine, flight: Flight, outcome: Outcome, timeout: float) -> None:
        """Of a request whose first attempt hit in the `instant_cache`."""
        self._engine = engine
        self._slot, self._cue, self._p = flight.slot, flight.cue, flight.move.p
        self._explain = outcome._explain
        self._timeout = timeout

    def serve(self, request: Request, timeout: float) -> Outcome | None:
        """None if the request must go the whole way, where a miss or an error is met again."""
        engine, slot, cue = self._engine, self._slot, self._cue
        began = engine.clock()
        if not (engine.looks.requests + 1) % _PLAN_EVERY or began < slot.benched_until:
            return None
        if timeout != self._timeout or (hit := self._look_up(request, timeout)) is None:
            return None
        name, cost, elapsed = slot.name, slot.resource.cost, engine.clock() - began
        engine.request_begins(began)
        engine.absence.served()
        stamp = engine.estimator.begin(name, cue, began)
        engine.estimator.record(Observation(name, cue, "hit", elapsed, timeout, None, True, stamp))
        size = size_of(hit.value)
        attempt = Attempt(name, "hit", 0.0, elapsed, timeout, cost, cue.context, self._p, size=size)
        return Outcome(
            request.id,
            request.key,
            "success",
            hit.value,
            hit.content_type,
            name,
            cost,
            elapsed,
            (attempt,),
            time.time(),
            self._explain,
            ttl=hit.ttl,
            size=size,
        )

    def _look_up(self, request: Request, timeout: float) -> Hit | None:
        try:
            access = self._slot.adapter.access(request, timeout)
            access.send(None)
            access.close()
        except StopIteration as end:
            if isinstance(end.value, Hit) and end.value.cost is None:
                return end.value
        except Exception:
            pass
        return None
