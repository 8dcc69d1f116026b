"""Loss over time, a line for each contestant."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.study import Contest
from seqaccess.model.options import require

FORMATS = (".png", ".svg", ".pdf")
_WINDOWS = 40


def plain(name: str) -> str:
    """Matplotlib reads $ as mathematics, and hides a label that starts with an underscore."""
    return name.replace("$", r"\$").lstrip("_")


def draw_losses(contest: Contest, path: Path) -> None:
    agent, *others, floor = contest.scores
    figure = require("matplotlib.figure", extra="plot").Figure((10, 7), layout="constrained")
    recent, excess = figure.subplots(2, sharex=True)
    times = np.array(contest.arrivals)
    windows = np.array_split(np.arange(len(times)), min(_WINDOWS, len(times)))
    lines: list[tuple[Score, dict[str, Any]]] = [
        (agent, {"color": "black", "linewidth": 2.2, "zorder": 3}),
        *((other, {"linewidth": 1.1}) for other in others),
        (floor, {"color": "grey", "linestyle": "dotted"}),
    ]
    for score, style in lines:
        recent.plot(
            [times[window].mean() for window in windows],
            [score.losses[window].mean() for window in windows],
            label=f"{plain(score.name)}: {score.loss:.4f}",
            **style,
        )
        excess.plot(times, np.cumsum(score.losses - floor.losses), **style)
    recent.set_ylim(bottom=0)
    recent.set_ylabel(f"loss, mean of {len(windows[-1]):,} requests")
    excess.set_ylabel("total loss above the floor's")
    excess.set_xlabel("seconds")
    for axes in (recent, excess):
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)
