"""A sweep: the same scenario with each of several values for some of its settings."""

from __future__ import annotations

import copy
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from seqaccess.config.toml import parse_toml
from seqaccess.model.errors import InputError, suggest

MAX_POINTS = 1000
# Tables whose keys are the user's names. A sweep changes their members and adds none.
_NAMED = (("resources",), ("groups",), ("contestants",))

Table = dict[str, Any]
# A value for each swept setting, by its dotted name.
Point = Mapping[str, Any]


class Sweep(NamedTuple):
    path: tuple[str, ...]  # keys, places in lists from 0, or "*" for all
    values: Sequence[Any]

    @property
    def name(self) -> str:
        return ".".join(self.path)


def parse_sweep(text: str) -> Sweep:
    """From SETTING=A,B,C. Each is as in TOML, but plain text such as 50ms needs no quotes."""
    setting, _, listed = text.partition("=")
    if not setting.strip() or not listed.strip():
        raise InputError(f"{text!r} should be a setting and its values, as in keys.skew=0.6,0.9")
    values = _toml(f"[{listed}]")
    if isinstance(values, str):
        if any(mark in listed for mark in "[{"):
            raise InputError(f"{listed!r} is not valid TOML; put text inside brackets in quotes")
        values = [_toml(word) for part in listed.split(",") if (word := part.strip())]
    parts = setting.strip().split('"')  # a name in quotes may have dots
    groups = ([part] if n % 2 else part.split(".") for n, part in enumerate(parts))
    return Sweep(tuple(filter(None, itertools.chain(*groups))), values)


def _toml(text: str) -> Any:
    try:
        return parse_toml(f"value = {text}")["value"]
    except InputError:
        raise
    except ValueError:
        return text


def sweeps_in(table: object, path: tuple[str, ...] = ()) -> Iterator[Sweep]:
    """Those of a scenario's [sweep] table, whose dotted keys TOML has made nested tables."""
    if isinstance(table, dict):
        for key, value in table.items():
            # A whole dotted name may be in quotes, but only a user's own name has dots in it.
            keys = (key,) if path in _NAMED else key.split(".")
            yield from sweeps_in(value, (*path, *keys))
    elif path and isinstance(table, list):
        yield Sweep(path, table)
    else:
        where = ".".join(("sweep", *path))
        raise InputError(f"{where}: give each setting a list, as in keys.skew = [0.6, 0.9]")


def label(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def describe(point: Point) -> str:
    return ", ".join(f"{name} = {label(value)}" for name, value in point.items())


def expand(table: Table, sweeps: Sequence[Sweep]) -> Iterator[tuple[Point, Table]]:
    """The table for every combination of values. The last setting changes fastest."""
    names = [sweep.name for sweep in sweeps]
    for sweep in sweeps:
        if sweep.name == "seed":
            raise InputError("seed can't be swept; use --seeds")
        if names.count(sweep.name) > 1:
            raise InputError(f"{sweep.name} is swept twice; list all its values at once")
        if not sweep.values or len(set(map(label, sweep.values))) < len(sweep.values):
            raise InputError(f"{sweep.name}: a sweep needs at least one value, and each only once")
    if (count := math.prod(len(sweep.values) for sweep in sweeps)) > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} combinations, and the limit is {MAX_POINTS:,}")
    for values in itertools.product(*(sweep.values for sweep in sweeps)):
        changed = copy.deepcopy(table)
        for sweep, value in zip(sweeps, values, strict=True):
            _assign(changed, sweep.path, 0, value)
        yield dict(zip(names, values, strict=True)), changed


def _assign(holder: Any, path: tuple[str, ...], depth: int, value: Any) -> None:
    key, where = path[depth], f"{'.'.join(path)}: {'.'.join(path[:depth]) or 'the scenario'}"
    if not isinstance(holder, dict | list):
        raise InputError(f"{where} is a single value, with no {key!r} in it")
    members = {str(k): k for k in (holder if isinstance(holder, dict) else range(len(holder)))}
    if key == "*" and path[:depth] and members and depth < len(path) - 1:
        chosen = list(members.values())
    elif key in members or (isinstance(holder, dict) and path[:depth] not in _NAMED):
        chosen = [members.get(key, key)]
    else:
        raise InputError(f"{where} has no {key!r}; {suggest(key, list(members))}")
    for member in chosen:
        if depth == len(path) - 1:
            holder[member] = copy.deepcopy(value)
            continue
        if str(member) not in members:
            holder[member] = {}
        if member == "planner" and isinstance(holder[member], str):
            holder[member] = {"name": holder[member]}
        _assign(holder[member], path, depth + 1, value)
