"""Public measurements from testbeds: round trips between hosts, and radio links."""

from __future__ import annotations

import csv
import functools
import io
import re
import tarfile
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.readers.traces import read_trace_text, unpacked
from seqaccess.model.errors import InputError

_BURST_SECONDS = 60  # one burst's rows are stamped within this time

# By (source, channel), the bursts in order: each the delivery ratio by target.
Bursts = dict[tuple[int, str], list[dict[int, float]]]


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
