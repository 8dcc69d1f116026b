"""Several seeds of each scenario: means with 95% intervals, and differences on paired luck."""

from __future__ import annotations

import csv
import functools
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.sweep import Point, label


@dataclass(frozen=True, slots=True)
class Contest:
    """How everyone did with one seed. The scenario's own agent is the first of the `agents`."""

    seed: int
    reward: float
    arrivals: Sequence[float]
    agents: Sequence[Score]
    baselines: Sequence[Score]  # the least loss first
    floor: Score
    notes: Sequence[str] = ()
    details: dict[str, Any] = field(default_factory=dict)  # of the first agent, as JSON

    @property
    def scores(self) -> list[Score]:
        return [*self.agents, *self.baselines, self.floor]

    def in_brief(self) -> Contest:
        """Without the figures of each request, which would fill the memory over many seeds."""

        def brief(score: Score) -> Score:
            return replace(score, fates=np.empty(0), losses=np.array([score.loss]))

        return replace(
            self,
            arrivals=range(len(self.arrivals)),
            agents=[*map(brief, self.agents)],
            baselines=[*map(brief, self.baselines)],
            floor=brief(self.floor),
        )


class Replications(NamedTuple):
    """One point of a sweep, with a contest for each seed. Without a sweep the point is empty."""

    point: Point
    contests: Sequence[Contest]


Study = Sequence[Replications]


class Interval(NamedTuple):
    mean: float
    margin: float  # either way, at 95%; NaN if there was one value

    @classmethod
    def of(cls, values: Sequence[float]) -> Interval:
        if len(values) == 1:
            return cls(float(values[0]), math.nan)
        error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
        return cls(float(np.mean(values)), student_t(len(values) - 1) * error)

    def to_record(self) -> dict[str, float | None]:
        if math.isnan(self.margin):
            return {"mean": self.mean, "low": None, "high": None}
        return {"mean": self.mean, "low": self.mean - self.margin, "high": self.mean + self.margin}


@functools.cache
def student_t(freedom: int) -> float:
    """The 97.5% quantile. With t = sqrt(n) tan(angle), the angle's density is cos^(n - 1)."""
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(0.95, mass / mass[-1], edges[1:]))


def summarize(contests: Sequence[Contest]) -> dict[str, dict[str, Interval]]:
    """Each contestant's figures, and its `loss_over_agent`: a difference within each seed."""
    runs: dict[str, list[tuple[Score, Score]]] = {}
    for contest in contests:
        for score in contest.scores:
            runs.setdefault(score.name, []).append((score, contest.agents[0]))
    summary = {
        name: {one: Interval.of([s.figures[one] for s, _ in pairs]) for one in pairs[0][0].figures}
        | {"loss_over_agent": Interval.of([score.loss - agent.loss for score, agent in pairs])}
        for name, pairs in runs.items()
        if len(pairs) == len(contests)
    }
    first = contests[0]
    baselines = {score.name for score in first.baselines} & summary.keys()
    order = sorted(baselines, key=lambda name: (summary[name]["loss"].mean, name))
    return {n: summary[n] for n in (*(a.name for a in first.agents), *order, first.floor.name)}


def to_csv(study: Study) -> str:
    """A row for each point, seed and contestant, and a column for each setting and figure."""
    writer = csv.writer(text := io.StringIO())
    settings, figures = study[0].point, study[0].contests[0].floor.figures
    writer.writerow((*map(_inert, settings), "seed", "contestant", *figures, "setting"))
    for point, contests in study:
        values = [_inert(label(value)) for value in point.values()]
        for contest in contests:
            for score in contest.scores:
                scored = (_inert(score.name), *score.figures.values(), score.setting)
                writer.writerow((*values, contest.seed, *scored))
    return text.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run text that looks like a formula."""
    return "'" * text.lstrip().startswith(tuple("=+-@")) + text
