"""What `Agent.access` adds to a request, against tenacity inside `asyncio.timeout`.

Every resource yields to the loop once and answers, and tenacity makes the same attempts as the
agent did. Contenders take turns in short rounds, from a cold start. Times are the process's CPU
time, so they include learning, planning and the log's writer thread.
"""

from __future__ import annotations

import asyncio
import gc
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack
from pathlib import Path

import click
import numpy as np
from tenacity import AsyncRetrying, retry_if_result, stop_after_attempt

from benchmarks.contests import report_target, select
from seqaccess import Adapter, Agent, Hint, Hit, Miss, Request, Resource
from seqaccess.cli.output import print_table, progress
from seqaccess.lab.readers.request_logs import read_requests
from seqaccess.lab.simulation.agent import NumberedKey
from seqaccess.lab.simulation.caches import run_cache
from seqaccess.lab.simulation.scenario import Cache
from seqaccess.plugin import Summary

TIMEOUT = 1.0
ROUND = 500
KEYS = 20_000
# Made once, which is tenacity's quickest way.
RETRYING = AsyncRetrying(
    stop=stop_after_attempt(9), retry=retry_if_result(lambda r: type(r) is Miss)
)
first_attempts: list[float] = []  # when each attempt began, while that is being watched


def shelf(name: str, share: float) -> tuple[Callable, set[str]]:
    draw = random.Random(name)
    held = {key_of(number) for number in range(KEYS) if draw.random() < share}

    async def fetch(request: Request, timeout: float) -> Hit | Miss:
        first_attempts.append(time.perf_counter())
        await asyncio.sleep(0)
        return Hit(b"value") if request.key in held else Miss()

    return fetch, held


def key_of(number: int) -> str:
    return f"item/{number}"


class Listed(Summary):
    """Nine in ten of what is held, and one in fifty of the rest."""

    def __init__(self, held: set[str], draw: random.Random) -> None:
        super().__init__()
        keys = map(key_of, range(KEYS))
        self._listed = {key for key in keys if draw.random() < (0.9 if key in held else 0.02)}

    def verdict(self, request: Request, adapter: Adapter) -> bool:
        return request.key in self._listed


def first_hits(count: int) -> list[Resource]:
    fetch, _ = shelf("all", 1.0)
    return [Resource(f"r{number}", fetch, cost=1 + number) for number in range(count)]


def three_tiers() -> list[Resource]:
    tiers = ("near", 0.6, 1), ("far", 0.5, 5), ("origin", 1.0, 30)
    return [Resource(name, shelf(name, share)[0], cost) for name, share, cost in tiers]


def six_caches() -> list[Resource]:
    resources = []
    for number in range(6):
        fetch, held = shelf(f"cache{number}", 0.2)
        summary = Listed(held, random.Random(number))
        resources.append(Resource(f"cache{number}", fetch, 1 + number / 2, summary=summary))
    return [*resources, Resource("origin", shelf("origin", 1.0)[0], 30)]


class TraceCaches:
    """Six LRU caches that follow a trace, with summaries that are a little out of date."""

    def __init__(self, keys: list[str]) -> None:
        numbers, times = np.unique(keys, return_inverse=True)[1], np.arange(float(len(keys)))
        self.keys = [NumberedKey.of(key, number) for number, key in enumerate(keys)]
        caches = [Cache(size=500 * (1 + n % 3), share=0.3, refresh=500) for n in range(6)]
        self._runs = [
            run_cache(cache, numbers, times, np.random.default_rng(number))
            for number, cache in enumerate(caches)
        ]

    def resources(self) -> list[Resource]:
        def holding(held: list[bool]) -> Callable:
            async def fetch(request: Request, timeout: float) -> Hit | Miss:
                await asyncio.sleep(0)
                return Hit(b"value") if held[request.key.number] else Miss()

            return fetch

        caches = [
            Resource(f"cache{n}", holding(held.tolist()), 1 + n / 2, summary=Verdicts(listed))
            for n, (held, listed) in enumerate(self._runs)
        ]
        return [*caches, Resource("origin", holding([True] * len(self.keys)), 30)]


class Verdicts(Summary):
    def __init__(self, listed: np.ndarray) -> None:
        super().__init__()
        self._listed = listed.tolist()

    def verdict(self, request: Request, adapter: Adapter) -> bool:
        return self._listed[request.key.number]


ON_A_TRACE = "six caches, on a trace"
WORLDS: dict[str, tuple[Callable[[], list[Resource]], float | None]] = {
    "three tiers": (three_tiers, 2.0),
    "six caches": (six_caches, 3.0),
    "first of 8 hits": (lambda: first_hits(8), 1.3),
    "first of 800 hits": (lambda: first_hits(800), None),
    "three tiers, log on": (three_tiers, None),
}


def draw_keys() -> Iterator[str]:
    popularity = np.arange(1.0, KEYS + 1) ** -0.8
    draw = np.random.default_rng(0)
    while True:
        yield from map(key_of, draw.choice(KEYS, 4096, p=popularity / popularity.sum()).tolist())


async def with_tenacity(key: str, fetches: list[Callable]) -> Hit:
    request, remaining = Request(key), iter(fetches)

    async def attempt() -> Hit | Miss:
        return await next(remaining)(request, TIMEOUT)

    async with asyncio.timeout(TIMEOUT):
        return await RETRYING(attempt)


async def race(
    names: list[str], rounds: int, folder: Path, traced: list[str]
) -> dict[str, list[float]]:
    """For each world: the agent's seconds a request, tenacity's, and the attempts a request."""
    totals, keys = {name: np.zeros(3) for name in names}, draw_keys()
    async with AsyncExitStack() as stack:
        agents = {}
        for name in names:
            log = folder / "outcomes.jsonl" if "log" in name else None
            agent = Agent(WORLDS[name][0](), timeout=TIMEOUT, log=log)
            agents[name] = await stack.enter_async_context(agent)
        gc.collect()
        gc.freeze()  # the shelves are the benchmark's, and no contender should pay to scan them
        for start in range(0, rounds * ROUND, ROUND):
            drawn = [next(keys) for _ in range(ROUND)]
            for name, agent in agents.items():
                batch = traced[start : start + ROUND] if name == ON_A_TRACE else drawn
                began = time.process_time()
                made = [(await agent.access(key)).attempts for key in batch]
                await asyncio.sleep(0.005)  # what was left for the background is counted too
                ours = time.process_time() - began
                fetch = {resource.name: resource.adapter for resource in agent.resources}
                orders = [[fetch[attempt.resource] for attempt in attempts] for attempts in made]
                began = time.process_time()
                for key, order in zip(batch, orders, strict=True):
                    await with_tenacity(key, order)
                await asyncio.sleep(0.005)
                totals[name] += ours, time.process_time() - began, sum(map(len, made))
                first_attempts.clear()
    return {name: (total / (rounds * ROUND)).tolist() for name, total in totals.items()}


async def thin_traffic(name: str, requests: int) -> tuple[np.ndarray, np.ndarray]:
    """At ten requests a second: the times before the first attempt, and tenacity's whole times."""
    ours, theirs, keys = [], [], draw_keys()
    async with Agent(WORLDS[name][0](), timeout=TIMEOUT) as agent:
        fetch = {resource.name: resource.adapter for resource in agent.resources}
        for _ in range(requests):
            key = next(keys)
            first_attempts.clear()
            began = time.perf_counter()
            outcome = await agent.access(key)
            ours.append(first_attempts[0] - began)
            await asyncio.sleep(0.05)
            order = [fetch[attempt.resource] for attempt in outcome.attempts]
            began = time.perf_counter()
            await with_tenacity(key, order)
            theirs.append(time.perf_counter() - began)
            await asyncio.sleep(0.05)
    return np.array(ours), np.array(theirs)


class EveryKeyItsOwnContext(Adapter):
    def hint(self, request: Request) -> Hint:
        return Hint(context=request.key)

    async def access(self, request: Request, timeout: float) -> Hit:
        return Hit(b"value")


async def live_blocks(requests: int) -> list[int]:
    """The memory blocks in use after each tenth of the requests."""
    resources = [Resource("near", EveryKeyItsOwnContext()), *first_hits(2)[1:]]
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
@click.option("--only", default="", metavar="PATTERN", help="Part of a world's name.")
@click.option(
    "--thin", type=click.IntRange(10), metavar="N", help="Time N requests at 10 a second."
)
@click.option("--memory", type=click.IntRange(10), metavar="N", help="Watch memory over N keys.")
@click.option("--trace", type=Path, help="A log of keys, such as web07, for one more world.")
def main(rounds: int, only: str, thin: int | None, memory: int | None, trace: Path | None) -> None:
    traced: list[str] = []
    if trace:
        caches = TraceCaches([f"item/{key}" for key in read_requests(trace).keys[: rounds * ROUND]])
        WORLDS[ON_A_TRACE], traced = (caches.resources, 3.0), caches.keys
    names = select(WORLDS, only)
    if memory:
        blocks = asyncio.run(live_blocks(memory))
        click.echo(f"blocks in use after each tenth: {', '.join(f'{n:,}' for n in blocks)}")
        report_target("the last over the first", blocks[-1] / blocks[0], 1.05)
    elif thin:
        for name in names[:2]:
            ours, theirs = asyncio.run(thin_traffic(name, thin))
            median, p99, whole = *np.quantile(ours, (0.5, 0.99)), np.median(theirs)
            click.echo(
                f"{name}: before the first attempt, median {median * 1e6:.0f} µs and p99 "
                f"{p99 * 1e6:.0f} µs; tenacity's whole request, median {whole * 1e6:.0f} µs"
            )
            report_target("that p99 over tenacity's median", p99 / whole, 5)
    else:
        with tempfile.TemporaryDirectory() as folder:
            times = asyncio.run(race(names, rounds, Path(folder), traced))
        print_table(
            ("world", "attempts", "agent, µs", "tenacity, µs", "ratio"),
            (
                (
                    name,
                    f"{made:.2f}",
                    f"{ours * 1e6:.1f}",
                    f"{base * 1e6:.1f}",
                    f"{ours / base:.2f}",
                )
                for name, (ours, base, made) in times.items()
            ),
        )
        for name, (ours, base, _) in times.items():
            if most := WORLDS[name][1]:
                report_target(f"{name}, over tenacity", ours / base, most)


if __name__ == "__main__":
    main()
