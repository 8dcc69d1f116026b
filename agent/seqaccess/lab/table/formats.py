"""CSV and JSON, in their common layouts, as one grid of cells under a header."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from seqaccess.lab.table.columns import REQUIRED, clean, missing, recognise
from seqaccess.model.errors import InputError

Line = tuple[int, Sequence[Any]]  # a row's number, as its author would count, and its cells
Grid = tuple[Sequence[Any], Iterable[Line]]

_DELIMITERS = ",;\t| "
_END_MARK = "\ud800"  # no decoded text holds half a surrogate pair
_MOST_TITLE_ROWS = 50
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|(?:#|//|```)[^\n]*|/\*(?s:.*?)(?:\*/|\Z)')
_TIME_UNIT = re.compile(r"(?:^|[\W_])(?:in )?(ns|us|µs|μs|ms|s|sec|seconds|milliseconds)[\W_]*$")
_JSON_START = re.compile(r"\s*(\{|\[\s*[\[{\]])")


def parse(text: str) -> Grid:
    if not text.strip():
        raise InputError("the file is empty; it needs a header such as name,p,c,d")
    if text.lstrip().startswith(("{", "[", "#", "/", "`")):
        # Each comment becomes spaces, so that errors keep their line and column.
        bare = _STRING_OR_COMMENT.sub(lambda m: m[1] or re.sub(".", " ", m[0]), text)
        if _JSON_START.match(bare):
            return _from_json(_documents(bare))
    return _from_csv(text)


def split_heading(cell: object) -> tuple[str, str]:
    """Its name, without case or punctuation, and its unit of time if it ends in one."""
    words = re.sub(r"(?<=[a-z])(?=Ms$)", " ", clean(str(cell))[:80]).lower()
    unit = _TIME_UNIT.search(words)
    return re.sub(r"[\W_]", "", words[: unit.start()] if unit else words), unit[1] if unit else ""


def find_header(text: str, is_header: Callable[[Sequence[str]], bool]) -> Grid | None:
    """The widest early row that `is_header`, and the rows of data under it, with trimmed cells."""

    def rows(delimiter: str) -> Iterator[Line]:
        for number, raw in _lines(text, delimiter):
            cells = [clean(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not re.match(r"#(?!\d)|```", cells[0]):
                yield number, cells

    found: list[tuple[Sequence[str], int, str]] = []
    # Semicolons come first, so that a single column keeps its decimal commas.
    for delimiter in ";,\t| ":
        if delimiter == " " and found:
            break
        with contextlib.suppress(InputError):
            for number, cells in itertools.islice(rows(delimiter), _MOST_TITLE_ROWS):
                if is_header(cells) and not any(re.fullmatch(r"[\d.,]+", c) for c in cells):
                    found.append((cells, number, delimiter))
    if not found:
        return None
    header, start, delimiter = max(found, key=lambda one: len(one[0]))
    return header, (row for row in rows(delimiter) if row[0] > start and row[1] != header)


def _from_csv(text: str) -> Grid:
    """The delimiter is the one under which some early row names the required columns."""
    nearest = (list(REQUIRED), 0)
    for delimiter in _DELIMITERS:
        lines = _lines(text, delimiter)
        try:
            for number, cells in itertools.islice(lines, _MOST_TITLE_ROWS):
                if not (absent := missing(cells)):
                    return cells, lines
                nearest = min(nearest, (absent, number), key=lambda found: len(found[0]))
        except InputError:
            continue
    absent, number = nearest
    if number:
        raise InputError(f"row {number}: the header has no column {' or '.join(absent)}")
    raise InputError("no header found; the first row should name the columns, as in name,p,c,d")


def _lines(text: str, delimiter: str) -> Iterator[Line]:
    # A quote left open swallows the rows after it, and so the end mark too. The reader's strict
    # mode would notice that, but it also refuses a space after a closing quote.
    source = io.StringIO(f"{text}\n{_END_MARK}")
    number = 0
    with contextlib.suppress(csv.Error):
        for cells in csv.reader(source, delimiter=delimiter, skipinitialspace=True):
            if cells == [_END_MARK]:
                return
            if cells and cells[-1].endswith(_END_MARK):
                break
            yield (number := number + 1), cells
    raise InputError(f"row {number + 1}: a quote is left open, or a cell is far too long")


def _documents(text: str) -> Any:
    """One JSON document, or JSON Lines as a list."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    documents, end = [], 0
    content = re.compile(r"\S")
    try:
        while start := content.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(str(error)) from None
    return documents[0] if len(documents) == 1 else documents


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InputError(f"the key {key!r} appears twice in one object")
        members[key] = value
    return members


def _from_json(document: Any) -> Grid:
    if isinstance(document, dict):
        document = _rows_of(document)
    if document and isinstance(document[0], list):
        return _from_lists(document)
    # Objects may spell a key differently from one another, so they are matched by meaning.
    header: dict[object, str] = {}
    meanings: dict[str, object] = {}
    records = []
    for number, record in enumerate(document, 1):
        if not isinstance(record, dict):
            raise InputError(f"row {number}: expected an object with name, p, c and d")
        for key in record.keys() - meanings.keys():
            heading = recognise(key)
            meanings[key] = (heading.column, heading.unit) if heading else key
            header.setdefault(meanings[key], key)
        records.append({meanings[key]: value for key, value in record.items()})
        if len(records[-1]) < len(record):
            raise InputError(f"row {number}: two of its keys name the same column")
    known = [meaning for meaning in header if isinstance(meaning, tuple)]
    lines = ((n, [record.get(key) for key in known]) for n, record in enumerate(records, 1))
    return [*(header[key] for key in known), *missing(header.values())], lines


def _rows_of(document: dict[str, Any]) -> list[Any]:
    """The rows of a table that is saved as an object."""
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [document["columns"], *document["data"]]
    if not missing(document):
        if all(isinstance(value, list) for value in values):
            return [list(document), *map(list, itertools.zip_longest(*values))]
        if not all(isinstance(value, dict) for value in values):
            return [document]
        if all(missing(value) for value in values):  # columns, each by row label
            labels = dict.fromkeys(itertools.chain(*values))
            rows = {label: {k: v.get(label) for k, v in document.items()} for label in labels}
            return _named(rows)
    if all(isinstance(value, dict) for value in values) and not all(map(missing, values)):
        return _named(document)
    for key, value in document.items():
        if clean(key).lower() in ("resources", "rows", "data") and isinstance(value, dict | list):
            return _rows_of(value) if isinstance(value, dict) else value
    raise InputError('expected a list of rows such as {"name": "edge", "p": 0.6, "c": 1, "d": 0.1}')


def _named(rows: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    def has_name(row: dict[str, Any]) -> bool:
        return any(heading.column == "name" for key in row if (heading := recognise(key)))

    return [row if has_name(row) else {"name": label, **row} for label, row in rows.items()]


def _from_lists(rows: list[Any]) -> Grid:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list):
            raise InputError(f"row {number}: expected a list, as the first row is")
    if not missing(rows[0]):
        return rows[0], enumerate(rows[1:], 1)
    return REQUIRED if len(rows[0]) == len(REQUIRED) else ("name", *REQUIRED), enumerate(rows, 1)
