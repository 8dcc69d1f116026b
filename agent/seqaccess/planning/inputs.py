"""From what callers pass to a checked Problem."""

from __future__ import annotations

import collections
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from seqaccess.model import checks
from seqaccess.model.errors import InputError
from seqaccess.model.planner import Problem

Rows = Iterable[Sequence[float]] | NDArray[Any]
Columns = tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...]]

_PLAIN_ROWS = frozenset((tuple, list))


def make_problem(
    rows: Rows,
    deadline: float,
    reward: float,
    groups: Iterable[Hashable] | None,
    group_up: Mapping[Any, float] | None,
    max_parallel: int,
) -> Problem:
    deadline = checks.non_negative("deadline", deadline)
    if max_parallel != 1 or type(max_parallel) is not int:
        max_parallel = checks.count("max_parallel", max_parallel)
    p, cost, delay = _columns(rows)
    if reward != 1:
        cost = tuple([c / reward for c in cost])
        if math.inf in cost:
            raise InputError(f"reward {reward!r} is too small to compare with these costs")
    if groups is None and not group_up:
        return Problem(p, cost, delay, deadline, (), (), max_parallel)
    labels, up = _groups(groups, group_up, len(p))
    p = tuple(chance * up[label] for chance, label in zip(p, labels, strict=True))
    # A lone member, or a cause that is certain either way, ties no two resources together.
    sizes = collections.Counter(labels)
    shared = [label for label, size in sizes.items() if size > 1 and 0 < up[label] < 1]
    places = {label: place for place, label in enumerate(shared)}
    members = tuple(map(places.get, labels)) if shared else ()
    return Problem(p, cost, delay, deadline, members, tuple(up[g] for g in shared), max_parallel)


def _columns(rows: Any) -> Columns:
    """Plain input is checked in one quick pass, and anything else cell by cell."""
    if not isinstance(rows, (list, tuple)):
        if hasattr(rows, "__array__"):
            rows = rows.__array__()
            if rows.shape[1:] == (3,) and (columns := _if_valid(*map(tuple, rows.T.tolist()))):
                return columns
            rows = rows.tolist()
        if not isinstance(rows, Iterable) or isinstance(rows, str | bytes | Mapping):
            raise InputError(f"rows must be a list of (p, c, d), not of type {type(rows).__name__}")
        rows = list(rows)
    if _PLAIN_ROWS.issuperset(map(type, rows)):
        try:
            p, cost, delay = zip(*rows, strict=True)
        except ValueError:
            pass
        else:
            if columns := _if_valid(p, cost, delay):
                return columns
    cells = tuple(cell for number, row in enumerate(rows) for cell in _row(number, row))
    return cells[0::3], cells[1::3], cells[2::3]


def _if_valid(ps: tuple[Any, ...], cs: tuple[Any, ...], ds: tuple[Any, ...]) -> Columns | None:
    # One specialised loop beats the several passes of min, max and a test for NaN.
    infinity, real = math.inf, float
    for p, c, d in zip(ps, cs, ds):  # noqa: B905 (the lengths are equal, and a keyword is slow)
        if not (type(p) is real and type(c) is real and type(d) is real):
            return _converted(ps, cs, ds)
        if not (p >= 0.0 and p <= 1.0 and c >= 0.0 and c < infinity and d >= 0.0 and d < infinity):
            return None
    return ps, cs, ds


def _converted(ps: tuple[Any, ...], cs: tuple[Any, ...], ds: tuple[Any, ...]) -> Columns | None:
    if not all(kind is int or issubclass(kind, float) for kind in set(map(type, ps + cs + ds))):
        return None
    try:
        return _if_valid(tuple(map(float, ps)), tuple(map(float, cs)), tuple(map(float, ds)))
    except OverflowError:
        return None


def _row(number: int, row: object) -> tuple[float, float, float]:
    if hasattr(row, "tolist"):
        row = row.tolist()
    if not isinstance(row, Sequence) or isinstance(row, str | bytes) or len(row) != 3:
        raise InputError(f"rows[{number}] must be three numbers (p, c, d), not {row!r:.80}")
    return (
        checks.probability(f"rows[{number}]: p", row[0]),
        checks.non_negative(f"rows[{number}]: cost", row[1]),
        checks.non_negative(f"rows[{number}]: delay", row[2]),
    )


def _groups(
    groups: object, group_up: object, size: int
) -> tuple[list[Hashable], dict[Hashable, float]]:
    """Each row's label, and each label's chance of being up. None is always up."""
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
    chances[None] = 1.0
    for row, label in enumerate(labels):
        if not isinstance(label, Hashable) or label not in chances:
            raise InputError(f"groups[{row}]: group_up has no chance for {label!r}")
    return labels, chances
