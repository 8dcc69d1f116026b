"""Paid services that miss together: the agent's loss from a cold start, over that of a
cheapest-first list whose length is chosen in hindsight."""

from __future__ import annotations

import asyncio
import math
import random
import statistics
from functools import partial

import click

from benchmarks import contests
from seqaccess import Agent, Hit, Miss, Request, Resource
from seqaccess.cli.output import print_table
from seqaccess.testing import run_virtual

SERVICES, TASKS, REWARDS = 24, 500, (1, 2, 5)
# The skill of the cheapest, what it gains as the price grows e-fold, the share of services that are
# weak whatever their price, and the spread of the tasks' hardness. All but the share are log odds.
KINDS = {
    "much alike": (1.5, 0.3, 0.0, 6.0),
    "some are weak": (0.8, 0.4, 0.3, 3.0),
    "dear ones are far better": (-1.5, 1.3, 0.0, 3.5),
}
Solved = list[list[bool]]  # by task and service


def draw_tasks(kind: str, seed: int) -> tuple[list[float], Solved]:
    least, gain, weak, spread = KINDS[kind]
    draw = random.Random(f"{kind}/{seed}")
    prices = sorted(
        draw.uniform(0.03, 0.1) if k < SERVICES / 4 else draw.uniform(0.15, 0.8)
        for k in range(SERVICES)
    )
    skills = [
        least + gain * math.log(price / 0.03) + draw.gauss(0, 0.7) - 3 * (draw.random() < weak)
        for price in prices
    ]
    hardness = [draw.gauss(0, spread) for _ in range(TASKS)]
    return prices, [
        [draw.random() < 1 / (1 + math.exp(hard - skill)) for skill in skills] for hard in hardness
    ]


def loss_of_list(prices: list[float], solved: Solved, reward: float) -> float:
    return statistics.fmean(
        sum(prices[: row.index(True) + 1]) / reward
        if any(row[: len(prices)])
        else sum(prices) / reward + 1
        for row in solved
    )


async def loss_of_agent(prices: list[float], solved: Solved, reward: float, callers: int) -> float:
    async def access(service: int, request: Request, timeout: float) -> Hit | Miss:
        await asyncio.sleep(1)
        return Hit() if solved[int(request.key)][service] else Miss()

    async def caller() -> float:
        outcomes = [await agent.access(str(task)) for task in tasks]
        return sum(one.cost / reward + (not one.ok) for one in outcomes)

    tasks = iter(range(TASKS))
    services = [Resource(f"s{k}", partial(access, k), price) for k, price in enumerate(prices)]
    async with Agent(services, reward=reward, timeout=300) as agent:
        return sum(await asyncio.gather(*(caller() for _ in range(callers)))) / TASKS


def play(callers: int, case: tuple[str, int, int]) -> float:
    kind, reward, seed = case
    prices, solved = draw_tasks(kind, seed)
    best = min(loss_of_list(prices[:n], solved, reward) for n in range(1, SERVICES + 1))
    return run_virtual(loss_of_agent(prices, solved, reward, callers)) / best


@click.command(help=__doc__)
@contests.contest_options
@click.option("--seeds", default=10, type=click.IntRange(1), help="How many, from --seed on.")
@click.option("--callers", default=1, type=click.IntRange(1), help="Requests in flight at once.")
def main(seed: int, only: str, jobs: int, seeds: int, callers: int) -> None:
    kinds, draws = contests.select(KINDS, only), range(seed, seed + seeds)
    cases = [(kind, reward, one) for kind in kinds for reward in REWARDS for one in draws]
    ratios = dict(zip(cases, contests.play_all(partial(play, callers), cases, jobs), strict=True))

    def cell(kind: str, reward: int) -> str:
        mine = [ratios[kind, reward, one] for one in draws]
        return f"{statistics.fmean(mine):.2f} (worst {max(mine):.2f})"

    print_table(
        ("services", *(f"reward {reward}" for reward in REWARDS)),
        ((kind, *(cell(kind, reward) for reward in REWARDS)) for kind in kinds),
    )
    contests.report_target("loss over the list's, mean", statistics.fmean(ratios.values()), 1.12)


if __name__ == "__main__":
    main()
