"""Reading a TOML file, with errors that say what to change. No error quotes the file: a line
may hold a secret."""

from __future__ import annotations

import os
import re
import tomllib
from typing import Any

from seqaccess.files import read_text
from seqaccess.model.errors import InputError

MAX_BYTES = 4 * 2**20
MAX_DEPTH = 50
MAX_KEY_DOTS = 100_000  # each may make a table, for which tomllib takes a kilobyte
_TOO_DEEP = f"tables or arrays are nested more than {MAX_DEPTH} deep"

# One that is never closed ends where it must, so that no part of the file is scanned twice.
_TEXT_OR_COMMENT = re.compile(
    r'""".*?(?:(?<!\\)"{3,5}|\Z)'
    r"|'{3}.*?(?:'{3,5}|\Z)"
    r'|".*?(?:(?<!\\)"|$)'
    r"|'.*?(?:'|$)"
    r"|#.*?$",
    re.DOTALL | re.MULTILINE,
)
_LONG_KEY = re.compile(rf"(?<![\w. \t-])[\w. \t-]{{{2 * MAX_DEPTH},}}")
_KEY = re.compile(r"(?:^|[{,])[\w. \t-]*=|^[ \t]*\[\[?[\w. \t-]*\]", re.MULTILINE)
_BRACKET = re.compile(r"[\[\]{}]")

_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)")
# What editors and habits from other formats leave on a line that TOML refuses.
_ADVICE = (
    (r"[=\[,]\s*[“”„‘’]|[“”‘’]\s*$", 'use straight quotes ("), not curly ones'),  # noqa: RUF001
    (r"[^\S \t]|[\u200b\ufeff]", "replace the invisible character on this line with a plain space"),
    (r'"[^"]*\\[^"\\]', "put text with backslashes in single quotes: 'C:\\logs'"),
    (r"=\s*[\d.]+\s*(us|ms|s|m|min|h|d)\b", 'put a duration in quotes: "200ms"'),
    (r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\s*($|[#,}])", "write true or false"),
    (r"=\s*-?\d+,\d", "write a number with a decimal point and without commas"),
    (r"=\s*-?\.\d", "write a digit before the decimal point: 0.5"),
    (r"^[^=]+=\s*[A-Za-z$/.~]", "put text in quotes"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*[\w-]+\s*:", "this is TOML: write key = value"),
)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    # Old Windows tools end a file with Ctrl-Z.
    text = read_text(path, max_bytes=MAX_BYTES).rstrip("\x1a")
    try:
        return parse_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: {_describe(str(error), text)}") from None


def parse_toml(text: str) -> dict[str, Any]:
    """Raises InputError past a limit, and another ValueError if it is not TOML."""
    if excess := _excess(text):
        raise InputError(excess)
    if _is_too_deep(table := tomllib.loads(text)):
        raise InputError(_TOO_DEEP)
    return table


def _excess(text: str) -> str | None:
    """What must not reach tomllib, which recurses into brackets and needs memory for the square
    of a dotted key's length."""
    text = text.replace("\\\\", "xx")  # so that each backslash that is left escapes something
    bare = _TEXT_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)

    def at(found: re.Match[str], cause: str) -> str:
        line = bare.count("\n", 0, found.start()) + 1
        return f"line {line}: {cause}"

    for key in _LONG_KEY.finditer(bare):
        if key[0].count(".") >= MAX_DEPTH:
            return at(key, f"a dotted key has more than {MAX_DEPTH} parts")
    depth = dots = 0
    for bracket in _BRACKET.finditer(bare):
        if (depth := max(depth + (1 if bracket[0] in "[{" else -1), 0)) > MAX_DEPTH:
            return at(bracket, _TOO_DEEP)
    for key in _KEY.finditer(bare):
        if (dots := dots + key[0].count(".")) > MAX_KEY_DOTS:
            return at(key, f"the keys have more than {MAX_KEY_DOTS:,} dots in all")
    return None


def _is_too_deep(value: object, room: int = MAX_DEPTH) -> bool:
    """Headers, dotted keys and brackets add up, and whatever reads the result recurses."""
    if not isinstance(value, dict | list):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return room < 0 or any(_is_too_deep(one, room - 1) for one in inside)


def _describe(message: str, text: str) -> str:
    match = _PLACE.fullmatch(message)
    if not match:
        return message
    lines = text.split("\n")
    cause, number = match[1][0].lower() + match[1][1:], int(match[2] or len(lines))
    place = f"line {number}, column {match[3]}" if match[3] else f"line {number}"
    if cause.startswith("cannot overwrite"):
        return f"{place}: this key is set twice"
    for pattern, advice in _ADVICE:
        if re.search(pattern, lines[number - 1][:1000]):
            return f"{place}: {cause}; {advice}"
    return f"{place}: {cause}"
