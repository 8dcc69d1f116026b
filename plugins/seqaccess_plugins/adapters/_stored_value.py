"""Values as the bytes that Redis and memcached hold.

A value is stored as its codec writes it, so that other programs can read it. One whose content
type is kept gets a header: MARK, the version "1 ", the content type in UTF-8, and a line feed.
"""

from __future__ import annotations

import json
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

from seqaccess import ResourceError

MARK = b"\x00seqaccess "
_HEADER = MARK + b"1 "


class Codec(NamedTuple):
    dumps: Callable[[Any], Any]
    loads: Callable[[bytes], Any]


def _only_bytes(value: Any) -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        # It would come back as bytes, so that a value's type depended on who served it.
        raise ResourceError(
            f'only bytes can be stored, not {type(value).__name__}; set codec = "json" or your own'
        )
    return bytes(value)


def _exact_json(value: Any) -> str:
    try:
        text = json.dumps(value, separators=(",", ":"), allow_nan=False)
        if json.loads(text) == value:
            return text
    except (TypeError, ValueError):
        pass
    raise ResourceError(
        "the value would not come back the same from JSON, which has no tuples, dates, bytes or "
        "keys other than text; convert it, or use a codec of your own"
    )


_BUILT_IN = {"bytes": Codec(_only_bytes, bytes), "json": Codec(_exact_json, json.loads)}


def find_codec(choice: Any) -> Codec:
    """`choice` is a built-in's name, a pair of functions, or anything with `dumps` and `loads`."""
    if isinstance(choice, str):
        if choice.lower() in _BUILT_IN:
            return _BUILT_IN[choice.lower()]
        try:
            choice = pkgutil.resolve_name(choice)
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(
                f'must be "bytes", "json", or a module or module:attribute to import ({error})'
            ) from None
    if not isinstance(choice, tuple):
        choice = (getattr(choice, "dumps", None), getattr(choice, "loads", None))
    if len(choice) != 2 or not all(map(callable, choice)):
        raise ValueError("must have the functions dumps(value) and loads(data), or be that pair")
    return Codec(*choice)


def encode(codec: Codec, value: Any, content_type: str | None) -> bytes:
    try:
        written = codec.dumps(value)
        data = written.encode() if isinstance(written, str) else bytes(memoryview(written))
    except ResourceError:
        raise
    except Exception as error:  # its words may quote the value
        problem = f"the codec could not write {type(value).__name__}: {type(error).__name__}"
        raise ResourceError(problem) from error
    label = content_type.encode() if content_type and content_type.isprintable() else b""
    # A value that looks as if it had a header gets a real one, or it would be misread.
    return b"%b%b\n%b" % (_HEADER, label, data) if label or data.startswith(MARK) else data


def decode(codec: Codec, data: bytes) -> tuple[Any, str | None]:
    """The value and its content type."""
    content_type = None
    if data.startswith(MARK):
        header, ended, data = data.partition(b"\n")
        content_type = header.removeprefix(_HEADER).decode(errors="surrogateescape")
        if not (ended and content_type.isprintable()):  # as MARK is not, in another version's
            problem = "the stored value's header is corrupt, or from a newer seqaccess"
            raise ResourceError(problem, no_effect=True)
    try:
        return codec.loads(data), content_type or None
    except Exception as error:
        problem = f"the codec could not read the stored value: {type(error).__name__}"
        raise ResourceError(problem, no_effect=True) from error
