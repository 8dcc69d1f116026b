"""Cuts a scenario table down for as long as it still shows a fault."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any

Table = dict[str, Any]
Place = tuple[str | int, ...]
_NEEDED = ("timeout", "requests", "interval", "seed", "resources", "delay", "cost")
_FEWEST_REQUESTS = 50


def shrink(table: Table, shows_fault: Callable[[Table], bool], most_trials: int) -> Table:
    """Greedy, with the largest cuts first, until no cut is kept or the trials are spent."""
    trials, progressed = 0, True
    while progressed:
        progressed, tried = False, set()
        while cut := next((one for one in _cuts(table) if one not in tried), None):
            if trials == most_trials:
                return table
            trials += 1
            if shows_fault(smaller := _apply(table, cut)):
                table, progressed = smaller, True
            else:
                tried.add(cut)
    return table


def _cuts(table: Table) -> Iterator[Place]:
    resources = table["resources"]
    if len(resources) > 1:
        yield from (("resources", name) for name in resources)
    yield from (("requests", n) for n in (2, 4) if table["requests"] >= 2 * _FEWEST_REQUESTS)
    yield from ((key,) for key in table if key not in _NEEDED)
    for name, resource in resources.items():
        # A queue can't outlive its workers.
        kept = (*_NEEDED, "workers") if {"queue", "abandoned"} & {*resource} else _NEEDED
        yield from (("resources", name, key) for key in resource if key not in kept)
    yield from (("keys", key) for key in table.get("keys", ()))
    for name, resource in resources.items():
        if len(outages := resource.get("outages", ())) > 1:
            yield from (("resources", name, "outages", n) for n in range(len(outages)))


def _apply(table: Table, cut: Place) -> Table:
    smaller = inner = copy.deepcopy(table)
    if cut[0] == "requests":
        smaller["requests"] -= smaller["requests"] // cut[1]
        return smaller
    for step in cut[:-1]:
        inner = inner[step]
    del inner[cut[-1]]
    return smaller
