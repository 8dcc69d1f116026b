"""Streaming the records of outcome logs, which may be compressed, or torn by a kill."""

from __future__ import annotations

import bz2
import gzip
import io
import json
import lzma
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

import pydantic

from seqaccess.files import detect_encoding
from seqaccess.model.errors import InputError
from seqaccess.model.outcome import Result, Status
from seqaccess.model.record import RECORD_VERSION

MAX_LINE_CHARACTERS = 16 * 2**20
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_PLACES_KEPT = 5
_YEAR_3000 = 3.25e10

# Bounded above so that sums stay finite.
_Amount = Annotated[float, pydantic.Field(ge=0, le=1e200)]
_Size = Annotated[int, pydantic.Field(ge=0, le=2**63)]
# A sum of probabilities can pass 0 or 1 by a rounding error.
_Chance = Annotated[float, pydantic.Field(ge=-0.001, le=1.001)]


@dataclass(slots=True)
class LoggedAttempt:
    resource: str
    result: Result
    start: _Amount
    elapsed: _Amount
    cost: _Amount
    p: _Chance
    error: str | None = None
    size: _Size | None = None


@dataclass(slots=True)
class LoggedEstimate:
    resource: str
    p: _Chance
    cost: _Amount
    context: str | None = None


@dataclass(slots=True)
class Record:
    """The fields of a record that a report uses."""

    version: Annotated[int, pydantic.Field(ge=1, le=RECORD_VERSION)]
    time: Annotated[float, pydantic.Field(ge=0, le=_YEAR_3000)]
    key: str
    status: Status
    resource: str | None
    cost: _Amount
    elapsed: _Amount
    attempts: list[LoggedAttempt]
    expected_success: _Chance | None = None
    coalesced: bool = False
    absent: bool = False
    rejected: bool = False
    size: _Size | None = None
    transfer_seconds: Annotated[float, pydantic.Field(ge=0, le=_YEAR_3000)] | None = None
    planner: str = ""
    timeout: _Amount = 0.0
    reward: _Amount = 0.0
    # What can't be read of these costs the record only its part in the estimate of a saving.
    estimates: list[pydantic.OnErrorOmit[LoggedEstimate]] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)


@dataclass(slots=True)
class LogReader:
    """A line that is not a record is skipped and counted."""

    skipped: int = 0
    first_skipped: list[str] = field(default_factory=list)
    _parser: pydantic.TypeAdapter[Record] = field(
        default_factory=lambda: pydantic.TypeAdapter(Record)
    )

    def read(self, file: io.BufferedReader, name: str) -> Iterator[Record]:
        foreign = found = 0
        number = 0
        try:
            for number, line in enumerate(_lines(file), start=1):
                if record := self._parse(line, name, number):
                    found += 1
                    yield record
                elif line:
                    self._skip(f"{name}: line {number}")
                    foreign += not line.startswith('{"version"'[: len(line)])
        except EOFError:  # a compressed file that was cut short
            self._skip(f"{name}: after line {number}")
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{name}: cannot be read after line {number}: {error}") from None
        if foreign and not found:
            raise InputError(f"{name}: this is not an outcome log; no line of it is a record")

    def _parse(self, line: str, name: str, number: int) -> Record | None:
        try:
            return self._parser.validate_json(line)
        except ValueError:
            pass
        # The slow way tells a newer version, and takes a key with an unpaired surrogate.
        try:
            fields = json.loads(line)
        except (ValueError, RecursionError):
            return None
        version = fields.get("version") if isinstance(fields, dict) else None
        if isinstance(version, int) and version > RECORD_VERSION:
            raise InputError(
                f"{name}: line {number}: a record of version {version}, and this seqaccess reads "
                f"up to version {RECORD_VERSION}; upgrade it"
            )
        try:
            return self._parser.validate_python(fields)
        except ValueError:
            return None

    def _skip(self, place: str) -> None:
        self.skipped += 1
        if len(self.first_skipped) < _PLACES_KEPT:
            self.first_skipped.append(place)


def _lines(file: io.BufferedReader) -> Iterator[str]:
    """The file's lines, stripped. One past the limit is cut, and so reads as damaged."""
    source: Any = file
    for mark, decompress in _DECOMPRESSORS.items():
        if source.peek(8).startswith(mark):
            source = decompress(source)
            break
    text = io.TextIOWrapper(source, detect_encoding(source.peek(4)[:4]), errors="replace")
    while line := text.readline(MAX_LINE_CHARACTERS):
        rest = line
        while len(rest) == MAX_LINE_CHARACTERS and not rest.endswith("\n"):
            rest = text.readline(MAX_LINE_CHARACTERS)
        # A power cut can leave zero bytes, and joined files have marks in the middle.
        yield line.strip(" \t\n\0\x1a\ufeff")
