"""The baselines of a world, each with the setting that suits it best in hindsight."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.baselines import (
    BestDeliveryRatio,
    CircuitBreaker,
    FillCheapest,
    FixedOrder,
    LastHolder,
    LeastConnections,
    LowestRtt,
    Pacing,
    PeakEwma,
    PositiveCaches,
    RoundRobin,
    Rule,
    Sign,
)
from seqaccess.lab.simulation.replay import replay
from seqaccess.lab.simulation.score import Fate, Score
from seqaccess.lab.simulation.servers import capacity
from seqaccess.lab.simulation.world import World
from seqaccess.model.units import format_duration

_SHARES_OF_TIMEOUT = (1, 3 / 4, 1 / 2, 1 / 3, 1 / 4, 1 / 8)
_SHARES_OF_FULL = (0.9, 0.7, 0.5, 0.3, 0.15, 0.07, 0.03)
_DELAY_QUANTILES = (0.5, 0.8, 0.95, 0.999)
_REFINEMENTS = (1.2, 1.07, 1.025)

# Makers of one rule, by their setting in words. The usual one comes first.
Variants = Mapping[str, Callable[[], Rule]]


@dataclass(frozen=True, slots=True)
class Rival:
    name: str
    variants: Variants
    hedges: bool = False
    balances: bool = False  # it has a connection limit
    sees_keys: bool = False


def rivals(world: World) -> list[Rival]:
    """Those that apply: a rule for summaries, contexts or load needs a world that has some."""
    costs = [track.cost for track in world.tracks]
    has_contexts = len(world.scenario.contexts) > 1
    has_summaries = any(track.verdicts for track in world.tracks)

    def breakers(rule: Callable[..., Rule], *usual: tuple[int, int]) -> Variants:
        return {
            f"out for {pause} s after {failures}": partial(rule, failures=failures, pause=pause)
            for failures, pause in (*usual, (5, 30), (1, 10), (3, 2))
        }

    def delivery(per_context: bool) -> Variants:
        return {
            f"starts at {initial}": partial(BestDeliveryRatio, costs, per_context, initial)
            for initial in (1.0, 0.5)
        }

    fixed = {"": partial(FixedOrder, costs)}
    lowest_rtt = {
        f"probes every {interval} s{scope}": partial(LowestRtt, costs, bool(scope), interval)
        for scope in ((", per context", "") if has_contexts else ("",))
        for interval in (60, 10, 1)
    }
    found = [
        Rival("fixed order", fixed),
        Rival("circuit breaker", breakers(partial(CircuitBreaker, costs))),
        Rival("lowest RTT (ASF)", lowest_rtt),
        Rival("delivery ratio (ETX)", delivery(False)),
    ]
    if has_contexts or has_summaries:
        found.append(Rival("ETX per context", delivery(True)))
    if has_summaries:
        for name, every in (("one positive (Squid)", False), ("every positive", True)):
            found.append(Rival(name, breakers(partial(PositiveCaches, costs, every), (10, 30))))
    if any(model.holds != 1 for model in world.models):
        found.append(Rival("last holder", {"": partial(LastHolder, costs)}, sees_keys=True))
    if world.feels_load:
        penalties = {
            "": partial(PeakEwma, costs),
            "an error counts as a timeout": partial(PeakEwma, costs, world.scenario.timeout),
        }
        found += [
            Rival("round robin", {"": partial(RoundRobin, costs)}, balances=True),
            Rival("least connections", {"": partial(LeastConnections, costs)}, balances=True),
            Rival("peak EWMA", penalties, balances=True),
            Rival("fill the cheapest", {"": partial(FillCheapest, costs)}, balances=True),
        ]
    if world.scenario.max_parallel > 1:
        found.append(Rival("hedged fixed order", fixed, hedges=True))
        found.append(Rival("hedged lowest RTT", lowest_rtt, hedges=True))
    return found


def best_in_hindsight(world: World, rival: Rival) -> Score:
    """Coordinate descent: a coarse grid on each dial, then the variants, then finer steps."""
    search = _Search(world, rival)
    timeout = world.scenario.timeout
    grid = [timeout * share for share in _SHARES_OF_TIMEOUT]
    answers = [delay for track in world.tracks for delay in track.delays if delay < timeout]
    if answers:
        grid += (np.quantile(answers, _DELAY_QUANTILES) * 1.01).tolist()
    dials: dict[str, Sequence[Any]] = {}
    if rival.balances:
        dials["limits"] = _connection_limits(world)
    if world.has_pauses:
        dials["honours_pauses"] = (False, True)
    if rival.hedges:
        dials["hedge_delay"] = [*grid, 0.0]
    dials["attempt_timeout"] = grid
    if world.has_retries:
        dials["retries"] = ("in turn", "at once", "never")
        dials["retry_pause"] = (0.0, timeout / 16, timeout / 4)

    def sweep() -> None:
        for dial, values in dials.items():
            for value in values:
                search.turn(dial, value)

    sweep()
    usual = search.variant
    for variant in rival.variants:
        search.consider(variant, search.pacing)
    if len(dials) > 1 or search.variant != usual:
        sweep()
    for factor in _REFINEMENTS:
        for dial in ("hedge_delay", "attempt_timeout"):
            if dial in dials:
                seconds = getattr(search.pacing, dial)
                search.turn(dial, min(seconds * factor, timeout))
                search.turn(dial, seconds / factor)
        if limits := search.pacing.limits:
            search.turn("limits", _whole(np.multiply(limits, factor)))
            search.turn("limits", _whole(np.divide(limits, factor)))
    setting = ", ".join(filter(None, (*_in_words(search.pacing), search.variant)))
    return Score.of(rival.name, setting, search.fates, world.prices)


def _connection_limits(world: World) -> list[tuple[float, ...] | None]:
    """None; one limit for all; and a limit for each in proportion to what it can serve."""
    timeout, agents = world.scenario.timeout, world.scenario.agents
    rates = np.array([capacity(*pair) for pair in zip(world.tracks, world.models, strict=True)])
    # By Little's law, this many in flight take the whole timeout.
    most = rates * timeout / agents
    alike = np.full(len(most), max(most[np.isfinite(most)], default=math.inf))
    return [None, *(_whole(full * share) for full in (most, alike) for share in _SHARES_OF_FULL)]


def _whole(limits: NDArray[np.float64]) -> tuple[float, ...]:
    return tuple(np.maximum(np.round(limits), 1).tolist())


def _in_words(pacing: Pacing) -> Iterator[str]:
    if pacing.max_parallel > 1:
        yield f"hedges after {format_duration(pacing.hedge_delay)}"
    yield f"attempts of {format_duration(pacing.attempt_timeout)}"
    if limits := pacing.limits:
        shown = limits if len(set(limits)) > 1 else limits[:1]
        yield "limit " + "/".join("none" if math.isinf(n) else f"{n:.0f}" for n in shown)
    if pacing.honours_pauses:
        yield "honours pauses"
    if pacing.retries != "never":
        pause = f" after {format_duration(pacing.retry_pause)}" if pacing.retry_pause else ""
        yield f"retries {pacing.retries}{pause}"


class _Search:
    """Keeps the best setting so far."""

    def __init__(self, world: World, rival: Rival) -> None:
        self._world = world
        self._signs = (
            [(Sign(key),) * len(world.tracks) for key in world.keys]
            if rival.sees_keys
            else world.signs()
        )
        self._variants = rival.variants
        self._tried: set[tuple[str, Pacing]] = set()
        self._least = math.inf
        timeout = world.scenario.timeout
        self.variant = next(iter(rival.variants))
        self.pacing = Pacing(
            timeout,
            timeout,
            world.scenario.max_parallel if rival.hedges else 1,
            retries="in turn" if world.has_retries else "never",
        )
        self.fates: list[Fate] = []

    def turn(self, dial: str, value: Any) -> None:
        self.consider(self.variant, replace(self.pacing, **{dial: value}))

    def consider(self, variant: str, pacing: Pacing) -> None:
        if (variant, pacing) in self._tried:
            return
        self._tried.add((variant, pacing))
        lost, fates, loss = 0.0, [], self._world.prices.loss
        for numbered in replay(self._world, self._signs, self._variants[variant], pacing):
            fate = numbered[1]
            lost += loss(fate.ok, fate.cost, fate.elapsed)
            if lost >= self._least:
                return
            fates.append(numbered)
        # A tie goes to the earlier setting, whatever order the losses were summed in.
        self._least, self.variant, self.pacing = lost * (1 - 1e-12), variant, pacing
        self.fates = [fate for _, fate in sorted(fates)]


def clairvoyant(world: World) -> Score:
    """The floor: it knows every reply, meets no queue, and asks only where that loses least."""
    timeout, loss = world.scenario.timeout, world.prices.loss

    def choices(request: int) -> Iterator[Fate]:
        yield Fate(False, 0.0, 0.0, 0, False)
        now = world.arrivals[request]
        for track in world.tracks:
            for tries, (results, delays) in enumerate(
                ((track.results, track.delays), *track.retries), 1
            ):
                if tries == 2 and any(a <= now and now + timeout < b for a, b, _ in track.spells):
                    break
                if results[request] == "hit" and delays[request] <= timeout:
                    yield Fate(True, tries * track.cost, delays[request], tries, False)
                    break

    fates = (
        min(choices(request), key=lambda fate: (loss(*fate[:3]), fate.elapsed))
        for request in range(len(world.arrivals))
    )
    return Score.of("clairvoyant floor", "", fates, world.prices)
