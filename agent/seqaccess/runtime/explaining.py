"""A briefing in words and figures that people can check."""

from __future__ import annotations

import math
from collections.abc import Hashable

from seqaccess.model.explanation import Estimate, Explanation, Step
from seqaccess.model.forecast import Forecast
from seqaccess.model.resource import Resource
from seqaccess.model.units import format_duration
from seqaccess.planning.outlook import assess, make_outlook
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
    few = everyone or len(briefing.considered) <= _MOST_IN_A_RECORD
    estimates, reasons = [], {}
    for slot in briefing.considered if few else course.slots:
        forecast, share, *_ = briefing.considered[slot]
        context = briefing.cues.get(slot, NO_CUE).context
        estimates.append(estimate(slot.resource, context, forecast, share * worth))
        reasons[slot.name] = _reason(slot, briefing, steps, left, worth)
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


def _steps(briefing: Briefing, timeout: float, max_parallel: int) -> tuple[Step, ...]:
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
        if refusal > 1 - move.p - refusal:
            wait = min(forecast.refusal_delay.quantile(0.5), wait)
        elif move.head_start is not None:
            ends.append(start + wait)
            wait = move.head_start
        start, position = start + wait, move.position + 1
    return tuple(steps)


def _reason(
    slot: Slot, briefing: Briefing, steps: tuple[Step, ...], left: float, worth: float
) -> str:
    if slot in briefing.passed_over:
        return briefing.passed_over[slot]
    course = briefing.course
    forecast, share, cap, _ = briefing.considered[slot]
    cost, limit = share * worth, min(left, cap or left)
    in_time = float(forecast.hit_delay.by(limit))
    chance = f"a {forecast.hit * in_time:.0%} chance"
    if any(step.resource == slot.name for step in steps):
        if forecast.probe:
            return "it has not been answering, and is probed to see if it is back"
        if not forecast.samples:
            return "it has not been tried in this context yet, and may be worth its cost"
        return f"{chance} for a cost of {cost:g}"
    if share >= 1:
        return f"it costs {cost:g}, and a success is worth only {worth:g}"
    if share >= forecast.hit:
        return f"a {forecast.hit:.1%} chance of {worth:g} is not worth its cost of {cost:g}"
    if share >= forecast.hit * in_time:
        delay = format_duration(forecast.hit_delay.quantile(0.5))
        return f"it takes about {delay}, and has only {format_duration(limit)}"
    if slot not in course.slots:
        return "others give cheaper hits; it is considered if they all fail with time to spare"
    fallbacks = [briefing.considered[other] for other in course.slots if other is not slot]
    if any(forecast.hit * other.cost < share * other.forecast.hit for other in fallbacks):
        return f"{chance} for a cost of {cost:g} is a worse deal than others, which need the time"
    return "trying it would leave too little time for resources that are surer to answer"
