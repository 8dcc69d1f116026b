"""What a request does next. The stages, in order:

1. The plan gives its choices for the time left, and then the last resorts.
2. The first that nothing stands against is taken. One that is paused, full or too slow is passed
   over, and one that is down goes last.
3. A preferred resource, or else a probe that is due, goes before it.
4. Otherwise an equal with less to do may take its place.
5. If nothing can start, the request waits for whatever would still be in time, or stops.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from seqaccess.model.outcome import NO_SKIPS, Skip
from seqaccess.policy import balance, cutoff, probes
from seqaccess.policy.progress import Guards, Progress, Skips, Start, Stop, Wait
from seqaccess.safeguards.guard import GOLDEN_RATIO, JITTER_SECONDS, Guard
from seqaccess.safeguards.tokens import TokenBudget

EARLY = 2e-8  # a loop may run a timer this much before its time
_YOUNG_OUTAGE = 32  # timeouts; an older one is unlikely to end within the next


class Obstacle(NamedTuple):
    why: Skip
    until: float = math.inf  # when it will be gone
    woken: bool = False  # it may be gone when an attempt there ends


_DOWN = Obstacle("down")


def decide(
    progress: Progress, guards: Guards, hedges: TokenBudget, now: float
) -> Start | Wait | Stop:
    left, plan = progress.deadline - now, progress.plan
    if progress.in_flight and (until := _overlaps_at(progress, guards, hedges, now)) > now + EARLY:
        return Wait(until, (), NO_SKIPS)

    choices, chosen = progress.choices(left), None
    obstacles: dict[str, Obstacle] = {}
    for name, choice in choices.items():
        if (obstacle := _obstacle(progress, guards[name], now, left)) is None:
            chosen = choice
            break
        obstacles[name] = obstacle

    def is_free(name: str) -> bool:
        return _obstacle(progress, guards[name], now, left) is None

    def may_probe(name: str) -> bool:
        return _obstacle(progress, guards[name], now, left) in (None, _DOWN)

    reason = chosen.reason if chosen else None
    if progress.prefer and not progress.attempts and progress.prefer in plan.candidates:
        name = progress.prefer
        if obstacle := _obstacle(progress, guards[name], now, left):
            obstacles[name] = obstacle
        rested = obstacle is _DOWN and probes.has_rested(guards[name], progress, now)
        if progress.may_ask(name) and (rested or not obstacle):
            chosen, reason = choices.get(name) or plan.unplanned(name), "preferred"
    if reason != "preferred" and plan.settings.reorders:
        down = [name for name in obstacles if obstacles[name] is _DOWN] if obstacles else ()
        if chosen is None and down:
            is_fresh = bool(progress.attempts) or now <= progress.fresh_until
            for name in sorted(down, key=lambda name: guards[name].asked_at):
                due_at = probes.last_resort_at(progress, guards, name, now, len(down))
                if due_at <= now + EARLY and (due_at == -math.inf or is_fresh):
                    chosen, reason = choices[name], "last_resort"
                    break
                obstacles[name] = Obstacle("down", _while_fresh(progress, now, due_at), woken=True)
        elif due := probes.due(progress, guards, chosen, may_probe, now):
            chosen, reason = plan.unplanned(due), "probe"
        elif chosen and (equal := balance.least_busy(progress, guards, chosen, is_free, now)):
            chosen, reason = choices.get(equal) or plan.unplanned(equal), "spread"
    if chosen is None or reason is None:
        return _wait_or_stop(progress, guards, obstacles, now)

    name = chosen.resource
    if progress.in_flight and now < progress.next_at - EARLY and plan.settings.safeguards:
        reason = "hedge"
    elif name in progress.attempts:
        reason = "retry"
    skipped = {n: one.why for n, one in obstacles.items() if n != name} if obstacles else NO_SKIPS
    down_now = guards[name].is_down(progress.write, now)
    times = cutoff.times(progress, guards, chosen, reason, down_now, now)
    return Start(chosen, reason, *times, skipped)


def _overlaps_at(progress: Progress, guards: Guards, hedges: TokenBudget, now: float) -> float:
    """When an attempt may start beside those in flight."""
    if progress.in_flight >= progress.lanes:
        return math.inf
    if now < progress.hedge_at - EARLY or hedges.has_token:
        return progress.hedge_at
    if guards[progress.latest].is_down(progress.write, now):
        return now
    return min(progress.next_at, now + max(now - progress.hedge_at, JITTER_SECONDS))


def _obstacle(progress: Progress, guard: Guard, now: float, left: float) -> Obstacle | None:
    """What stands against an attempt there now."""
    settings, resource = progress.plan.settings, guard.resource
    if guard.removed:
        return Obstacle("disabled")
    ready_at = guard.pacer.ready_at if settings.reorders else guard.pacer.paused_until
    if ready_at > now + EARLY:
        return Obstacle("paused", ready_at)
    needs_room = resource.name not in progress.lenders
    if needs_room and guard.in_flight >= guard.limit.ceiling:
        return Obstacle("full", woken=True)
    if resource.name in progress.failed_at and (wait := _before_retry(progress, guard, now)):
        return wait
    if not settings.reorders:
        return None
    if left < guard.latency.quickest and progress.attempts:
        return Obstacle("too_slow")
    if needs_room and now < guard.limit.lapses_at and not guard.has_room(now, left):
        over_at = guard.over_limit_at(now, left)
        if over_at > now + EARLY or now > progress.fresh_until:
            return Obstacle("full", _while_fresh(progress, now, over_at), woken=True)
    if guard.is_down(progress.write, now) or resource.group in progress.failed_groups:
        return _DOWN
    return None


def _while_fresh(progress: Progress, now: float, moment: float) -> float:
    """A request that has used much of its time is a poor test of a resource."""
    return moment if now < moment <= progress.fresh_until else math.inf


def _before_retry(progress: Progress, guard: Guard, now: float) -> Obstacle | None:
    """A retry goes at once after a lone failure, and as soon as the resource answers another
    request. In a run of failures it needs a token, and is spread over the time left."""
    resource, circuit = guard.resource, guard.circuits[progress.write]
    failed_at, result = progress.failed_at[resource.name]
    if not circuit.failures:
        return None
    if not (guard.retries and guard.retries.has_token):
        young = now - circuit.failing_since[1] < _YOUNG_OUTAGE * progress.plan.timeout
        return Obstacle("down", woken=young and guard.asked_in > progress.number)
    if circuit.failures <= 1 or result == "timeout":
        return None
    retries_left = resource.max_attempts - progress.attempts[resource.name]
    jitter = 1 - (progress.number * GOLDEN_RATIO % 1) / 4
    due = failed_at + jitter * (progress.deadline - failed_at) / (retries_left + 1)
    return Obstacle("down", due, woken=True) if due > now + EARLY else None


def _wait_or_stop(
    progress: Progress, guards: Guards, obstacles: dict[str, Obstacle], now: float
) -> Wait | Stop:
    until, woken_by, retry_after = math.inf, [], None
    for name, (why, gone_at, woken) in obstacles.items():
        usual = guards[name].latency.usual
        too_late = progress.deadline - usual
        if gone_at < too_late:
            until = min(until, gone_at)
        if woken and now < too_late - EARLY:
            until = min(until, too_late)
            woken_by.append(name)
        if why in ("paused", "full"):
            seconds = gone_at - now if gone_at < math.inf else usual
            retry_after = seconds if retry_after is None else min(retry_after, seconds)
    skipped = {name: obstacle.why for name, obstacle in obstacles.items()}
    if until < math.inf or progress.in_flight:
        return Wait(until, tuple(woken_by), skipped, retry_after)
    return Stop("exhausted" if progress.attempts else "declined", skipped, retry_after)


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
            why = plan.why_not(name)
            if winner and winner == progress.prefer and why != "disabled":
                why = "not_preferred"
            elif not winner and why == "not_worth" and plan.is_last_resort(name):
                why = "too_slow"  # the time ran out before its turn
            found[name] = why
    return found or NO_SKIPS
