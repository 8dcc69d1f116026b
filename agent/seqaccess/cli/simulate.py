"""`seqaccess simulate`"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from seqaccess.cli.output import print_json, print_table, progress
from seqaccess.lab.simulation import chart
from seqaccess.lab.simulation.agent import run_agent, score_agent
from seqaccess.lab.simulation.rivals import best_in_hindsight, clairvoyant, rivals
from seqaccess.lab.simulation.scenario import load_scenario
from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.world import World, draw_world
from seqaccess.model.options import require
from seqaccess.model.outcome import Outcome
from seqaccess.model.units import format_duration


@click.command("simulate")
@click.argument("scenario", type=click.Path(path_type=Path))
@click.option("--requests", type=click.IntRange(1), help="Send this many requests.")
@click.option("--seed", type=click.IntRange(0), help="Draw other luck.")
@click.option("--planner", metavar="NAME", help="Give the agent this planner.")
@click.option("--max-parallel", type=click.IntRange(1), help="Let this many attempts overlap.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw loss over time to this .png, .svg or .pdf file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
def command(scenario: Path, plot: Path | None, as_json: bool, **overrides: object) -> None:
    """Run the agent in a scenario, beside the usual failover rules.

    The clock is virtual and all see the same luck. Options replace the scenario's own keys.
    """
    if plot:
        if plot.suffix.lower() not in chart.FORMATS:
            raise click.BadParameter("the name must end in .png, .svg or .pdf", param_hint="--plot")
        if not plot.absolute().parent.is_dir():
            raise click.BadParameter(f"there is no folder {plot.parent}", param_hint="--plot")
        require("matplotlib", extra="plot")
    given = {key: value for key, value in overrides.items() if value is not None}
    world = draw_world(load_scenario(scenario, **given))

    with progress("Agent", len(world.arrivals)) as advance:
        outcomes = run_agent(world, advance)
    agent, floor, baselines = score_agent(world, outcomes), clairvoyant(world), []
    with progress("Baselines", len(contestants := rivals(world))) as advance:
        for rival in contestants:
            baselines.append(best_in_hindsight(world, rival))
            advance(1)
    baselines.sort(key=lambda score: score.loss)

    if plot:
        chart.draw_losses(world, agent, baselines, floor, plot)
        click.echo(f"Wrote {plot}", err=True)
    usage = _usage(world, outcomes)
    if as_json:
        print_json(
            {
                "requests": len(outcomes),
                "reward": world.reward,
                "agent": agent.to_record(),
                "baselines": [score.to_record() for score in baselines],
                "floor": floor.to_record(),
                "resources": usage,
            }
        )
        return
    _print_scores(world, [agent, *baselines, floor])
    if (best := baselines[0]).loss:
        ratio = agent.loss / best.loss
        click.echo(f"\nThe agent's loss is {ratio:.2f} times the best baseline's ({best.name}).")
    click.echo()
    print_table(
        ("resource", "group", "asked by the agent", "served"),
        (
            (name, use["group"] or "-", f"{use['asked']:.1%}", f"{use['served']:.1%}")
            for name, use in usage.items()
        ),
        left=(0, 1),
    )


def _usage(world: World, outcomes: Sequence[Outcome]) -> dict[str, dict[str, Any]]:
    asked = Counter(attempt.resource for outcome in outcomes for attempt in outcome.attempts)
    served = Counter(outcome.resource for outcome in outcomes)
    return {
        track.name: {
            "group": track.group,
            "asked": asked[track.name] / len(outcomes),
            "served": served[track.name] / len(outcomes),
        }
        for track in world.tracks
    }


def _print_scores(world: World, scores: Sequence[Score]) -> None:
    click.echo(
        f"{len(world.arrivals):,} requests, timeout {format_duration(world.scenario.timeout)}, "
        f"reward {world.reward:g}. Loss = (cost paid + reward missed) / reward.\n"
    )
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
            for score in scores
        ),
        left=(0, 7),
    )
