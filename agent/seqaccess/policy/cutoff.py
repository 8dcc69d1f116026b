"""How long an attempt may take. It is the plan's wait, kept between two bounds:

    ceiling = the time left, less a reserve for the fallbacks
    floor   = the ceiling, until waiting there has been in vain; then 1.5 times its slowest answer

Where its slowest answers need the reserve itself, a plan that has weighed the one against the other
may pass the ceiling. An attempt that nothing could follow gets all the time left.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from math import inf

from seqaccess.model.outcome import Reason
from seqaccess.planning.making import ON_THE_DOT_SECONDS
from seqaccess.planning.request_plan import Choice, Sequel
from seqaccess.policy import probes
from seqaccess.policy.obstacles import over_budget
from seqaccess.policy.progress import Guards, Progress, Skips, Start
from seqaccess.safeguards.guard import JITTER_SECONDS, Guard

_MARGIN, _FITS = 1.5, 1.1  # on a measured delay: what it is given, and the least that will do
_LEAST_RESERVE = 1 / 4  # of the time left
_SURE_ENOUGH = 0.9  # the chance that one of the fallbacks in the reserve serves
_MOST_FALLBACKS = 16
_PREFERRED_SECONDS = 2.0  # long enough for a lost packet to be sent again
_UNHEARD_HEDGE_SECONDS = 0.5


def start(
    progress: Progress,
    guards: Guards,
    choices: Mapping[str, Choice],
    choice: Choice,
    reason: Reason,
    skipped: Skips,
    now: float,
) -> Start:
    """The attempt with its times. `choices` are what could follow it."""
    guard, left, plan = guards[choice.resource], progress.deadline - now, progress.plan
    cap = guard.resource.attempt_timeout
    most = cap if cap and cap < left else left
    if not plan.settings.safeguards:
        alone = isinstance(plan.course, Sequel) or choice.head_start == inf
        wait, beside = min(choice.wait, most) if alone else most, choice.head_start
        return Start(choice, reason, wait, inf, beside, beside, skipped)

    usual, slowest = guard.latency.usual, guard.latency.slowest
    if not usual or plan.cues or now < guard.limit.lapses_at:
        usual, slowest = _own_delays(progress, guard, now)
    down = guard.is_down(progress.write, now)
    reserve, rescue = _reserve(progress, guards, choices, guard, now, left - usual, down)
    if not reserve and not (plan.settings.delays_are_exact and len(choices) > 1):
        review = inf
        if guard.limit.ceiling < inf and guard.latency.knows_slowest and not down:
            review = max(_MARGIN * slowest, min(JITTER_SECONDS, left / 4))
        return Start(choice, reason, most, review, inf, inf, skipped)

    if price := plan.settings.time_cost:
        most = min(most, (plan.reward + plan.settings.penalty) / price)
    half = left / 2
    # Were each agent of a chain to divide what the last one left, the far end would get nothing.
    scale = plan.settings.timeout if progress.forwarded else left
    least = JITTER_SECONDS if scale > 4 * JITTER_SECONDS else scale / 4
    least = min(_PREFERRED_SECONDS, half) if reason == "preferred" else least
    may_cut = guard.latency.may_be_cut and not guard.limit.queues(now)
    needed = _MARGIN * (usual or min(_like(progress, guards, guard, guard), left / 4))
    if 0 < _FITS * usual < left - reserve < needed and rescue > 0.5:
        needed = left - reserve  # a margin is not worth the whole of a fallback's time
    if reserve > half and (reserve == inf or not (down or may_cut or progress.silences)):
        reserve = half  # with nothing against it, it keeps half
    needed = needed if needed > least else least
    latest = left - reserve if left - reserve > needed else needed
    ceiling = left * (1 - _LEAST_RESERVE)
    ceiling = latest if latest < ceiling else ceiling if ceiling > needed else needed
    floor = _MARGIN * slowest or ceiling
    floor = floor if floor > least else least
    soonest = floor if floor < ceiling else ceiling

    if plan.settings.delays_are_exact:
        wait = soonest = plan.odds[guard.name].median + ON_THE_DOT_SECONDS
    elif guard.name in progress.full_probes and not progress.attempts:
        wait = left
    elif down and (reason == "probe" or guard.retries):
        wait = min(floor * probes.stretch(guard), ceiling)
    elif guard.latency.waits_out and not (guard.retries or guard.circuits[progress.write].failures):
        wait = left
    else:
        if price:
            lowest = min(soonest, needed) if usual else soonest
        elif may_cut and rescue > 0.5 and not down:
            lowest = soonest
        elif rescue <= 0.5 and not choice.weighed:  # a long shot is no reason to cut an answer
            lowest = floor = max(floor, ceiling)
            latest = left
        else:
            lowest = ceiling if floor < ceiling else max(ceiling, min(_FITS * slowest, latest))
        highest = ceiling if floor < ceiling else floor if choice.weighed else min(floor, latest)
        wait = lowest if choice.wait < lowest else choice.wait if choice.wait < highest else highest
    wait = wait if wait < most else most
    if progress.in_flight + 1 >= progress.lanes:
        return Start(choice, reason, wait, inf if down else soonest, inf, inf, skipped)
    unusual = _MARGIN * max(guard.latency.slow, guard.limit.wait(now)) or _UNHEARD_HEDGE_SECONDS
    hedge_after = min(max(unusual, min(JITTER_SECONDS, left / 8)), choice.head_start)
    hedge_after = min(max(hedge_after, least * (reason == "preferred")), wait)
    return Start(choice, reason, min(cap or left, left), inf, hedge_after, wait, skipped)


def should_leave(
    progress: Progress, guards: Guards, name: str, sent: float, now: float, waited_for: bool
) -> bool:
    """Whether to give up on an attempt before its cutoff. Either its resource has gone down
    meanwhile, and a fallback that is up can still answer. Or its place under `max_in_flight` is
    `waited_for`, and it seems to be lost."""
    guard, left = guards[name], progress.deadline - now
    if waited_for and guard.is_at_ceiling() and progress.idempotent and guard.latency.knows_slowest:
        overdue = now - sent >= _MARGIN * max(guard.latency.slowest, guard.limit.wait(now))
        if overdue and not guard.circuits[progress.write].has_failed:
            return True
    if not guard.is_down(progress.write, now):
        return False
    return _reserve(progress, guards, progress.choices(left), guard, now, left, True)[0] > 0


def _own_delays(progress: Progress, guard: Guard, now: float) -> tuple[float, float]:
    """Its usual and its slowest answer, with any queue that it has; 0 if nothing is known."""
    plan, usual, slowest = progress.plan, guard.latency.usual, guard.latency.slowest
    if not usual:
        usual = plan.odds[guard.name].median
        slowest = 2 * usual
    if (cue := plan.cues.get(guard.name)) and cue.delay:  # the counters mix all contexts
        usual, slowest = cue.delay, max(slowest, 2 * cue.delay + JITTER_SECONDS)
    if now < guard.limit.lapses_at:
        slowest = max(slowest, guard.limit.wait(now))
    return usual, slowest


def _reserve(
    progress: Progress,
    guards: Guards,
    choices: Mapping[str, Choice],
    own: Guard,
    now: float,
    spare: float,
    down: bool,
) -> tuple[float, float]:
    """The time that the fallbacks need, up to those that are together sure enough to serve, and
    their chance. Only those count that could answer within `spare` seconds."""
    if not progress.idempotent:
        return 0.0, 0.0  # after a silence it goes nowhere else
    name, plan, write = own.name, progress.plan, progress.write
    reserve, failing, seen = 0.0, 1.0, 0
    # With each silence, it is likelier that the next resource is in the same outage.
    doubt = 1 << progress.silences + (own.circuits[write].failures > 0)
    for other in choices if name in choices or not own.retries else (name, *choices):
        guard = guards[other]
        if guard is own and not (own.retries and (own.retries.has_token or not down)):
            continue
        if not _is_fallback(progress, guard, own, now, spare, down):
            continue
        need = guard.latency.slow or _like(progress, guards, own, guard)
        if need == inf:
            return inf, 1.0
        chance = plan.odds[other].hit * plan.candidates[other].later_share
        tries = 1
        if guard.retries:
            tries = guard.resource.max_attempts - progress.attempts.get(other, 0)
            tries -= guard is own and progress.may_ask(name)
        for _ in range(tries):
            reserve += _MARGIN * need
            failing *= 1 - chance / (2 * doubt if guard is own else doubt)
            seen += 1
            if failing < 1 - _SURE_ENOUGH or seen >= _MOST_FALLBACKS:
                return reserve, 1 - failing
    return reserve, (1 - failing) * doubt


def _is_fallback(
    progress: Progress, guard: Guard, own: Guard, now: float, spare: float, down: bool
) -> bool:
    start = guard.pacer.paused_until - now
    if guard.budget and (held := over_budget(progress, guard, now)):
        start = max(start, held.until - now)
    if guard.removed or (start if start > 0 else 0.0) + guard.latency.usual >= spare:
        return False
    if now < guard.limit.lapses_at and guard.limit.queues(now) and not guard.has_room(now, spare):
        return False
    queues = now < own.limit.lapses_at and own.limit.queues(now) and not down
    if queues and guard is not own and guard.name in progress.plan.equals(own.name):
        return False  # traffic is spread over equals, so they have the same queue
    if guard is own or (own.latency.may_be_cut and not down):
        return True  # even one that is down is a better chance than a silence like the last
    return not guard.is_down(progress.write, now)


def _like(progress: Progress, guards: Guards, own: Guard, unheard: Guard) -> float:
    """What a fallback needs that has never answered. At first that may be any time. Once it or
    another has been silent, it is taken to be like those that the request has come to."""
    if not (unheard.unanswered or progress.silences):
        return inf
    known = (guards[name].latency.slow for name in islice(progress.attempts, _MOST_FALLBACKS))
    return max(own.latency.slow, *known, 0.0) or inf
