"""The agent's attempts over those of the rule that remembers, with web07's keys on six equal
resources: sharded by key, and placed by folder."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from benchmarks import contests
from benchmarks.trace_scenarios import WEB07
from seqaccess.cli.output import print_table
from seqaccess.lab.simulation.agent import run_agent, score_agent
from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.world import World, draw_world

RESOURCES, FOLDERS, REQUESTS = 6, 60, 10_000
PLACEMENTS = ("by key", "by folder")


def draw_placed(traces: Path, placement: str, seed: int) -> World:
    resources = {
        f"r{n}": {"delay": 0.005, "holds": [n / RESOURCES, (n + 1) / RESOURCES]}
        for n in range(RESOURCES)
    }
    table = {"timeout": 1, "requests": REQUESTS, "seed": seed, "resources": resources}
    table["keys"] = {"trace": WEB07, "start": seed * REQUESTS % 60_000}
    world = draw_world(check_scenario(table, placement, traces))
    if placement == "by key":
        return world
    # Each resource has every sixth folder.
    holders = [held.index(True) for held in zip(*(t.holds for t in world.tracks), strict=True)]
    keys = [
        f"f{int(key) % (FOLDERS // RESOURCES) * RESOURCES + holder}/{key}"
        for key, holder in zip(world.keys, holders, strict=True)
    ]
    return replace(world, keys=keys)


def play(traces: Path, seed: int, placement: str) -> tuple[Score, Score]:
    world = draw_placed(traces, placement, seed)
    return score_agent(world, run_agent(world)), *contests.cached_scores(
        None, world, ["last holder"]
    )


@click.command(help=__doc__)
@click.argument("traces", type=contests.FOLDER)
@contests.contest_options
def main(traces: Path, seed: int, only: str, jobs: int) -> None:
    names = contests.select(PLACEMENTS, only)
    results = contests.play_all(partial(play, traces, seed), names, jobs)
    ratios = [agent.attempts / rule.attempts for agent, rule in results]
    print_table(
        ("placed", "served", "attempts", "the rule's", "ratio"),
        (
            (
                name,
                f"{agent.success:.2%}",
                *(f"{x:.3f}" for x in (agent.attempts, rule.attempts, r)),
            )
            for name, (agent, rule), r in zip(names, results, ratios, strict=True)
        ),
    )
    contests.report_target("attempts over the rule's, worst", max(ratios), 1.1)


if __name__ == "__main__":
    main()
