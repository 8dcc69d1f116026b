"""The loss over its first 200 requests of an agent that joins through Redis, and of a cold one.

In each shipped scenario three agents share the first requests; then both newcomers get the same
next 200, with the same luck. Redis is real. The clock is virtual, and stops while Redis is asked.
"""

from __future__ import annotations

import asyncio
import statistics
import tempfile
import threading
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import click

from seqaccess import Agent
from seqaccess.cli.output import print_table, progress
from seqaccess.lab.simulation.agent import key_of, resources, score_agent
from seqaccess.lab.simulation.scenario import load_scenario
from seqaccess.lab.simulation.world import World, draw_world
from seqaccess.runtime.state.pool_store import PoolStore
from seqaccess.runtime.state.redis_link import RedisLink
from seqaccess.testing import run_virtual
from tests.interop.servers import HOST, redis_server

_FOLDER = Path(__file__).parents[1] / "configs/scenarios"
SCENARIOS = [_FOLDER / f"{name}.toml" for name in ("caches", "forwarders", "icn", "racks")]
FLEET, FLEET_REQUESTS, FIRST_REQUESTS = 3, 600, 200
DRAWS = 10


def with_the_clock_stopped(method: Any) -> Any:
    async def stopped(*arguments: Any) -> Any:
        # The virtual loop polls sockets, and keeps the time, while a thread works for it.
        done = threading.Event()
        waiting = asyncio.get_running_loop().run_in_executor(None, done.wait)
        try:
            return await method(*arguments)
        finally:
            done.set()
            await waiting

    return mock.patch.object(RedisLink, method.__name__, stopped)


def make_agent(world: World, state: str | None) -> Agent:
    return Agent(resources(world), **world.scenario.settings(), state=state)


async def loss(world: World, agent: Agent, requests: range) -> float:
    outcomes = [await agent.access(key_of(world, number)) for number in requests]
    return score_agent(world, outcomes).loss


async def play(world: World, url: str) -> tuple[float, float]:
    async with AsyncExitStack() as running:
        fleet = [await running.enter_async_context(make_agent(world, url)) for _ in range(FLEET)]
        await asyncio.gather(
            *(loss(world, one, range(k, FLEET_REQUESTS, FLEET)) for k, one in enumerate(fleet))
        )
        await asyncio.sleep(PoolStore.interval)
        first = range(FLEET_REQUESTS, FLEET_REQUESTS + FIRST_REQUESTS)
        async with make_agent(world, url) as joined, make_agent(world, None) as cold:
            return await asyncio.gather(loss(world, joined, first), loss(world, cold, first))


def compare(path: Path, url: str, seed: int) -> list[float]:
    seeds = range(seed * DRAWS, (seed + 1) * DRAWS)
    requests = FLEET_REQUESTS + FIRST_REQUESTS
    worlds = [draw_world(load_scenario(path, seed=one, requests=requests)) for one in seeds]
    losses = [run_virtual(play(w, f"{url}?prefix={path.stem}-{k}")) for k, w in enumerate(worlds)]
    return [statistics.fmean(side) for side in zip(*losses, strict=True)]


@click.command(help=__doc__)
@click.option("--seed", default=0, help="Draws fresh luck.")
def main(seed: int) -> None:
    results = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        redis_server(folder) as redis,
        with_the_clock_stopped(RedisLink.send),
        with_the_clock_stopped(RedisLink.close),
        progress("scenarios", len(SCENARIOS)) as advance,
    ):
        for path in SCENARIOS:
            results[path.stem] = compare(path, f"redis://{HOST}:{redis.port}", seed)
            advance(1)
    print_table(
        ("scenario", "joined", "cold", "ratio"),
        ((name, f"{a:.4f}", f"{b:.4f}", f"{a / b:.3f}") for name, (a, b) in results.items()),
    )
    lower = sum(joined < cold for joined, cold in results.values())
    verdict = "met" if lower == len(results) else "MISSED"
    click.echo(f"Joining has the lower loss in {lower} of {len(results)} (target: all, {verdict})")


if __name__ == "__main__":
    main()
