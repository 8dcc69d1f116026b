"""Draws the README's picture: each request of a scenario, for a plain list and for the agent."""

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

from seqaccess.lab.simulation.contest import play
from seqaccess.lab.simulation.scenario import load_scenario


@click.command(help=__doc__)
@click.argument("scenario_file", type=click.Path(exists=True, path_type=Path))
@click.argument("picture", type=click.Path(path_type=Path))
def main(scenario_file: Path, picture: Path) -> None:
    contest = play(load_scenario(scenario_file), lambda _: None)
    scores = {score.name: score for score in contest.scores}
    panels = {"A plain list, tuned in hindsight": "fixed order", "seqaccess": "seqaccess"}
    times = np.array(contest.arrivals)
    figure = Figure((10, 2.9), layout="constrained")
    for axes, (title, name) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        score = scores[name]
        served, delays = score.fates[0] == 1, 1000 * score.fates[2]
        axes.scatter(times[served], delays[served], s=3, linewidths=0, label="served")
        axes.scatter(times[~served], delays[~served], s=16, c="tab:red", marker="x", label="failed")
        figures = f"{sum(~served)} failed, mean time {delays.mean():.0f} ms"
        axes.set(title=f"{title}\n{figures}, mean cost {score.cost:.1f}", xlabel="seconds")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("time to answer (ms)")
    figure.axes[1].legend(loc="upper right", markerscale=1.5)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main()
