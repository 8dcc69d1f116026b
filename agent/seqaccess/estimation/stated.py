"""The estimator for which the stated figures are the truth, as in the paper. It learns nothing."""

from __future__ import annotations

import functools

from seqaccess.model.errors import InputError
from seqaccess.model.forecast import Cue, Delay, Estimator, Forecast, Observation
from seqaccess.model.resource import Resource


class Stated(Estimator):
    """A hint's `p` and `delay`, or else the resource's."""

    def __init__(self) -> None:
        self._resources: dict[str, Resource] = {}

    def add(self, resource: Resource, timeout: float) -> None:
        self._resources[resource.name] = resource

    def remove(self, resource: str) -> None:
        del self._resources[resource]

    def forecast(self, resource: str, cue: Cue) -> Forecast:
        stated = self._resources[resource]
        p = stated.p if cue.p is None else cue.p
        delay = stated.delay if cue.delay is None else cue.delay
        if p is None or delay is None:
            missing = " or ".join(n for n, one in (("p", p), ("delay", delay)) if one is None)
            raise InputError(
                f'resource {resource!r} has no {missing}, which estimator "stated" needs; '
                "state it on the resource, or give it in every hint"
            )
        return _certain(p, delay)

    def record(self, observation: Observation) -> None:
        pass


@functools.lru_cache(maxsize=4096)
def _certain(p: float, seconds: float) -> Forecast:
    """A failure takes as long as a hit, whether it is a miss or a silence."""
    delay = Delay.of([seconds])
    return Forecast(p, 1 - p, 0.0, delay, delay)
