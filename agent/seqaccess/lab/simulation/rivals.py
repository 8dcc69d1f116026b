"""The baselines of a world, each with the setting that suits it best in hindsight."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from seqaccess.lab.baselines import (
    BestDeliveryRatio,
    CircuitBreaker,
    FixedOrder,
    LowestRtt,
    Pacing,
    PositiveCaches,
    Rule,
)
from seqaccess.lab.simulation.replay import replay
from seqaccess.lab.simulation.score import Fate, Score
from seqaccess.lab.simulation.world import World
from seqaccess.model.units import format_duration

_SHARES_OF_TIMEOUT = (1, 3 / 4, 1 / 2, 1 / 3, 1 / 4, 1 / 8)
_DELAY_QUANTILES = (0.5, 0.8, 0.95, 0.999)
_REFINEMENTS = (1.2, 1.07, 1.025)

# Makers of one rule, by their setting in words. The usual one comes first.
Variants = Mapping[str, Callable[[], Rule]]


@dataclass(frozen=True, slots=True)
class Rival:
    name: str
    variants: Variants
    hedges: bool = False


def rivals(world: World) -> list[Rival]:
    """Those that apply: a rule for summaries or contexts needs a world that has some."""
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
    if world.scenario.max_parallel > 1:
        found.append(Rival("hedged fixed order", fixed, hedges=True))
        found.append(Rival("hedged lowest RTT", lowest_rtt, hedges=True))
    return found


def best_in_hindsight(world: World, rival: Rival) -> Score:
    """Coordinate descent: a coarse grid of times, then the rule's variants, then finer steps."""
    search = _Search(world, rival)
    timeout = world.scenario.timeout
    grid = [timeout * share for share in _SHARES_OF_TIMEOUT]
    answers = [delay for track in world.tracks for delay in track.delays if delay < timeout]
    if answers:
        grid += (np.quantile(answers, _DELAY_QUANTILES) * 1.01).tolist()
    dials = {"hedge_delay": [*grid, 0.0]} if rival.hedges else {}
    dials["attempt_timeout"] = grid

    def sweep() -> None:
        for dial, times in dials.items():
            for seconds in times:
                search.turn(dial, seconds)

    sweep()
    usual = search.variant
    for variant in rival.variants:
        search.consider(variant, search.pacing)
    if rival.hedges or search.variant != usual:
        sweep()
    for factor in _REFINEMENTS:
        for dial in dials:
            seconds = getattr(search.pacing, dial)
            search.turn(dial, seconds * factor)
            search.turn(dial, seconds / factor)

    words = [f"attempts of {format_duration(search.pacing.attempt_timeout)}", search.variant]
    if rival.hedges:
        words.insert(0, f"hedges after {format_duration(search.pacing.hedge_delay)}")
    return Score.of(rival.name, ", ".join(filter(None, words)), search.fates, world.reward)


class _Search:
    """Keeps the best setting so far."""

    def __init__(self, world: World, rival: Rival) -> None:
        self._world = world
        self._signs = world.signs()
        self._variants = rival.variants
        self._tried: set[tuple[str, Pacing]] = set()
        self._least = math.inf
        timeout = world.scenario.timeout
        self.variant = next(iter(rival.variants))
        self.pacing = Pacing(timeout, timeout, world.scenario.max_parallel if rival.hedges else 1)
        self.fates: list[Fate] = []

    def turn(self, dial: str, seconds: float) -> None:
        change: dict[str, Any] = {dial: min(seconds, self._world.scenario.timeout)}
        self.consider(self.variant, replace(self.pacing, **change))

    def consider(self, variant: str, pacing: Pacing) -> None:
        if (variant, pacing) in self._tried:
            return
        self._tried.add((variant, pacing))
        lost, fates = 0.0, []
        for fate in replay(self._world, self._signs, self._variants[variant](), pacing):
            lost += fate.cost if fate.ok else fate.cost + self._world.reward
            if lost >= self._least:
                return
            fates.append(fate)
        self._least, self.variant, self.pacing, self.fates = lost, variant, pacing, fates


def clairvoyant(world: World) -> Score:
    """The floor: it knows every reply, and asks only the cheapest that will hit in time."""

    def fates() -> Iterator[Fate]:
        worthwhile = [track for track in world.tracks if track.cost < world.reward]
        for request in range(len(world.arrivals)):
            hits = [
                (track.cost, track.delays[request])
                for track in worthwhile
                if track.results[request] == "hit"
                and track.delays[request] <= world.scenario.timeout
            ]
            cost, elapsed = min(hits, default=(0.0, 0.0))
            yield Fate(bool(hits), cost, elapsed, int(bool(hits)), False)

    return Score.of("clairvoyant floor", "", fates(), world.reward)
