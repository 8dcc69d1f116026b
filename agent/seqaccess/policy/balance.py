"""Spreading requests over resources that cost the same and are as likely to hit."""

from __future__ import annotations

import math

from seqaccess.planning.request_plan import Choice, RequestPlan
from seqaccess.policy.obstacles import obstacle
from seqaccess.policy.progress import Guards, Progress
from seqaccess.safeguards.guard import Guard

_MOST_COMPARED = 8
_LUCK = 0.3


def least_busy(progress: Progress, guards: Guards, planned: Choice, now: float) -> str | None:
    """An equal that should answer sooner than the planned resource, if there is one."""
    plan = progress.plan
    equals = plan.equals(planned.resource)
    own = guards[planned.resource]
    if len(equals) == 1 or (progress.has_missed and own.resource.authoritative):
        return None
    if progress.has_missed:
        # The key may be absent, which one that is authoritative settles at once.
        equals = [name for name in plan.authorities if name in equals] or equals
    if len(equals) > _MOST_COMPARED:
        first = int(own.luck * len(equals))
        equals = [own.name, *(equals[first - step] for step in range(_MOST_COMPARED))]
    usual = own.latency.usual or 1.0
    best, least = None, _work(own, usual) if own.name in equals else math.inf
    for name in equals:
        work = _work(guards[name], usual)
        if work >= least or name in progress.attempts or name in progress.barred:
            continue
        is_good = plan.is_as_good(name, planned.resource, is_busy=own.in_flight > 0)
        if is_good and not obstacle(progress, guards[name], now, progress.deadline - now):
            best, least = name, work
    return best


def queue_seen(plan: RequestPlan, guards: Guards, name: str, now: float) -> bool:
    """Whether it or an equal has lately had a queue. They share their traffic."""
    equals = plan.equals(name)[:_MOST_COMPARED] if name in plan.candidates else ()
    return any(guards[one].limit.queues(now) for one in (name, *equals))


def _work(guard: Guard, otherwise: float) -> float:
    """Its usual delay times what it would have in flight, as in least connections."""
    return (guard.in_flight + 1) * (guard.latency.usual or otherwise) * (1 + _LUCK * guard.luck)
