"""Reading a graph: which format it is in, and what its figures mean."""

from __future__ import annotations

import functools
import json
import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

from seqaccess.files import decode_text
from seqaccess.lab.readers.graph_formats import (
    AS_COST,
    AS_DELAY,
    AS_LOSS,
    Point,
    RawGraph,
    RawLink,
    parse_text,
    place_of,
)
from seqaccess.lab.readers.traces import unpacked
from seqaccess.lab.table.columns import clean
from seqaccess.lab.table.figures import decimal_marks, read_figure, seconds_in
from seqaccess.lab.table.formats import split_heading
from seqaccess.model.errors import InputError
from seqaccess.model.options import require

MAX_BYTES = 16 * 2**20
MAX_NODES, MAX_LINKS = 1000, 10_000
_MOST_LINES = 100_000
_SECONDS_PER_KM = 5e-6  # light in fibre
_SWITCHING_SECONDS = 1e-4
_EARTH_RADIUS_KM = 6371
_ASSUMED = ", in seconds"
_UNNAMED = {
    AS_DELAY: "its figure with a unit of time",
    AS_LOSS: "its percentage",
    AS_COST: "its bare figure (see network.columns)",
}
_FIGURES = {
    **dict.fromkeys(("delay", "latency"), "delay"),
    **dict.fromkeys(("loss", "lossrate"), "loss"),
    **dict.fromkeys(("cost", "weight", "metric"), "cost"),
    **dict.fromkeys(("dist", "distance", "km", "distancekm", "lengthkm"), "km"),
}


class Edge(NamedTuple):
    """A figure is None where the file does not give it."""

    a: str
    b: str
    delay: float | None
    loss: float | None
    cost: float | None


class _Figure(NamedTuple):
    value: float
    source: str  # in words


class Graph(NamedTuple):
    edges: Sequence[Edge]
    places: Mapping[str, Point]
    notes: Sequence[str]


@functools.cache
def read_graph(path: Path, unit: str | None = None, columns: tuple[str, ...] = ()) -> Graph:
    """Links work both ways. `unit` is that of delays that have none, and `columns` are headings
    for the figures of an edge list."""
    text = decode_text(unpacked(path, MAX_BYTES), path).strip("\0\x1a")
    if not columns and "latencies.intra" in path.name.lower():
        columns = ("latency_ms",)  # only its name tells it from Rocketfuel's weights
    try:
        start = re.sub(r"\A(\s*(#|//|```)[^\n]*)*", "", text).strip().removesuffix("```")
        if start.startswith(("<", "{")) or re.search(r"^\s*graph\s*\[", start[:500], re.M):
            return _checked(_from_document(start), unit)
        if text.count("\n") > _MOST_LINES:
            raise InputError(f"has over {_MOST_LINES:,} lines; the limit is {MAX_LINKS:,} links")
        return _checked(parse_text(text, columns), unit)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def with_latencies(edges: Sequence[Edge], path: Path, unit: str | None) -> list[Edge]:
    """Rocketfuel has the weights in one edge list and the delays, in milliseconds, in another."""
    measured = read_graph(path, unit or "ms", ("delay",)).edges
    delays = {frozenset(edge[:2]): edge.delay for edge in measured}
    for edge in edges:
        if delays.get(frozenset(edge[:2])) is None:
            raise InputError(f"{path}: has no delay for the link {edge.a} - {edge.b}")
    return [edge._replace(delay=delays[frozenset(edge[:2])]) for edge in edges]


def _from_document(text: str) -> RawGraph:
    networkx = require("networkx", extra="topology")
    kind = {"<": "GraphML", "{": "node-link JSON"}.get(text[0], "GML")
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "GraphML":
                graph = networkx.parse_graphml(re.sub(r"\A<\?xml[^>]*>", "", text))
            elif kind == "GML":
                multiple = re.sub(r"graph\s*\[", "graph [ multigraph 1 ", text, count=1)
                graph = networkx.parse_gml(multiple, label="id")
            else:
                data = json.loads(text)
                graph = networkx.MultiGraph()
                graph.add_nodes_from((node["id"], node) for node in data.get("nodes", ()))
                for edge in data["links" if "links" in data else "edges"]:
                    graph.add_edges_from([(edge["source"], edge["target"], edge)])
    except KeyError as error:
        raise InputError(f"is not valid {kind}: {error} is missing or unknown") from None
    except (networkx.NetworkXError, ParseError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"is not valid {kind}: {error!s:.200}") from None
    except RecursionError:
        raise InputError("is nested too deeply") from None
    nodes = {n: {str(k).lower(): v for k, v in data.items()} for n, data in graph.nodes.items()}
    names = {n: clean(str(data.get("label") or data.get("name") or n)) for n, data in nodes.items()}
    if len(set(names.values())) < len(names):
        names = {node: str(node) for node in nodes}
    places = {names[node]: place for node, data in nodes.items() if (place := place_of(data))}
    links = [
        RawLink(f"link {names[a]} - {names[b]}", names[a], names[b], fields)
        for a, b, fields in graph.edges(data=True)
    ]
    return RawGraph(kind, links, places)


def _checked(raw: RawGraph, unit: str | None) -> Graph:
    if len(raw.links) > 2 * MAX_LINKS:
        raise InputError(f"has more than the limit of {MAX_LINKS:,} links")
    cells = (cell for link in raw.links for cell in link.fields.items())
    marks = decimal_marks(value for heading, value in cells if _meaning(heading))
    edges: dict[frozenset[str], Edge] = {}
    sources: dict[str, Counter[str]] = {"delay": Counter(), "loss": Counter(), "cost": Counter()}
    notes: dict[str, None] = {}
    for link in raw.links:
        if not link.a or not link.b:
            raise InputError(f"{link.where}: a link needs two nodes")
        figures = _figures(link, marks, unit)
        if "delay" not in figures and (distance := figures.get("km") or _distance(link, raw)):
            delay = _SWITCHING_SECONDS + distance.value * _SECONDS_PER_KM
            figures["delay"] = _Figure(delay, f"{distance.source}, at 200 km a millisecond")
        values = [figures[name].value if name in figures else None for name in sources]
        if link.a == link.b:
            notes["a link from a node to itself is left out"] = None
        elif earlier := edges.get(ends := frozenset((link.a, link.b))):
            differs = ", with the figures that it had first" * (list(earlier[2:]) != values)
            notes[f"a link that is listed again, either way round, counts once{differs}"] = None
        else:
            edges[ends] = Edge(link.a, link.b, *values)
            for name in sources.keys() & figures:
                sources[name][figures[name].source] += 1
    if not edges:
        raise InputError(f"has no links, read as {raw.kind}")
    if len(edges) > MAX_LINKS or (nodes := len(frozenset().union(*edges))) > MAX_NODES:
        raise InputError(f"has more than the limit of {MAX_NODES:,} nodes or {MAX_LINKS:,} links")
    taken = [_describe(name, counts, len(edges)) for name, counts in sources.items()]
    if any(source.endswith(_ASSUMED) for source in sources["delay"]):
        taken.append('warning: bare delays are read as seconds; set unit = "ms" or "s"')
    headings = {str(heading) for link in raw.links for heading in link.fields}
    if unused := sorted(heading for heading in headings if not _meaning(heading)):
        taken.append(f"not used: {', '.join(unused):.200}")
    first = f"read as {raw.kind}: {nodes:,} nodes and {len(edges):,} links"
    return Graph(list(edges.values()), raw.places, [first, *taken, *notes])


def _meaning(heading: object) -> str | None:
    return _FIGURES.get(split_heading(heading)[0])


def _figures(link: RawLink, marks: set[str], unit: str | None) -> dict[str, _Figure]:
    figures: dict[str, _Figure] = {}
    for heading, value in link.fields.items():
        if (name := _meaning(heading)) and value not in ("", None):
            try:
                figure, given = read_figure(str(value), marks if isinstance(value, str) else {"."})
                given = given or split_heading(heading)[1] or "%" * ("%" in heading)
                figure = _in_range(name, figure, given, unit)
            except InputError as error:
                raise InputError(f"{link.where}: {heading}: {error}") from None
            source = _UNNAMED.get(heading, repr(heading))
            if name == "delay" and not given:
                source += f", in {unit}" if unit else _ASSUMED
            figures.setdefault(name, _Figure(figure, source))
    return figures


def _distance(link: RawLink, raw: RawGraph) -> _Figure | None:
    if link.a in raw.places and link.b in raw.places:
        km = _great_circle_km(raw.places[link.a], raw.places[link.b])
        return _Figure(km, "the nodes' coordinates")
    return None


def _describe(name: str, sources: Counter[str], links: int) -> str:
    if rest := links - sources.total():
        sources = sources + Counter({f"the scenario's network.{name}": rest})
    parts = (s + f" ({n:,} links)" * (n < links) for s, n in sources.most_common())
    return f"a link's {name} is from {' or '.join(parts)}"


def _in_range(name: str, figure: float, unit: str, delay_unit: str | None) -> float:
    if name == "delay":
        figure *= seconds_in(unit or delay_unit or "s")
    elif unit and unit != {"loss": "%", "km": "km"}.get(name):
        raise InputError(f"the unit {unit!r} has no meaning here")
    elif unit == "%":
        figure /= 100
    if name == "loss" and not 0 <= figure < 1:
        raise InputError(f"should be from 0 to below 1, or a percentage, not {figure:g}")
    if not 0 <= figure < 1e12 or (name == "cost" and not figure):
        raise InputError(f"should be above 0 and finite, not {figure:g}")
    return figure


def _great_circle_km(one: Point, other: Point) -> float:
    x1, y1, x2, y2 = map(math.radians, (*one, *other))
    cosine = math.sin(y1) * math.sin(y2) + math.cos(y1) * math.cos(y2) * math.cos(x1 - x2)
    return _EARTH_RADIUS_KM * math.acos(max(min(cosine, 1), -1))
