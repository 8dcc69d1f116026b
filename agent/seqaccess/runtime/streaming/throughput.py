"""How fast each resource sends, and when the rest of a value is better fetched from another."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from seqaccess.runtime.live_resource import LiveResource

# A transfer below both of these shows only the delay and the buffers.
_LEAST_BYTES, _LEAST_SECONDS = 256 * 1024, 0.5
_MEMORY_SECONDS = 300.0  # then one that was slow gets another chance
_TRIAL_SECONDS = 3.0  # for one transfer to measure a resource, before others follow it there
_FASTER = 3.0  # a smaller ratio may be only our own other transfers
_SECONDS_WORTH_AN_ATTEMPT = 5.0  # at the dearest resource, where no time_cost is stated


class Throughput:
    def __init__(self) -> None:
        self._rate = 0.0
        self._seen_at = self.on_trial_until = -math.inf

    def rate(self, now: float) -> float | None:
        """Bytes a second."""
        return self._rate if now - self._seen_at < _MEMORY_SECONDS else None

    def update(self, size: int, seconds: float, waited: float, now: float) -> None:
        """`waited` is the part of `seconds` that was the resource's, and not the reader's."""
        if not size or not seconds or (size < _LEAST_BYTES and seconds < _LEAST_SECONDS):
            return
        rate, known = size / seconds, self.rate(now)
        if waited >= seconds / 2 or (known is not None and rate > known):
            self._rate, self._seen_at = math.sqrt(rate * (known or rate)), now


def price_of_a_second(time_cost: float, slots: Iterable[LiveResource]) -> float:
    dearest = max((slot.resource.cost for slot in slots), default=0.0)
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
    for slot in others:
        known = slot.throughput.rate(now)
        on_trial = known is None and now < slot.throughput.on_trial_until
        saved, faster = 0.0, False
        if rate == 0:
            saved, faster = math.inf, True
        elif rate is not None and not on_trial:
            other_rate = known or _FASTER * rate
            saved = remaining / rate - remaining / other_rate - slot.expected_delay(now)
            faster = other_rate >= _FASTER * rate and saved >= least_saved
        ours, theirs = current.resource, slot.resource
        cheaper = (ours.cost_per_byte - theirs.cost_per_byte) * remaining
        if faster:
            gains[slot] = price * saved + cheaper - max(theirs.cost - ours.cost, 0.0)
        elif cheaper > theirs.cost:
            gains[slot] = price * min(saved, 0.0) + cheaper - theirs.cost
    paying = [slot for slot, gain in gains.items() if gain > 0]
    paying.sort(key=lambda slot: (-gains[slot], slot.resource.cost))
    if paying and paying[0].resource.cost > current.resource.cost:
        paying[0].throughput.on_trial_until = now + _TRIAL_SECONDS
    return paying
