"""The agent under load, from a cold start with default settings, against load balancers that
have their best connection limit in hindsight."""

from __future__ import annotations

import math
import random
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from benchmarks import contests
from benchmarks.scenario_files import write_scenario
from seqaccess.cli.output import print_table
from seqaccess.lab.simulation.agent import run_agent, score_agent
from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.world import World, draw_world
from seqaccess.model.units import format_duration

SHAPES = ("equal-50", "equal-80", "unequal", "costs-rush", "six-agents", "overload")
LIMITED = ("rate-limit/bare", "rate-limit/pause", "slow-with-room/finish")
NAMES = [f"{shape}/{kind}" for shape in SHAPES for kind in ("finish", "drop", "shed")]
NAMES += LIMITED
BALANCERS = ("round robin", "least connections", "peak EWMA", "fill the cheapest")
REQUESTS = 3000
SPREAD = 0.25
SETTLE_SECONDS = 2.0


def draw_table(name: str, seed: int = 0) -> dict[str, Any]:
    """Seed 0 has three replicas of two workers and 50 ms, and a timeout of 1 s."""
    shape, kind = name.split("/")
    draw = random.Random(f"{shape}/{seed}")
    count, workers, delay, patience = 3, 2, 0.05, 20.0
    if seed:
        count, workers = draw.randint(2, 6), draw.choice((1, 2, 4, 8))
        delay, patience = 0.01 * 20 ** draw.random(), 8 * 5 ** draw.random()
    timeout = delay * patience
    costs, sizes, delays = [1] * count, [workers] * count, [delay] * count
    if shape == "unequal":
        sizes = [workers * 2 ** (number % 3) for number in range(count)]
        delays = [delay * (draw.uniform(0.6, 1.6) if seed else 1) for _ in sizes]
    elif shape in ("costs-rush", "rate-limit"):
        costs, sizes, delays = [1, 2, 10], [workers, workers, 4 * workers], [delay] * 3
    rates = [size / (d * math.exp(SPREAD**2 / 2)) for size, d in zip(sizes, delays, strict=True)]
    resources: dict[str, dict[str, Any]] = {}
    for number, (cost, size, median) in enumerate(zip(costs, sizes, delays, strict=True)):
        resource = resources[f"r{number}"] = {"cost": cost, "delay": median, "workers": size}
        if kind == "drop":
            resource["abandoned"] = "drop"
        elif kind == "shed":
            resource["queue"] = math.ceil(size * patience / 4)

    table = {"timeout": timeout, "seed": seed, "arrivals": "random", "requests": REQUESTS}
    if shape == "rate-limit":
        del resources["r0"]["workers"]
        pause = {"pause": 1.0} if kind == "pause" else {}
        resources["r0"]["rate_limit"] = {"per_second": rates[0], **pause}
        table["interval"] = 1 / (1.5 * rates[0])
    elif shape == "slow-with-room":
        # The cheap one takes most of the timeout however many it is given.
        resources["r0"] = {"cost": 0.2, "delay": 0.6 * timeout, "spread": 0.1}
        table["interval"] = 1 / sum(rates)
    elif shape in ("costs-rush", "overload"):
        calm, rush = (0.6 * rates[0], 3 * rates[0])
        if shape == "overload":
            calm, rush = 0.5 * sum(rates), 2 * sum(rates)
        start = 400 / calm
        end = start + max(1800 / rush, 6 * timeout)
        after = max(600, calm * (SETTLE_SECONDS + 2 * timeout))
        table["requests"] = round(400 + rush * (end - start) + after)
        table["interval"] = 1 / calm
        table["phases"] = [{"at": start, "interval": 1 / rush}, {"at": end, "interval": 1 / calm}]
    else:
        table["interval"] = 1 / sum(rates) / {"equal-50": 0.5, "equal-80": 0.8}.get(shape, 0.7)
        table["agents"] = 6 if shape == "six-agents" else 1
    return table | {"resources": resources}


class Rush(NamedTuple):
    used: float  # requests of the rush that were served in time, over the capacity for that long
    last_failure: float  # seconds after its end
    served_after: float  # of the requests from SETTLE_SECONDS after its end
    time_after: float  # their mean


def measure_rush(world: World, score: Score) -> Rush:
    start, end = (phase.at for phase in world.scenario.phases)
    times, (ok, _, elapsed, *_) = np.array(world.arrivals), score.fates
    # The rush is twice the capacity. A queue that drains after it is not counted as served in it.
    room = (end - start) / world.scenario.phases[0].interval / 2
    done = times + elapsed
    late = times >= end + SETTLE_SECONDS
    last_failure = max(times[ok == 0].max(initial=0) - end, 0)
    used = ok[(start <= done) & (done < end)].sum() / room
    return Rush(used, last_failure, ok[late].mean(), elapsed[late].mean())


class Result(NamedTuple):
    agent: Score
    best: Score
    least_connections: Score
    rushes: tuple[Rush, ...]  # in an overload: those of the three above


def play(seed: int, cache: Path | None, name: str) -> Result:
    world = draw_world(check_scenario(draw_table(name, seed), name, Path()))
    baselines = contests.cached_scores(cache, world, BALANCERS)
    best = min(baselines, key=lambda score: score.loss)
    scores = score_agent(world, run_agent(world)), best, baselines[1]
    overloaded = name.startswith("overload")
    return Result(*scores, tuple(measure_rush(world, score) for score in scores if overloaded))


def _report_losses(results: dict[str, Result]) -> None:
    losses = {name: one.agent.loss / one.best.loss for name, one in results.items()}
    times = {
        name: one.agent.latency_mean / one.least_connections.latency_mean
        for name, one in results.items()
        if name.startswith(("equal", "unequal", "six"))
    }
    print_table(
        ("world", "loss", "ratio", "served", "cost", "mean time", "ratio", "the best baseline"),
        (
            (
                name,
                f"{agent.loss:.4f}",
                f"{losses[name]:.3f}",
                f"{agent.success:.2%}",
                f"{agent.cost:.2f}",
                format_duration(agent.latency_mean),
                f"{times[name]:.2f}" if name in times else "",
                f"{best.name} ({best.setting}): {best.success:.2%} at {best.cost:.2f}",
            )
            for name, (agent, best, *_) in results.items()
        ),
        left=(0, 7),
    )
    if usual := [r for name, r in losses.items() if not name.startswith(("overload", *LIMITED))]:
        contests.report_target("loss over the best baseline's, worst", max(usual), 1.1)
    if times:
        worst = max(times.values())
        contests.report_target("mean time over that of least connections, worst", worst, 1.25)


def _report_rushes(rushes: dict[str, tuple[Rush, ...]]) -> None:
    click.echo(f"\nAt twice the capacity. 'Then' is from {SETTLE_SECONDS:g} s after the rush.")
    print_table(
        ("world", "capacity used", "best baseline", "last failure", "then served", "time ratio"),
        (
            (
                name,
                f"{ours.used:.1%}",
                f"{best.used:.1%}",
                f"+{ours.last_failure:.2f} s",
                f"{ours.served_after:.2%}",
                f"{ours.time_after / least.time_after:.2f}",
            )
            for name, (ours, best, least) in rushes.items()
        ),
    )
    rows = rushes.values()
    contests.report_target("capacity left unused, worst", max(1 - r[0].used for r in rows), 0.1)
    last = max(row[0].last_failure for row in rows)
    contests.report_target("seconds from its end to the last failure, worst", last, SETTLE_SECONDS)
    slower = max(ours.time_after / least.time_after for ours, _, least in rows)
    contests.report_target("mean time then over that of least connections, worst", slower, 1.25)


@click.command(help=__doc__)
@contests.contest_options
@contests.cache_option
@click.option("--write", type=contests.FOLDER, help="Only write the scenarios to this folder.")
def main(seed: int, only: str, jobs: int, cache: Path | None, write: Path | None) -> None:
    names = contests.select(NAMES, only)
    if write:
        for name in names:
            write_scenario(write / f"{name.replace('/', '-')}.toml", draw_table(name, seed))
        return
    played = contests.play_all(partial(play, seed, cache), names, jobs)
    results = dict(zip(names, played, strict=True))
    _report_losses(results)
    if rushes := {name: result.rushes for name, result in results.items() if result.rushes}:
        _report_rushes(rushes)


if __name__ == "__main__":
    main()
