"""How long an attempt may take. It is the plan's wait, kept between two bounds:

    ceiling = the time left, less a reserve for the fallbacks
    floor   = the ceiling, until waiting there has been in vain; then 1.5 times its slowest answer

Where its slowest answers need the reserve itself, a plan that has weighed the one against the other
may pass the ceiling. An attempt that nothing could follow gets all the time left.
"""

from __future__ import annotations

import math
from itertools import islice

from seqaccess.model.outcome import Reason
from seqaccess.planning.request_plan import Choice, Sequel
from seqaccess.policy import probes
from seqaccess.policy.progress import Guards, Progress
from seqaccess.safeguards.guard import JITTER_SECONDS, Guard

_MARGIN = 1.5  # on a measured delay
_LEAST_RESERVE = 1 / 4  # of the time left
_SURE_ENOUGH = 0.1  # the chance that all the fallbacks in the reserve fail
_MOST_FALLBACKS = 16
_PREFERRED_SECONDS = 2.0  # long enough for a lost packet to be sent again
_UNHEARD_HEDGE_SECONDS = 0.5
_NEVER = math.inf


def times(
    progress: Progress, guards: Guards, choice: Choice, reason: Reason, down: bool, now: float
) -> tuple[float, float, float, float]:
    """The four of a `Start`. `down` is whether its resource is."""
    guard, left, settings = guards[choice.resource], progress.deadline - now, progress.plan.settings
    cap = guard.resource.attempt_timeout
    most = cap if cap and cap < left else left
    if not settings.safeguards:
        alone = isinstance(progress.plan.course, Sequel) or choice.head_start == _NEVER
        wait = min(choice.wait, most) if alone else most
        return wait, _NEVER, choice.head_start, choice.head_start
    usual, slowest = _own_delays(progress, guard, now)
    reserve, rescue = _reserve(progress, guards, guard, now, left - usual, down)
    if not reserve:
        return most, _NEVER, _NEVER, _NEVER

    least = _PREFERRED_SECONDS if reason == "preferred" else JITTER_SECONDS
    least = least if least < left / 2 else left / 2
    loses = guard.loses_attempts(now)
    if reserve > left / 2 and (reserve == math.inf or not (down or loses or progress.silences)):
        reserve = left / 2  # with nothing against it, it keeps half
    ceiling = max(left - reserve, _MARGIN * usual or left / _MOST_FALLBACKS, least)
    soft_ceiling = max(min(ceiling, (1 - _LEAST_RESERVE) * left), _MARGIN * usual)
    floor = max(_MARGIN * slowest, least) if slowest else soft_ceiling
    shortest = floor if floor < soft_ceiling else soft_ceiling
    if down and (reason == "probe" or guard.retries):
        wait = min(floor * probes.stretch(guard), soft_ceiling)
    elif guard.latency.waits_out and not guard.circuits[progress.write].failures:
        wait = left
    else:
        if settings.time_cost:
            lowest = min(shortest, max(_MARGIN * usual, least)) if usual else shortest
        elif loses and rescue > 0.5 and not down:
            lowest = shortest
        else:
            lowest = max(soft_ceiling, min(1.1 * slowest, ceiling))
        highest = max(soft_ceiling, floor if choice.weighed or floor < ceiling else ceiling)
        wait = lowest if choice.wait < lowest else choice.wait if choice.wait < highest else highest
    if settings.time_cost:
        wait = min(wait, (progress.plan.reward + settings.penalty) / settings.time_cost)
    wait = wait if wait < most else most
    if progress.in_flight + 1 >= progress.lanes:
        return wait, _NEVER if down else shortest, _NEVER, _NEVER
    unusual = _MARGIN * max(guard.latency.slow, guard.limit.wait(now)) or _UNHEARD_HEDGE_SECONDS
    hedge_after = min(max(unusual, min(JITTER_SECONDS, left / 8)), choice.head_start)
    return most, _NEVER, min(max(hedge_after, least * (reason == "preferred")), wait), wait


def should_leave(progress: Progress, guards: Guards, name: str, now: float) -> bool:
    """Whether to give up on an attempt before its cutoff: its resource has gone down meanwhile,
    and a fallback that is up is likely to serve."""
    guard = guards[name]
    if not guard.is_down(progress.write, now):
        return False
    return _reserve(progress, guards, guard, now, progress.deadline - now, True)[0] > 0


def _own_delays(progress: Progress, guard: Guard, now: float) -> tuple[float, float]:
    """Its usual and its slowest answer, with any queue that it has; 0 if nothing is known."""
    name, plan, latency = guard.resource.name, progress.plan, guard.latency
    usual, slowest = latency.usual, latency.slowest
    if not usual:
        usual = plan.odds[name].median
        slowest = 2 * usual
    if plan.cues and (cue := plan.cues.get(name)) and cue.delay:  # the counters mix all contexts
        usual, slowest = cue.delay, max(slowest, 2 * cue.delay + JITTER_SECONDS)
    if now < guard.limit.lapses_at:
        slowest = max(slowest, guard.limit.wait(now))
    return usual, slowest


def _reserve(
    progress: Progress, guards: Guards, own: Guard, now: float, spare: float, down: bool
) -> tuple[float, float]:
    """The time that the fallbacks need, up to those that are together sure enough to serve, and
    their chance. Only those count that could answer within `spare` seconds."""
    if not progress.idempotent:
        return 0.0, 0.0  # after a silence it goes nowhere else
    name, plan, write = own.resource.name, progress.plan, progress.write
    reserve, failing, seen = 0.0, 1.0, 0
    # With each silence, it is likelier that the next resource is in the same outage.
    doubt = 2.0 ** (progress.silences + bool(own.circuits[write].failures))
    # Its equals have the same queue, since traffic is spread over them.
    queued = plan.equals(name) if own.limit.queues(now) and not down else ()
    choices = progress.choices(progress.deadline - now)
    for other in choices if name in choices or not own.retries else (name, *choices):
        if other == name and not own.retries:
            continue
        guard = guards[other]
        tries = guard.resource.max_attempts - progress.attempts.get(other, 0)
        tries -= other == name and progress.may_ask(name)
        if tries <= 0 or other in queued or not _can_answer(guard, now, spare):
            continue
        # One that is down gets its next chance only at the expense of one that is up.
        is_down = other != name and guard.is_down(write, now)
        if is_down and (down or not probes.has_rested(guard, progress, now)):
            continue
        need = guard.latency.slow or _like(progress, guards, own, guard)
        chance = 1.0
        if other in plan.cues or guard.latency.may_be_cut or not guard.latency.has_hit:
            chance = plan.odds[other].hit * plan.candidates[other].later_share
        for _ in range(tries):
            reserve += _MARGIN * max(need, guard.limit.wait(now))
            failing *= 1 - chance / (doubt * 2 if other == name else doubt)
            seen += 1
            if failing < _SURE_ENOUGH or seen >= _MOST_FALLBACKS or need == math.inf:
                return reserve, 1.0 if need == math.inf else 1 - failing
    return reserve, (1 - failing) * doubt


def _like(progress: Progress, guards: Guards, own: Guard, unheard: Guard) -> float:
    """What a fallback needs that has never answered. At first that may be any time. Once it or
    another has been silent, it is taken to be like those that the request has come to."""
    if not (unheard.unanswered or progress.silences):
        return math.inf
    known = (guards[name].latency.slow for name in islice(progress.attempts, _MOST_FALLBACKS))
    return max(own.latency.slow, *known, 0.0) or math.inf


def _can_answer(guard: Guard, now: float, spare: float) -> bool:
    if now < guard.limit.lapses_at and guard.limit.queues(now) and not guard.has_room(now, spare):
        return False
    start = guard.pacer.paused_until - now
    return (start if start > 0 else 0.0) + guard.latency.usual < spare and not guard.removed
