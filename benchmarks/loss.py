"""The agent's loss on three public traces, against the best baseline of each scenario."""

from __future__ import annotations

import statistics
from functools import partial
from pathlib import Path

import click

from benchmarks import contests
from benchmarks.trace_scenarios import KINDS, SETS, draw_scenario
from seqaccess.cli.output import print_table
from seqaccess.lab.simulation.agent import run_agent, score_agent
from seqaccess.lab.simulation.rivals import clairvoyant
from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.world import World, draw_world


def prepare(
    traces: Path, name: str, which: str = "development", seed: int = 0, cache: Path | None = None
) -> tuple[World, list[Score]]:
    """A scenario's world, and how each baseline does in it."""

    def compute() -> tuple[World, list[Score]]:
        world = draw_world(draw_scenario(traces, name, which, seed))
        return world, contests.baseline_scores(world)

    return contests.cached(cache, (traces.resolve(), name, which, seed), compute)


def play(
    traces: Path, which: str, seed: int, cache: Path | None, name: str
) -> tuple[Score, Score, Score]:
    world, baselines = prepare(traces, name, which, seed, cache)
    best = min(baselines, key=lambda score: score.loss)
    return score_agent(world, run_agent(world)), best, clairvoyant(world)


def _named(baseline: Score) -> str:
    """ASF sends its probes beside the request, which an agent with `max_parallel = 1` cannot."""
    doubled = f", {baseline.overlap:.0%} of requests doubled" if baseline.overlap > 0.05 else ""
    return baseline.name + doubled


@click.command(help=__doc__)
@click.argument("traces", type=contests.FOLDER)
@click.option("--set", "which", type=click.Choice(SETS), default=SETS[0], show_default=True)
@contests.contest_options
@contests.cache_option
def main(traces: Path, which: str, seed: int, only: str, jobs: int, cache: Path | None) -> None:
    names = contests.select(KINDS[which], only)
    results = contests.play_all(partial(play, traces, which, seed, cache), names, jobs)
    ratios = [agent.loss / best.loss for agent, best, _ in results]
    print_table(
        ("scenario", "agent", "best baseline", "floor", "ratio", "the best baseline is"),
        (
            (name, *(f"{s.loss:.5f}" for s in scores), f"{ratio:.3f}", _named(scores[1]))
            for name, scores, ratio in zip(names, results, ratios, strict=True)
        ),
        left=(0, 5),
    )
    contests.report_ratios("loss over the best baseline's", ratios, worst=1.02, mean=0.90)
    least = statistics.geometric_mean(floor.loss / best.loss for _, best, floor in results)
    click.echo(f"the clairvoyant floor over the best baseline, geometric mean: {least:.3f}")


if __name__ == "__main__":
    main()
