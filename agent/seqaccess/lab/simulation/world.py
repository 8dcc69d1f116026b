"""A scenario with all its luck drawn: what each resource would do for each request, whoever asks.

A resource's state is read when the request arrives, not when the attempt starts. That is what
makes the reply the same for every contestant.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.baselines import Sign
from seqaccess.lab.simulation.caches import draw_keys, run_cache
from seqaccess.lab.simulation.scenario import (
    Failure,
    Group,
    PairReplay,
    Replay,
    ResourceModel,
    Scenario,
)
from seqaccess.lab.simulation.traces import read_links, read_round_trips, read_samples
from seqaccess.model.errors import InputError, suggest
from seqaccess.model.outcome import Result

_DEFAULT_SPREAD = 0.25
_REWARD_PER_COST = 100  # the agent's own default

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Track:
    """One resource's reply to each request. Silence is a "timeout" with an infinite delay."""

    name: str
    cost: float
    results: Sequence[Result]
    delays: Sequence[float]
    verdicts: Sequence[bool] | None = None
    false_positive_rate: float = 0.0
    group: str | None = None  # only if the agent is told


@dataclass(frozen=True, slots=True)
class World:
    scenario: Scenario
    reward: float
    arrivals: Sequence[float]
    keys: Sequence[int]
    contexts: Sequence[str | None]
    tracks: Sequence[Track]

    def signs(self) -> list[tuple[Sign, ...]]:
        """For each request, what can be seen of each resource beforehand."""
        blind = [None] * len(self.arrivals)
        rows = list(zip(self.contexts, *(t.verdicts or blind for t in self.tracks), strict=True))
        shared = {row: tuple(Sign(row[0], verdict) for verdict in row[1:]) for row in set(rows)}
        return [shared[row] for row in rows]


def draw_world(scenario: Scenario) -> World:
    draw = _Draw(scenario)
    tracks = [draw.track(name, model) for name, model in scenario.resources.items()]
    reward = scenario.reward or _REWARD_PER_COST * max(track.cost for track in tracks) or 1.0
    keys = draw.keys[-scenario.requests :].tolist()
    return World(scenario, reward, draw.times.tolist(), keys, draw.contexts.tolist(), tracks)


class _Draw:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.size = scenario.requests
        self.times: Floats = np.arange(self.size, dtype=float) * scenario.interval
        labels = np.array(scenario.contexts or [None], dtype=object)
        self.contexts: NDArray[Any] = self.random("contexts").choice(labels, self.size)
        self.keys = draw_keys(scenario.keys, self.size, self.random("keys"))

    def random(self, *purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that editing one resource leaves the others' luck alone."""
        return np.random.default_rng([self.scenario.seed, *"/".join(purpose).encode()])

    def track(self, name: str, model: ResourceModel) -> Track:
        def happens(event: str, chance: Floats) -> Flags:
            return self.random("resource", name, event).random(self.size) < chance

        hit = happens("hit", self.figure(model, "hit", 1.0))
        error = happens("error", self.figure(model, "error", 0.0))
        silent = happens("silence", self.figure(model, "silence", 0.0))
        delays = self.delays(name, model)
        silent |= np.isinf(delays)
        if model.samples:
            results = self.samples(model.samples)[1]
            hit &= results == "hit"
            error |= results == "error"
        if model.link:
            silent |= ~happens("delivery", self.delivery_ratios(model.link))
        verdicts = None
        if model.cache:
            held, listed = run_cache(model.cache, self.keys, self.times, self.random("cache", name))
            hit &= held
            verdicts = listed.tolist() if model.cache.refresh else None
        if model.silent_miss:
            silent |= ~hit & ~error
        for failure, down in self.outages(model):
            if failure == "silence":
                silent |= down
            else:
                error |= down
        declared = model.group is not None and self.scenario.groups[model.group].declared
        kinds = np.array(["timeout", "error", "hit", "miss"], dtype=object)
        return Track(
            name,
            model.cost,
            results=kinds[np.select([silent, error, hit], [0, 1, 2], 3)].tolist(),
            delays=np.where(silent, math.inf, delays).tolist(),
            verdicts=verdicts,
            false_positive_rate=model.cache.false_positive_rate if model.cache else 0.0,
            group=model.group if declared else None,
        )

    def figure(self, model: ResourceModel, name: str, default: float) -> Floats:
        """One of the figures of a Behaviour, for each request's context and time."""
        values = np.full(self.size, default)
        changes = sorted(model.changes, key=lambda change: change.at)
        for since, behaviour in [(0.0, model), *((change.at, change) for change in changes)]:
            table = getattr(behaviour, name) or {}
            for context in sorted(table, key=lambda context: context != "*"):
                applies = context == "*" or self.contexts == context
                values[applies & (self.times >= since)] = table[context]
        return values

    def delays(self, name: str, model: ResourceModel) -> Floats:
        if replay := model.round_trips:
            trace = read_round_trips(replay.trace)
            if replay.source >= trace.shape[1] or replay.target >= trace.shape[2]:
                raise InputError(
                    f"{replay.trace}: has hosts 0 to {trace.shape[1] - 1}, but resources.{name} "
                    f"asks for {replay.source} and {replay.target}"
                )
            medians = trace[self.steps(replay) % len(trace), replay.source, replay.target]
        elif model.samples:
            medians = self.samples(model.samples)[0]
        else:
            medians = self.figure(model, "delay", 0.0)
        usual_spread = _DEFAULT_SPREAD if model.delay else 0.0
        spread = usual_spread if model.spread is None else model.spread
        noise = self.random("resource", name, "delay").lognormal(0, spread, self.size)
        return np.asarray(medians * noise)

    def samples(self, replay: Replay) -> tuple[Floats, NDArray[np.str_]]:
        delays, results = read_samples(replay.trace)
        lines = self.steps(replay) % len(delays)
        return delays[lines], results[lines]

    def delivery_ratios(self, link: PairReplay) -> Floats:
        trace = read_links(link.trace)
        channels = [channel for source, channel in trace if source == link.source]
        if not any(link.target in burst for c in channels for burst in trace[link.source, c]):
            raise InputError(f"{link.trace}: has no link from {link.source} to {link.target}")
        ratios = np.zeros(self.size)
        for channel in self.scenario.contexts:
            if channel not in channels:
                raise InputError(
                    f"{link.trace}: node {link.source} never sends on channel {channel!r}; "
                    + suggest(channel, channels)
                )
            series = np.array([burst.get(link.target, 0) for burst in trace[link.source, channel]])
            chosen = self.contexts == channel
            ratios[chosen] = series[self.steps(link)[chosen] % len(series)]
        return ratios

    def steps(self, replay: Replay) -> NDArray[np.int64]:
        # The nudge keeps 0.3 / 0.1 from landing in step 2.
        return replay.start + (self.times / replay.step + 1e-6).astype(np.int64)

    def outages(self, model: ResourceModel) -> list[tuple[Failure, Flags]]:
        spells = [
            (outage.failure, (outage.start <= self.times) & (self.times < outage.end))
            for outage in model.outages
        ]
        if model.group is not None:
            group = self.scenario.groups[model.group]
            spells.append((group.failure, self.bursts(model.group, group)))
        return spells

    def bursts(self, name: str, group: Group) -> Flags:
        """A two-state Markov process, read at each arrival."""
        down = np.zeros(self.size, dtype=bool)
        if group.up is None or group.down is None:
            return down
        share = group.down / (group.up + group.down)
        memory = math.exp(-self.scenario.interval * (1 / group.up + 1 / group.down))
        chance = share
        for request, luck in enumerate(self.random("group", name).random(self.size).tolist()):
            down[request] = is_down = luck < chance
            chance = share + (is_down - share) * memory
        return down
