"""`seqaccess simulate`"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from seqaccess.cli.output import print_json, print_table, printable, progress
from seqaccess.config.toml import read_toml
from seqaccess.files import write_atomically
from seqaccess.lab.research.network import fabric
from seqaccess.lab.research.network.contest import play_network
from seqaccess.lab.research.network.drawing import draw_network
from seqaccess.lab.research.network.scenario import NetworkScenario
from seqaccess.lab.simulation import chart
from seqaccess.lab.simulation.contest import Advance, play, play_seeds
from seqaccess.lab.simulation.scenario import from_file
from seqaccess.lab.simulation.score import FIGURES
from seqaccess.lab.simulation.study import Contest, Interval, Replications, Study, summarize, to_csv
from seqaccess.lab.simulation.sweep import (
    Point,
    Sweep,
    describe,
    expand,
    label,
    parse_sweep,
    sweeps_in,
)
from seqaccess.lab.simulation.workload import Workload
from seqaccess.model.errors import InputError
from seqaccess.model.options import require, validate
from seqaccess.model.units import format_duration

_FILE = click.Path(dir_okay=False, path_type=Path)
_FORMS = {
    **{"loss": ".4f", "loss_over_agent": "+.4f", "success": ".2%", "cost": ".2f"},
    **{"overlap": ".1%", "hit_ratio": ".1%", "path_stretch": ".2f"},
}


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
@click.option(
    "--sweep",
    "sweeps",
    metavar="SETTING=A,B,...",
    multiple=True,
    help="Run with each of these values, as in resources.edge.delay=5ms,20ms. Repeatable.",
)
@click.option("--jobs", type=click.IntRange(1), help="Processes to use.  [default: the cores]")
@click.option("--csv", type=_FILE, help="Write each run's figures to this file.")
@click.option("--plot", type=_FILE, help="Draw the results to this .png, .svg or .pdf file.")
@click.option(
    "--figure",
    "figures",
    type=click.Choice([*FIGURES, *fabric.FIGURES, "loss_over_agent"]),
    multiple=True,
    help="What --plot shows. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
def command(
    path: Path,
    contestants: tuple[str, ...],
    seeds: int,
    sweeps: tuple[str, ...],
    jobs: int | None,
    csv: Path | None,
    plot: Path | None,
    figures: tuple[str, ...],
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
    elif figures:
        raise click.UsageError("--figure says what to draw, so it needs --plot")
    given = {key: value for key, value in overrides.items() if value is not None}
    points, loaded = zip(*_load(path, given, [*map(parse_sweep, sweeps)]), strict=True)
    scenarios = [scenario.with_contestants(contestants) for scenario in loaded]
    is_network = isinstance(scenarios[0], NetworkScenario)
    _check_files(path, scenarios, {"--plot": plot, "--csv": csv})
    if plot:
        _check_plot(points, figures, is_network)
    if len(points) * seeds > 1 and any(getattr(one, "state", None) for one in scenarios):
        raise InputError(f"{path}: with state each run would learn from the last; run just one")

    with progress("Simulating", len(points) * seeds) as advance:
        play_one: Callable[[Any, Advance], Contest] = play_network if is_network else play
        played = play_seeds(play_one, scenarios, seeds, jobs, advance)
    study = list(map(Replications, points, played))
    for note in dict.fromkeys(note for contests in played for note in contests[0].notes):
        click.echo(printable(note), err=True)
    if csv:
        write_atomically(csv, to_csv(study).encode())
        click.echo(f"Wrote {csv}", err=True)
    if plot:
        _draw(study, figures, is_network, plot)
        click.echo(f"Wrote {plot}", err=True)
    first, is_single = played[0][0], seeds == 1 and not points[0]
    if as_json and points[0]:
        print_json({"sweep": [{"settings": at, **_study_record(runs)} for at, runs in study]})
    elif as_json:
        print_json(_record(first) if is_single else _study_record(played[0]))
    else:
        _print_terms(scenarios, study)
        if is_single:
            _print_scores(first)
            (_print_network if is_network else _print_usage)(first)
        else:
            _print_study(study)


def _load(
    path: Path, overrides: dict[str, object], sweeps: list[Sweep]
) -> list[tuple[Point, Workload]]:
    """Every point is checked before the first is played."""
    table = read_toml(path) | overrides
    if both := [sweep.name for sweep in sweeps if sweep.name in overrides]:
        raise InputError(f"{both[0]} is both swept and set by an option; drop one of them")
    try:
        written = sweeps_in(table.pop("sweep", {}))
        tables = list(expand(table, sweeps or [s for s in written if s.name not in overrides]))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    loaded = []
    for point, changed in tables:
        try:
            loaded.append((point, _check(path, changed)))
        except InputError as error:
            raise InputError(str(error) + f"\n(with {describe(point)})" * bool(point)) from None
    return loaded


def _check(path: Path, table: dict[str, Any]) -> Workload:
    if "network" not in table:
        return from_file(path, table)
    if "resources" in table:
        raise InputError(f"{path}: has both [network] and resources; a node's are its neighbours")
    return validate(NetworkScenario, table, str(path), path.parent)


def _check_files(
    path: Path, scenarios: Sequence[Workload], outputs: dict[str, Path | None]
) -> None:
    taken = {
        file.resolve(): "an input of this run"
        for one in scenarios
        for file in (path, *one.inputs())
    }
    for name, file in (outputs | {f"{path}: log": scenarios[0].log}).items():
        if file is None:
            continue
        if not file.absolute().parent.is_dir():
            raise InputError(f"{name}: there is no folder {file.parent}")
        if file.resolve() in taken:
            raise InputError(f"{name}: {file} is {taken[file.resolve()]}; choose another name")
        taken[file.resolve()] = f"also the file of {name}"


def _check_plot(points: Sequence[Point], figures: Sequence[str], is_network: bool) -> None:
    if not is_network and (unknown := set(figures) & set(fabric.FIGURES)):
        raise InputError(f"--figure: only a [network] scenario has a {min(unknown)}")
    panels = len({tuple(map(label, point.values()))[1:] for point in points})
    if panels > chart.MAX_PANELS:
        raise InputError(
            f"--plot: the settings after the first make {panels} panels, and {chart.MAX_PANELS} "
            "fit; sweep the setting with most values first, or use --csv"
        )


def _draw(study: Study, figures: Sequence[str], is_network: bool, path: Path) -> None:
    point, contests = study[0]
    # Each seed of a network has its own producers and failures, so their maps don't add up.
    if point or figures or (is_network and len(contests) > 1):
        usual = ("loss", *(fabric.FIGURES if is_network else ("success", "cost")))
        chart.draw_figures(study, figures or usual, path)
    elif is_network:
        draw_network(contests[0], path)
    else:
        chart.draw_losses(contests, path)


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


def _print_terms(scenarios: Sequence[Workload], study: Study) -> None:
    paid = "cost paid" + " + cost of time" * any(one.time_cost for one in scenarios)
    missed = "reward missed" + " + penalty" * any(one.penalty for one in scenarios)
    terms = (
        {f"{len(contests[0].arrivals):,} requests" for _, contests in study},
        {f"timeout {format_duration(one.timeout)}" for one in scenarios},
        {f"reward {contests[0].reward:g}" for _, contests in study},
    )
    alike = ", ".join(min(term) for term in terms if len(term) == 1)
    click.echo(f"{alike}. Loss = ({paid} + {missed}) / reward.\n".lstrip(". "))
    if len(terms[2]) > 1 and not any(one.reward for one in scenarios):
        click.echo("warning: the reward follows the costs; set one to compare losses", err=True)


def _print_scores(contest: Contest) -> None:
    shown = ["loss", "success", "cost", *contest.floor.more, "overlap"]
    print_table(
        ("", *map(_heading, shown), "median", "p99", "best setting in hindsight"),
        (
            (
                score.name,
                *(format(score.figures[figure], _FORMS[figure]) for figure in shown),
                format_duration(score.latency),
                format_duration(score.latency_p99),
                score.setting,
            )
            for score in contest.scores
        ),
        left=(0, len(shown) + 3),
    )
    if (best := contest.baselines[0]).loss:
        ratio = contest.agents[0].loss / best.loss
        click.echo(f"\nThe agent's loss is {ratio:.2f} times the best baseline's ({best.name}).")


def _heading(figure: str) -> str:
    return "less the agent's" if figure == "loss_over_agent" else figure.replace("_", " ")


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


def _print_study(study: Study) -> None:
    def spread(interval: Interval, form: str) -> str:
        margin = "" if math.isnan(interval.margin) else f" ± {interval.margin:{form.lstrip('+')}}"
        return f"{interval.mean:{form}}{margin}"

    settings, seeds = study[0]
    shown = ["loss", "loss_over_agent", "success", "cost", *seeds[0].floor.more]
    rows = []
    for point, contests in study:
        summary = list(summarize(contests).items())
        for row, (name, figures) in enumerate(
            summary[: len(contests[0].agents) + 1] if point else summary
        ):
            values = ["" if row else label(value) for value in point.values()]
            cells = [spread(figures[figure], _FORMS[figure]) for figure in shown]
            cells[1] = cells[1] if row else ""
            times = (format_duration(figures[time].mean) for time in ("latency", "latency_p99"))
            rows.append((*values, name, *cells, *times))
    headings = (*map(printable, settings), "", *map(_heading, shown), "median", "p99")
    print_table(headings, rows, left=range(len(settings) + 1))
    click.echo()
    if settings:
        click.echo("Only the best baseline at each point is shown; --csv and --plot have them all.")
    click.echo(
        f"Means over seeds {seeds[0].seed} to {seeds[-1].seed}, with 95% intervals. "
        "Differences are taken within each seed."
        if len(seeds) > 1
        else "This is one seed. Add --seeds for intervals."
    )
