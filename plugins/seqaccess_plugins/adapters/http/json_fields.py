"""Setting fields in a JSON payload, as a merge patch does (RFC 7396).

The other fields keep their text, since parsing and writing them again would round their numbers.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

_SPACE = r"[ \t\r\n]*"
_OPENS = re.compile(rf"\ufeff?{_SPACE}\{{{_SPACE}(\}}{_SPACE})?")
_COLON = re.compile(f"{_SPACE}:{_SPACE}")
_FOLLOWS = re.compile(rf"{_SPACE}(?:,|(\}})){_SPACE}")
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, strict=False)


def with_fields(payload: bytes, fields: Mapping[str, Any]) -> bytes:
    """A payload that is no JSON object, such as an upload, is returned as it is."""
    try:
        text = payload.decode(errors="surrogateescape")
        return _patched(text, fields).encode(errors="surrogateescape")
    except (ValueError, RecursionError):
        return payload


def _patched(text: str, fields: Mapping[str, Any]) -> str:
    members, replaced = [], {}
    for name, spelling, value in _members(text):
        if name in fields:
            replaced[name] = value
        else:
            members.append(f"{spelling}:{value}")
    for name, new in fields.items():
        if isinstance(new, Mapping):
            old = replaced.get(name, "")
            members.append(f"{json.dumps(name)}:{_patched(old if old[:1] == '{' else '{}', new)}")
        elif new is not None:
            members.append(f"{json.dumps(name)}:{json.dumps(new)}")
    return f"{{{','.join(members)}}}"


def _members(text: str) -> Iterator[tuple[str, str, str]]:
    """Each one's name, the text of that, and the text of its value."""
    mark = _expect(_OPENS, text, 0)
    while not mark[1]:
        if not text.startswith('"', start := mark.end()):
            raise ValueError("a name is missing")
        name, name_end = _DECODER.raw_decode(text, start)
        value_start = _expect(_COLON, text, name_end).end()
        _, end = _DECODER.raw_decode(text, value_start)
        yield name, text[start:name_end], text[value_start:end]
        mark = _expect(_FOLLOWS, text, end)
    if mark.end() != len(text):
        raise ValueError("something follows the object")


def _expect(pattern: re.Pattern[str], text: str, position: int) -> re.Match[str]:
    if found := pattern.match(text, position):
        return found
    raise ValueError("it is no JSON object")
