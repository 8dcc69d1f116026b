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
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: tables or arrays are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {_describe(str(error), text)}") from None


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
