"""When the rest of a value is better fetched from another resource."""

from __future__ import annotations

import math
from collections.abc import Iterable

from seqaccess.runtime.live_resource import LiveResource

_TRIAL_SECONDS = 3.0  # for one transfer to measure a resource, before others follow it there
_FASTER = 3.0  # a smaller ratio may be only our own other transfers
_SECONDS_WORTH_AN_ATTEMPT = 5.0  # at the dearest resource, where no time_cost is stated


def price_of_a_second(time_cost: float, resources: Iterable[LiveResource]) -> float:
    dearest = max((live.resource.cost for live in resources), default=0.0)
    return time_cost or (dearest or 1.0) / _SECONDS_WORTH_AN_ATTEMPT


def better_sources(
    current: LiveResource,
    rate: float | None,
    remaining: int,
    others: Iterable[LiveResource],
    *,
    price: float,
    least_saved: float,
    now: float,
) -> list[LiveResource]:
    """Those to which moving pays, best first: for their speed, or for their cost of a byte.

    One whose speed is unknown is taken to be just fast enough, so that it gets measured. If
    it is dearer, only one transfer goes first: the slow part may be our own link.
    """
    gains = {}
    for live in others:
        known = live.throughput.rate(now)
        on_trial = known is None and now < live.throughput.on_trial_until
        saved, faster = 0.0, False
        if rate == 0:
            saved, faster = math.inf, True
        elif rate is not None and not on_trial:
            other_rate = known or _FASTER * rate
            saved = remaining / rate - remaining / other_rate - live.expected_delay(now)
            faster = other_rate >= _FASTER * rate and saved >= least_saved
        ours, theirs = current.resource, live.resource
        cheaper = (ours.cost_per_byte - theirs.cost_per_byte) * remaining
        if faster:
            gains[live] = price * saved + cheaper - max(theirs.cost - ours.cost, 0.0)
        elif cheaper > theirs.cost:
            gains[live] = price * min(saved, 0.0) + cheaper - theirs.cost
    paying = [live for live, gain in gains.items() if gain > 0]
    paying.sort(key=lambda live: (-gains[live], live.resource.cost))
    if paying and paying[0].resource.cost > current.resource.cost:
        paying[0].throughput.on_trial_until = now + _TRIAL_SECONDS
    return paying
