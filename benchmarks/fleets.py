"""Several agents that share replicas, through an overload of 1.5 to 2 times their capacity."""

from __future__ import annotations

import itertools
import math
import random
import statistics
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks import contests
from seqaccess.cli.output import print_table
from seqaccess.lab.simulation.agent import run_agent
from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.world import draw_world

NAMES = [
    "/".join(parts)
    for parts in itertools.product(("1", "4", "16"), ("finish", "drop", "shed"), ("free", "capped"))
]
SPREAD = 0.25
CALM, RUSH, AFTER = 4, 20, 10  # timeouts, at half the capacity, over it, and at half again


def draw_table(name: str, seed: int) -> tuple[dict[str, Any], float]:
    """The scenario, and its capacity in requests a second."""
    agents, kind, cap = name.split("/")
    draw = random.Random(f"fleet/{name}/{seed}")
    count, workers = draw.randint(1, 3), draw.choice((2, 4))
    delay, patience, load = 0.01 * 20 ** draw.random(), draw.uniform(8, 25), draw.uniform(1.5, 2)
    timeout, capacity = delay * patience, count * workers / (delay * math.exp(SPREAD**2 / 2))
    replica: dict[str, Any] = {"delay": delay, "workers": workers}
    if kind == "drop":
        replica["abandoned"] = "drop"
    elif kind == "shed":
        replica["queue"] = math.ceil(workers * patience / 4)
    if cap == "capped":  # each agent is told the true number of workers
        replica["max_in_flight"] = workers
    start, end = CALM * timeout, (CALM + RUSH) * timeout
    table = {
        "timeout": timeout,
        "seed": seed,
        "agents": int(agents),
        "arrivals": "random",
        "requests": round(capacity * timeout * ((CALM + AFTER) / 2 + RUSH * load)),
        "interval": 2 / capacity,
        "phases": [
            {"at": start, "interval": 1 / load / capacity},
            {"at": end, "interval": 2 / capacity},
        ],
        "resources": {f"r{number}": replica for number in range(count)},
    }
    return table, capacity


def play(case: tuple[str, int]) -> tuple[float, float]:
    """The share of the capacity served in the rush, and the timeouts until the last failure."""
    table, capacity = draw_table(*case)
    world = draw_world(check_scenario(table, case[0], Path()))
    outcomes, times = run_agent(world), np.array(world.arrivals)
    ok = np.array([outcome.ok for outcome in outcomes])
    done = times + [outcome.elapsed for outcome in outcomes]
    start, end = (phase["at"] for phase in table["phases"])
    used = ok[(start <= done) & (done < end)].sum() / (capacity * (end - start))
    return used, max(times[~ok].max(initial=0) - end, 0) / table["timeout"]


@click.command(help=__doc__)
@contests.contest_options
@click.option("--seeds", default=3, type=click.IntRange(1), help="How many, from --seed on.")
def main(seed: int, only: str, jobs: int, seeds: int) -> None:
    names = contests.select(NAMES, only)
    cases = list(itertools.product(names, range(seed, seed + seeds)))
    played = np.reshape(contests.play_all(play, cases, jobs), (len(names), seeds, 2))
    print_table(
        ("agents/server/cap", "capacity served", "least", "last failure, in timeouts"),
        (
            (name, f"{statistics.fmean(used):.1%}", f"{min(used):.1%}", f"+{max(last):.1f}")
            for name, (used, last) in zip(names, played.transpose(0, 2, 1), strict=True)
        ),
    )
    contests.report_target("capacity left unused, worst", 1 - played[..., 0].min(), 0.15)
    contests.report_target("timeouts to the last failure, worst", played[..., 1].max(), 5)


if __name__ == "__main__":
    main()
