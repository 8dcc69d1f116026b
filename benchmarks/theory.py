"""The live agent against the paper's model, on the paper's own random instances.

An instance has 20 resources with p ~ U[0, 1] and c ~ U[0, p], delays that are all 1 or U[0, 2], a
deadline from 2 to 16, and a reward of 1. A resource that fails either says so after its delay or
stays silent. Utilities are compared request by request, on the same luck.
"""

from __future__ import annotations

import asyncio
import random
import statistics
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import click
from aiohttp import web

from benchmarks import contests
from seqaccess import Agent, Hit, Miss, Outcome, Request, Resource, plan
from seqaccess.cli.output import print_table
from seqaccess.lab.quiet import without_warnings
from seqaccess.lab.simulation.study import Interval
from seqaccess.planning.api import make_planner
from seqaccess.testing import run_virtual
from seqaccess_plugins.adapters.http import HttpAdapter

PLANNERS = ("dp", "fptas", "greedy", "greedy-c", "greedy-p", "random")
FAILURES = ("miss", "silence")
_RESOURCES = 20
_AT_ONCE = 4  # instances on real sockets


class Instance(NamedTuple):
    rows: Sequence[tuple[float, float, float]]  # p, c and d
    deadline: float
    luck: Sequence[Sequence[bool]]  # by request, which resources would serve it

    def in_units_of(self, seconds: float) -> Instance:
        rows = [(p, c, d * seconds) for p, c, d in self.rows]
        return Instance(rows, self.deadline * seconds, self.luck)


class Result(NamedTuple):
    """Means over one instance's requests."""

    departures: float  # the share whose attempts were not the plan's
    predicted: float
    followed: float  # the utility of following the plan on the same luck
    live: float


def draw_instance(seed: int, number: int, requests: int) -> Instance:
    draw = random.Random(f"theory/{seed}/{number}")
    chances = [draw.random() for _ in range(_RESOURCES)]
    rows = [(p, draw.uniform(0, p), draw.uniform(0, 2) if number % 2 else 1.0) for p in chances]
    deadline = draw.choice((2, 3, 4, 6, 8, 12, 16))
    return Instance(rows, deadline, [[draw.random() < p for p in chances] for _ in range(requests)])


def _planner(name: str, seed: int) -> Any:
    """Two with the same seed give the same series of plans."""
    return make_planner(name, seed=seed) if name == "random" else name


async def _send(
    instance: Instance, adapter: Callable[[int], Any], planner: Any, **settings: Any
) -> list[Outcome]:
    resources = [
        Resource(str(row), adapter(row), cost=c, p=p, delay=d)
        for row, (p, c, d) in enumerate(instance.rows)
    ]
    terms = {"reward": 1, "timeout": instance.deadline, "estimator": "stated", "seed": 0}
    async with Agent(resources, planner=planner, **terms | settings) as agent:
        return [await agent.access(str(number)) for number in range(len(instance.luck))]


def _compare(instance: Instance, planner: Any, outcomes: Sequence[Outcome]) -> Result:
    figures, made = [], None
    for serves, outcome in zip(instance.luck, outcomes, strict=True):
        if made is None or not isinstance(planner, str):
            made = plan(instance.rows, instance.deadline, planner)
        first_hit = next((n for n, row in enumerate(made.order, 1) if serves[row]), None)
        asked = made.order[:first_hit]
        followed = bool(first_hit) - sum(instance.rows[row][1] for row in asked)
        attempts = [(int(one.resource), one.result == "hit") for one in outcome.attempts]
        departs = attempts != [(row, serves[row]) for row in asked]
        figures.append((departs, made.utility, followed, outcome.ok - outcome.cost))
    return Result(*map(statistics.fmean, zip(*figures, strict=True)))


def play(instance: Instance, planner: str, failure: str, seed: int = 0, **settings: Any) -> Result:
    """On the virtual clock."""

    def adapter(row: int) -> Any:
        async def access(request: Request, timeout: float) -> Hit | Miss:
            serves = instance.luck[int(request.key)][row]
            await asyncio.sleep(instance.rows[row][2] if serves or failure == "miss" else 1e6)
            return Hit() if serves else Miss()

        return access

    with without_warnings():
        outcomes = run_virtual(_send(instance, adapter, _planner(planner, seed), **settings))
    return _compare(instance, _planner(planner, seed), outcomes)


async def play_on_sockets(
    instances: Sequence[Instance], failure: str, headroom: float
) -> list[Result]:
    """Over HTTP on loopback. Each server answers `headroom` seconds before its stated delay."""

    async def answer(request: web.Request) -> web.Response:
        number, row, key = (int(request.match_info[part]) for part in ("number", "row", "key"))
        instance = instances[number]
        serves, delay = instance.luck[key][row], instance.rows[row][2] - headroom
        await asyncio.sleep(delay if serves or failure == "miss" else instance.deadline)
        return web.Response(status=200 if serves else 404)

    async def one(number: int) -> Result:
        def adapter(row: int) -> HttpAdapter:
            return HttpAdapter(url=f"http://127.0.0.1:{port}/{number}/{row}/{{key}}")

        async with room:
            outcomes = await _send(instances[number], adapter, "dp", safeguards=False)
        return _compare(instances[number], "dp", outcomes)

    (app := web.Application()).router.add_get("/{number}/{row}/{key}", answer)
    runner, room = web.AppRunner(app, handler_cancellation=True), asyncio.Semaphore(_AT_ONCE)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        port = runner.addresses[0][1]
        with without_warnings():
            return await asyncio.gather(*map(one, range(len(instances))))
    finally:
        await runner.cleanup()


def _play_all_ways(
    seed: int, requests: int, planners: Sequence[str], safeguards: bool, number: int
) -> list[Result]:
    instance = draw_instance(seed, number, requests)
    return [
        play(instance, planner, failure, number, safeguards=safeguards)
        for planner in planners
        for failure in FAILURES
    ]


def _print(ways: Iterable[tuple[str, str]], results: Iterable[Sequence[Result]]) -> None:
    def spread(values: Iterable[float]) -> str:
        return "{:+.4f} ± {:.4f}".format(*Interval.of(list(values)))

    print_table(
        ("", "failure", "departures", "predicted", "live", "less predicted", "less the plan's"),
        (
            (
                *way,
                f"{statistics.fmean(one.departures for one in some):.2%}",
                f"{statistics.fmean(one.predicted for one in some):.4f}",
                f"{statistics.fmean(one.live for one in some):.4f}",
                spread(one.live - one.predicted for one in some),
                spread(one.live - one.followed for one in some),
            )
            for way, some in zip(ways, results, strict=True)
        ),
        left=(0, 1),
    )


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("part", type=click.Choice(["letter", "safeguards", "sockets"]))
@click.option("--instances", type=click.IntRange(2), help="[default: 1000; 60 on sockets]")
@click.option("--requests", type=click.IntRange(1), help="Each.  [default: 5; 50 with safeguards]")
@click.option("--planner", "planners", multiple=True, default=PLANNERS, help="Not on sockets.")
@click.option("--unit", default=0.05, help="On sockets, the seconds in a delay of 1.")
@click.option("--seed", default=0, help="Draws fresh instances.")
@click.option("--jobs", default=2, type=click.IntRange(1), help="Processes to use.")
def main(
    part: str,
    instances: int | None,
    requests: int | None,
    planners: tuple[str, ...],
    unit: float,
    seed: int,
    jobs: int,
) -> None:
    requests = requests or (50 if part == "safeguards" else 5)
    if part == "sockets":
        drawn = [draw_instance(seed, n, requests).in_units_of(unit) for n in range(instances or 60)]
        cases = [(headroom, failure) for headroom in (0, 0.005, 0.02) for failure in FAILURES]
        results = [asyncio.run(play_on_sockets(drawn, way, early)) for early, way in cases]
        _print(((f"dp, answers {1000 * early:g} ms early", way) for early, way in cases), results)
        return
    each = partial(_play_all_ways, seed, requests, planners, part == "safeguards")
    played = contests.play_all(each, range(instances or 1000), jobs)
    _print(((planner, way) for planner in planners for way in FAILURES), zip(*played, strict=True))


if __name__ == "__main__":
    main()
