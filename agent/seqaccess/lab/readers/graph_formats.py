"""The text formats that topologies come in, each read as links whose figures are still text."""

from __future__ import annotations

import ast
import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from seqaccess.lab.table.columns import clean
from seqaccess.lab.table.formats import find_header, split_heading
from seqaccess.model.errors import InputError

Point = tuple[float, float]  # longitude, latitude
Line = tuple[int, str]

# Headings for the figures of an edge list, which are told apart by their form.
AS_DELAY, AS_LOSS, AS_COST = "(delay)", "(loss)", "(cost)"
_ENDS = (
    *(("source", "target"), ("source", "destination"), ("from", "to"), ("src", "dst")),
    *(("src", "dest"), ("node1", "node2"), ("nodea", "nodeb"), ("u", "v")),
)
# What may stand between the columns of an edge list. Names may hold any of the others.
_SEPARATORS = {"semicolons": ";", "tabs": "\t", "bars": r"\|", "commas": ",", "spaces": r"\s+"}
_ANY_SEPARATOR = r"[\s,;]+"
_FIGURE = re.compile(r"[-+]?[\d.][\d.,]*(e[-+]?\d+)? ?(%|[^\W\d]*)", re.I)
_UNREAD_FORMATS = {
    "Graphviz DOT": r"\A\s*(strict\s+)?(di)?graph\b[^\n\[]*\{",
    "Pajek": r"^\*vertices\b",
}


class RawLink(NamedTuple):
    where: str
    a: str
    b: str
    fields: Mapping[str, Any]


class RawGraph(NamedTuple):
    kind: str  # in words
    links: Sequence[RawLink]
    places: Mapping[str, Point] = {}


def place_of(node: Mapping[str, Any]) -> Point | None:
    try:
        longitude, latitude = map(float, node.get("pos") or (node["longitude"], node["latitude"]))
    except (KeyError, TypeError, ValueError):
        return None
    return (longitude, latitude) if abs(longitude) <= 180 and abs(latitude) <= 90 else None


def parse_text(text: str, columns: Sequence[str]) -> RawGraph:
    """`columns` are headings for the figures of an edge list that has no header."""
    bare = (re.sub(r"^\s*(%|//).*|(#|```).*", "", raw) for raw in text.split("\n"))
    lines = [(number, line) for number, raw in enumerate(bare, 1) if (line := clean(raw))]
    lines = [line for line in lines if line[1].strip(',;|\t "')]  # a spreadsheet's empty rows
    if not lines:
        raise InputError("has no links")
    content = "\n".join(line for _, line in lines)
    for name, mark in _UNREAD_FORMATS.items():
        if re.search(mark, content, re.I | re.M):
            raise InputError(f"is in the {name} format, which is not read; save it as GraphML")
    for mark, parse in _FORMATS:
        if re.search(mark, content, re.I | re.M):
            return parse(lines)
    if table := find_header(text, lambda cells: _end_columns(cells) is not None):
        return RawGraph("a table", list(_from_table(*table)))
    return _from_list(lines, columns)


def _end_columns(header: Sequence[str]) -> tuple[int, int] | None:
    names = [split_heading(cell)[0] for cell in header]
    return next(((names.index(a), names.index(b)) for a, b in _ENDS if {a, b} <= {*names}), None)


def _from_table(
    header: Sequence[str], rows: Iterable[tuple[int, Sequence[str]]]
) -> Iterator[RawLink]:
    ends = _end_columns(header) or ()
    for number, cells in rows:
        a, b = (cells[end] if end < len(cells) else "" for end in ends)
        if len(cells) > len(header):
            raise InputError(f"line {number}: more cells than the header has")
        figures = {header[n]: cell for n, cell in enumerate(cells) if n not in ends}
        yield RawLink(f"line {number}", a, b, figures)


def _from_list(lines: Sequence[Line], columns: Sequence[str]) -> RawGraph:
    """The separator is the one under which every line is a link, and which finds most figures."""
    readings: dict[str, list[RawLink]] = {}
    failures: list[tuple[int, InputError]] = []
    for name, separator in _SEPARATORS.items():
        links: list[RawLink] = []
        try:
            links.extend(_link(*line, separator, columns) for line in lines)
            readings[name] = links
        except InputError as error:
            # The likeliest separator is the one that gets furthest, or that the line has.
            has_it = re.search(separator, lines[len(links)][1]) is not None
            failures.append((2 * len(links) + has_it, error))
    if not readings:
        with contextlib.suppress(InputError):
            links = [_link(*line, _ANY_SEPARATOR, columns) for line in lines]
            return RawGraph("an edge list with mixed separators", links)
        raise max(failures, key=lambda failure: failure[0])[1]
    figures = {name: sum(len(link.fields) for link in links) for name, links in readings.items()}
    name = max(figures, key=figures.__getitem__)
    tied = name == "commas" and figures.get("spaces") == figures[name]
    if tied and readings["spaces"] != readings[name]:
        raise InputError(
            f"line {lines[0][0]}: either commas or spaces could be between the columns; "
            "begin with a header such as source,target, or use tabs"
        )
    return RawGraph(f"an edge list with {name} between its columns", readings[name])


def _link(number: int, line: str, separator: str, columns: Sequence[str]) -> RawLink:
    line, brace, rest = line.partition("{")
    cells = re.findall(rf'\s*("[^"]*"|.*?)(?:{separator}|$)', line.strip())
    words = [word for cell in cells if (word := cell.strip().strip("\"'"))]
    if len(words) < 2 or any(re.search(r'^,|,$|"', word) for word in words[:2]):
        raise InputError(f"line {number}: a link needs two nodes")
    a, b, *figures = words
    try:  # networkx writes an edge's attributes as a dict
        fields = dict(ast.literal_eval(brace + rest)) if brace else {}
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        raise InputError(f"line {number}: the attributes in braces can't be read") from None
    if columns:
        if len(figures) > len(columns) or not all(map(_FIGURE.fullmatch, figures)):
            raise InputError(f"line {number}: expected two nodes, then {', '.join(columns)}")
        return RawLink(f"line {number}", a, b, fields | dict(zip(columns, figures, strict=False)))
    for figure in figures:
        name = AS_LOSS if figure[-1] == "%" else AS_DELAY if figure[-1].isalpha() else AS_COST
        if name in fields or not _FIGURE.fullmatch(figure):
            raise InputError(
                f"line {number}: {figure[:40]!r} is not expected. Write two nodes, then any of a "
                "delay (5ms), a loss (1%) and a cost (2); or name the figures in a header such "
                'as source,target,delay_ms,cost, or with network.columns = ["delay_ms", "cost"]'
            )
        fields[name] = figure
    return RawLink(f"line {number}", a, b, fields)


def _section(lines: Sequence[Line], start: str, end: str = "$^") -> Iterator[Line]:
    """The lines after the one that matches `start`, up to one that matches `end`."""
    inside = False
    for number, line in lines:
        if inside and re.match(end, line):
            return
        if inside:
            yield number, line
        inside = inside or re.match(start, line, re.I) is not None


def _by_position(lines: Iterator[Line], first: int, *headings: str) -> list[RawLink]:
    """The nodes are the words at `first` and the next; `headings` name those after them."""
    links = []
    for number, line in lines:
        a, b, *figures = *(words := line.split()[first:]), *[""] * (2 - len(words))
        links.append(RawLink(f"line {number}", a, b, dict(zip(headings, figures, strict=False))))
    return links


def _from_rocketfuel_map(lines: Sequence[Line]) -> RawGraph:
    """A router's number, then its neighbours in <>. Those in {} are other networks'."""
    links = [
        RawLink(f"line {number}", line.split()[0], neighbour, {})
        for number, line in lines
        for neighbour in re.findall(r"<(\d+)>", line)
    ]
    return RawGraph("a Rocketfuel router map", links)


def _from_caida(lines: Sequence[Line]) -> RawGraph:
    spaced = ((number, line.replace("|", " ")) for number, line in lines)
    return RawGraph("CAIDA's AS relationships", _by_position(spaced, 0, "relationship"))


def _from_brite(lines: Sequence[Line]) -> RawGraph:
    links = _by_position(_section(lines, r"edges:"), 1, "length", "delay_ms", "bandwidth")
    return RawGraph("a BRITE topology", links)


def _from_ndnsim(lines: Sequence[Line]) -> RawGraph:
    headings = ("bandwidth", "metric", "delay", "queue", "error model")
    return RawGraph("an ndnSIM topology", _by_position(_section(lines, "link$"), 0, *headings))


def _from_repetita(lines: Sequence[Line]) -> RawGraph:
    links = _by_position(_section(lines, r"label\s+src"), 1, "weight", "bw", "delay")
    return RawGraph("a REPETITA topology", links)


def _from_minindn(lines: Sequence[Line]) -> RawGraph:
    links = []
    for number, line in _section(lines, r"\[links\]", r"\["):
        a, _, b = line.split()[0].partition(":")
        fields = dict(re.findall(r"(\w+)=(\S+)", line))
        if "loss" in fields:  # Mininet's is a percentage
            fields["loss"] = fields["loss"].rstrip("%") + "%"
        links.append(RawLink(f"line {number}", a, b, fields))
    return RawGraph("a Mini-NDN topology", links)


def _from_sndlib(lines: Sequence[Line]) -> RawGraph:
    nodes = (line.split() for _, line in _section(lines, r"nodes\s*\(", r"\)"))
    places = {words[0]: place for words in nodes if (place := place_of({"pos": words[2:4]}))}
    links = _by_position(_section(lines, r"links\s*\(", r"\)"), 2)
    return RawGraph("an SNDlib network", links, places)


# Each is told by a line that only it has.
_FORMATS: tuple[tuple[str, Callable[[Sequence[Line]], RawGraph]], ...] = (
    (r"^\d+ +@\S*[^\n>]*->", _from_rocketfuel_map),
    (r"^\d+\|\d+\|(-1|0)(\|\w+)?$", _from_caida),
    (r"^edges: *\( *\d+ *\)", _from_brite),
    (r"^link$", _from_ndnsim),
    (r"^label\s+src\s+dest\s+weight\s+bw\s+delay$", _from_repetita),
    (r"^\[links\]$", _from_minindn),
    (r"^links *\($", _from_sndlib),
)
