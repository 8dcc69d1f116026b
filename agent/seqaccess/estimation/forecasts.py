"""From a resource's models to a forecast. The figures that it is made of are cheap, and are
compared first, so that a forecast, and the plans that rest on it, change only when they must."""

from __future__ import annotations

import math
from typing import NamedTuple

from seqaccess.estimation import bins
from seqaccess.estimation.attempt import AttemptModel
from seqaccess.estimation.contexts import context_of
from seqaccess.estimation.hit_rates import ERROR, MISS
from seqaccess.estimation.information import Availability, Horizons, Information
from seqaccess.estimation.posterior import Belief
from seqaccess.estimation.resource_model import ResourceModel
from seqaccess.estimation.slowdowns import Slowdown
from seqaccess.model.forecast import Cue, Delay, Forecast

NOTICEABLE = 0.1  # a smaller change, relative to a chance or its complement, is worth no new plan
# The runtime looks at a resource that is down at least every 100 requests, if it is the cheaper.
RESTING_REQUESTS = 110
# What is learned serves a share of the requests so far, and 50 more. Fitted to the traces.
_RATE_SHARE, _HEAD_START = 0.15, 50
_IMMEDIATE = bins.position_of(0.001)


class Traffic(NamedTuple):
    tick: int
    idle: int  # requests since this resource was last asked
    contexts: int  # the most that any resource has
    later_share: float  # later attempts for each request


class Figures(NamedTuple):
    expected: AttemptModel
    belief: Belief
    availability: Availability
    slowdown: Slowdown
    horizons: Horizons
    spread: float
    group_down: float
    erring: float  # the chance of an error, not silence, if it is down
    cost: float | None
    samples: int
    resting: bool
    unproven: bool

    def _chances(self) -> list[float]:
        expected, up = self.expected, self.availability
        failures = [(1 - expected.p) * share for share in expected.failure_shares]
        state = up.up, up.settled, self.group_down, self.slowdown.chance, expected.sources.held
        return [*state, expected.p, *failures]

    def resembles(self, new: Figures) -> bool:
        """Whether a plan made from these would still do."""
        was, now = self.expected, new.expected
        return (
            was.delays is now.delays
            and was.refusals is now.refusals
            and (was.last.resembles(now.last) if was.last else now.last is None)
            and (self.resting, self.unproven) == (new.resting, new.unproven)
            and abs(was.sources.independent - now.sources.independent) <= 2 * NOTICEABLE
            and abs(self.erring - new.erring) <= 2 * NOTICEABLE
            and abs(self.spread - new.spread) <= 2 * NOTICEABLE * new.spread + 0.01
            and math.isclose(self.cost or 0, new.cost or 0, rel_tol=0.03)
            and math.isclose(self.slowdown.outlasted, new.slowdown.outlasted, rel_tol=0.05)
            and self.samples <= new.samples <= 1.5 * self.samples
            and all(
                abs(old - now) <= NOTICEABLE * min(now, 1 - now) + 1e-3
                for old, now in zip(self._chances(), new._chances(), strict=True)
            )
            and all(
                abs(old - now) <= 3 * NOTICEABLE * now + 3 * NOTICEABLE
                for old, now in zip(self.horizons, new.horizons, strict=True)
            )
        )


def figures_of(model: ResourceModel, cue: Cue, traffic: Traffic) -> Figures:
    tick, group, own = traffic.tick, model.group, model.outages
    belief = model.hit_rates.predict(cue, tick)
    p, spread = belief.moments()
    expected = model.attempt(cue, tick, p)
    if expected.sources.held < NOTICEABLE or _is_immediate(expected):
        expected = expected._replace(sources=expected.sources.afresh, last=None)
    down = own.predict(tick) if model.samples or own.run.length else 0.0
    group_down = group.predict(tick) if group else 0.0
    up = (1 - down) * (1 - group_down)
    stays_up = (1 - own.onset()) * (1 - group.onset() if group else 1.0)
    age = tick - (group.outages if group else own).tick
    timed = model.resource.delay is not None or cue.delay is not None or model.delays.hits.borrowed
    return Figures(
        expected,
        belief,
        Availability(up, stays_up, min(stays_up, 1 - (1 - up) * math.exp(-age / 20))),
        model.slowdowns.predict(tick, down, expected.delays.usual.delay.quantile(0.5)),
        _horizons(model, cue, belief, traffic),
        spread=up * spread,
        group_down=group_down,
        erring=own.run.erring if own.run.length else own.erring,
        cost=model.costs.predict(context_of(cue), tick, model.resource.cost, cue.cost),
        samples=model.hit_rates.samples(cue),
        resting=model.is_out and up < 0.5 and traffic.idle < RESTING_REQUESTS,
        unproven=not (model.has_answered or timed),
    )


def _is_immediate(expected: AttemptModel) -> bool:
    """Whether it answers sooner than a loop's timers can tell, in a spell or out of one."""
    centre = expected.last and expected.last.centre
    return bool(centre and centre < _IMMEDIATE) and expected.delays.whole.beyond(_IMMEDIATE) < 0.02


def _horizons(model: ResourceModel, cue: Cue, belief: Belief, traffic: Traffic) -> Horizons:
    tick, idle, contexts, later_share = traffic
    age = min(tick, 16_000) + _HEAD_START * contexts
    # A resource's first attempts tell of all its contexts.
    sharing = min(contexts, 1 + model.samples / 2)
    rate = min(model.hit_rates.lifetimes.mean(_RATE_SHARE * age) / sharing, 650.0)
    rate /= model.hit_rates.situations(cue)
    # What is not found now can be found after about as long again, so only that much is at stake.
    ended = sum(one.ended(tick) for one in model.chains if one.run.length)
    changed = 1 - belief.unchanged > 1e-3
    return Horizons(
        spell=model.spells.beneficiaries(tick, idle),
        outage=0.8 * idle * ended,
        change=min(0.7 * belief.idle / contexts, rate) * changed,
        rate=rate,
        later_rate=rate * min(0.6 * later_share, 1.0),
    )


def forecast_of(model: ResourceModel, figures: Figures) -> Forecast:
    expected, up = figures.expected, figures.availability.up
    curves = (one.arrived for one in expected.distributions)
    arrived = up * expected.blend(expected.p, expected.sources, *curves)
    if figures.slowdown.chance:
        arrived += figures.slowdown.by(bins.EDGES)
    hit, failing = float(arrived[-1]), up * (1 - expected.p)
    barely_known = not model.delays.hits.answers or model.samples < 8
    hope = Information(
        expected,
        figures.belief,
        model.spells.predict(),
        figures.availability,
        figures.slowdown,
        figures.horizons,
        model.timeout,
        barely_known,
    )
    return Forecast(
        hit=hit,
        miss=failing * expected.failure_shares[MISS],
        error=failing * expected.failure_shares[ERROR] + (1 - up) * figures.erring,
        hit_delay=Delay(bins.EDGES, arrived / hit) if hit > 0 else expected.delays.usual.delay,
        refusal_delay=expected.refusals.delay,
        hope=hope,
        spread=figures.spread,
        cost=figures.cost,
        samples=figures.samples,
        down=1 - up,
        group_down=figures.group_down,
        resting=figures.resting,
        unproven=figures.unproven,
    )
