"""An agent at every node of three real topologies, against the baselines; and how time scales."""

from __future__ import annotations

import json
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import click
import topohub

from benchmarks import contests
from seqaccess import lab
from seqaccess.cli.output import print_table, progress
from seqaccess.lab.research.network.contest import play_network
from seqaccess.lab.research.network.fabric import Ledger
from seqaccess.lab.research.network.scenario import NetworkScenario
from seqaccess.lab.research.network.strategies import Strategy, best_in_hindsight
from seqaccess.lab.research.network.topology import Topology
from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.study import Contest, Interval, summarize
from seqaccess.model.options import validate

TOPOLOGIES = ("topozoo/AttMpls", "topozoo/Geant2012", "sndlib/germany50")
SETTINGS: dict[str, dict[str, Any]] = {
    "calm": {"cache": {"size": 100}},
    "failing": {"cache": {"size": 100, "refresh": 2}, "failures": {"up": 300, "down": 15}},
}
NAMES = [f"{topology}/{setting}" for setting in SETTINGS for topology in TOPOLOGIES]
_SOURCES = [
    path
    for part in ("baselines", "readers", "research/network", "simulation")
    for path in Path(lab.__file__).parent.glob(f"{part}/*.py")
]
_WITH_SUMMARIES = "shortest path + summaries"


def scenario_of(folder: Path, name: str, seed: int, **keys: Any) -> NetworkScenario:
    topology, _, setting = name.rpartition("/")
    network = {"graph": f"{Path(topology).name}.json", "producers": 3, "consumers": 10}
    table = {"timeout": 0.5, "interval": 0.04, "keys": {"count": 2000, "warm_up": 3000}}
    table |= {"seed": seed, "network": network | SETTINGS[setting], **keys}
    return validate(NetworkScenario, table, name, folder)


def tune(cache: Path | None, topology: Topology, strategy: Strategy) -> tuple[Score, Ledger]:
    scenario = topology.scenario
    written = scenario.model_dump(exclude={"network": {"graph"}, "max_parallel": True})
    key = scenario.network.graph.name, written, strategy.name
    return contests.cached(cache, key, partial(best_in_hindsight, topology, strategy), _SOURCES)


def play(folder: Path, cache: Path | None, case: tuple[str, int], **keys: Any) -> Contest:
    return play_network(scenario_of(folder, *case, **keys), float, partial(tune, cache))


def _row(name: str, runs: list[Contest]) -> tuple[str, ...]:
    summary = summarize(runs)
    agent, *baselines, oracle = summary
    listed = next(baseline for baseline in baselines if baseline != _WITH_SUMMARIES)

    def ratio(rival: str) -> str:
        if rival not in summary:
            return ""
        loss, gap = summary[rival]["loss"].mean, summary[rival]["loss_over_agent"]
        return f"{1 - gap.mean / loss:.3f} ± {gap.margin / loss:.3f}"

    reported = Interval.of([run.details["reported_cost"] / run.agents[0].cost for run in runs])
    return (
        name,
        f"{summary[agent]['loss'].mean:.4f}",
        f"{summary[agent]['success'].mean:.2%} at {summary[agent]['cost'].mean:.2f}",
        f"{summary[listed]['success'].mean:.2%} at {summary[listed]['cost'].mean:.2f}: {listed}",
        *map(ratio, ("shortest path", listed, _WITH_SUMMARIES, oracle)),
        f"{reported.mean:.3f}",
    )


def time_arms(folder: Path, arms: int, requests: int) -> float:
    """CPU seconds for arms of four links from one producer, with their ends joined in a row."""
    lines = [f"hub {arm}-1" for arm in range(arms)]
    lines += [f"{arm}-{hop} {arm}-{hop + 1}" for arm in range(arms) for hop in (1, 2, 3)]
    lines += [f"{arm}-4 {arm + 1}-4" for arm in range(arms - 1)]
    lines += ["hub spare"] * (arms > 1)  # twelve arms make 49 nodes
    (graph := folder / f"arms-{arms}.edges").write_text("\n".join(lines))
    network = {"graph": graph, "producers": ["hub"], "consumers": [f"{n}-4" for n in range(arms)]}
    table = {"timeout": 0.5, "requests": requests, "network": network}
    began = time.process_time()
    with progress(f"{requests:,} requests", 1) as advance:
        play_network(validate(NetworkScenario, table, "arms"), advance)
    return time.process_time() - began


@click.command(help=__doc__)
@contests.contest_options
@contests.cache_option
@click.option("--seeds", default=10, type=click.IntRange(2), show_default=True)
@click.option("--requests", default=2000, type=click.IntRange(1), show_default=True)
@click.option("--max-parallel", default=1, type=click.IntRange(1), show_default=True)
@click.option("--scaling", is_flag=True, help="Time a large run beside a small one instead.")
def main(
    seed: int,
    only: str,
    jobs: int,
    cache: Path | None,
    seeds: int,
    requests: int,
    max_parallel: int,
    scaling: bool,
) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if scaling:
            small, large, again = (
                time_arms(folder, *size) for size in ((1, 2000), (12, 20_000), (1, 2000))
            )
            click.echo(f"5 nodes: {small:.1f} s and {again:.1f} s; 50 nodes: {large:.1f} s")
            contests.report_target("ratio", large / statistics.fmean((small, again)), 15)
            return
        for topology in TOPOLOGIES:
            (folder / f"{Path(topology).name}.json").write_text(json.dumps(topohub.get(topology)))
        names = contests.select(NAMES, only)
        cases = [(name, seed * seeds + more) for name in names for more in range(seeds)]
        each = partial(play, folder, cache, requests=requests, max_parallel=max_parallel)
        runs = contests.play_all(each, cases, jobs)
    click.echo("The agent's loss over each rival's, with 95% intervals on paired luck.")
    print_table(
        (
            *("topology", "loss", "served at cost", "best usual baseline", "shortest path"),
            *("best usual", "with summaries", "oracle", "reported / true cost"),
        ),
        (_row(name, runs[n * seeds : (n + 1) * seeds]) for n, name in enumerate(names)),
        left=(0, 3),
    )


if __name__ == "__main__":
    main()
