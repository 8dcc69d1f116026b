"""Overlapping attempts on the Seattle round trips with a tight deadline.

`max_parallel = 2` plays against the sequential agent, and against hedging after the fixed delay
that is best in hindsight: down a fixed list, as gRPC and Polly do, and by lowest smoothed RTT,
whose probes may put a third attempt in flight.
"""

from __future__ import annotations

import random
from functools import partial
from pathlib import Path

import click
import numpy as np

from benchmarks import contests
from benchmarks.trace_scenarios import seattle
from seqaccess.cli.output import print_table
from seqaccess.lab.simulation.agent import run_agent, score_agent
from seqaccess.lab.simulation.rivals import best_in_hindsight, rivals
from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.world import World, draw_world

REQUESTS = 2500
DRAWS = 2  # of each scenario; their figures are averaged
RARELY = 0.05
_COLUMNS = ("mirrors", "costs", "reward", "timeout", "per_step", "interval", "outage")
CASES = {
    "cheap/equal-stepwise": (4, 1, 100, 0.405, 1, 1.0, None),
    "cheap/equal-sparse": (5, 1, 100, 0.355, 1 / 7, 5.0, None),
    "cheap/equal-busy": (4, 1, 200, 0.405, 8, 0.25, None),
    "cheap/spread-sparse": (3, 3, 200, 0.505, 1 / 5, 2.0, None),
    "cheap/spread-outage": (6, 4, 300, 0.455, 3, 0.5, "silence"),
    "dear/equal-stepwise": (4, 1, 3, 0.405, 1, 1.0, None),
    "dear/equal-sparse": (5, 1, 2, 0.505, 1 / 7, 5.0, None),
    "dear/spread-outage": (4, 2, 5, 0.455, 4, 0.5, "silence"),
}


def prepare(
    traces: Path, name: str, seed: int = 0, cache: Path | None = None
) -> tuple[World, list[Score]]:
    """A world with `max_parallel = 2`, and its two hedging baselines."""

    def compute() -> tuple[World, list[Score]]:
        draw = random.Random(f"{name}/{seed}")
        shape = dict(zip(_COLUMNS, CASES[name], strict=True))
        table = seattle(traces, draw, requests=REQUESTS, **shape)
        table |= {"max_parallel": 2, "seed": draw.randrange(2**32)}
        world = draw_world(check_scenario(table, name, traces))
        return world, [best_in_hindsight(world, rival) for rival in rivals(world) if rival.hedges]

    return contests.cached(cache, (traces.resolve(), name, CASES[name], REQUESTS, seed), compute)


def play(traces: Path, seed: int, cache: Path | None, name: str) -> list[float]:
    """The losses with overlap, without, and by each hedge; then the agent's overlap rate."""
    figures = []
    for number in range(DRAWS):
        world, hedged = prepare(traces, name, seed * DRAWS + number, cache)
        overlapping = score_agent(world, run_agent(world))
        sequential = score_agent(world, run_agent(world, max_parallel=1))
        losses = [score.loss for score in (overlapping, sequential, *hedged)]
        figures.append((*losses, overlapping.overlap))
    return np.mean(figures, axis=0).tolist()


@click.command(help=__doc__)
@click.argument("traces", type=contests.FOLDER)
@contests.contest_options
@contests.cache_option
def main(traces: Path, seed: int, only: str, jobs: int, cache: Path | None) -> None:
    names = contests.select(CASES, only)
    played = contests.play_all(partial(play, traces, seed, cache), names, jobs)
    results = dict(zip(names, played, strict=True))
    print_table(
        ("scenario", "max_parallel = 2", "sequential", "fixed hedge", "RTT hedge", "overlap rate"),
        (
            (name, *(f"{loss:.4f}" for loss in losses), f"{rate:.1%}")
            for name, (*losses, rate) in results.items()
        ),
    )
    if cheap := [row for name, row in results.items() if name.startswith("cheap")]:
        others = ("the sequential agent's", "the fixed hedge's", "the RTT hedge's")
        for column, label in enumerate(others, 1):
            ratios = [row[0] / row[column] for row in cheap]
            contests.report_ratios(f"cheap attempts: loss over {label}", ratios, 1.0, 1.0)
    if dear := [row for name, row in results.items() if name.startswith("dear")]:
        ratios = [row[0] / row[1] for row in dear]
        contests.report_ratios(
            "dear attempts: loss over the sequential agent's", ratios, 1.02, 1.02
        )
        contests.report_target(
            "dear attempts: highest overlap rate", max(r[-1] for r in dear), RARELY
        )


if __name__ == "__main__":
    main()
