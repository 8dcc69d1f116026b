"""Everyday worlds, drawn from a seed as scenario tables.

Faults come early in a run, so that its end shows whether the agent has got over them.
"""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.world import Track, World
from seqaccess.model.outcome import Result

Table = dict[str, Any]
_COUNTS = (1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 6, 8, 10, 12)
_LAST_FAULT = 0.6  # as a share of the requests


def draw_table(seed: int, number: int, requests: int = 2000, *, wide: bool = False) -> Table:
    """A `wide` world may also have several agents, resources that need most of the timeout,
    batches, idle gaps, and settings that a user has stated."""
    draw = _Draw(f"{'wide' if wide else 'everyday'}/{seed}/{number}")
    timeout = draw.between(0.01, 120)
    usual = max(timeout * draw.between(0.001, 0.15), 0.0005)
    loaded = draw.chance(0.25)
    # From many requests within one answer's time to one in many timeouts.
    interval = draw.between(usual / 16, usual if loaded else min(20 * timeout, 600))
    resources = _resources(draw, timeout, usual)
    table: Table = {
        "timeout": timeout,
        "requests": requests,
        "seed": draw.randrange(10**6),
        "arrivals": draw.choice(("random", "random", "regular")),
        "interval": interval,
        "keys": {"count": draw.choice((300, 10_000)), "skew": draw.choice((0.0, 0.6, 0.9))},
        "resources": {f"r{n}": one for n, one in draw.shuffled(list(enumerate(resources)))},
    }
    _place_content(draw, table, resources)
    if wide and draw.chance(0.15):
        for one in draw.choice((resources[:1], resources[-1:], resources)):
            one |= {"delay": _short(timeout * draw.uniform(0.4, 0.75)), "spread": 0.1}
    _mix_answer_times(draw, table, resources)
    if loaded:
        _limit_capacity(draw, table, resources)
    _vary_traffic(draw, table, loaded)
    if wide:
        _add_batches_and_gaps(draw, table)
        _state_settings(draw, table, resources)
    _add_outages(draw, table, resources, digits=15 if wide else 6)
    return table


def mix_requests(world: World) -> World:
    """Some wide worlds have mixed timeouts, or writes, which all but the dearest may refuse."""
    draw, numbers = _Draw(f"mix/{world.scenario.seed}"), range(len(world.arrivals))
    if draw.chance(0.2):
        timeouts = [world.scenario.timeout * share for share in (1, 1, 0.25, 0.5, 3)]
        world = replace(world, timeouts=[draw.choice(timeouts) for _ in numbers])
    if draw.chance(0.2):
        share, dearest = draw.between(0.03, 0.6), max(world.tracks, key=lambda track: track.cost)
        writes = frozenset(number for number in numbers if draw.chance(share))

        def refusing(results: Sequence[Result]) -> list[Result]:
            return ["error" if n in writes and r != "timeout" else r for n, r in enumerate(results)]

        def read_only(track: Track) -> Track:
            retries = [one._replace(results=refusing(one.results)) for one in track.retries]
            return replace(track, results=refusing(track.results), retries=retries)

        tracks = [t if t is dearest or draw.chance(0.3) else read_only(t) for t in world.tracks]
        world = replace(world, tracks=tracks, writes=writes)
    return world


class _Draw(random.Random):
    def chance(self, share: float) -> bool:
        return self.random() < share

    def between(self, least: float, most: float) -> float:
        """Each order of magnitude is as likely as another."""
        return _short(least * (most / least) ** self.random())

    def shuffled(self, items: list[Any]) -> list[Any]:
        return self.sample(items, len(items))

    def stretch(self, requests: int, shortest: int, longest: int) -> tuple[int, int]:
        """The first and last request of a fault."""
        latest = int(requests * _LAST_FAULT)
        length = min(round(self.between(shortest, longest)), latest)
        first = 0 if self.chance(0.05) else self.randint(0, latest - length)
        return first, first + length


def _short(figure: float, digits: int = 3) -> float:
    return float(f"{figure:.{digits}g}")


def _resources(draw: _Draw, timeout: float, usual: float) -> list[Table]:
    """From the cheapest to the dearest."""
    count = draw.choice(_COUNTS)
    pricing = draw.choice(("equal", "tiers", "close", "wide", "wide", "free"))
    costs = {
        "equal": lambda: 1,
        "tiers": lambda: draw.choice((1, 1, 5, 20)),
        "close": lambda: draw.between(1, 2),
        "wide": lambda: draw.between(1, 100),
        "free": lambda: draw.choice((0, 1, 10)),
    }[pricing]
    flaky, retries = draw.chance(0.35), draw.chance(0.15)
    resources = []
    for cost in sorted(costs() for _ in range(count)):
        one: Table = {
            "cost": cost,
            "delay": _short(min(usual * draw.between(0.3, 3), 0.4 * timeout)),
            "spread": draw.choice((0.05, 0.25, 0.25, 0.6)),
        }
        if flaky and draw.chance(0.6):
            one[draw.choice(("error", "silence"))] = draw.between(0.005, 0.3)
        if retries:
            one["max_attempts"] = draw.randint(2, 4)
        resources.append(one)
    if draw.chance(0.1):
        resources[-1]["last_resort"] = True
    return resources


def _place_content(draw: _Draw, table: Table, resources: list[Table]) -> None:
    *cheaper, dearest = resources
    layout = draw.choice(("mirrors", "mirrors", "partial", "summaries", "shards", "rare"))
    if layout == "partial":
        for one in cheaper:
            one["holds"] = draw.between(0.1, 0.98)
    elif layout == "summaries":
        table["keys"]["warm_up"] = 2000
        for one in cheaper:
            size = round(table["keys"]["count"] * draw.between(0.03, 0.5))
            refresh = _short(table["interval"] * draw.between(10, 500))
            one["cache"] = {"size": size, "share": draw.between(0.3, 1), "refresh": refresh}
    elif layout == "shards":
        edges = [0.0, *sorted(round(draw.random(), 3) for _ in cheaper), 1.0]
        for number, one in enumerate(draw.shuffled(resources)):
            one["holds"] = edges[number : number + 2]
    elif layout == "rare" and cheaper:
        # A few keys are on one resource only, which may have nothing else.
        edge, keeper = round(1 - draw.between(0.003, 0.05), 3), draw.choice(resources)
        for one in resources:
            one["holds"] = [0.0, edge]
        keeper["holds"] = [draw.choice((0.0, edge)), 1.0]
    if "holds" not in dearest and draw.chance(0.25):
        dearest["authoritative"] = True
    if draw.chance(0.35):
        table["keys"]["absent"] = draw.between(0.01, 0.6)


def _mix_answer_times(draw: _Draw, table: Table, resources: list[Table]) -> None:
    def slow(delay: float) -> Table:
        most = max(0.7 * table["timeout"] / delay, 2)
        return {"share": draw.between(0.01, 0.3), "factor": draw.between(2, most)}

    if draw.chance(0.2):  # large values
        table["keys"]["slow"] = slow(max(one["delay"] for one in resources))
    stalls, quick_misses = draw.chance(0.25), draw.chance(0.3)
    for one in resources:
        if stalls and draw.chance(0.6):
            one["slow"] = slow(one["delay"])
        if quick_misses:
            one["miss_delay"] = _short(one["delay"] / draw.between(2, 20))


def _limit_capacity(draw: _Draw, table: Table, resources: list[Table]) -> None:
    """Any but the dearest may be too small for the usual traffic."""
    rate = 1 / table["interval"]
    for one in resources:
        can_take = rate * (draw.between(1.5, 4) if one is resources[-1] else draw.between(0.4, 3))
        if draw.chance(0.2):
            one["rate_limit"] = {"per_second": _short(can_take)}
            if draw.chance(0.5):
                one["rate_limit"]["pause"] = _short(table["interval"] * draw.between(5, 100))
        elif draw.chance(0.85):
            mean = one["delay"] * math.exp(one["spread"] ** 2 / 2)
            for slow in filter(None, (one.get("slow"), table["keys"].get("slow"))):
                mean *= 1 + slow["share"] * (slow["factor"] - 1)
            one["workers"] = math.ceil(can_take * mean)
            kind = draw.choice(("finish", "drop", "shed"))
            if kind == "drop":
                one["abandoned"] = "drop"
            elif kind == "shed":
                one["queue"] = one["workers"] * draw.randint(1, 8)


def _vary_traffic(draw: _Draw, table: Table, loaded: bool) -> None:
    interval = table["interval"]
    if loaded and draw.chance(0.6):
        first, last = draw.stretch(table["requests"], 100, 800)
        quick = _short(interval / draw.between(1.5, 5))
        during, after = {"interval": quick}, {"interval": interval}
    elif draw.chance(0.25):
        first, last = draw.stretch(table["requests"], 20, 800)
        quick = interval
        during, after = {"absent": 1.0}, {"absent": table["keys"].get("absent", 0.0)}
    else:
        return
    start = first * interval
    table["phases"] = [
        {"at": _short(start, 5), **during},
        {"at": _short(start + (last - first) * quick, 5), **after},
    ]


def _add_batches_and_gaps(draw: _Draw, table: Table) -> None:
    interval, phases = table["interval"], table.setdefault("phases", [])
    at = max([phase["at"] for phase in phases], default=0.0)
    batches, gaps = not phases and draw.chance(0.3), draw.chance(0.25)
    for _ in range(draw.randint(1, 3) * (batches or gaps)):
        at += interval * draw.between(10, 150)
        steps = [(draw.between(table["timeout"] * 30, 86400), 1)] if gaps else []
        steps += [(interval / 1e4, round(draw.between(20, 300)))] if batches else []
        for apart, count in steps:
            phases.append({"at": at, "interval": apart})
            at += apart * count
        phases.append({"at": at, "interval": interval})


def _state_settings(draw: _Draw, table: Table, resources: list[Table]) -> None:
    agents = table["agents"] = draw.choice((1, 1, 1, 1, 2, 4, 16))
    if draw.chance(0.25):
        table["reward"] = max(resources[-1]["cost"], 1) * draw.between(20, 1000)
    priors, caps, cutoffs = draw.chance(0.25), draw.chance(0.5), draw.chance(0.15)
    for one in resources:
        if priors:
            one["prior"] = {"delay": _short(one["delay"] * draw.between(0.5, 2))}
            one["prior"] |= {"p": draw.choice((0.5, 0.9, 0.99))} if draw.chance(0.5) else {}
        if caps and "workers" in one:
            one["max_in_flight"] = math.ceil(one["workers"] * draw.choice((1, 2, 4)) / agents)
        if cutoffs and not ("slow" in one or "slow" in table["keys"]):
            one["attempt_timeout"] = _short(one["delay"] * draw.between(6, 20))


def _add_outages(draw: _Draw, table: Table, resources: list[Table], digits: int) -> None:
    seconds_at = check_scenario(table, "an everyday world", Path()).seconds_at

    def add(failure: str, shortest: int, longest: int) -> None:
        start, end = seconds_at(draw.stretch(table["requests"], shortest, longest)).tolist()
        cheapest = resources[: draw.randint(1, len(resources))]
        for one in draw.choice((resources[:1], [draw.choice(resources)], cheapest)):
            outage = {"start": _short(start, digits), "end": _short(end, digits)}
            one.setdefault("outages", []).append(outage | {"failure": failure})

    if draw.chance(0.35):
        for _ in range(draw.randint(2, 8)):
            add("error", 1, 15)
    if draw.chance(0.5):
        for _ in range(draw.randint(1, 3)):
            add(draw.choice(("silence", "silence", "error")), 10, 700)
    if draw.chance(0.2):
        for _ in range(draw.randint(1, 2)):
            add("pause", 5, 300)
