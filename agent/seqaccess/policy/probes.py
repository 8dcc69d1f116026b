"""When a resource that requests pass over is asked again, whatever the estimator says of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice

from seqaccess.planning.request_plan import Choice
from seqaccess.policy.obstacles import DOWN, Obstacle, obstacle
from seqaccess.policy.progress import Guards, Progress
from seqaccess.safeguards.guard import Guard

_SHORTEST_REST, _LONGEST_REST = 4, 100  # in requests
_REST_SHARE = 1 / 3  # of the outage so far
_SHORTEST_REST_SECONDS = 5.0
_LONGEST_SILENT_REST = 0.5  # timeouts
_RISKY_REST = 400  # where a silent probe would leave no time for the planned attempt
_MOST_SEEN = 16  # resources at one decision


def has_rested(guard: Guard, progress: Progress, now: float, among: int = 1) -> bool:
    """For a circuit that is open, this is what makes it half-open. So many share the probes."""
    circuit = guard.circuits[progress.write]
    idle = (progress.number - circuit.asked_in) / among
    if idle >= _LONGEST_REST or not circuit.failures:
        return idle >= _LONGEST_REST
    since, since_at = circuit.failing_since
    if idle >= max((circuit.asked_in - since) * _REST_SHARE, _SHORTEST_REST):
        return True
    rest = max((circuit.asked_at - since_at) * _REST_SHARE, _SHORTEST_REST_SECONDS)
    return idle > 1 and now - circuit.asked_at >= rest  # thin traffic goes by the clock


def stretch(guard: Guard) -> int:
    """How many times as long as usual a probe waits, in case the resource has only become slow:
    every second one 4 times, every fourth 16 times, and so on."""
    count = guard.unanswered + 1
    return (count & -count) ** 2


def last_resort_at(progress: Progress, guard: Guard, now: float, among: int) -> float:
    """When one that is down may be asked, by a request that has nowhere else to go.

    Silence may be a queue that has outgrown the timeout, so it gets only probes. They come often
    enough for the requests that wait meanwhile to be in time, if one is answered.
    """
    circuit = guard.circuits[progress.write]
    if not (circuit.has_failed and circuit.is_silent):
        return -math.inf
    if has_rested(guard, progress, now, among):
        return now
    return circuit.asked_at + _LONGEST_SILENT_REST * progress.plan.settings.timeout


def full(progress: Progress, guards: Guards, now: float) -> str | None:
    """A resource that has never hit, and may only have lacked the time. Requests have been lost
    meanwhile, so it goes first, whatever it costs, and gets the whole timeout."""
    plan, left = progress.plan, progress.deadline - now
    if progress.attempts or not progress.idempotent:
        return None
    for name in sorted(
        plan.candidates.keys() & progress.full_probes, key=lambda n: (plan.costs[n], n)
    ):
        if name in plan.denied or name in progress.barred:
            continue
        if obstacle(progress, guards[name], now, left) in (None, DOWN):
            return name
    return None


def due(
    progress: Progress,
    guards: Guards,
    planned: Choice | None,
    obstacles: Mapping[str, Obstacle],
    now: float,
) -> str | None:
    """A resource that is cheaper than the planned one, or as cheap and failing, and has rested.
    A request makes at most one probe."""
    plan, left = progress.plan, progress.deadline - now
    price = plan.costs[planned.resource] if planned else math.nextafter(1, 0)
    for name, cost in islice(plan.costs.items(), 0 if progress.probed else _MOST_SEEN):
        if cost > price:
            break
        guard = guards[name]
        if not has_rested(guard, progress, now) or (planned and name == planned.resource):
            continue
        idle = progress.number - guard.circuits[progress.write].asked_in
        if guard.resource.group in progress.failed_groups and idle < _LONGEST_REST:
            continue
        if obstacles.get(name) is DOWN:  # the plan itself has it first
            return name
        failing = guard.circuits[progress.write].failures
        if cost == price and not (failing and planned and guards[planned.resource].in_flight):
            continue  # an equal is needed only to share the load
        if name in progress.attempts or name in progress.barred or name not in plan.odds:
            continue
        if name in plan.denied and not failing:
            continue
        may_risk = idle >= _RISKY_REST and cost < price and not progress.attempts
        if not may_risk and _is_risky(progress, guards, name, planned, left):
            continue
        if (obstacles.get(name) or obstacle(progress, guard, now, left)) in (None, DOWN):
            return name
    return None


def _is_risky(
    progress: Progress, guards: Guards, name: str, planned: Choice | None, left: float
) -> bool:
    """Whether there is no time for both the probe and the planned attempt."""
    usual = guards[name].latency.usual or progress.plan.odds[name].median
    if planned is None:
        return usual > left
    after = guards[planned.resource].latency
    return 1.5 * ((usual or after.usual) + after.slow) > left or not progress.idempotent
