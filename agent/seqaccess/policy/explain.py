"""What `decide` would do if every attempt failed, in words and figures that people can check."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace

from seqaccess.estimation.keys.cues import NO_CUE
from seqaccess.model.explanation import Estimate, Explanation, Step
from seqaccess.model.forecast import Forecast
from seqaccess.model.outcome import Result, Skip
from seqaccess.model.resource import Resource
from seqaccess.model.timetable import STEPS
from seqaccess.planning.outlook import assess, make_outlook
from seqaccess.planning.request_plan import RequestPlan, Timed
from seqaccess.policy import wording
from seqaccess.policy.decide import decide
from seqaccess.policy.obstacles import EARLY
from seqaccess.policy.progress import Guards, Progress, Skips, Start, Wait
from seqaccess.safeguards.guard import Guard
from seqaccess.safeguards.tokens import TokenBudget

_MOST_STEPS = 16
_MOST_IN_A_RECORD = 32
_MOST_KEPT = 32  # explanations of one plan
_Z_90 = 1.645

# The plan to go on with, after some resources have been asked and with some time left.
Replan = Callable[[RequestPlan, Collection[str], float], RequestPlan]


def explain(
    progress: Progress,
    guards: Guards,
    hedges: TokenBudget,
    now: float,
    forecasts: Mapping[str, Forecast],
    replan: Replan = lambda plan, *_: plan,
) -> Explanation:
    """For a request that has not begun. The resources in `forecasts` are described."""
    plan, timeout = (
        progress.plan,
        float(f"{progress.deadline - now:.9g}"),
    )
    starts, steps, skipped, shares = _imagine(progress, guards, hedges, now, replan)
    worth = plan.reward + plan.settings.penalty
    success, cost = _assess(plan, starts, timeout, as_planned=not (skipped or plan.dependence))
    estimates, reasons, first = [], {}, {step.resource: step for step in reversed(steps)}
    for name, forecast in forecasts.items():
        price, cue = plan.price(name), plan.cues.get(name, NO_CUE)
        estimates.append(estimate(plan.resources[name], cue.context, forecast, price))
        share = shares.get(name) or progress.plan.share(name)
        in_turn = forecast if share == 1 else replace(forecast, hit=min(share * forecast.hit, 1.0))
        if name not in first and progress.plan.missed and progress.plan.is_ruled_out(name):
            skipped[name] = "not_worth"
        if skipped.get(name) == "not_worth":
            reasons[name] = wording.ruled_out(in_turn.hit, price)
        elif name in skipped:
            reasons[name] = wording.obstacle(skipped[name], guards[name], progress.price(name), now)
        elif name in first:
            reasons[name] = wording.why_in(plan, first[name], in_turn)
        else:
            reasons[name] = wording.why_out(plan, name, in_turn, timeout)
        reasons[name] += wording.of_the_key(cue) + wording.of_the_budget(guards[name], now)
    for name in plan.resources.keys() - plan.candidates.keys():
        skipped[name], reasons[name] = "disabled", wording.SKIPS["disabled"]
    for name in forecasts.keys() - first.keys() - skipped.keys():
        if name not in plan.choices(timeout, 0):
            skipped[name] = plan.why_not(name, progress.deadline - progress.began)
    return Explanation(
        plan.settings.planner_name,
        timeout,
        plan.reward,
        tuple(steps),
        success,
        cost * worth,
        tuple(estimates),
        reasons,
        skipped,
    )


def recorded(plan: RequestPlan, skipped: Skips) -> Explanation:
    """For an outcome: the plan as it would go with every resource idle and well, and the reasons
    for which this request did pass some over."""
    kept = plan.explanations
    if (plain := kept.get(())) is None:
        names = list(plan.candidates)
        if len(names) > _MOST_IN_A_RECORD:
            names = list(plan.choices(plan.timeout, 0))[: _MOST_IN_A_RECORD // 2]
        forecasts = {name: plan.candidates[name].forecast for name in names}
        progress, idle = Progress(plan, 0, 0.0, plan.timeout), _IdleGuards(plan)
        plain = kept[()] = explain(progress, idle, TokenBudget(1.0), 0.0, forecasts)
    met = tuple(one for one in skipped.items() if one[0] in plain.reasons)
    if (found := kept.get(met)) is None:
        reasons = {**plain.reasons, **{name: wording.SKIPS[why] for name, why in met}}
        found = replace(plain, reasons=reasons)
        if len(kept) < _MOST_KEPT:
            kept[met] = found
    return found


class _IdleGuards(dict[str, Guard]):
    def __init__(self, plan: RequestPlan) -> None:
        self._plan = plan

    def __missing__(self, name: str) -> Guard:
        guard = self[name] = Guard(self._plan.resources[name], math.inf, self._plan.timeout)
        return guard


def _imagine(
    progress: Progress, guards: Guards, hedges: TokenBudget, now: float, replan: Replan
) -> tuple[list[Start], list[Step], dict[str, Skip], dict[str, float]]:
    """Each attempt fails in its likeliest way. The deadline comes nearer instead of the clock going
    on, or the attempts that are really in flight would seem overdue. The last result is the
    share of each resource's chance that the misses before it have left."""
    starts: list[Start] = []
    steps: list[Step] = []
    elapsed = 0.0
    skipped: dict[str, Skip] = {}
    shares: dict[str, float] = {}
    ends: list[tuple[float, str, Result]] = []
    while progress.deadline - now > EARLY and len(steps) < _MOST_STEPS:
        decision, pause = decide(progress, guards, hedges, now), math.inf
        skipped = {**decision.skipped, **skipped}
        if isinstance(decision, Start):
            name, cutoff = decision.choice.resource, decision.cutoff
            starts.append(decision)
            shares.setdefault(name, progress.plan.share(name))
            steps.append(Step(name, elapsed, cutoff, bool(ends), decision.reason))
            lasts, result = _likeliest_failure(progress.plan.candidates[name].forecast, cutoff)
            ends.append((elapsed + lasts, name, result))
            progress.begun(decision, now)
            pause = decision.hedge_after
        elif not isinstance(decision, Wait) or (decision.woken_by and not ends):
            break
        elif not ends:
            now, elapsed = decision.until, elapsed + decision.until - now
            continue
        elif decision.until > now:
            pause = decision.until - now
        end, name, result = min(ends)
        passed = min(pause, end - elapsed)
        elapsed += passed
        progress.deadline -= passed
        progress.hedge_at -= passed
        progress.next_at -= passed
        if passed < pause:
            ends.remove((end, name, result))
            progress.ended(name, result, now, again=True)
            if result == "miss":
                progress.plan = progress.plan.after_miss(name)
            progress.plan = replan(progress.plan, progress.attempts, progress.deadline - now)
    return starts, steps, skipped, shares


def _likeliest_failure(forecast: Forecast, cutoff: float) -> tuple[float, Result]:
    refusal = (forecast.miss + forecast.error) * float(forecast.refusal_delay.by(cutoff))
    if 2 * refusal <= 1 - forecast.hit * float(forecast.hit_delay.by(cutoff)):
        return cutoff, "timeout"
    lasts = min(forecast.refusal_delay.quantile(0.5), cutoff)
    return lasts, "miss" if forecast.miss >= forecast.error else "error"


def _assess(
    plan: RequestPlan, starts: list[Start], timeout: float, *, as_planned: bool
) -> tuple[float, float]:
    """The chance of success, and the expected cost in rewards."""
    timed = plan.course
    if as_planned and isinstance(timed, Timed) and timed.table.order:
        outlook = make_outlook(timed.candidates, plan.timeout, hopeful=False)
        return assess(outlook, timed.table, min(int(timeout / plan.timeout * STEPS + 1e-6), STEPS))
    failure, cost = 1.0, 0.0
    for start in starts:
        cost += failure * plan.candidates[start.choice.resource].cost
        failure *= 1 - start.choice.p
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
