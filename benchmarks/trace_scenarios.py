"""Scenarios drawn from three public traces; docs/measurements.md credits them.

A row below fixes a scenario's kind: its size, costs, deadline and pace. The seed and the set's name
draw the rest: which hosts, which stretch of the trace, which resource is dear. No draw is rejected
for its result.
"""

from __future__ import annotations

import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from seqaccess.lab.readers.request_logs import read_requests
from seqaccess.lab.readers.testbeds import read_links, read_round_trips
from seqaccess.lab.simulation.scenario import Scenario
from seqaccess.model.options import validate

WEB07, SEATTLE, GRENOBLE = "web07.trace.xz", "seattle-rtt.tar.xz", "grenoble.k7.gz"
SETS = ("development", "held-out")
Table = dict[str, Any]


def spread_costs(draw: random.Random, count: int, ratio: float) -> list[float]:
    """From 1 to `ratio` in equal steps of the logarithm, in random order."""
    costs = np.geomspace(1, ratio, count).round(2).tolist()
    return draw.sample(costs, count)


def web07(
    folder: Path,
    draw: random.Random,
    *,
    caches: int,
    costs: float,
    origin: float,
    timeout: float,
    stale: int,
    placement: str = "request",
    false_positives: float = 0.02,
    warm_up: int = 4000,
    reward: float | None = None,
    requests: int = 8000,
) -> Table:
    """LRU caches that publish a summary every `stale` requests, and an origin of 60 ms."""
    interval = 0.05
    resources: Table = {
        f"cache{number}": {
            "cost": cost,
            "delay": draw.uniform(0.004, 0.02),
            "spread": 0.4,
            "cache": {
                "size": draw.choice((200, 500, 1000, 2000)),
                "share": min(1.0, draw.uniform(1, 2.5) / caches),
                "placement": placement,
                "refresh": stale * interval * draw.uniform(0.5, 1.5),
                "false_positive_rate": false_positives,
            },
        }
        for number, cost in enumerate(spread_costs(draw, caches, costs))
    }
    resources["origin"] = {"cost": origin, "delay": 0.06, "spread": 0.3}
    start = draw.randrange(len(read_requests(folder / WEB07).keys) - warm_up - requests)
    return {
        "timeout": timeout,
        "reward": reward,
        "requests": requests,
        "interval": interval,
        "keys": {"trace": WEB07, "start": start, "warm_up": warm_up},
        "resources": resources,
    }


def seattle(
    folder: Path,
    draw: random.Random,
    *,
    mirrors: int,
    costs: float,
    timeout: float,
    per_step: float,
    interval: float,
    reward: float | None = None,
    outage: str | None = "silence",
    requests: int = 5000,
) -> Table:
    """Mirrors seen from one client, with `per_step` requests to each measurement.

    The outage, a fifth of the run, strikes the mirror that is otherwise the best to ask first.
    """
    trace = read_round_trips(folder / SEATTLE)
    client, *hosts = draw.sample(range(trace.shape[1]), mirrors + 1)
    replay = {"trace": SEATTLE, "source": client, "step": interval * per_step}
    replay["start"] = draw.randrange(len(trace))
    resources: Table = {
        f"mirror{host}": {"cost": cost, "round_trips": {**replay, "target": host}}
        for host, cost in zip(hosts, spread_costs(draw, mirrors, costs), strict=True)
    }
    if outage:
        in_time = {f"mirror{host}": (trace[:, client, host] < timeout).mean() for host in hosts}
        favourite = max(resources, key=lambda name: in_time[name] / resources[name]["cost"])
        start, length = draw.uniform(0.25, 0.5) * requests * interval, requests * interval / 5
        resources[favourite]["outages"] = [
            {"start": start, "end": start + length, "failure": outage}
        ]
    return {
        "timeout": timeout,
        "reward": reward,
        "requests": requests,
        "interval": interval,
        "resources": resources,
    }


def grenoble(
    folder: Path,
    draw: random.Random,
    *,
    links: int,
    costs: float,
    timeout: float,
    channels: int,
    per_step: float,
    interval: float = 1.0,
    weak: bool = True,
    reward: float | None = None,
    requests: int = 6000,
) -> Table:
    """One node's forwarders, on a random channel each request. A reply takes about 10 ms.

    Most nodes have a neighbour that never loses a packet, which leaves nothing to decide; `weak`
    keeps to links that deliver 10% to 90% overall.
    """
    trace = read_links(folder / GRENOBLE)
    all_channels = sorted({channel for _, channel in trace})
    lowest, highest = (0.1, 0.9) if weak else (0.0, 1.0)
    neighbours = {}
    for node in sorted({node for node, _ in trace}):
        bursts = [burst for channel in all_channels for burst in trace.get((node, channel), ())]
        neighbours[node] = [
            target
            for target in sorted({target for burst in bursts for target in burst})
            if lowest <= sum(burst.get(target, 0) for burst in bursts) / len(bursts) <= highest
        ]
    node = draw.choice([node for node, targets in neighbours.items() if len(targets) >= links])
    replay = {"trace": GRENOBLE, "source": node, "step": interval * per_step}
    replay["start"] = draw.randrange(len(trace[node, all_channels[0]]))
    targets = draw.sample(neighbours[node], links)
    return {
        "timeout": timeout,
        "reward": reward,
        "requests": requests,
        "interval": interval,
        "contexts": draw.sample(all_channels, channels),
        "resources": {
            f"node{target}": {
                "cost": cost,
                "delay": draw.uniform(0.008, 0.012),
                "spread": 0.15,
                "link": {**replay, "target": target},
            }
            for target, cost in zip(targets, spread_costs(draw, links, costs), strict=True)
        },
    }


def _rows(family: Callable[..., Table], columns: str, *rows: tuple[Any, ...]) -> Table:
    """A row is a name, a value for each column, and a table of any other arguments."""
    return {
        f"{family.__name__}-{name}": (family, dict(zip(columns.split(), row, strict=True)) | rest)
        for name, *row, rest in rows
    }


_CACHES = "caches costs origin timeout stale"
_MIRRORS = "mirrors costs timeout per_step interval"
_LINKS = "links costs timeout channels per_step"
KINDS = {
    "development": {
        **_rows(
            web07,
            _CACHES,
            ("equal-fresh", 3, 1, 30, 1.0, 100, {}),
            ("equal-stale", 4, 1, 100, 1.0, 2000, {"placement": "key"}),
            ("spread-tight", 5, 8, 40, 0.13, 500, {"reward": 200}),
            ("spread-blurry", 6, 4, 20, 0.3, 500, {"false_positives": 0.15, "reward": 100}),
            ("cheap-origin", 3, 3, 6, 0.2, 1000, {"warm_up": 0, "reward": 50}),
            ("many", 10, 5, 50, 0.2, 1000, {"placement": "key", "requests": 6000}),
        ),
        **_rows(
            seattle,
            _MIRRORS,
            ("equal-tight", 4, 1, 0.405, 8, 0.25, {}),
            ("equal-loose", 5, 1, 3.0, 8, 1.0, {"reward": 20}),
            ("spread-tight", 5, 10, 0.505, 30, 0.1, {"reward": 100, "requests": 10_000}),
            ("spread-loose", 4, 10, 2.0, 10, 0.5, {}),
            ("stepwise", 6, 4, 0.805, 1, 2.0, {"reward": 50, "requests": 2064}),
            ("sparse", 3, 3, 1.005, 1 / 7, 10.0, {"reward": 30, "requests": 2000}),
            ("refusing", 8, 5, 0.705, 5, 0.5, {"reward": 50, "outage": "error", "requests": 3440}),
        ),
        **_rows(
            grenoble,
            _LINKS,
            ("equal-one-shot", 3, 1, 0.018, 16, 320, {"reward": 20}),
            ("equal-loose", 5, 1, 0.5, 16, 320, {}),
            ("spread-tight", 4, 4, 0.032, 16, 320, {"reward": 50}),
            ("spread-loose", 4, 10, 0.2, 4, 200, {"reward": 40, "requests": 4000}),
            ("any-links", 7, 3, 0.05, 16, 320, {"weak": False, "interval": 0.1}),
            ("stepwise", 4, 2, 0.045, 8, 1, {"reward": 20, "requests": 3000, "interval": 10.0}),
        ),
    },
    "held-out": {
        **_rows(
            web07,
            _CACHES,
            ("equal-tight", 5, 1, 25, 0.12, 300, {"reward": 100}),
            ("equal-blurry", 2, 1, 10, 2.0, 1000, {"false_positives": 0.1}),
            ("spread-fresh", 4, 10, 100, 0.5, 50, {"placement": "key"}),
            ("spread-stale", 7, 3, 60, 0.16, 3000, {"reward": 300}),
            ("cold-caches", 3, 5, 15, 0.25, 700, {"warm_up": 0, "requests": 15_000}),
            ("many", 8, 2, 12, 0.4, 400, {"placement": "key", "reward": 60}),
        ),
        **_rows(
            seattle,
            _MIRRORS,
            ("equal-tight", 6, 1, 0.455, 20, 0.1, {"reward": 50, "requests": 12_000}),
            ("equal-loose", 3, 1, 1.5, 5, 0.5, {"requests": 3440}),
            ("spread-tight", 4, 5, 0.355, 10, 0.3, {"reward": 40}),
            ("spread-loose", 7, 20, 4.0, 6, 1.0, {"reward": 200}),
            ("stepwise", 5, 2, 0.605, 1, 1.0, {"requests": 2064}),
            ("sparse", 4, 8, 1.205, 1 / 5, 5.0, {"reward": 60, "requests": 2000}),
            ("refusing", 5, 3, 0.905, 12, 0.2, {"reward": 25, "outage": "error"}),
        ),
        **_rows(
            grenoble,
            _LINKS,
            ("equal-tight", 4, 1, 0.03, 16, 500, {"requests": 9500}),
            ("equal-loose", 3, 1, 1.0, 8, 200, {"reward": 10, "requests": 4000}),
            ("spread-one-shot", 5, 3, 0.02, 4, 320, {"reward": 30}),
            ("spread-loose", 5, 6, 0.1, 16, 320, {"interval": 0.2}),
            ("any-links", 6, 8, 0.04, 16, 250, {"weak": False, "reward": 80}),
            ("stepwise", 3, 3, 0.06, 16, 1, {"reward": 25, "requests": 3000, "interval": 5.0}),
        ),
    },
}


def draw_scenario(folder: Path, name: str, which: str = "development", seed: int = 0) -> Scenario:
    family, arguments = KINDS[which][name]
    draw = random.Random(f"{which}/{name}/{seed}")
    table = family(folder, draw, **arguments) | {"seed": draw.randrange(2**32)}
    return validate(Scenario, table, name, folder)
