"""A briefing in words and figures that people can check."""

from __future__ import annotations

import math
from collections.abc import Hashable

from seqaccess.model.explanation import Estimate, Explanation, Step
from seqaccess.model.forecast import Forecast
from seqaccess.model.resource import Resource
from seqaccess.model.timetable import LivePlanner
from seqaccess.model.units import format_duration
from seqaccess.planning.outlook import Candidate, assess, make_outlook
from seqaccess.runtime.briefing import Briefing
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.settings import Settings
from seqaccess.runtime.slot import Slot

UNAVAILABLE = "it has its limit of attempts in flight, or has asked to be left alone for now"
RESTING = "it seems to be down, and is left alone until its next probe"

_MOST_IN_A_RECORD = 32
_Z_90 = 1.645


def explain(
    briefing: Briefing, settings: Settings, left: float | None = None, *, everyone: bool = False
) -> Explanation:
    """Of a large line-up, only the shortlist is described unless `everyone` is set."""
    course, left = briefing.course, left or briefing.timeout
    worth = briefing.reward + settings.penalty
    success = cost = 0.0
    if course.table.order:
        outlook = make_outlook(course.candidates, course.horizon, hopeful=False)
        success, cost = assess(outlook, course.table, course.row(left))
    steps = _steps(briefing, left, settings.max_parallel)
    planned = {step.resource: step for step in steps}
    few = everyone or len(briefing.considered) <= _MOST_IN_A_RECORD
    estimates, reasons = [], {}
    for slot in briefing.considered if few else course.slots:
        forecast, share, *_ = candidate = briefing.considered[slot]
        cue = briefing.cues.get(slot, NO_CUE)
        estimates.append(estimate(slot.resource, cue.context, forecast, share * worth))
        if step := planned.get(slot.name):
            reasons[slot.name] = _why_in(candidate, step, settings, worth)
        else:
            passed_over = briefing.passed_over.get(slot)
            reasons[slot.name] = passed_over or _why_out(slot, briefing, settings, left, worth)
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
    briefing: Briefing, timeout: float, max_parallel: int, refusing: bool | None = None
) -> tuple[Step, ...]:
    """The attempts if all refuse, or all are silent; by default each fails in its likeliest way."""
    steps: list[Step] = []
    ends: list[float] = []  # of the attempts that stay in flight
    start, position = 0.0, 0
    while start < timeout:
        ends = [end for end in ends if end > start]
        move = briefing.course.move(position, timeout - start, max_parallel - 1 - len(ends))
        if move is None:
            break
        wait = min(move.timeout, timeout - start)
        steps.append(Step(move.slot.name, start, wait, overlaps=bool(ends)))
        forecast = briefing.considered[move.slot].forecast
        refusal = (forecast.miss + forecast.error) * float(forecast.refusal_delay.by(wait))
        if refusal > 1 - move.p - refusal if refusing is None else refusing:
            wait = min(forecast.refusal_delay.quantile(0.5), wait)
        elif move.head_start is not None:
            ends.append(start + wait)
            wait = move.head_start
        start, position = start + wait, move.position + 1
    return tuple(steps)


def _why_in(candidate: Candidate, step: Step, settings: Settings, worth: float) -> str:
    forecast, share, *_ = candidate
    chance = forecast.hit * float(forecast.hit_delay.by(step.timeout))
    deal = _deal(chance, share * worth)
    if not settings.planner.uses_estimates:
        return f"planner {settings.planner_name} tries it whatever it is worth: {deal}"
    if forecast.probe:
        return "it has not been serving requests, and is probed to see if that has changed"
    if forecast.resting:
        return "it seems to be down, but nothing dearer is likely to serve in its place"
    if not forecast.samples:
        return "it has not been tried in this context yet, and may be worth its cost"
    if share > chance:
        return f"{deal} does not pay, but it is tried in case it is better than it seems"
    return deal


def _why_out(slot: Slot, briefing: Briefing, settings: Settings, left: float, worth: float) -> str:
    course = briefing.course
    forecast, share, cap, *_ = briefing.considered[slot]
    cost, limit = share * worth, min(left, cap or left)
    chance = forecast.hit * float(forecast.hit_delay.by(limit))
    delay = forecast.hit_delay.quantile(0.5)
    if slot in course.slots:
        for refusing, way in ((True, "quickly"), (False, "slowly")):
            steps = _steps(briefing, left, settings.max_parallel, refusing)
            if any(step.resource == slot.name for step in steps):
                return f"it is tried only if those before it fail more {way} than is likely"
    if not settings.planner.uses_estimates:
        return "it is tried only if those listed before it fail with time to spare"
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
