"""The agent with no reward stated, against a cheapest-first list, in everyday worlds.

The list has the attempt timeout, the retries and the way with pauses that serve most in hindsight.
"""

from __future__ import annotations

import bisect
import math
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click

from benchmarks import contests
from benchmarks.everyday_worlds import Table, draw_table, mix_requests
from benchmarks.scenario_files import write_scenario
from benchmarks.shrinking import shrink
from seqaccess.cli.output import print_table
from seqaccess.lab.simulation.agent import run_agent
from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.world import World, draw_world
from seqaccess.model.units import format_duration

SETTLING_REQUESTS = 300
_FEWEST_SETTLED = 100  # a mean cost of fewer says little
_SHOWN = 8
_FEATURES = (
    *("holds", "cache", "absent", "slow", "error", "silence", "pause"),
    *("workers", "rate_limit", "phases", "max_attempts", "authoritative"),
)


class Result(NamedTuple):
    served: float
    list_served: float
    cost: float  # the mean, once the faults are well past
    list_cost: float
    false_absences: int
    list_setting: str

    @property
    def points_behind(self) -> float:
        return round(100 * (self.list_served - self.served), 9)

    @property
    def cost_ratio(self) -> float:
        return _ratio(self.cost, self.list_cost)


def _ratio(cost: float, list_cost: float) -> float:
    return cost / list_cost if list_cost else math.inf if cost else 1.0


# Each kind of fault: its size in a result, and the most that is no fault.
FAULTS: dict[str, tuple[Callable[[Result], float], float]] = {
    "absent": (lambda result: result.false_absences, 0),
    "served": (lambda result: result.points_behind, 0.5),
    "cost": (lambda result: result.cost_ratio, 1.1),
}


def compare(table: Table, cache: Path | None = None, *, wide: bool = False) -> Result:
    world = draw_world(check_scenario(table, "an everyday world", Path()))
    world = mix_requests(world) if wide else world
    # At this reward, one more request served outweighs all that a run can cost.
    serving_first = replace(world, reward=1e4 * (1 + sum(track.cost for track in world.tracks)))
    (plain,) = contests.cached_scores(cache, serving_first, ("fixed order",))
    outcomes = run_agent(world)
    settled = bisect.bisect_left(world.arrivals, _last_fault(world)) + SETTLING_REQUESTS
    cost = list_cost = 0.0
    if (count := len(outcomes) - settled) >= _FEWEST_SETTLED:
        cost = sum(outcome.cost for outcome in outcomes[settled:]) / count
        list_cost = float(plain.fates[1, settled:].mean())
    served = sum(outcome.ok for outcome in outcomes) / len(outcomes)
    untrue = sum(_is_held(world, n) for n, outcome in enumerate(outcomes) if outcome.absent)
    return Result(served, plain.success, cost, list_cost, untrue, plain.setting)


def _last_fault(world: World) -> float:
    ends = [spell.end for track in world.tracks for spell in track.spells]
    return max([0.0, *ends, *(phase.at for phase in world.scenario.phases)])


def _is_held(world: World, request: int) -> bool:
    """By a resource whose summary, if it has one, does not deny it."""
    return any(t.holds[request] and (not t.verdicts or t.verdicts[request]) for t in world.tracks)


def play(seed: int, cache: Path | None, wide: bool, number: int) -> Result:
    return compare(draw_table(seed, number, wide=wide), cache, wide=wide)


def _describe(table: Table) -> str:
    written = repr(table)
    return (
        f"{len(table['resources'])} resources, timeout {format_duration(table['timeout'])}, "
        f"every {format_duration(table['interval'])}: "
        + " ".join(word for word in _FEATURES if repr(word) in written)
    )


def _print_worlds(draw: Callable[[int], Table], results: dict[int, Result]) -> None:
    print_table(
        ("world", "served", "list", "cost", "list", "ratio", "false absent", "list has", "what"),
        (
            (
                number,
                *(f"{share:.2%}" for share in (one.served, one.list_served)),
                *(f"{figure:.2f}" for figure in (one.cost, one.list_cost, one.cost_ratio)),
                one.false_absences,
                one.list_setting,
                _describe(draw(number)),
            )
            for number, one in results.items()
        ),
        left=(7, 8),
    )


def _report(draw: Callable[[int], Table], results: dict[int, Result]) -> None:
    for kind, (size, allowed) in FAULTS.items():
        faulty = [number for number, result in results.items() if size(result) > allowed]
        faulty.sort(key=lambda number: -size(results[number]))
        if faulty:
            click.echo(f"\nThe worst by '{kind}', of {len(faulty)}: {faulty[: 5 * _SHOWN]}")
            _print_worlds(draw, {number: results[number] for number in faulty[:_SHOWN]})
    every = results.values()
    behind = [one.points_behind for one in every]
    click.echo(f"\n{len(results):,} worlds")
    for points, most in ((0.5, 0.03), (2, 0.01)):
        share = sum(one > points for one in behind) / len(behind)
        contests.report_target(f"share over {points} points behind the list", share, most)
    contests.report_target("points behind it on average", statistics.fmean(behind), -0.3)
    contests.report_target("keys wrongly called absent", sum(o.false_absences for o in every), 0)
    ratios = [one.cost_ratio for one in every if one.cost and one.list_cost] or [1.0]
    mean = statistics.geometric_mean(ratios)
    contests.report_target("cost over the list's once faults are past, geometric mean", mean, 0.81)


def _write_shrunk(table: Table, result: Result, kind: str | None, trials: int, path: Path) -> None:
    shown = [name for name, (size, allowed) in FAULTS.items() if size(result) > allowed]
    if not shown or (kind and kind not in shown):
        raise click.UsageError("this world shows no such fault")
    size, allowed = FAULTS[kind or shown[0]]
    # Half of the fault must stay, or what is left may be mere luck.
    least = allowed + (min(size(result), 10 * allowed) - allowed) / 2
    small = shrink(table, lambda smaller: size(compare(smaller)) > least, trials)
    left = compare(small)
    write_scenario(
        path,
        small,
        f"The agent serves {left.served:.2%} and the list {left.list_served:.2%}. Their late costs "
        f"are {left.cost:.3g} and {left.list_cost:.3g}. False absences: {left.false_absences}.",
    )
    click.echo(f"\n{path.read_text()}")


@click.command(help=__doc__)
@click.option("--worlds", default=1000, type=click.IntRange(1), show_default=True)
@click.option("--seed", default=0, help="Draws fresh worlds.")
@click.option("--only", type=int, multiple=True, metavar="N", help="Just this world; repeatable.")
@click.option("--jobs", default=2, type=click.IntRange(1), help="Processes to use.")
@click.option("--wide", is_flag=True, help="With fleets, batches, writes and stated settings too.")
@contests.cache_option
@click.option("--write", type=Path, help="Write the world of --only to this scenario file.")
@click.option("--shrink", "trials", default=0, help="First cut it down, in so many trials.")
@click.option("--fault", type=click.Choice(list(FAULTS)), help="The one to keep while shrinking.")
def main(
    worlds: int,
    seed: int,
    only: tuple[int, ...],
    jobs: int,
    wide: bool,
    cache: Path | None,
    write: Path | None,
    trials: int,
    fault: str | None,
) -> None:
    if (write or trials) and not (write and len(only) == 1):
        raise click.UsageError("--shrink needs --write, and --write needs one --only")
    numbers = only or range(worlds)
    played = contests.play_all(partial(play, seed, cache, wide), numbers, jobs)
    results = dict(zip(numbers, played, strict=True))
    draw = partial(draw_table, seed, wide=wide)
    (_print_worlds if only else _report)(draw, results)
    if write and trials:
        _write_shrunk(draw(only[0]), played[0], fault, trials, write)
    elif write:
        write_scenario(write, draw(only[0]))


if __name__ == "__main__":
    main()
