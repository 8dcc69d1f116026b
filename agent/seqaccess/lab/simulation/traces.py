"""Opening traces, and readers of round trips and radio links. Each parses a file once."""

from __future__ import annotations

import csv
import functools
import gzip
import io
import json
import lzma
import re
import tarfile
import zlib
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from seqaccess.files import detect_encoding, read_bytes
from seqaccess.lab.report.reader import LogReader, Record
from seqaccess.model.errors import InputError

MAX_BYTES = 128 * 2**20  # before and after decompression
_BURST_SECONDS = 60  # one burst's rows are stamped within this time
_HEAD_CHARACTERS = 2**16
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}

# By (source, channel), the bursts in order: each the delivery ratio by target.
Bursts = dict[tuple[int, str], list[dict[int, float]]]


def unpacked(path: Path) -> bytes:
    data = read_bytes(path, max_bytes=MAX_BYTES)
    for magic, decompressor in _DECOMPRESSORS.items():
        if data.startswith(magic):
            try:
                data = decompressor(io.BytesIO(data)).read(MAX_BYTES + 1)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise InputError(f"{path}: could not be decompressed: {error}") from None
            break
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES:,} bytes")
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


@functools.cache
def read_round_trips(path: Path) -> NDArray[np.float64]:
    """Seconds by [step, source, target], from a tar of square matrices numbered by step.

    A 0 in the file means no answer, and becomes infinity.
    """
    matrices = {}
    place = str(path)
    try:
        with tarfile.open(fileobj=io.BytesIO(unpacked(path)), mode="r:") as archive:
            for member in archive:
                step = re.search(r"(\d{1,9})(\.txt)?$", member.name)
                if step and member.isreg() and (file := archive.extractfile(member)):
                    place = f"{path}: {member.name}"
                    matrices[int(step[1])] = np.loadtxt(file, ndmin=2)
        place = str(path)
        seconds = np.stack([matrices[step] for step in sorted(matrices)])
    except InputError:
        raise
    except (tarfile.TarError, ValueError) as error:
        raise InputError(f"{place}: expected a tar of numbered matrices ({error})") from None
    return np.where(seconds > 0, seconds, np.inf)


@functools.cache
def read_links(path: Path) -> Bursts:
    """A K7 connectivity trace: a line of JSON, then CSV in order of time."""
    lines = read_trace_text(path).split("\n")
    bursts: Bursts = {}
    began: dict[tuple[int, str], datetime] = {}
    rows = csv.DictReader(lines[1:])
    try:
        for row in rows:
            sender, time = (
                (int(row["src"]), row["channel"]),
                datetime.fromisoformat(row["datetime"]),
            )
            if sender not in began or (time - began[sender]).total_seconds() > _BURST_SECONDS:
                began[sender] = time
                bursts.setdefault(sender, []).append({})
            bursts[sender][-1][int(row["dst"])] = float(row["pdr"])
    except (KeyError, TypeError, ValueError, csv.Error):
        raise InputError(
            f"{path}: line {rows.line_num + 1}: expected a K7 row with datetime, src, dst, "
            "channel and pdr"
        ) from None
    return bursts
