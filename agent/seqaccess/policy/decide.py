"""What a request does next. The stages, in order:

1. The plan gives its choices for the time left, and then the last resorts.
2. The first that nothing stands against is taken. What is over budget, paused, full or too slow is
   passed over, and so is what the misses so far have made too unlikely.
3. A preferred resource goes before it, or else a probe that is due, or else an equal with less to
   do. If there was no such first, one that is down is asked after all.
4. If nothing can start, the request waits for whatever would still be in time, or stops.
"""

from __future__ import annotations

import math

from seqaccess.model.outcome import NO_SKIPS, Reason
from seqaccess.planning.request_plan import Choice
from seqaccess.policy import balance, cutoff, probes
from seqaccess.policy.obstacles import (
    DOWN,
    EARLY,
    TOO_SLOW,
    Obstacle,
    obstacle,
    wait_or_stop,
    while_fresh,
)
from seqaccess.policy.progress import Guards, Progress, Skips, Start, Stop, Wait
from seqaccess.safeguards.guard import JITTER_SECONDS
from seqaccess.safeguards.tokens import TokenBudget


def decide(
    progress: Progress, guards: Guards, hedges: TokenBudget, now: float
) -> Start | Wait | Stop:
    left, plan = progress.deadline - now, progress.plan
    if progress.in_flight and (until := _overlaps_at(progress, guards, hedges, now)) > now + EARLY:
        return Wait(until, (), NO_SKIPS)

    choices, chosen = progress.choices(left), None
    obstacles: dict[str, Obstacle] = {}
    for name in choices:
        if (found := obstacle(progress, guards[name], now, left)) is None:
            chosen = choices[name]
            break
        obstacles[name] = found

    reason: Reason = chosen.reason if chosen else "last_resort"
    if (
        progress.prefer
        or progress.full_probes
        or chosen is None
        or chosen.resource != plan.cheapest
    ):
        other, why = _instead(progress, guards, chosen, obstacles, now)
        if other is not None:
            chosen, reason = choices.get(other) or plan.unplanned(other), why
    if chosen is None:
        return wait_or_stop(progress, guards, obstacles, now)

    name = chosen.resource
    if plan.dependence:
        chosen = chosen._replace(p=min(chosen.p * plan.share(name), 1.0))
    if progress.in_flight and now < progress.next_at - EARLY and plan.settings.safeguards:
        if guards[name].is_down(progress.write, now):  # that would only add to the load
            return Wait(progress.next_at, (), NO_SKIPS)
        reason = "hedge"
    elif name in progress.attempts:
        reason = "retry"
    skipped = {n: one.why for n, one in obstacles.items() if n != name} if obstacles else NO_SKIPS
    return cutoff.start(progress, guards, choices, chosen, reason, skipped, now)


def _overlaps_at(progress: Progress, guards: Guards, hedges: TokenBudget, now: float) -> float:
    """When an attempt may start beside those in flight, or when to ask that again."""
    if progress.in_flight >= progress.lanes:
        return math.inf
    if now < progress.hedge_at - EARLY or hedges.has_token or not progress.plan.settings.safeguards:
        return progress.hedge_at
    if guards[progress.latest].is_down(progress.write, now):
        return now
    return min(progress.next_at, now + max(now - progress.hedge_at, JITTER_SECONDS))


def _instead(
    progress: Progress,
    guards: Guards,
    planned: Choice | None,
    obstacles: dict[str, Obstacle],
    now: float,
) -> tuple[str | None, Reason]:
    """What goes before the planned attempt, and why. What it finds in the way joins `obstacles`."""
    plan, name = progress.plan, progress.prefer
    if name and name in plan.candidates and not progress.attempts and progress.may_ask(name):
        found = obstacle(progress, guards[name], now, progress.deadline - now)
        if not found or (found is DOWN and probes.has_rested(guards[name], progress, now)):
            return name, "preferred"
        obstacles[name] = found
    if not plan.settings.reorders:
        return None, "planned"
    if progress.full_probes and (name := probes.full(progress, guards, now)):
        return name, "probe"
    if planned is None and (name := _last_resort(progress, guards, obstacles, now)):
        return name, "last_resort"
    if name := probes.due(progress, guards, planned, obstacles, now):
        return name, "probe"
    return planned and balance.least_busy(progress, guards, planned, now), "spread"


def _last_resort(
    progress: Progress, guards: Guards, obstacles: dict[str, Obstacle], now: float
) -> str | None:
    """The first of those that are down which may be asked. A new request that is too short for
    them all still tries one, which may have become quicker."""
    is_new = not progress.attempts and now <= progress.fresh_until
    if is_new and all(found is TOO_SLOW for found in obstacles.values()):
        return next(iter(obstacles), None)
    down = [name for name, found in obstacles.items() if found is DOWN]
    is_fresh = is_new or bool(progress.attempts)
    for name in down:
        due_at = probes.last_resort_at(progress, guards[name], now, len(down))
        if due_at == -math.inf or (due_at <= now + EARLY and is_fresh):
            return name
        obstacles[name] = Obstacle("down", while_fresh(progress, now, due_at), woken=True)
    return None


def passed_over(progress: Progress, skipped: Skips, winner: str | None, ran_out: bool) -> Skips:
    """For a request that has ended. `skipped` is what its decisions said. The plan speaks for the
    other resources that went unasked: those cheaper than the winner, or all if it `ran_out`."""
    plan, asked = progress.plan, progress.attempts
    found = {name: why for name, why in skipped.items() if name not in asked} if skipped else {}
    costs = plan.costs
    price = costs[winner] if winner else math.inf if ran_out else 0.0
    for name, cost in costs.items():
        if cost >= price:
            break
        if not (name in asked or name in found or name in progress.barred):
            why = plan.why_not(name, progress.deadline - progress.began)
            if winner and winner == progress.prefer and why != "disabled":
                why = "not_preferred"
            elif not winner and why == "not_worth" and plan.is_last_resort(name):
                why = "too_slow"  # the time ran out before its turn
            found[name] = why
    return found or NO_SKIPS
