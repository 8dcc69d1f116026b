"""How near the estimate of what the agent saves comes to the truth, over simulated worlds.

Each world is played twice on the same luck: by the agent, and under planner = "fixed". The truth is
the difference between the two, and each log alone gives an estimate of it. A fixed list's log
speaks of an agent that has learned, so there the truth is taken after the first third of the run.
"""

from __future__ import annotations

import random
import statistics
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from benchmarks import contests
from seqaccess import Outcome
from seqaccess.cli.output import print_table
from seqaccess.lab.simulation.agent import run_agent
from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.world import draw_world
from seqaccess.savings.estimate import Range, Saving, estimate_savings
from seqaccess.savings.ledger import Ledger

KINDS = ("independent", "difficulty", "contexts", "outage", "drift", "summaries", "silences")


class Case(NamedTuple):
    kind: str
    estimate: Saving
    saving: float
    other_served: float


def draw_table(seed: int, number: int, requests: int) -> dict[str, Any]:
    """Two to six resources, listed cheapest first, best first or in any order."""
    draw, kind = random.Random(f"savings/{seed}/{number}"), KINDS[number % len(KINDS)]
    models: list[dict[str, Any]] = [
        {
            "cost": round(30 ** draw.random(), 2),
            "hit": draw.choice((draw.uniform(0.02, 0.98), draw.uniform(0.6, 1))),
            "delay": draw.uniform(0.01, 0.1),
            "error": draw.choice((0, 0, 0.05)),
            "silence": draw.choice((0, 0, 0.02)),
        }
        for _ in range(draw.randint(2, 6))
    ]
    models.sort(key=draw.choice((lambda m: m["cost"], lambda m: -m["hit"], lambda m: m["delay"])))
    table: dict[str, Any] = {"timeout": 2, "interval": 1, "requests": requests}
    table |= {"seed": draw.randrange(10**6), "keys": {"count": 10**5, "skew": 0}}
    if draw.random() < 0.5:
        table["reward"] = draw.uniform(2, 10) * max(model["cost"] for model in models)
    changing, start = draw.choice(models), draw.uniform(0.1, 0.7) * requests
    if kind == "difficulty":
        table["difficulty"] = draw.uniform(0.2, 0.9)
    elif kind == "contexts":
        table["contexts"] = ["a", "b"]
        for model in models:
            model["hit"] = {"a": model["hit"], "b": draw.random()}
    elif kind == "outage":
        changing["outages"] = [{"start": start, "end": start + requests / 5, "failure": "error"}]
    elif kind == "drift":
        changing["changes"] = [{"at": start, "hit": draw.random()}]
    elif kind == "summaries":
        table["keys"] = {"count": 2000, "warm_up": 2000}
        for model in sorted(models, key=lambda model: model["cost"])[:-1]:
            model |= {"hit": 1, "cache": {"size": 300, "share": draw.random(), "refresh": 20}}
    elif kind == "silences":
        table["timeout"] = 0.4
        for model in models:
            model["silent_miss"] = True
    return table | {"resources": {f"r{n}": model for n, model in enumerate(models)}}


def _case(kind: str, logged: Sequence[Outcome], other: Sequence[Outcome]) -> Case:
    ledger = Ledger()
    for outcome in logged:
        ledger.add(outcome, outcome.plan, outcome.skipped)
    (estimate,) = estimate_savings(ledger)
    costs = [sum(outcome.cost for outcome in run) for run in (logged, other)]
    agents, lists = costs if estimate.made_by == "agent" else costs[::-1]
    return Case(kind, estimate, 1 - agents / lists, statistics.fmean(one.ok for one in other))


def play(seed: int, requests: int, number: int) -> tuple[Case, Case]:
    """From the agent's log, and from the fixed list's."""
    world = draw_world(check_scenario(draw_table(seed, number, requests), "a world", Path()))
    agent, fixed = run_agent(world), run_agent(world, planner="fixed")
    kind, learned = KINDS[number % len(KINDS)], requests // 3
    return _case(kind, agent, fixed), _case(kind, fixed[learned:], agent[learned:])


def holds(interval: Range | None, truth: float) -> bool:
    return interval is not None and interval.low - 1e-9 <= truth <= interval.high + 1e-9


def _row(log: str, kind: str, cases: Sequence[Case]) -> tuple[object, ...]:
    given = [(case.estimate.saving, case) for case in cases if case.estimate.saving]
    errors = [100 * abs(saving.estimate - case.saving) for saving, case in given]
    served = [
        100 * abs(share.estimate - case.other_served)
        for case in cases
        if (share := case.estimate.other_served)
    ]
    return (
        *(log, kind, len(cases), len(given)),
        sum(holds(saving, case.saving) for saving, case in given),
        sum(error <= 10 for error in errors),
        f"{statistics.median(errors or [0]):.1f}",
        f"{100 * statistics.median([s.high - s.low for s, _ in given] or [0]):.1f}",
        sum(error <= 1 for error in served),
    )


@click.command(help=__doc__)
@click.option("--worlds", default=100, type=click.IntRange(len(KINDS)), show_default=True)
@click.option("--requests", default=900, type=click.IntRange(150), show_default=True)
@click.option("--seed", default=0, help="Draws fresh worlds.")
@click.option("--jobs", default=2, type=click.IntRange(1), help="Processes to use.")
def main(worlds: int, requests: int, seed: int, jobs: int) -> None:
    played = contests.play_all(partial(play, seed, requests), range(worlds), jobs)
    print_table(
        (
            *("log", "worlds", "count", "estimated", "interval holds", "within 10 points"),
            *("median error", "median width", "served within 1 point"),
        ),
        (
            _row(log, kind, [case for case in cases if kind in ("all", case.kind)])
            for log, cases in zip(("agent", "fixed"), zip(*played, strict=True), strict=True)
            for kind in (*KINDS, "all")
        ),
        left=(0, 1),
    )


if __name__ == "__main__":
    main()
