"""A briefing in words and figures that people can check."""

from __future__ import annotations

import math
from collections.abc import Container, Hashable, Iterable, Mapping

from seqaccess.model.explanation import Estimate, Explanation, Step
from seqaccess.model.forecast import Forecast
from seqaccess.model.resource import Resource
from seqaccess.model.timetable import LivePlanner
from seqaccess.model.units import format_duration
from seqaccess.planning.outlook import Candidate, assess, make_outlook
from seqaccess.planning.ranking import odds_of
from seqaccess.runtime.briefing import Briefing, Timed
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.safeguards import attempt_timeout
from seqaccess.runtime.settings import Settings
from seqaccess.runtime.slot import Slot

UNAVAILABLE = "it cannot be asked for this request"
RESTING = "it seems to be down, and is left alone until its next probe"

_PLACES = {
    "hit": "; it had this key last time",
    "miss": "; it did not have this key last time",
    "like hit": "; it had the last key like this one",
    "like miss": "; it did not have the last key like this one",
    "like hits": "; it has had keys like this one",
    "like misses": "; it has not had keys like this one",
}
_MOST_IN_A_RECORD = 32
_Z_90 = 1.645


def held_back(
    slots: Iterable[Slot], settings: Settings, now: float, left: float
) -> dict[Slot, str]:
    """The resources that a request would pass over now, with the reason for each."""
    reasons = {}
    for slot in slots:
        load = slot.describe_load(now, left)
        if load.paused_for:
            reasons[slot] = (
                f"it has asked for a pause, which ends in {format_duration(load.paused_for)}"
            )
        elif slot.full:
            reasons[slot] = f"busy: it has its limit of {slot.in_flight} attempts in flight"
        elif load.busy and settings.planner.uses_estimates:
            reason = f"busy: it has {load.in_flight} in flight"
            if load.capacity is not None:
                reason += f", and answers about {load.capacity} at once in time"
            elif load.rate_limit is not None:
                reason = f"busy: it takes about {load.rate_limit:.3g} attempts a second"
            reasons[slot] = reason
    return reasons


def explain(
    briefing: Briefing,
    settings: Settings,
    held: Mapping[Slot, str] | None = None,
    now: float | None = None,
) -> Explanation:
    """`now` is given for a plan that is about to be used, and whose timeouts the safeguards may
    therefore move. Otherwise it is for a record, and of a large line-up describes only a part."""
    course, left = briefing.course, briefing.timeout
    worth = briefing.reward + settings.penalty
    steps = _steps(briefing, settings.max_parallel, held or {}, now)
    planned = {step.resource: step for step in reversed(steps)}
    if isinstance(course, Timed) and course.table.order:
        outlook = make_outlook(course.candidates, course.horizon, hopeful=False)
        success, cost = assess(outlook, course.table, course.row(left))
    else:
        success, cost = _assess_in_turn(course.candidates if steps else (), left)
    described: Iterable[Slot] = briefing.considered
    if now is None and len(briefing.considered) > _MOST_IN_A_RECORD:
        described = dict.fromkeys(course.slots[: _MOST_IN_A_RECORD // 2])
    estimates, reasons = [], {}
    for slot in described:
        forecast, share, *_ = briefing.considered[slot]
        cue = briefing.cues.get(slot, NO_CUE)
        estimates.append(estimate(slot.resource, cue.context, forecast, share * worth))
        if step := planned.get(slot.name):
            reasons[slot.name] = _why_in(slot, briefing, step, settings, worth)
        else:
            passed_over = (held or {}).get(slot) or briefing.passed_over.get(slot)
            reasons[slot.name] = passed_over or _why_out(slot, briefing, settings, left, worth)
        if cue.place:
            reasons[slot.name] += _PLACES[cue.place]
        if cue.recency:
            reasons[slot.name] += "; this key has been asked for lately"
    return Explanation(
        planner=settings.planner_name,
        timeout=left,
        reward=briefing.reward,
        steps=steps,
        success=success,
        expected_cost=cost * worth,
        estimates=tuple(estimates),
        reasons=reasons,
    )


def _assess_in_turn(candidates: Iterable[Candidate], horizon: float) -> tuple[float, float]:
    failure, cost = 1.0, 0.0
    for forecast, share, cap, *_ in candidates:
        cost += failure * share
        failure *= 1 - odds_of(forecast, horizon, cap).hit
    return 1 - failure, cost


def estimate(resource: Resource, context: Hashable, forecast: Forecast, cost: float) -> Estimate:
    p_low, p_high = _interval(forecast.hit, forecast.spread)
    return Estimate(
        resource=resource.name,
        context=context,
        p=forecast.hit,
        p_low=p_low,
        p_high=p_high,
        miss=forecast.miss,
        error=forecast.error,
        silence=max(1 - forecast.hit - forecast.miss - forecast.error, 0.0),
        cost=float(f"{cost:.12g}"),
        delay=forecast.hit_delay.quantile(0.5),
        delay_p95=forecast.hit_delay.quantile(0.95),
        samples=forecast.samples,
        down=forecast.down,
        group=resource.group,
        group_down=forecast.group_down,
    )


def _interval(p: float, spread: float) -> tuple[float, float]:
    """Wilson's score interval, for as many attempts as would give this spread."""
    if spread <= 0 or not 0 < p < 1:
        return p, p
    pull = _Z_90**2 * spread**2 / (p * (1 - p))
    centre = (p + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * p * (1 - p) + pull**2 / 4) / (1 + pull)
    return min(max(centre - reach, 0.0), p), max(min(centre + reach, 1.0), p)


def _steps(
    briefing: Briefing,
    max_parallel: int,
    held: Container[Slot] = (),
    now: float | None = None,
    refusing: bool | None = None,
) -> tuple[Step, ...]:
    """The attempts if all refuse, or all are silent; by default each fails in its likeliest way."""
    steps: list[Step] = []
    ends: list[float] = []  # of the attempts that stay in flight
    unasked = {slot: None for slot in briefing.usable if slot not in held}
    start, position, timeout = 0.0, 0, briefing.timeout
    while (left := timeout - start) > timeout * 1e-9 and len(steps) < _MOST_IN_A_RECORD // 2:
        ends = [end for end in ends if end > start]
        if move := briefing.course.move(position, left, max_parallel - 1 - len(ends)):
            position = move.position + 1
        elif reserve := next((slot for slot in briefing.reserves if slot in unasked), None):
            move = briefing.move_to(reserve)
        else:
            break
        slot, forecast = move.slot, briefing.considered[move.slot].forecast
        unasked.pop(slot, None)
        wait = move.timeout
        if move.head_start is not None or not (unasked or slot.retries):
            wait = left
        elif now is not None:
            fallbacks = [*unasked, slot] if slot.retries else unasked
            wait = attempt_timeout(slot, wait, briefing.guess(slot, left), fallbacks, now, left)
        elif forecast.unproven or all(
            briefing.considered[one].forecast.unproven for one in unasked
        ):
            wait = min(wait, max(left / 2, briefing.guess(slot, left)))
        wait = min(wait, left, slot.resource.attempt_timeout or left)
        steps.append(Step(slot.name, start, wait, overlaps=bool(ends)))
        refusal = (forecast.miss + forecast.error) * float(forecast.refusal_delay.by(wait))
        if refusal > 1 - move.p - refusal if refusing is None else refusing:
            wait = min(forecast.refusal_delay.quantile(0.5), wait)
        elif move.head_start is not None:
            ends.append(start + wait)
            wait = move.head_start
        start += wait
    return tuple(steps)


def _why_in(slot: Slot, briefing: Briefing, step: Step, settings: Settings, worth: float) -> str:
    forecast, share, *_ = briefing.considered[slot]
    chance = forecast.hit * float(forecast.hit_delay.by(step.timeout))
    deal = _deal(chance, share * worth)
    if not settings.planner.uses_estimates:
        return f"planner {settings.planner_name} tries it whatever it is worth: {deal}"
    if forecast.probe:
        return "it has not been serving requests, and is probed to see if that has changed"
    if forecast.resting or (forecast.down > 0.5 and slot not in briefing.course.order):
        return "it seems to be down, but is asked before the request gives up"
    if not forecast.samples:
        return "it has not been tried in this context yet, and may be worth its cost"
    if share > chance and briefing.is_last_resort(slot):
        return f"{deal} does not pay, but it is asked before the request gives up"
    if share > chance:
        return f"{deal} does not pay, but it is tried in case it is better than it seems"
    return deal


def _why_out(slot: Slot, briefing: Briefing, settings: Settings, left: float, worth: float) -> str:
    course = briefing.course
    forecast, share, cap, *_ = briefing.considered[slot]
    cost, limit = share * worth, min(left, cap or left)
    chance = forecast.hit * float(forecast.hit_delay.by(limit))
    delay = forecast.hit_delay.quantile(0.5)
    if slot in briefing.usable:
        for refusing, way in ((True, "quickly"), (False, "slowly")):
            steps = _steps(briefing, settings.max_parallel, refusing=refusing)
            if any(step.resource == slot.name for step in steps):
                return f"it is tried only if those before it fail more {way} than is likely"
    if not settings.planner.uses_estimates:
        return "it is tried only if those listed before it fail with time to spare"
    if briefing.is_last_resort(slot):
        return "it is asked only if the others fail with time to spare"
    if share >= 1:
        return f"it costs {cost:g}, and a success is worth only {worth:g}"
    if share >= forecast.hit and forecast.down > 0.5:
        return f"it seems to be down, so {_deal(forecast.hit, cost)} does not pay"
    if share >= forecast.hit:
        return f"{_deal(forecast.hit, cost)} does not pay when a success is worth {worth:g}"
    if share >= chance:
        return f"it takes about {format_duration(delay)}, and has only {format_duration(limit)}"
    waiting = settings.time_cost * min(delay, limit)
    if cost + waiting >= chance * worth:
        return f"{_deal(chance, cost)} does not pay for a wait that costs about {waiting:.3g}"
    if slot not in course.slots:
        return "others give cheaper hits; it is considered if they all fail with time to spare"
    if not isinstance(settings.planner, LivePlanner):
        return f"planner {settings.planner_name} chose others; it is asked again if they fail"
    others = [briefing.considered[other] for other in course.slots if other is not slot]
    if any(forecast.hit * other.cost < share * other.forecast.hit for other in others):
        return f"{_deal(chance, cost)} is a worse deal than others, which need the time"
    return "trying it would leave too little time for resources that are surer to answer"


def _deal(chance: float, cost: float) -> str:
    """A chance is never rounded to impossible or certain."""
    percent = f"{chance:.0%}" if 0.1 <= chance <= 0.99 else f"{chance:.1%}"
    percent = {"0.0%": "under 0.1%", "100.0%": "over 99.9%"}.get(percent, percent)
    return f"a chance of {percent} for a cost of {cost:.4g}"
