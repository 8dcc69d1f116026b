"""Telling the programmer, once, about a resource that never works. Failover would hide it."""

from __future__ import annotations

import logging
import traceback
from collections import Counter
from collections.abc import Mapping

from seqaccess.model.errors import PluginError, ResourceError
from seqaccess.model.outcome import Attempt
from seqaccess.runtime.live_resource import LiveResource

_FAILURES_TOLD = 3  # of the kind that a healthy resource has now and then

logger = logging.getLogger("seqaccess")


class Mistakes:
    def __init__(self, slots: Mapping[str, LiveResource]) -> None:
        self._slots = slots
        self._answered: set[str] = set()
        self._errors: Counter[str] = Counter()
        self._told: set[str] = set()

    def forget(self, name: str) -> None:
        self._answered.discard(name)
        self._told.discard(name)
        self._errors.pop(name, None)

    def review(self, attempts: tuple[Attempt, ...]) -> None:
        for attempt in attempts:
            name, error = attempt.resource, attempt.exception
            if error is None and name in self._answered:
                continue
            # A failure to start has had its own warning.
            if (
                name in self._told
                or name not in self._slots
                or self._slots[name].lifecycles[0].error
            ):
                continue
            if attempt.result in ("hit", "miss", "rejected"):
                self._answered.add(name)
            elif error is not None and (complaint := self._complaint(attempt, error)):
                self._told.add(name)
                logger.warning("resource %r %s", name, complaint)

    def _complaint(self, attempt: Attempt, error: BaseException) -> str | None:
        if isinstance(error, PluginError):
            return f"has a fault: {attempt.error}"
        if attempt.resource in self._answered:
            return None
        if not isinstance(error, ResourceError | OSError):
            # Only the place: a traceback could show secrets.
            frames = traceback.extract_tb(error.__traceback__)
            place = f" at {frames[-1].filename}:{frames[-1].lineno}" if frames else ""
            return (
                f"has only ever raised: {attempt.error}{place}. For a key that it lacks, "
                "return Miss(). The exception is in outcome.attempts"
            )
        if isinstance(error, ResourceError) and (error.retry_after or error.rejection):
            return None  # the server did answer
        self._errors[attempt.resource] += 1
        if self._errors[attempt.resource] < _FAILURES_TOLD:
            return None
        return f"has only ever failed: {attempt.error}. Check its settings, and that it is running"
