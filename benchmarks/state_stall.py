"""How long saving and pooling hold the loop, for states of several sizes. In processor time."""

from __future__ import annotations

import asyncio
import gc
import random
import tempfile
import time
from collections.abc import Awaitable
from pathlib import Path

from seqaccess import Agent, Hit, Resource
from seqaccess.cli.output import print_table
from seqaccess.plugin import Cue, Observation
from seqaccess.runtime.state.pool_store import MOST_LENDERS
from seqaccess.testing import Scripted
from tests.interop.servers import HOST, redis_server

SIZES = ((8, 2), (800, 2), (8, 2048))  # resources, and contexts of each


def make_agent(resources: int, state: str | Path) -> Agent:
    return Agent([Resource(f"r{k}", Scripted(Hit())) for k in range(resources)], state=state)


def feed(agent: Agent, contexts: int) -> None:
    draw = random.Random(1)
    for resource in agent.resources:
        for context in [*range(contexts)] * 2:
            result, delay = draw.choice(("hit", "hit", "miss")), draw.lognormvariate(-5, 0.5)
            agent.estimator.record(
                Observation(resource.name, Cue(f"/{context}"), result, delay, 1.0, None, True, 0)
            )


async def longest_turn(work: Awaitable[None]) -> float:
    task, longest = asyncio.ensure_future(work), 0.0
    while not task.done():
        began = time.thread_time()
        await asyncio.sleep(0)
        longest = max(longest, time.thread_time() - began)
    task.result()
    return longest


async def measure(resources: int, contexts: int, path: Path, url: str) -> list[str]:
    async with make_agent(resources, path) as teacher:
        feed(teacher, contexts)
        gc.disable()
        saving = await longest_turn(teacher._store.close())
    for _ in range(MOST_LENDERS):
        async with make_agent(resources, url) as lender:
            feed(lender, contexts)
    del teacher, lender
    turns = [saving]
    for set_collector in (gc.disable, gc.enable):
        gc.collect()
        set_collector()
        store = make_agent(resources, url)._store
        turns.append(await longest_turn(store.start()))
        await store.close()
    return [f"{path.stat().st_size / 1000:.0f} kB", *(f"{turn * 1000:.1f} ms" for turn in turns)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, redis_server(folder) as redis:
        rows = []
        for k, size in enumerate(SIZES):
            places = Path(folder, f"{k}.json"), f"redis://{HOST}:{redis.port}/{k}"
            rows.append((*size, *asyncio.run(measure(*size, *places))))
    print_table(("resources", "contexts", "file", "saving", "borrowing", "with gc"), rows, left=())


if __name__ == "__main__":
    main()
