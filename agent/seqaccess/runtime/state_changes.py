"""One line in the log when a resource's circuit, limit, pause or budget changes, but not often."""

from __future__ import annotations

import logging
import math

from seqaccess.model.units import format_duration
from seqaccess.safeguards.guard import Guard

_BURST, _SECONDS_A_LINE = 6.0, 10.0  # for each resource

logger = logging.getLogger("seqaccess.safeguards")


class StateChanges:
    def __init__(self, guard: Guard, timeout: float) -> None:
        self._guard, self._timeout = guard, timeout
        self.told: dict[str, str] = {}  # the states that the log says it is in, each with its end
        self.over_budget_until = self._silent_until = -math.inf

    def review(self, now: float) -> None:
        """After an attempt. What the rate holds back is told later, if it still holds."""
        if now < self._silent_until:
            return
        states = self._states(now)
        for state in [*self.told.keys() - states.keys(), *states.keys() - self.told.keys()]:
            name = self._guard.resource.name
            if state in states:
                beginning, self.told[state] = states[state]
                level = logging.WARNING if state.startswith("down") else logging.INFO
                logger.log(level, "resource %r %s", name, beginning)
            else:
                logger.info("resource %r %s", name, self.told.pop(state))
            earliest = now - _BURST * _SECONDS_A_LINE
            self._silent_until = max(self._silent_until, earliest) + _SECONDS_A_LINE

    def _states(self, now: float) -> dict[str, tuple[str, str]]:
        guard, states = self._guard, {}
        for circuit, kind in zip(guard.circuits, ("", " for writes"), strict=True):
            if circuit.has_failed:
                states[f"down{kind}"] = (
                    f"is down{kind}: its circuit is open after {circuit.failures} failures",
                    f"is up again{kind}: its circuit is closed",
                )
        if (limit := guard.limit.learned(now, self._timeout)) < math.inf:
            states["limited"] = (
                f"is limited: it takes about {max(limit, 1):.0f} attempts at once",
                "is no longer limited",
            )
        if (pause := guard.pacer.paused_until - now) > 0:
            states["paused"] = f"is paused for {format_duration(pause)}", "is no longer paused"
        if (rate := guard.pacer.rate(now)) < math.inf:
            states["paced"] = f"is paced at {rate:.3g} attempts a second", "is no longer paced"
        if now < self.over_budget_until:
            states["over budget"] = "has used up its budget", "has room in its budget again"
        return states
