"""From what callers pass to a checked Problem."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from seqaccess.model import checks
from seqaccess.model.errors import InputError
from seqaccess.model.planner import Floats, Group, Problem

Rows = Iterable[Sequence[float]] | Floats


def make_problem(
    rows: Rows,
    deadline: float,
    reward: float,
    groups: Iterable[Hashable] | None,
    group_up: Mapping[Any, float] | None,
    max_parallel: int,
) -> Problem:
    deadline = checks.non_negative("deadline", deadline)
    max_parallel = checks.count("max_parallel", max_parallel)
    columns = _columns(rows)
    columns += 0.0  # -0.0 becomes 0.0
    if reward != 1:
        if float(columns[1].max(initial=0)) / reward == math.inf:
            raise InputError(f"reward {reward!r} is too small to compare with these costs")
        columns[1] /= reward
    shared: tuple[Group, ...] = ()
    if groups is not None or group_up:
        declared = _groups(groups, group_up, columns.shape[1])
        for group in declared:
            columns[0, group.members] *= group.up
        # A lone member, or a cause that is certain either way, ties no two resources together.
        shared = tuple(group for group in declared if len(group.members) > 1 and 0 < group.up < 1)
    columns.setflags(write=False)
    return Problem(columns[0], columns[1], columns[2], deadline, shared, max_parallel)


def _columns(rows: Any) -> Floats:
    """A fresh 3 x N array. Good input is checked in bulk; a fault is then sought cell by cell."""
    if not isinstance(rows, np.ndarray | list | tuple):
        if not isinstance(rows, Iterable) or isinstance(rows, str | bytes | Mapping):
            raise InputError(f"rows must be a list of (p, c, d), not a {type(rows).__name__}")
        rows = np.asarray(rows) if hasattr(rows, "__array__") else list(rows)
    try:
        table = np.asarray(rows)
    except ValueError:  # rows of unequal length
        table = np.empty(0)
    if table.ndim == 0:
        raise InputError("rows must be a list of (p, c, d), not one number")
    if table.shape[1:] == (3,) and table.size and table.dtype.kind in "fiu":
        columns = table.T.astype(np.float64, order="C")
        highest_p, highest_c, highest_d = np.maximum.reduce(columns, axis=1).tolist()
        in_range = highest_p <= 1 and highest_c < math.inf and highest_d < math.inf
        if in_range and np.minimum.reduce(columns, axis=None) >= 0:
            return columns
    listed = rows.tolist() if isinstance(rows, np.ndarray) else rows
    checked = [_row(number, row) for number, row in enumerate(listed)]
    return np.array(checked, dtype=np.float64).reshape(-1, 3).T.copy()


def _row(number: int, row: object) -> tuple[float, float, float]:
    if isinstance(row, np.ndarray):
        row = row.tolist()
    if not isinstance(row, Sequence) or isinstance(row, str | bytes) or len(row) != 3:
        raise InputError(f"rows[{number}] must be three numbers (p, c, d), not {row!r:.80}")
    return (
        checks.probability(f"rows[{number}]: p", row[0]),
        checks.non_negative(f"rows[{number}]: cost", row[1]),
        checks.non_negative(f"rows[{number}]: delay", row[2]),
    )


def _groups(groups: object, group_up: object, size: int) -> list[Group]:
    if not isinstance(groups, Iterable) or isinstance(groups, str | bytes | Mapping):
        raise InputError("groups must be a list with a label, or None, for each row")
    if not isinstance(group_up, Mapping | None):
        raise InputError("group_up must map each group's label to the chance that it is up")
    labels = list(groups)
    if len(labels) != size:
        raise InputError(f"groups has {len(labels)} entries for {size} rows; use None for no group")
    chances = {
        label: checks.probability(f"group_up[{label!r}]", up)
        for label, up in (group_up or {}).items()
    }
    members: dict[Hashable, list[int]] = {}
    for row, label in enumerate(labels):
        if label is None:
            continue
        if not isinstance(label, Hashable) or label not in chances:
            raise InputError(f"groups[{row}]: group_up has no chance for {label!r}")
        members.setdefault(label, []).append(row)
    return [Group(tuple(rows), chances[label]) for label, rows in members.items()]
