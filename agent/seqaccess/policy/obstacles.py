"""What stands against an attempt on one resource now, and what is worth waiting for."""

from __future__ import annotations

import math
from typing import NamedTuple

from seqaccess.model.outcome import Skip
from seqaccess.policy.progress import Guards, Progress, Stop, Wait
from seqaccess.safeguards.budget import RETRY_SECONDS
from seqaccess.safeguards.guard import GOLDEN_RATIO, Guard

EARLY = 2e-8  # a loop may run a timer this much before its time
_YOUNG_OUTAGE = 32  # timeouts; an older one is unlikely to end within the next
_RETRY_JITTER = 1 / 4


class Obstacle(NamedTuple):
    why: Skip
    until: float = math.inf  # when it will be gone
    woken: bool = False  # it may be gone when an attempt there ends
    retry_after: float | None = None  # for the caller, where `until` is not known


DOWN = Obstacle("down")  # and nothing else, so that it may be probed, or asked last
TOO_SLOW = Obstacle("too_slow")


def obstacle(progress: Progress, guard: Guard, now: float, left: float) -> Obstacle | None:
    name, reorders = guard.name, progress.plan.settings.reorders
    if guard.removed:
        return Obstacle("disabled")
    if progress.plan.missed and progress.plan.is_ruled_out(name):
        return Obstacle("not_worth")
    ready_at = guard.pacer.ready_at if reorders else guard.pacer.paused_until
    if progress.began < guard.pacer.paused_until and reorders:
        ready_at = max(ready_at, guard.pacer.turn_of(progress.began, progress.deadline))
    if guard.budget and (held := over_budget(progress, guard, now)):
        return held._replace(until=max(held.until, ready_at))
    if ready_at > now + EARLY:
        return Obstacle("paused", ready_at)
    if guard.is_at_ceiling() and name not in progress.lenders:
        return Obstacle("full", woken=True)
    if name in progress.failed_at and (held := _before_retry(progress, guard, now)):
        return held
    if not reorders:
        return None
    if left < guard.latency.quickest:
        return TOO_SLOW
    if now < guard.limit.lapses_at and not _has_room(progress, guard, now, left):
        over_at = guard.over_limit_at(now, left)
        if over_at > now + EARLY or now > progress.fresh_until:
            return Obstacle("full", while_fresh(progress, now, over_at), woken=True)
    if guard.is_down(progress.write, now) or guard.resource.group in progress.failed_groups:
        return DOWN
    return None


def over_budget(progress: Progress, guard: Guard, now: float) -> Obstacle | None:
    balance, granted = guard.budget, progress.reserved.get(guard.name)
    if balance is None or granted:
        return None
    if balance.problem or granted is False:
        return Obstacle("over_budget", retry_after=RETRY_SECONDS)
    seconds = balance.wait(guard.resource.caps, progress.price(guard.name), now)
    return Obstacle("over_budget", now + seconds) if seconds else None


def _has_room(progress: Progress, guard: Guard, now: float, left: float) -> bool:
    """Under the learned limit. A request that has made an attempt needs only a short queue."""
    if progress.attempts and 0 < 1.5 * guard.limit.wait(now) < left:
        return True
    return guard.has_room(now, left) or guard.name in progress.lenders


def while_fresh(progress: Progress, now: float, moment: float) -> float:
    """That moment, unless the request will have waited too long by then to be a fair test."""
    return moment if now < moment <= progress.fresh_until else math.inf


def _before_retry(progress: Progress, guard: Guard, now: float) -> Obstacle | None:
    """A retry is free once the resource has answered a later attempt. Until then it needs a token,
    and in a run of errors the retries are spread over the time left."""
    circuit = guard.circuits[progress.write]
    if not circuit.failures:
        return None
    if not (guard.retries and guard.retries.has_token):
        young = now - circuit.failing_since[1] < _YOUNG_OUTAGE * progress.plan.timeout
        return Obstacle("down", woken=young and circuit.asked_in > progress.number)
    failed_at, result = progress.failed_at[guard.name]
    if circuit.failures == 1 or result == "timeout":
        return None
    retries_left = guard.resource.max_attempts - progress.attempts[guard.name]
    jitter = 1 - _RETRY_JITTER * (progress.number * GOLDEN_RATIO % 1)
    due = failed_at + jitter * (progress.deadline - failed_at) / (retries_left + 1)
    return Obstacle("down", due, woken=True) if due > now + EARLY else None


def wait_or_stop(
    progress: Progress, guards: Guards, obstacles: dict[str, Obstacle], now: float
) -> Wait | Stop:
    """Only what leaves time for an answer is waited for."""
    until, woken_by, retry_after = math.inf, [], None
    for name, (why, gone_at, woken, seconds) in obstacles.items():
        latency, span = guards[name].latency, progress.deadline - progress.began
        too_late = progress.deadline - max(usual := latency.usual, min(latency.slowest, span / 4))
        if gone_at < too_late:
            until = min(until, gone_at)
        if woken and now < too_late - EARLY:
            until = min(until, too_late)
            woken_by.append(name)
        if why != "down" and gone_at < math.inf:
            seconds = gone_at - now
        elif why == "full":
            seconds = usual
        if seconds is not None:
            retry_after = seconds if retry_after is None else min(retry_after, seconds)
    skipped = {name: one.why for name, one in obstacles.items()}
    if until < math.inf or progress.in_flight:
        return Wait(until, tuple(woken_by), skipped, retry_after)
    return Stop("exhausted" if progress.attempts else "declined", skipped, retry_after)
