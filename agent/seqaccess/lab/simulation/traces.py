"""Readers of recorded keys, replies, round trips and radio links. Each parses a file once."""

from __future__ import annotations

import csv
import functools
import gzip
import io
import lzma
import math
import re
import tarfile
import zlib
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from seqaccess.files import decode_text, read_bytes
from seqaccess.model.errors import InputError
from seqaccess.model.options import parse_duration

MAX_BYTES = 128 * 2**20  # before and after decompression
_BURST_SECONDS = 60  # one burst's rows are stamped within this time
_RESULTS = ("hit", "miss", "error", "timeout")
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}

# By (source, channel), the bursts in order: each the delivery ratio by target.
Bursts = dict[tuple[int, str], list[dict[int, float]]]


def _unpacked(path: Path) -> bytes:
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


@functools.cache
def read_keys(path: Path) -> NDArray[np.int64]:
    """Keys as numbers: from big-endian int32s if the name has ".trace", else one key a line."""
    data = _unpacked(path)
    if ".trace" in path.suffixes:
        if len(data) % 4:
            raise InputError(f"{path}: a .trace file holds 4-byte keys, but has {len(data)} bytes")
        return np.frombuffer(data, ">i4").astype(np.int64)
    numbers: dict[str, int] = {}
    keys = filter(None, map(str.strip, decode_text(data, path).split("\n")))
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


@functools.cache
def read_samples(path: Path) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
    """Delays and results from lines such as "12ms", "0.003 miss", "1ms error" and "timeout"."""
    delays, results = [], []
    for number, line in enumerate(decode_text(_unpacked(path), path).split("\n"), 1):
        if not (text := line.partition("#")[0].lower().replace('"', "").strip().strip(",; \t")):
            continue
        result = next((word for word in _RESULTS if text.endswith(word)), "hit")
        try:
            duration = text.removesuffix(result).rstrip().rstrip(",;")
            delay = math.inf if text == "timeout" else parse_duration(duration)
        except ValueError:
            delay = None
        if not isinstance(delay, float) or delay < 0:
            raise InputError(
                f"{path}: line {number}: {line[:40]!r} is not a sample; write a duration such as "
                "12ms or 0.012, then miss or error if it was one, or just timeout. "
                "Start any other line with #"
            )
        delays.append(math.inf if result == "timeout" else delay)
        results.append(result)
    if not delays:
        raise InputError(f"{path}: has no samples")
    return np.array(delays), np.array(results)


@functools.cache
def read_round_trips(path: Path) -> NDArray[np.float64]:
    """Seconds by [step, source, target], from a tar of square matrices numbered by step.

    A 0 in the file means no answer, and becomes infinity.
    """
    matrices = {}
    place = str(path)
    try:
        with tarfile.open(fileobj=io.BytesIO(_unpacked(path)), mode="r:") as archive:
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
    lines = decode_text(_unpacked(path), path).split("\n")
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
