"""What `Agent.access` adds to a request, against tenacity inside `asyncio.timeout`.

The first resource yields to the loop once and hits. Contenders take turns in short rounds, and
each is given the mean over all its rounds, so that the agent's occasional planning is counted.
Times are the process's CPU time, the log's writer thread included.
"""

from __future__ import annotations

import asyncio
import gc
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from pathlib import Path

import click
from tenacity import AsyncRetrying, stop_after_attempt

from benchmarks.contests import report_target
from seqaccess import Adapter, Agent, Hint, Hit, Request, Resource
from seqaccess.cli.output import print_table, progress

TIMEOUT = 1.0
ROUND = 500
RETRYING = AsyncRetrying(stop=stop_after_attempt(8))  # made once, which is tenacity's quickest way
Call = Callable[[str], Awaitable[object]]


async def fetch(request: object, timeout: float) -> Hit:
    await asyncio.sleep(0)
    return Hit(b"value")


async def with_tenacity(key: str) -> Hit:
    async with asyncio.timeout(TIMEOUT):
        return await RETRYING(fetch, key, TIMEOUT)


async def bare_task(key: str) -> Hit:
    loop = asyncio.get_running_loop()
    task = loop.create_task(fetch(key, TIMEOUT))
    timer = loop.call_later(TIMEOUT, task.cancel)
    try:
        return await task
    finally:
        timer.cancel()


def agent_of(count: int, **settings: object) -> Agent:
    resources = [Resource(f"r{number}", fetch, cost=1 + number) for number in range(count)]
    return Agent(resources, timeout=TIMEOUT, **settings)


async def race(rounds: int, folder: Path) -> dict[str, float]:
    agents = {
        "agent, 8 resources": agent_of(8),
        "agent, 8 resources, log on": agent_of(8, log=folder / "outcomes.jsonl"),
        "agent, 80 resources": agent_of(80),
        "agent, 800 resources": agent_of(800),
    }
    async with AsyncExitStack() as stack:
        calls: dict[str, Call] = {"tenacity": with_tenacity, "a bare task and timer": bare_task}
        for name, agent in agents.items():
            calls[name] = (await stack.enter_async_context(agent)).access
        totals = dict.fromkeys(calls, 0.0)
        for _ in range(rounds):
            for name, call in calls.items():
                began = time.process_time()
                for _ in range(ROUND):
                    await call("key")
                await asyncio.sleep(0.005)  # what was left for the background is counted too
                totals[name] += time.process_time() - began
    return {name: total / (rounds * ROUND) for name, total in totals.items()}


class EveryKeyItsOwnContext(Adapter):
    def hint(self, request: Request) -> Hint:
        return Hint(context=request.key)

    async def access(self, request: Request, timeout: float) -> Hit:
        return Hit(b"value")


async def live_blocks(requests: int) -> list[int]:
    """The memory blocks in use after each tenth of the requests."""
    resources = [Resource("near", EveryKeyItsOwnContext()), Resource("far", fetch, cost=5)]
    blocks = []
    with progress("distinct keys and contexts", requests) as advance:
        async with Agent(resources, timeout=TIMEOUT) as agent:
            for number in range(1, requests + 1):
                await agent.access(str(number))
                if number % (requests // 10) == 0:
                    gc.collect()
                    blocks.append(sys.getallocatedblocks())
                    advance(requests // 10)
    return blocks


@click.command(help=__doc__)
@click.option("--rounds", default=60, type=click.IntRange(1), show_default=True)
@click.option("--memory", type=click.IntRange(10), metavar="N", help="Watch memory over N keys.")
def main(rounds: int, memory: int | None) -> None:
    if memory:
        blocks = asyncio.run(live_blocks(memory))
        click.echo(f"blocks in use after each tenth: {', '.join(f'{n:,}' for n in blocks)}")
        report_target("the last over the first", blocks[-1] / blocks[0], 1.05)
        return
    with tempfile.TemporaryDirectory() as folder:
        times = asyncio.run(race(rounds, Path(folder)))
    base = times["tenacity"]
    print_table(
        ("contender", "µs a request", "over tenacity"),
        ((name, f"{spent * 1e6:.1f}", f"{spent / base:.2f}") for name, spent in times.items()),
    )
    report_target("8 resources, over tenacity", times["agent, 8 resources"] / base, 1.0)


if __name__ == "__main__":
    main()
