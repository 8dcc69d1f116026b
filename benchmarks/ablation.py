"""What each part of the estimator and each safeguard earns: the loss without it, over that with it.

Both runs get the same world. A part is measured on the kinds of world in which it can act.
"""

from __future__ import annotations

import logging
import math
import statistics
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import click

from benchmarks import contests, everyday_worlds
from benchmarks.trace_scenarios import KINDS, draw_scenario
from seqaccess.cli.output import print_table
from seqaccess.estimation import (
    contexts,
    delays,
    information,
    outages,
    posterior,
    slowdowns,
    spells,
)
from seqaccess.estimation.hit_rates import HitRates
from seqaccess.estimation.keys.memory import NOWHERE, KeyMemory
from seqaccess.lab.simulation.agent import run_agent, score_agent
from seqaccess.lab.simulation.scenario import check_scenario
from seqaccess.lab.simulation.world import draw_world
from seqaccess.model.forecast import Prospect
from seqaccess.policy import balance, probes
from seqaccess.safeguards.guard import Guard
from seqaccess.safeguards.latency import Latency
from seqaccess.safeguards.limit import Limit
from seqaccess.safeguards.pacer import Pacer

FAMILIES = ("web07", "seattle", "grenoble", "everyday")
_SAFEGUARDED = ("seattle", "everyday")
Switch = Callable[[], AbstractContextManager]


def _without_prospect(name: str) -> Switch:
    real = getattr(information.Information, name)

    def nothing(*arguments: object) -> Prospect:
        prospect = real(*arguments)
        return prospect._replace(weight=0 * prospect.weight)

    return partial(patch.object, information.Information, name, nothing)


def _without_keys(**forgotten: object) -> Switch:
    real = KeyMemory.look_up

    def look_up(memory: KeyMemory, key: str, *, asked: bool) -> object:
        return real(memory, key, asked=asked)._replace(**forgotten)

    return partial(patch.object, KeyMemory, "look_up", look_up)


def _without_company() -> AbstractContextManager:
    def situation_of(cue):
        return contexts.situation_of(cue._replace(company=None))

    return patch("seqaccess.estimation.hit_rates.situation_of", situation_of)


def _off(owner: object, name: str, result: object = None) -> Switch:
    return partial(patch.object, owner, name, lambda *_, **__: result)


PARTS: dict[str, tuple[Switch, tuple[str, ...]]] = {
    "change points": (_off(posterior.Lifetimes, "unchanged", 1.0), ("grenoble", "everyday")),
    "pooling over contexts": (_off(HitRates, "_share"), ("grenoble",)),
    "a key's age": (_without_keys(recency=0), ("web07", "everyday")),
    "where a key was found": (_without_keys(place=NOWHERE), ("web07", "everyday")),
    "other summaries' verdicts": (_without_company, ("web07",)),
    "other resources' delays": (_off(delays.Population, "update"), ("seattle", "everyday")),
    "spells": (_off(spells.Spells, "predict", spells.INDEPENDENT), ("seattle", "everyday")),
    "outages": (_off(outages.Outages, "failed"), ("seattle", "everyday")),
    "slowdowns": (_off(slowdowns.Slowdowns, "silent"), ("seattle", "everyday")),
    "exploring a state": (_without_prospect("_state"), ("seattle", "everyday")),
    "exploring a rate": (_without_prospect("_rate"), ("seattle", "grenoble", "everyday")),
    "the circuit": (_off(Guard, "is_down", False), _SAFEGUARDED),
    "the limit's queues": (_off(Limit, "_queued"), _SAFEGUARDED),
    "the limit's refusals": (_off(Limit, "erred", False), ("everyday",)),
    "the learned rate": (_off(Pacer, "begin"), ("everyday",)),
    "probes": (_off(probes, "due"), _SAFEGUARDED),
    "spreading": (_off(balance, "least_busy"), _SAFEGUARDED),
    "early cuts": (_off(Latency, "silent"), _SAFEGUARDED),
    "waiting out": (_off(Latency, "cut"), _SAFEGUARDED),
}


def play(traces: Path, requests: int, case: tuple[str | None, str, int]) -> float:
    part, name, seed = case
    logging.disable(logging.WARNING)
    if name.startswith("everyday"):
        table = everyday_worlds.draw_table(seed, int(name.partition("-")[2]), requests)
        scenario = check_scenario(table, name, Path())
    else:
        scenario = draw_scenario(traces, name, "development", seed)
        scenario = scenario.model_copy(update={"requests": min(scenario.requests, requests)})
    world = draw_world(scenario)
    with PARTS[part][0]() if part else nullcontext():
        return score_agent(world, run_agent(world)).loss + 1e-4  # a world may be free


def _in_words(ratios: list[float]) -> str:
    logs = list(map(math.log, ratios))
    error = statistics.stdev(logs) / math.sqrt(len(logs))
    return f"{math.exp(statistics.fmean(logs)):.3f} ± {error:.3f}"


@click.command(help=__doc__)
@click.argument("traces", type=contests.FOLDER)
@contests.contest_options
@click.option("--seeds", default=1, type=click.IntRange(1), help="How many, from --seed on.")
@click.option("--requests", default=2000, type=click.IntRange(100), show_default=True)
@click.option("--worlds", default=20, type=click.IntRange(2), help="Everyday worlds a seed.")
def main(traces: Path, seed: int, only: str, jobs: int, seeds: int, requests: int, worlds: int):
    names = [*KINDS["development"], *(f"everyday-{number}" for number in range(worlds))]
    draws = [(name, one) for name in names for one in range(seed, seed + seeds)]
    parts = contests.select(PARTS, only)
    cases = [
        (part, *draw) for part in parts for draw in draws if draw[0].startswith(PARTS[part][1])
    ]
    cases += [(None, *draw) for draw in dict.fromkeys(case[1:] for case in cases)]
    played = contests.play_all(partial(play, traces, requests), cases, jobs)
    losses = dict(zip(cases, played, strict=True))

    def cell(part: str, family: str) -> str:
        mine = [draw for draw in draws if draw[0].startswith(family) and (part, *draw) in losses]
        ratios = [losses[part, *draw] / losses[None, *draw] for draw in mine]
        return _in_words(ratios) if ratios else ""

    rows = ((part, *(cell(part, family) for family in FAMILIES)) for part in parts)
    print_table(("without", *FAMILIES), rows)
    click.echo("Geometric means, with the standard error over scenarios.")


if __name__ == "__main__":
    main()
