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
    if not isinstance(rows, (list, tuple)):
        if hasattr(rows, "__array__"):
            if (rows := rows.__array__()).shape[1:] == (3,):
                return _transposed(zip(*rows.T.tolist(), strict=True))
            rows = rows.tolist()
        if not isinstance(rows, Iterable) or isinstance(rows, str | bytes | Mapping):
            raise InputError(f"rows must be a list of (p, c, d), not of type {type(rows).__name__}")
    return _transposed(rows)


def _transposed(rows: Iterable[Any]) -> Columns:
    """Plain rows pass a test that is spelled out for speed; any other gets the full checks."""
    ps: list[float] = []
    cs, ds = [], []
    infinity = math.inf
    for row in rows:
        if (type(row) is tuple or type(row) is list) and len(row) == 3:
            p, c, d = row
            if not (
                (type(p) is float and p >= 0.0 and p <= 1.0)
                and (type(c) is float and c >= 0.0 and c < infinity)
                and (type(d) is float and d >= 0.0 and d < infinity)
            ):
                p, c, d = _figures(len(ps), p, c, d)
        else:
            p, c, d = _figures(len(ps), *_unpacked(len(ps), row))
        ps.append(p)
        cs.append(c)
        ds.append(d)
    return tuple(ps), tuple(cs), tuple(ds)


def _unpacked(number: int, row: object) -> Sequence[object]:
    if hasattr(row, "tolist"):
        row = row.tolist()
    if not isinstance(row, Sequence) or isinstance(row, str | bytes) or len(row) != 3:
        raise InputError(f"rows[{number}] must be three numbers (p, c, d), not {row!r:.80}")
    return row


def _figures(number: int, p: object, c: object, d: object) -> tuple[float, float, float]:
    try:
        return (
            checks.probability("p", p),
            checks.non_negative("cost", c),
            checks.non_negative("delay", d),
        )
    except InputError as error:
        raise InputError(f"rows[{number}]: {error}") from None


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
