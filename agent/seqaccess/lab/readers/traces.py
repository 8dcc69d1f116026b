"""Opening a trace: compressed or not, in any encoding, and perhaps our own outcome log."""

from __future__ import annotations

import bz2
import functools
import gzip
import io
import json
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from seqaccess.files import detect_encoding, read_bytes
from seqaccess.lab.report.reader import LogReader, Record
from seqaccess.model.errors import InputError

MAX_BYTES = 128 * 2**20  # before and after decompression
_HEAD_CHARACTERS = 2**16
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"BZh9": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}


def unpacked(path: Path, max_bytes: int | None = None) -> bytes:
    max_bytes = max_bytes or MAX_BYTES
    data = read_bytes(path, max_bytes=max_bytes)
    for magic, decompressor in _DECOMPRESSORS.items():
        if data.startswith(magic):
            try:
                data = decompressor(io.BytesIO(data)).read(max_bytes + 1)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise InputError(f"{path}: could not be decompressed: {error}") from None
            break
    if len(data) > max_bytes:
        raise InputError(f"{path}: unpacks to more than the limit of {max_bytes:,} bytes")
    return data


def read_trace_text(path: Path) -> str:
    """A stray byte, as logs have, is spelt out. A JSON list of records becomes one a line."""
    data = unpacked(path)
    text = data.decode(detect_encoding(data), "backslashreplace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\0\x1a")
    if re.match(r"\s*\[\s*\{", text):
        try:
            return "\n".join(map(json.dumps, json.loads(text)))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is not valid JSON: {error}") from None
    return text


@functools.lru_cache(maxsize=1)
def outcome_records(path: Path, text: str) -> tuple[list[Record], list[str]] | None:
    """If this is our own outcome log: its records, and a note of any that are damaged."""
    head = text[:_HEAD_CHARACTERS]
    if not all(re.search(rf'"{field}"\s*:', head) for field in ("version", "attempts")):
        return None
    reader = LogReader()
    records = list(reader.read(io.BufferedReader(io.BytesIO(text.encode())), str(path)))
    damaged = f"{reader.skipped:,} damaged lines are left out"
    return records, [damaged] if reader.skipped else []
