"""From a grid of cells to checked resources. Every error names its row and column."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from seqaccess.files import read_text
from seqaccess.lab.table.columns import Heading, clean, missing, recognise
from seqaccess.lab.table.figures import decimal_marks, read_figure, seconds_in
from seqaccess.lab.table.formats import Line, parse
from seqaccess.model import checks
from seqaccess.model.errors import InputError

MAX_BYTES = 32_000_000

_CURRENCIES = ("$", "€", "£", "¥")
_FIGURES = ("p", "c", "d", "group_up")


@dataclass(slots=True)
class Table:
    names: list[str] = field(default_factory=list)
    rows: list[tuple[float, float, float]] = field(default_factory=list)
    groups: list[str | None] = field(default_factory=list)
    group_up: dict[str, float] = field(default_factory=dict)
    delay_unit: str = ""  # what the heading gave, if not seconds; `rows` are converted


def read_table(path: str | os.PathLike[str]) -> Table:
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        header, lines = parse(text)
        headings = _headings(header)
        records = list(_records(header, headings, lines))
        if records and (units := _units_in(records[0][1])) is not None:
            del records[0]
            for place, heading in headings.items():
                headings[place] = replace(heading, unit=units.get(heading.column, heading.unit))
        return _Reader(headings, records).table()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _headings(header: Sequence[Any]) -> dict[int, Heading]:
    headings: dict[int, Heading] = {}
    for place, cell in enumerate(header):
        if heading := recognise(cell):
            for other in headings.values():
                if other.column == heading.column:
                    raise InputError(f"columns {other.text!r} and {heading.text!r} mean the same")
            headings[place] = heading
    return headings


def _records(
    header: Sequence[Any], headings: dict[int, Heading], lines: Iterable[Line]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """The rows that hold a resource: not blank ones, comments or the header again."""
    width = max(place for place, cell in enumerate(header) if cell) + 1
    for number, raw in lines:
        cells = [(clean(cell) or None) if isinstance(cell, str) else cell for cell in raw]
        record = {h.column: cells[i] if i < len(cells) else None for i, h in headings.items()}
        if all(cell is None for cell in cells):
            continue
        if not str(record["p"])[:1].isdigit() and (_is_comment(cells) or not missing(cells)):
            continue
        if str(cells[0]).startswith("```"):  # the fence around a table pasted from Markdown
            continue
        if any(cell is not None for cell in cells[width:]):
            raise InputError(
                f"row {number}, column {width + 1}: more cells than the header has; "
                "put quotes around a value that holds the delimiter"
            )
        yield number, record


def _units_in(record: dict[str, Any]) -> dict[str, str] | None:
    """The units, if this is a second header row such as ",%,$,ms"."""
    units = {column: str(record.get(column) or "").strip("()[]-").lower() for column in _FIGURES}
    is_unit = all(unit in ("", "%", "s", "ms", "us", "µs", *_CURRENCIES) for unit in units.values())
    if is_unit and not record.get("name") and isinstance(record["d"], str):
        return {column: unit.replace("µ", "u") for column, unit in units.items() if unit}
    return None


def _is_comment(cells: list[Any]) -> bool:
    """A row such as "#1,,0.5,2" is a resource with a mistake, so a comment holds no figure."""
    return str(cells[0]).startswith("#") and not any(str(cell)[:1].isdigit() for cell in cells)


class _Reader:
    def __init__(self, headings: dict[int, Heading], records: list[tuple[int, dict[str, Any]]]):
        self._headings = {heading.column: heading for heading in headings.values()}
        self._records = records
        self._marks = decimal_marks(row.get(column) for _, row in records for column in _FIGURES)

    def table(self) -> Table:
        table = Table()
        first_of_name: dict[str, int] = {}
        first_of_group: dict[str, int] = {}
        for number, row in self._records:
            p, c, d = (self._figure(number, column, row[column]) for column in "pcd")
            name = str(number)
            if "name" in row and not (name := self._label(number, "name", row["name"])):
                raise self._error(number, "name", "is empty")
            if (first := first_of_name.setdefault(name, number)) != number:
                raise self._error(number, "name", f"{name!r} is already the name of row {first}")
            if group := self._label(number, "group", row.get("group")):
                first_of_group.setdefault(group, number)
            if row.get("group_up") is not None:
                self._note_group_up(table, number, group, row["group_up"])
            table.names.append(name)
            table.rows.append((p, c, d))
            table.groups.append(group or None)
        for group, number in first_of_group.items():
            if group not in table.group_up:
                raise self._error(number, "group_up", f"no row gives it for group {group!r}")
        if table.rows and (unit := self._headings["d"].unit) and seconds_in(unit) != 1:
            table.delay_unit = unit
        return table

    def _note_group_up(self, table: Table, number: int, group: str, cell: object) -> None:
        up = self._figure(number, "group_up", cell)
        if not group and up != 1:
            raise self._error(number, "group", "is empty, but the row has a group_up")
        if group and not math.isclose(earlier := table.group_up.setdefault(group, up), up):
            raise self._error(number, "group_up", f"an earlier row gave {earlier} for {group!r}")

    def _label(self, number: int, column: str, cell: object) -> str:
        if isinstance(cell, bool) or not isinstance(cell, str | int | float | None):
            raise self._error(number, column, f"must be text, not {cell!r:.60}")
        return "" if cell is None else str(cell)

    def _figure(self, number: int, column: str, cell: object) -> float:
        if cell is None:
            raise self._error(number, column, "is empty")
        try:
            figure, unit = read_figure(cell, self._marks) if isinstance(cell, str) else (cell, "")
            return _in_plain_units(column, figure, unit, self._headings[column].unit)
        except InputError as error:
            raise self._error(number, column, str(error)) from None

    def _error(self, number: int, column: str, cause: str) -> InputError:
        heading = self._headings[column].text if column in self._headings else column
        return InputError(f"row {number}, column {heading}: {cause}")


def _in_plain_units(column: str, cell: object, unit: str, heading_unit: str) -> float:
    """A delay in seconds, a chance from 0 to 1, or a cost. The cell's unit beats the heading's."""
    figure = checks.non_negative("the value", cell)
    if column == "d":
        return checks.finite("the value", figure * seconds_in(unit or heading_unit))
    if unit and unit not in (_CURRENCIES if column == "c" else ("%",)):
        raise InputError(f"the unit {unit!r} has no meaning here")
    if column == "c":
        return figure
    if unit or heading_unit in ("%", "percent"):
        return checks.probability("the value", figure / 100)
    if 1 < figure <= 100:
        raise InputError(f"{figure:g} is not a probability from 0 to 1; is it {figure:g}%?")
    return checks.probability("the value", figure)
