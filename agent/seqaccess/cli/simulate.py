"""`seqaccess simulate`"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from seqaccess.cli.output import print_json, print_table, printable, progress
from seqaccess.config.toml import read_toml
from seqaccess.files import write_atomically
from seqaccess.lab.research.network.contest import play_network
from seqaccess.lab.research.network.drawing import draw_network
from seqaccess.lab.research.network.scenario import NetworkScenario
from seqaccess.lab.simulation import chart
from seqaccess.lab.simulation.contest import Advance, play, play_seeds
from seqaccess.lab.simulation.scenario import from_file
from seqaccess.lab.simulation.study import Contest, Interval, summarize, to_csv
from seqaccess.lab.simulation.workload import Workload
from seqaccess.model.errors import InputError
from seqaccess.model.options import require, validate
from seqaccess.model.units import format_duration

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("simulate")
@click.argument("path", metavar="SCENARIO", type=click.Path(path_type=Path))
@click.option("--requests", type=click.IntRange(1), help="Send this many requests.")
@click.option("--seed", type=click.IntRange(0), help="Draw other luck.")
@click.option("--planner", metavar="NAME", help="Give the agent this planner.")
@click.option("--max-parallel", type=click.IntRange(1), help="Let this many attempts overlap.")
@click.option(
    "--contestant",
    "contestants",
    metavar="NAME",
    multiple=True,
    help="Add an agent with this planner or estimator, such as mine:MyPlanner.",
)
@click.option(
    "--seeds", type=click.IntRange(1, 1000), default=1, help="Run this many, and give intervals."
)
@click.option("--jobs", type=click.IntRange(1), help="Processes for --seeds.  [default: the cores]")
@click.option("--csv", type=_FILE, help="Write each seed's figures to this file.")
@click.option("--plot", type=_FILE, help="Draw the first seed to this .png, .svg or .pdf file.")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
def command(
    path: Path,
    contestants: tuple[str, ...],
    seeds: int,
    jobs: int | None,
    csv: Path | None,
    plot: Path | None,
    as_json: bool,
    **overrides: object,
) -> None:
    """Run the agent in a scenario, beside the usual failover rules.

    The clock is virtual and all see the same luck. Options replace the scenario's own keys.
    """
    if plot:
        if plot.suffix.lower() not in chart.FORMATS:
            raise click.BadParameter("the name must end in .png, .svg or .pdf", param_hint="--plot")
        require("matplotlib", extra="plot")
    given = {key: value for key, value in overrides.items() if value is not None}
    scenario = _load(path, given).with_contestants(contestants)
    is_network = isinstance(scenario, NetworkScenario)
    inputs = {file.resolve() for file in (path, *scenario.inputs())}
    for name, file in (("--plot", plot), ("--csv", csv), (f"{path}: log", scenario.log)):
        if file and not file.absolute().parent.is_dir():
            raise InputError(f"{name}: there is no folder {file.parent}")
        if file and file.resolve() in inputs:
            raise InputError(f"{name}: {file} is an input of this run; choose another name")
    if seeds > 1 and getattr(scenario, "state", None):
        raise InputError(f"{path}: with state each run would learn from the last; drop --seeds")

    with progress("Simulating", seeds) as advance:
        play_one: Callable[[Any, Advance], Contest] = play_network if is_network else play
        contests = play_seeds(play_one, scenario, seeds, jobs, advance)
    first = contests[0]
    for note in first.notes:
        click.echo(printable(note), err=True)
    if csv:
        write_atomically(csv, to_csv(contests).encode())
        click.echo(f"Wrote {csv}", err=True)
    if plot:
        (draw_network if is_network else chart.draw_losses)(first, plot)
        click.echo(f"Wrote {plot}", err=True)
    if as_json:
        print_json(_study_record(contests) if seeds > 1 else _record(first))
        return
    _print_terms(scenario, contests)
    if seeds > 1:
        _print_study(contests)
    else:
        _print_scores(first)
        (_print_network if is_network else _print_usage)(first)


def _load(path: Path, overrides: dict[str, object]) -> Workload:
    table = read_toml(path) | overrides
    if "network" not in table:
        return from_file(path, table)
    if "resources" in table:
        raise InputError(f"{path}: has both [network] and resources; a node's are its neighbours")
    return validate(NetworkScenario, table, str(path), path.parent)


def _record(contest: Contest) -> dict[str, object]:
    return {
        "seed": contest.seed,
        "requests": len(contest.arrivals),
        "reward": contest.reward,
        "agent": contest.agents[0].to_record(),
        "contestants": [score.to_record() for score in contest.agents[1:]],
        "baselines": [score.to_record() for score in contest.baselines],
        "floor": contest.floor.to_record(),
        "notes": contest.notes,
        **contest.details,
    }


def _study_record(contests: Sequence[Contest]) -> dict[str, object]:
    summary = [
        {"name": name, **{figure: interval.to_record() for figure, interval in figures.items()}}
        for name, figures in summarize(contests).items()
    ]
    return {"seeds": len(contests), "summary": summary, "runs": list(map(_record, contests))}


def _print_terms(scenario: Workload, contests: Sequence[Contest]) -> None:
    paid = "cost paid" + " + cost of time" * bool(scenario.time_cost)
    missed = "reward missed" + " + penalty" * bool(scenario.penalty)
    click.echo(
        f"{len(contests[0].arrivals):,} requests, timeout {format_duration(scenario.timeout)}, "
        f"reward {contests[0].reward:g}. Loss = ({paid} + {missed}) / reward.\n"
    )


def _print_scores(contest: Contest) -> None:
    print_table(
        ("", "loss", "success", "cost", "overlap", "median", "p99", "best setting in hindsight"),
        (
            (
                score.name,
                f"{score.loss:.4f}",
                f"{score.success:.2%}",
                f"{score.cost:.2f}",
                f"{score.overlap:.1%}",
                format_duration(score.latency),
                format_duration(score.latency_p99),
                score.setting,
            )
            for score in contest.scores
        ),
        left=(0, 7),
    )
    if (best := contest.baselines[0]).loss:
        ratio = contest.agents[0].loss / best.loss
        click.echo(f"\nThe agent's loss is {ratio:.2f} times the best baseline's ({best.name}).")


def _print_usage(contest: Contest) -> None:
    click.echo()
    print_table(
        ("resource", "group", "asked by the agent", "served"),
        (
            (name, use["group"] or "-", f"{use['asked']:.1%}", f"{use['served']:.1%}")
            for name, use in contest.details["resources"].items()
        ),
        left=(0, 1),
    )


def _print_network(contest: Contest) -> None:
    details = contest.details
    click.echo(
        f"\n{len(details['nodes'])} nodes and {len(details['links'])} links. "
        f"A request cost {contest.agents[0].cost:.2f} on the links; "
        f"its agent reported {details['reported_cost']:.2f}."
    )


def _print_study(contests: Sequence[Contest]) -> None:
    def spread(interval: Interval, form: str) -> str:
        return f"{interval.mean:{form}} ± {interval.margin:{form.lstrip('+')}}"

    print_table(
        ("", "loss", "less the agent's", "success", "cost", "median", "p99"),
        (
            (
                name,
                spread(figures["loss"], ".4f"),
                spread(figures["loss_over_agent"], "+.4f") if row else "",
                spread(figures["success"], ".2%"),
                spread(figures["cost"], ".2f"),
                format_duration(figures["latency"].mean),
                format_duration(figures["latency_p99"].mean),
            )
            for row, (name, figures) in enumerate(summarize(contests).items())
        ),
    )
    click.echo(
        f"\nMeans over seeds {contests[0].seed} to {contests[-1].seed}, with 95% intervals. "
        "Differences are taken within each seed."
    )
