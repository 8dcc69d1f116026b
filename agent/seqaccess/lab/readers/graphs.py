"""Reading a graph: GraphML, GML, node-link JSON as topohub has it, or a list of edges."""

from __future__ import annotations

import ast
import functools
import json
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from seqaccess.files import read_text
from seqaccess.lab.table.columns import clean
from seqaccess.lab.table.figures import decimal_marks, read_figure, seconds_in
from seqaccess.lab.table.formats import find_header, split_heading
from seqaccess.model.errors import InputError
from seqaccess.model.options import require

MAX_BYTES = 16 * 2**20
MAX_NODES, MAX_LINKS = 1000, 10_000
_SECONDS_PER_KM = 5e-6  # light in fibre
_SWITCHING_SECONDS = 1e-4
_EARTH_RADIUS_KM = 6371
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("u", "v"),
)
_FIGURES = {
    **dict.fromkeys(("delay", "latency"), "delay"),
    **dict.fromkeys(("loss", "lossrate"), "loss"),
    **dict.fromkeys(("cost", "weight", "metric"), "cost"),
    **dict.fromkeys(("dist", "distance", "km", "distancekm", "lengthkm"), "km"),
}

Point = tuple[float, float]  # longitude, latitude


class Edge(NamedTuple):
    """A figure is None where the file does not give it."""

    a: str
    b: str
    delay: float | None
    loss: float | None
    cost: float | None


class Graph(NamedTuple):
    edges: Sequence[Edge]
    places: Mapping[str, Point]
    notes: Sequence[str]


class _Raw(NamedTuple):
    where: str
    a: str
    b: str
    fields: Mapping[str, Any]


@functools.cache
def read_graph(path: Path, unit: str | None = None) -> Graph:
    """Links work both ways. `unit` is that of delays that have none."""
    text = read_text(path, max_bytes=MAX_BYTES).strip("\0\x1a")
    try:
        start = re.sub(r"\A(\s*(#|//|```)[^\n]*)*", "", text).strip().removesuffix("```")
        if start.startswith(("<", "{")) or re.search(r"^\s*graph\s*\[", start[:500], re.M):
            return _checked(*_from_document(start), unit)
        return _checked(list(_from_list(text)), {}, unit)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_document(text: str) -> tuple[list[_Raw], dict[str, Point]]:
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
    places = {names[node]: place for node, data in nodes.items() if (place := _place(data))}
    return [
        _Raw(f"link {names[a]} - {names[b]}", names[a], names[b], fields)
        for a, b, fields in graph.edges(data=True)
    ], places


def _place(node: Mapping[str, Any]) -> Point | None:
    try:
        longitude, latitude = map(float, node.get("pos") or (node["longitude"], node["latitude"]))
    except (KeyError, TypeError, ValueError):
        return None
    return (longitude, latitude) if abs(longitude) <= 180 and abs(latitude) <= 90 else None


def _end_columns(header: Sequence[str]) -> tuple[int, int] | None:
    names = [split_heading(cell)[0] for cell in header]
    return next(((names.index(a), names.index(b)) for a, b in _ENDS if {a, b} <= {*names}), None)


def _from_list(text: str) -> Iterator[_Raw]:
    if table := find_header(text, lambda cells: _end_columns(cells) is not None):
        header, rows = table
        for number, cells in rows:
            a, b = (cells[end] if end < len(cells) else "" for end in _end_columns(header) or ())
            if len(cells) > len(header):
                raise InputError(f"line {number}: more cells than the header has")
            yield _Raw(f"line {number}", a, b, dict(zip(header, cells, strict=False)))
        return
    for number, raw in enumerate(text.split("\n"), 1):
        line, brace, rest = clean(re.sub("(#|```).*", "", raw)).partition("{")
        delimiter = next((mark for mark in ";\t" if mark in line.strip()), None)
        if delimiter is None and "," in "".join(line.split()[:1]):
            delimiter = ","
        if not (words := [w for word in line.split(delimiter) if (w := word.strip().strip("\"'"))]):
            continue
        a, b, *figures = words if len(words) > 1 else (words[0], "")
        try:  # networkx writes an edge's attributes as a dict
            fields = dict(ast.literal_eval(brace + rest)) if brace else {}
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            raise InputError(f"line {number}: the attributes in braces can't be read") from None
        for figure in figures:
            name = "loss" if figure[-1] == "%" else "delay" if figure[-1].isalpha() else "cost"
            if name in fields or not re.match(r"[-\d.]", figure):
                raise InputError(
                    f"line {number}: {figure[:40]!r} is not expected. Write two nodes, then any of "
                    "a delay (5ms), a loss (1%) and a cost (2); or begin with a header such as "
                    "source,target,delay_ms,loss,cost"
                )
            fields[name] = figure
        yield _Raw(f"line {number}", a, b, fields)


def _checked(raws: list[_Raw], places: dict[str, Point], unit: str | None) -> Graph:
    if len(raws) > 2 * MAX_LINKS:
        raise InputError(f"has more than the limit of {MAX_LINKS:,} links")
    marks = decimal_marks(
        value for raw in raws for k, value in raw.fields.items() if split_heading(k)[0] in _FIGURES
    )
    edges: dict[frozenset[str], Edge] = {}
    notes: dict[str, None] = {}
    for where, a, b, fields in raws:
        if not a or not b:
            raise InputError(f"{where}: a link needs two nodes")
        figures: dict[str, float] = {}
        for heading, value in fields.items():
            name, own_unit = split_heading(heading)
            if (name := _FIGURES.get(name, "")) and value not in ("", None):
                try:
                    figure, given = read_figure(
                        str(value), marks if isinstance(value, str) else {"."}
                    )
                    given = given or own_unit or "%" * ("%" in heading)
                    figures.setdefault(name, _in_range(name, figure, given, unit))
                except InputError as error:
                    raise InputError(f"{where}: {heading}: {error}") from None
                if name == "delay" and not (given or unit):
                    notes['warning: bare delays are read as seconds; set unit = "ms" or "s"'] = None
        if "km" not in figures and a in places and b in places:
            figures["km"] = _great_circle_km(places[a], places[b])
        if "delay" not in figures and "km" in figures:
            figures["delay"] = _SWITCHING_SECONDS + figures["km"] * _SECONDS_PER_KM
            notes["delays are taken from distances, at 200 km a millisecond"] = None
        if a == b or frozenset((a, b)) in edges:
            notes["a repeated link counts once, and one from a node to itself not at all"] = None
        else:
            edges[frozenset((a, b))] = Edge(a, b, *map(figures.get, ("delay", "loss", "cost")))
    if not edges:
        raise InputError("has no links")
    if len(edges) > MAX_LINKS or len(frozenset().union(*edges)) > MAX_NODES:
        raise InputError(f"has more than the limit of {MAX_NODES:,} nodes or {MAX_LINKS:,} links")
    return Graph(list(edges.values()), places, list(notes))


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
