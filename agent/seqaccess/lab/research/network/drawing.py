"""The network with the traffic on its links: the agent's beside the best baseline's."""

from __future__ import annotations

from pathlib import Path

from seqaccess.lab.simulation.chart import plain
from seqaccess.lab.simulation.study import Contest
from seqaccess.model.options import require

_WIDEST = 7.0
_MOST_LABELS = 80
_MARKS = {"producer": ("s", "tab:red"), "consumer": ("o", "tab:orange"), "router": ("o", "white")}


def draw_network(contest: Contest, path: Path) -> None:
    nodes, links = contest.details["nodes"], contest.details["links"]
    places = {node["name"]: node["place"] for node in nodes}
    if not all(places.values()):
        networkx = require("networkx", extra="topology")
        graph = networkx.Graph([link["ends"] for link in links])
        # networkx lays a larger graph out only with SciPy.
        small = len(graph) < 500
        places = networkx.spring_layout(graph, seed=0) if small else networkx.circular_layout(graph)
    roles = {n["name"]: next((r for r in n["roles"] if r in _MARKS), "router") for n in nodes}
    shown = [contest.agents[0], contest.baselines[0]]
    most = max(link["requests"][score.name] for link in links for score in shown) or 1
    figure = require("matplotlib.figure", extra="plot").Figure((14, 7.5), layout="constrained")
    for axes, score in zip(figure.subplots(1, 2), shown, strict=True):
        for link in links:
            share = link["requests"][score.name] / most
            axes.plot(
                *zip(*(places[end] for end in link["ends"]), strict=True),
                color="tab:blue" if share else "lightgrey",
                linewidth=0.6 + _WIDEST * share,
                solid_capstyle="round",
            )
        for role, (marker, colour) in _MARKS.items():
            names = [name for name, drawn_as in roles.items() if drawn_as == role]
            if names:
                points = zip(*(places[name] for name in names), strict=True)
                axes.scatter(*points, 70, colour, marker=marker, ec="black", label=role, zorder=3)
        for name in places if len(places) <= _MOST_LABELS else ():
            axes.annotate(plain(name), places[name], (6, 6), textcoords="offset points", size=8)
        axes.set_title(
            f"{plain(score.name)}: loss {score.loss:.4f}, cost {score.cost:.2f}, "
            f"{score.success:.2%} served"
        )
        axes.set_axis_off()
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=len(_MARKS),
        frameon=False,
        title=f"The widest link carried {most:,} requests, and a grey one none",
    )
    figure.savefig(path, dpi=110)
