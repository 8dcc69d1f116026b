"""Why a resource is asked or passed over, in sentences."""

from __future__ import annotations

import math

from seqaccess.model.explanation import Step
from seqaccess.model.forecast import Cue, Forecast
from seqaccess.model.outcome import Skip
from seqaccess.model.units import format_duration, format_wait
from seqaccess.planning.request_plan import RequestPlan
from seqaccess.safeguards.guard import Guard

SKIPS: dict[Skip, str] = {
    "paused": "it has asked for a pause, or has used up the rate that it allows",
    "down": "it seems to be down, so it goes last until its next probe",
    "full": "busy: it has as many attempts in flight as it can take",
    "too_slow": "it has never answered within the time that was left",
    "not_worth": "its chance does not make up for its cost",
    "summary": "its summary says that it lacks the key",
    "over_budget": "its budget is used up",
    "disabled": "it is disabled",
    "not_preferred": "the request preferred another resource",
}
_DEPARTURES = {
    "probe": "it has been passed over for a while, and is probed to see if that still holds",
    "spread": "it costs the same as the planned resource, and has less to do",
    "preferred": "the request prefers it",
}
_PLACES = {
    "hit": "; it had this key last time",
    "miss": "; it did not have this key last time",
    "like hit": "; it had the last key like this one",
    "like miss": "; it did not have the last key like this one",
    "like hits": "; it has had keys like this one",
    "like misses": "; it has not had keys like this one",
}


def obstacle(why: Skip, guard: Guard, price: float, now: float) -> str:
    """As in SKIPS, with the figures of the moment."""
    pacer = guard.pacer
    if why == "paused" and pacer.paused_until > now:
        seconds = format_duration(pacer.paused_until - now)
        return f"it has asked for a pause, which ends in {seconds}"
    if why == "paused":
        return f"busy: it takes about {pacer.rate(now):.3g} attempts a second"
    if why == "over_budget" and (balance := guard.budget):
        if balance.problem:
            return f"what it has spent can't be known: {balance.problem}"
        if (wait := balance.wait(guard.resource.caps, price, now)) == math.inf:
            return f"an attempt costs {price:.4g}, which is more than its whole budget"
        return f"its budget is used up, and has room again in {format_wait(wait)}"
    if why == "full":
        return f"busy: it is at its limit, with {guard.shared_in_flight} in flight"
    return SKIPS[why]


def of_the_budget(guard: Guard, now: float) -> str:
    if (balance := guard.budget) is None or balance.problem:
        return ""
    return f"; it has left {' and '.join(str(balance.left(c, now)) for c in guard.resource.caps)}"


def ruled_out(chance: float, cost: float) -> str:
    return f"once those before it have missed, {_deal(chance, cost)} does not pay"


def of_the_key(cue: Cue) -> str:
    lately = "; this key has been asked for lately" if cue.recency else ""
    return _PLACES.get(cue.place or "", "") + lately


def why_in(plan: RequestPlan, step: Step, forecast: Forecast) -> str:
    settings, share = plan.settings, plan.candidates[step.resource].cost
    chance = forecast.hit * float(forecast.hit_delay.by(step.timeout))
    deal = _deal(chance, share * (plan.reward + settings.penalty))
    if step.reason in _DEPARTURES:
        return _DEPARTURES[step.reason]
    if not settings.planner.uses_estimates:
        return f"planner {settings.planner_name} tries it whatever it is worth: {deal}"
    if forecast.resting or (step.reason == "last_resort" and forecast.down > 0.5):
        return "it seems to be down, but is asked before the request gives up"
    if not (forecast.samples or forecast.hope is None):
        return "it has not been tried in this context yet, and may be worth its cost"
    if share > chance and plan.is_last_resort(step.resource):
        return f"{deal} does not pay, but it is asked before the request gives up"
    if share > chance:
        return f"{deal} does not pay, but it is tried in case it is better than it seems"
    return deal


def why_out(plan: RequestPlan, name: str, forecast: Forecast, left: float) -> str:
    settings, (_, share, cap, *_) = plan.settings, plan.candidates[name]
    worth = plan.reward + settings.penalty
    cost, limit = share * worth, min(left, cap or left)
    chance = forecast.hit * float(forecast.hit_delay.by(limit))
    delay = forecast.hit_delay.quantile(0.5)
    if name in plan.choices(left, 0):
        return "it is tried only if those before it fail with time to spare"
    if share >= 1:
        return f"it costs {cost:g}, and a success is worth only {worth:g}"
    if name in plan.denied:
        return f"{SKIPS['summary']}, so {_deal(forecast.hit, cost)} does not pay"
    if share >= forecast.hit and forecast.down > 0.5:
        return f"it seems to be down, so {_deal(forecast.hit, cost)} does not pay"
    if share >= forecast.hit:
        return f"{_deal(forecast.hit, cost)} does not pay when a success is worth {worth:g}"
    if share >= chance:
        return f"it takes about {format_duration(delay)}, and has only {format_duration(limit)}"
    if not settings.safeguards:
        return f"planner {settings.planner_name} chose others"
    waiting = settings.time_cost * min(delay, limit)
    return f"{_deal(chance, cost)} does not pay for a wait that costs about {waiting:.3g}"


def _deal(chance: float, cost: float) -> str:
    """A chance is never rounded to impossible or certain."""
    percent = f"{chance:.0%}" if 0.1 <= chance <= 0.99 else f"{chance:.1%}"
    percent = {"0.0%": "under 0.1%", "100.0%": "over 99.9%"}.get(percent, percent)
    return f"a chance of {percent} for a cost of {cost:.4g}"
