"""Charts of a study: loss over time, or figures against a swept setting, with 95% intervals."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seqaccess.lab.simulation.score import windows
from seqaccess.lab.simulation.study import Contest, Interval, Study, summarize
from seqaccess.lab.simulation.sweep import describe, label
from seqaccess.model.options import parse_duration, require

FORMATS = (".png", ".svg", ".pdf")
MAX_PANELS = 12  # side by side
_LOGARITHMIC_FROM = 20  # the largest value over the least
_MARKERS = "s^vDPX<>"


def plain(name: str) -> str:
    """Matplotlib reads $ as mathematics, and hides a label that starts with an underscore."""
    return name.replace("$", r"\$").lstrip("_")


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", extra="plot").Figure((width, height), layout="constrained")


def _styles(contests: Sequence[Contest]) -> dict[str, dict[str, Any]]:
    """By contestant, with the agent first and the floor last."""
    agent, floor = contests[0].agents[0].name, contests[0].floor.name
    others = {s.name: None for one in contests for s in one.scores if s.name not in (agent, floor)}
    return {
        agent: {"color": "black", "linewidth": 2.2, "zorder": 3},
        **{
            name: {"color": f"C{n}", "linewidth": 1.1, "linestyle": "--" if n >= 10 else "-"}
            for n, name in enumerate(others)
        },
        floor: {"color": "grey", "linestyle": "dotted"},
    }


def _save(figure: Any, lines: Mapping[str, Any], seeds: int, path: Path) -> None:
    title = f"Means of {seeds} seeds,\nwith 95% intervals" if seeds > 1 else None
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.legend(
        lines.values(), map(plain, lines), loc="outside right upper", frameon=False, title=title
    )
    figure.savefig(path, dpi=110)


def draw_losses(contests: Sequence[Contest], path: Path) -> None:
    """Over time. The seeds are laid side by side by their requests' numbers."""
    figure, lines = _figure(10, 7), {}
    recent, excess = figure.subplots(2, sharex=True)
    times = windows(np.array(contests[0].arrivals))
    sizes = np.array([len(window) for window in times])
    floors = np.array([contest.floor.course for contest in contests])
    styles = _styles(contests)

    def band(axes: Any, xs: Sequence[float], by_seed: Any, name: str) -> Any:
        mean, margin = np.array([Interval.of(values) for values in by_seed.T]).T
        colour = styles[name]["color"]
        axes.fill_between(xs, mean - margin, mean + margin, color=colour, alpha=0.15, linewidth=0)
        return axes.plot(xs, mean, **styles[name])[0]

    for name, figures in summarize(contests).items():
        courses = np.array([s.course for one in contests for s in one.scores if s.name == name])
        line = band(recent, [window.mean() for window in times], courses, name)
        lines[f"{name}: {figures['loss'].mean:.4f}"] = line
        totals = np.cumsum((courses - floors) * sizes, axis=1)
        band(excess, [window[-1] for window in times], totals, name)
    recent.set_ylim(bottom=0)
    recent.set_ylabel(f"loss, mean of {sizes[-1]:,} requests")
    excess.set(xlabel="seconds", ylabel="total loss above the floor's")
    _save(figure, lines, len(contests), path)


def draw_figures(study: Study, figures: Sequence[str], path: Path) -> None:
    """A row for each figure, against the first swept setting. Other settings get columns."""
    setting = next(iter(study[0].point), "")
    panels: dict[str, list[tuple[Any, dict[str, dict[str, Interval]]]]] = {}
    for point, contests in study:
        others = describe({name: value for name, value in point.items() if name != setting})
        panels.setdefault(others, []).append((point.get(setting, ""), summarize(contests)))
    styles = _styles([contests[0] for _, contests in study])
    markers = dict(zip(styles, itertools.chain("o", itertools.cycle(_MARKERS)), strict=False))
    figure, lines = _figure(4.5 + 4 * len(panels), 1.5 + 2.4 * len(figures)), {}
    grid = figure.subplots(len(figures), len(panels), sharex=True, sharey="row", squeeze=False)
    for column, (title, results) in zip(grid.T, panels.items(), strict=True):
        column[0].set_title(plain(title).replace(", ", "\n"), size="medium")
        places, in_order = _lay_out(column[-1], setting, [value for value, _ in results])
        for (axes, shown), name in itertools.product(zip(column, figures, strict=True), styles):
            points = sorted(
                (place, *summary[name][shown])
                for place, (_, summary) in zip(places, results, strict=True)
                if name in summary
            )
            if not points:
                continue
            x, mean, margin = np.array(points).T
            style = styles[name] | {"marker": markers[name], "markersize": 4, "capsize": 2}
            if not in_order:  # side by side, since a line between names would mean nothing
                x += 0.6 * (list(styles).index(name) / (len(styles) - 1) - 0.5)
                style["linestyle"] = "none"
            lines[name] = axes.errorbar(x, mean, margin, elinewidth=1, **style)
    for axes, shown in zip(grid[:, 0], figures, strict=True):
        axes.set_ylabel(shown.replace("_", " ") + " (s)" * shown.startswith("latency"))
    _save(figure, lines, len(study[0].contests), path)


def _lay_out(axes: Any, setting: str, values: Sequence[Any]) -> tuple[list[float], bool]:
    """Where each value stands on the axis, and whether they are all numbers or durations."""
    try:
        places = [float(str(parse_duration(value))) for value in values]
    except ValueError:
        places = []
    if in_order := bool(places) and bool(np.isfinite(places).all()):
        if min(places) > 0 and max(places) >= _LOGARITHMIC_FROM * min(places):
            axes.set_xscale("log")
            axes.minorticks_off()
    else:
        places = list(map(float, range(len(values))))
    axes.set_xticks(places, [plain(label(value)) for value in values])
    axes.set_xlabel(plain(setting))
    return places, in_order
