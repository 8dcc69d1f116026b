"""A scenario with all its luck drawn: what each resource would do for each request, whoever asks.

A resource's state is read when the request arrives, not when the attempt starts. That is what
makes the reply the same for every contestant. What depends on the contestant, such as queueing,
pauses and the time of a retry, is added by `servers`.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.baselines import Sign
from seqaccess.lab.readers.samples import read_samples
from seqaccess.lab.readers.testbeds import read_links, read_round_trips
from seqaccess.lab.simulation.caches import run_cache
from seqaccess.lab.simulation.scenario import (
    Failure,
    Group,
    PairReplay,
    Replay,
    ResourceModel,
    SampleReplay,
    Scenario,
)
from seqaccess.lab.simulation.score import Prices
from seqaccess.lab.simulation.traffic import Flags, Floats, Traffic
from seqaccess.lab.simulation.workload import Workload
from seqaccess.model.errors import InputError, suggest
from seqaccess.model.outcome import Result

_DEFAULT_SPREAD = 0.25
_REWARD_PER_COST = 100  # the agent's own default


class Spell(NamedTuple):
    start: float
    end: float
    failure: Failure


class Replies(NamedTuple):
    """One for each request. Silence is a "timeout" with an infinite delay."""

    results: Sequence[Result]
    delays: Sequence[float]


@dataclass(frozen=True, slots=True)
class Track:
    """One resource's reply to the first attempt of each request, when it has room."""

    name: str
    cost: float
    results: Sequence[Result]
    delays: Sequence[float]
    verdicts: Sequence[bool] | None
    false_positive_rate: float
    group: str | None  # only if the agent is told
    holds: Sequence[bool]  # whether it has the request's key, answer or not
    retries: Sequence[Replies]  # to the second attempt and so on, outside the `spells`
    spells: Sequence[Spell]


@dataclass(frozen=True, slots=True)
class World:
    scenario: Scenario
    reward: float
    arrivals: Sequence[float]
    keys: Sequence[int | str]
    contexts: Sequence[str | None]
    senders: Sequence[int]  # which of the agents gets each request
    tracks: Sequence[Track]
    notes: Sequence[str]  # what had to be assumed of the traces
    timeouts: Sequence[float] = ()  # each request's own, in place of the scenario's
    writes: frozenset[int] = frozenset()  # the requests that carry a payload

    def signs(self) -> list[tuple[Sign, ...]]:
        """For each request, what can be seen of each resource beforehand."""
        blind = [None] * len(self.arrivals)
        rows = list(zip(self.contexts, *(t.verdicts or blind for t in self.tracks), strict=True))
        shared = {row: tuple(Sign(row[0], verdict) for verdict in row[1:]) for row in set(rows)}
        return [shared[row] for row in rows]

    @property
    def prices(self) -> Prices:
        return Prices(self.reward, self.scenario.penalty, self.scenario.time_cost)

    @property
    def models(self) -> list[ResourceModel]:
        return list(self.scenario.resources.values())

    @property
    def feels_load(self) -> bool:
        return any(model.workers or model.rate_limit for model in self.models)

    @property
    def has_retries(self) -> bool:
        return any(track.retries for track in self.tracks)

    @property
    def has_pauses(self) -> bool:
        return any(spell.failure == "pause" for t in self.tracks for spell in t.spells) or any(
            model.rate_limit and model.rate_limit.pause for model in self.models
        )


def reward_of(workload: Workload, costs: Iterable[float]) -> float:
    return workload.reward or _REWARD_PER_COST * max(costs) or 1.0


def draw_world(scenario: Scenario) -> World:
    draw = _Draw(scenario)
    tracks = [draw.track(name, model) for name, model in scenario.resources.items()]
    return World(
        scenario,
        reward_of(scenario, (track.cost for track in tracks)),
        draw.times.tolist(),
        draw.asked_keys(),
        draw.contexts.tolist(),
        draw.random("senders").integers(scenario.agents, size=draw.size).tolist(),
        tracks,
        list(dict.fromkeys(draw.notes)),
    )


def _correlated(own: Floats, common: Floats, correlation: float) -> Floats:
    """A Gaussian copula. Like both draws, the result is uniform, so no chance changes."""
    normal = statistics.NormalDist()
    scores = np.vectorize(normal.inv_cdf)(np.clip([common, own], 1e-12, 1 - 1e-12))
    mixed = np.sqrt([correlation, 1 - correlation]) @ scores
    return np.asarray(np.vectorize(normal.cdf)(mixed))


class _Draw(Traffic):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, scenario.most_requests)
        self.scenario = scenario
        labels = np.array(scenario.contexts or [None], dtype=object)
        self.contexts: NDArray[Any] = self.random("contexts").choice(labels, self.size)

    def track(self, name: str, model: ResourceModel) -> Track:
        shared = self.scenario.difficulty if model.difficulty is None else model.difficulty
        luck = self.random("resource", name, "hit").random(self.size)
        if shared:
            luck = _correlated(luck, self.random("difficulty").random(self.size), shared)
        holds = luck < self.figure(model, "hit", 1.0)
        if isinstance(model.holds, tuple):
            place = self.by_key("place")
            holds &= (model.holds[0] <= place) & (place < model.holds[1])
        elif model.holds < 1:
            luck = self.by_key("resource", name, "holds")
            if shared:
                luck = _correlated(luck, self.by_key("difficulty of key"), shared)
            holds &= luck < model.holds
        if model.samples:
            holds &= self.samples(name, model.samples)[1] != "miss"
        verdicts = None
        if cache := model.cache:
            held, listed = run_cache(cache, self.keys, self.times, self.random("cache", name))
            holds &= held
            wrongly = self.random("absent", name).random(self.size) < cache.false_positive_rate
            verdicts = np.where(self.absent, wrongly, listed).tolist() if cache.refresh else None
        holds &= ~self.absent
        spells = [Spell(outage.start, outage.end, outage.failure) for outage in model.outages]
        if model.group is not None:
            spells += self.bursts(model.group, self.scenario.groups[model.group])
        declared = model.group is not None and self.scenario.groups[model.group].declared
        return Track(
            name,
            model.cost,
            *self.replies(name, model, holds, spells),
            verdicts=verdicts,
            false_positive_rate=cache.false_positive_rate if cache else 0.0,
            group=model.group if declared else None,
            holds=holds.tolist(),
            retries=[
                self.replies(name, model, holds, (), f"retry {number}")
                for number in range(1, model.max_attempts)
            ],
            spells=sorted(spells),
        )

    def replies(
        self, name: str, model: ResourceModel, holds: Flags, spells: Sequence[Spell], *retry: str
    ) -> Replies:
        def luck(event: str) -> np.random.Generator:
            return self.random("resource", name, event, *retry)

        def happens(event: str, chance: Floats | float) -> Flags:
            return luck(event).random(self.size) < chance

        hit = holds.copy()
        error = happens("error", self.figure(model, "error", 0.0))
        silent = happens("silence", self.figure(model, "silence", 0.0))
        usual_spread = _DEFAULT_SPREAD if model.delay else 0.0
        spread = usual_spread if model.spread is None else model.spread
        delays = self.medians(name, model)
        silent |= np.isinf(delays)
        if slow := self.scenario.keys.slow:
            delays = delays * np.where(holds & (self.by_key("slow") < slow.share), slow.factor, 1)
        if model.miss_delay:
            delays = np.where(holds, delays, model.miss_delay)
        if model.slow:
            delays = delays * np.where(happens("slow", model.slow.share), model.slow.factor, 1)
        delays = delays * luck("delay").lognormal(0, spread, self.size)
        if model.samples:
            results = self.samples(name, model.samples)[1]
            hit &= results == "hit"
            error |= results == "error"
        if model.link:
            silent |= ~happens("delivery", self.delivery_ratios(model.link))
        if model.silent_miss:
            silent |= ~hit & ~error
        for start, end, failure in spells:
            if failure != "pause":
                down = silent if failure == "silence" else error
                down[slice(*np.searchsorted(self.times, (start, end)))] = True
        kinds = np.array(["timeout", "error", "hit", "miss"], dtype=object)
        return Replies(
            kinds[np.select([silent, error, hit], [0, 1, 2], 3)].tolist(),
            np.where(silent, math.inf, delays).tolist(),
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

    def medians(self, name: str, model: ResourceModel) -> Floats:
        if replay := model.round_trips:
            trace = read_round_trips(replay.trace)
            if replay.source >= trace.shape[1] or replay.target >= trace.shape[2]:
                raise InputError(
                    f"{replay.trace}: has hosts 0 to {trace.shape[1] - 1}, but resources.{name} "
                    f"asks for {replay.source} and {replay.target}"
                )
            return np.asarray(trace[self.steps(replay) % len(trace), replay.source, replay.target])
        if model.samples:
            return self.samples(name, model.samples)[0]
        return self.figure(model, "delay", 0.0)

    def samples(self, name: str, replay: SampleReplay) -> tuple[Floats, NDArray[np.str_]]:
        delays, results, notes, unitless = read_samples(
            replay.trace, replay.resource or name, replay.unit, replay.column
        )
        if unitless:
            median = float(np.median(delays[np.isfinite(delays)]))
            late = ", past the timeout" if median > self.scenario.timeout else ""
            notes += (
                f"warning: figures with no unit are read as seconds, so the median is {median:g} s"
                f'{late}; put unit = "ms" or "s" beside trace to say which',
            )
        self.notes += [f"{replay.trace}: {note}" for note in notes]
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
        if replay.step is None:
            return replay.start + np.arange(self.size)
        # The nudge keeps 0.3 / 0.1 from landing in step 2.
        return replay.start + (self.times / replay.step + 1e-6).astype(np.int64)

    def bursts(self, name: str, group: Group) -> list[Spell]:
        """A two-state Markov process, read at each arrival."""
        if group.up is None or group.down is None:
            return []
        share = group.down / (group.up + group.down)
        memories = np.exp(-np.diff(self.times, prepend=-math.inf) * (1 / group.up + 1 / group.down))
        lucks = self.random("group", name).random(self.size)
        down, changes = False, []
        for time, memory, luck in np.column_stack((self.times, memories, lucks)).tolist():
            if (luck < share + (down - share) * memory) != down:
                down = not down
                changes.append(time)
        changes.append(float(self.times[-1]) + group.down)
        return [Spell(a, b, group.failure) for a, b in list(itertools.pairwise(changes))[::2]]
