"""What declaring groups gains when racks fail as wholes, and what it costs when they don't."""

from __future__ import annotations

import itertools
import random
import statistics
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import click

from benchmarks import contests
from seqaccess.cli.output import print_table
from seqaccess.lab.simulation.agent import run_agent, score_agent
from seqaccess.lab.simulation.rivals import clairvoyant
from seqaccess.lab.simulation.scenario import Scenario
from seqaccess.lab.simulation.world import World, draw_world

REQUESTS = 2500
INTERVAL = 0.25
DRAWS = 2  # of each scenario; their losses are averaged


class Topology(NamedTuple):
    costs: tuple[tuple[float, ...], tuple[float, ...]]  # of each rack's replicas
    timeout: float  # a reply takes 15 to 25 ms
    reward: float
    failure: str


TOPOLOGIES = {
    "near-far-tight": Topology(((1, 1, 1), (2, 2, 2)), 0.075, 100, "silence"),
    "near-far-loose": Topology(((1, 1, 1, 1), (3, 3)), 0.5, 30, "silence"),
    "equal-tight": Topology(((1, 1, 1), (1, 1, 1)), 0.07, 50, "silence"),
    "pairs-refusing": Topology(((1, 1.2), (1.5, 2)), 0.06, 40, "error"),
}
# The mean length of a burst, in requests. Each case is (topology, burst, racks fail as wholes).
CASES = {
    f"{'racks' if together else 'independent'}/{name}/burst-{burst}": (topology, burst, together)
    for together, bursts in ((True, (1, 3, 10)), (False, (1, 10)))
    for (name, topology), burst in itertools.product(TOPOLOGIES.items(), bursts)
}


def draw_racks(name: str, seed: int = 0) -> tuple[World, World]:
    """One world twice: with its racks declared, and without."""
    topology, burst, together = CASES[name]
    draw = random.Random(f"{name}/{seed}")
    groups, resources, racks = {}, {}, []
    for rack, costs in zip("ab", topology.costs, strict=True):
        down, share = burst * INTERVAL, draw.uniform(0.05, 0.2)
        for number, cost in enumerate(costs):
            cause = rack if together else f"{rack}{number}"
            groups[cause] = {
                "up": down * (1 - share) / share,
                "down": down,
                "failure": topology.failure,
                "declared": False,
            }
            resources[f"{rack}{number}"] = {
                "group": cause,
                "cost": cost,
                "delay": draw.uniform(0.015, 0.025),
                topology.failure: draw.uniform(0.01, 0.05),  # each also fails by itself
            }
            racks.append(rack)
    scenario = Scenario(
        timeout=topology.timeout,
        reward=topology.reward,
        requests=REQUESTS,
        interval=INTERVAL,
        seed=draw.randrange(2**32),
        groups=groups,
        resources=resources,
    )
    world = draw_world(scenario)
    tracks = [replace(track, group=rack) for track, rack in zip(world.tracks, racks, strict=True)]
    return replace(world, tracks=tracks), world


def play(seed: int, name: str) -> list[float]:
    """The loss with the racks declared, the loss without, and the floor."""
    losses = []
    for number in range(DRAWS):
        worlds = draw_racks(name, seed * DRAWS + number)
        scores = [score_agent(world, run_agent(world)) for world in worlds]
        losses.append([score.loss for score in (*scores, clairvoyant(worlds[0]))])
    return [statistics.fmean(column) for column in zip(*losses, strict=True)]


@click.command(help=__doc__)
@contests.contest_options
def main(seed: int, only: str, jobs: int) -> None:
    names = contests.select(CASES, only)
    results = dict(zip(names, contests.play_all(partial(play, seed), names, jobs), strict=True))
    ratios = {name: declared / plain for name, (declared, plain, _) in results.items()}
    print_table(
        ("scenario", "declared", "not declared", "floor", "ratio"),
        ((n, *(f"{loss:.4f}" for loss in results[n]), f"{ratios[n]:.3f}") for n in names),
    )
    for kind, most in (("racks", 0.85), ("independent", 1.02)):
        if chosen := [ratio for name, ratio in ratios.items() if name.startswith(kind)]:
            contests.report_ratios(f"{kind}: declared over not declared", chosen, most, most)


if __name__ == "__main__":
    main()
