"""`seqaccess study`: rerun the paper's numerical study."""

from __future__ import annotations

import os
from pathlib import Path

import click

from seqaccess.cli.output import print_json, print_table, progress
from seqaccess.files import write_atomically
from seqaccess.lab.research.paper import CASES, PLANNERS, Study
from seqaccess.model import checks
from seqaccess.model.options import require
from seqaccess.planning.api import make_planner


@click.command("study", context_settings={"show_default": True})
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    help="The folder for study-equal.png and study-unequal.png.",
)
@click.option("--draws", type=click.IntRange(1, 10**7), default=10_000, help="Instances to draw.")
@click.option(
    "--deadline",
    "deadlines",
    type=float,
    multiple=True,
    default=tuple(range(4, 17, 2)),
    help="A deadline T; repeat it for several.",
)
@click.option("--epsilon", default=0.01, help="For fptas.")
@click.option("--delta", default=0.01, help="For fptas with --overrun.")
@click.option("--overrun", is_flag=True, help="Let fptas run delta deadlines over, as the paper's.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The same seed, the same draws.")
@click.option("--workers", type=click.IntRange(1, 61), help="Processes.  [default: one a core]")
@click.option("--json", "as_json", is_flag=True, help="Print the means as JSON.")
def command(
    out: Path,
    draws: int,
    deadlines: tuple[float, ...],
    epsilon: float,
    delta: float,
    overrun: bool,
    seed: int,
    workers: int | None,
    as_json: bool,
) -> None:
    """Rerun the paper's study of five planners, and draw its two figures."""
    times = sorted({checks.positive("--deadline", deadline) for deadline in deadlines})
    # Whatever can be refused is refused before the wait.
    make_planner("fptas", epsilon=epsilon, delta=delta)
    require("matplotlib", extra="plot")
    out.mkdir(parents=True, exist_ok=True)

    study = Study(times, draws, seed, epsilon, delta, overrun)
    with progress("Planning", draws) as advance:
        means = study.run(workers or min(os.cpu_count() or 1, 16), advance)
    rows = [
        (case, deadline, means[k, :, t].tolist())
        for k, case in enumerate(CASES)
        for t, deadline in enumerate(times)
    ]
    if as_json:
        print_json(
            [
                {"delays": case, "deadline": time, "utility": dict(zip(PLANNERS, row, strict=True))}
                for case, time, row in rows
            ]
        )
    else:
        cells = ([case, f"{time:g}", *(f"{mean:.3f}" for mean in row)] for case, time, row in rows)
        print_table(("delays", "T", *PLANNERS), cells)
    for case, its_means in zip(CASES, means, strict=True):
        write_atomically(path := out / f"study-{case}.png", study.figure(case, its_means))
        click.echo(f"Wrote {path}", err=True)
