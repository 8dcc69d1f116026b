"""A hit in the memory tier beside cashews', and SyncAgent beside a bare run_coroutine_threadsafe.

Contenders take turns in short rounds. Times are the process's CPU time over all rounds, so that the
agent's learning and planning are counted, and so are both threads. Then 12 threads read beside a
blocking resource that hangs, and reads race invalidations on the virtual clock.
"""

from __future__ import annotations

import asyncio
import itertools
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import click
from cashews import Cache

from benchmarks.contests import report_target
from seqaccess import Agent, Hit, Request, Resource, SyncAgent, blocking
from seqaccess.cli.output import print_table
from seqaccess.testing import run_virtual
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.runtime.test_invalidation import race as race_invalidations

KEYS = [f"user/{number}" for number in range(300)]
USER = {"name": "Ada", "roles": ["admin"]}
CASHEWS, AGENT = "cashews, a cached function", "Agent"
BARE, SYNC = "Agent through run_coroutine_threadsafe", "SyncAgent"


async def database(request: Request, timeout: float) -> Hit:
    await asyncio.sleep(0.001)
    return Hit(USER)


def tiers() -> list[Resource]:
    return [Resource("memory", MemoryAdapter(), cost=0), Resource("db", database, cost=30)]


def race(rounds: int, exits: ExitStack) -> dict[str, float]:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    def run(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    cache, agent, sync = Cache(), Agent(tiers()), exits.enter_context(SyncAgent(tiers()))
    cache.setup("mem://")
    run(agent.start())
    exits.callback(lambda: run(agent.close()))

    @cache(ttl="5m", key="{key}")
    async def cached(key: str) -> object:
        return (await database(Request(key), 1)).value

    async def in_turn(call) -> None:
        for key in KEYS:
            await call(key)

    contenders: dict[str, Callable[[], object]] = {
        CASHEWS: lambda: run(in_turn(cached)),
        "cashews, get() alone": lambda: run(in_turn(cache.get)),
        AGENT: lambda: run(in_turn(agent.access)),
        BARE: lambda: [run(agent.access(key)) for key in KEYS],
        SYNC: lambda: [sync.access(key) for key in KEYS],
    }
    for contender in [*contenders.values()] * 3:  # fills the caches
        contender()
    totals = dict.fromkeys(contenders, 0.0)
    for _ in range(rounds):
        for name, contender in contenders.items():
            began = time.process_time()
            contender()
            totals[name] += time.process_time() - began
    assert {outcome.resource for name in (BARE, SYNC) for outcome in contenders[name]()} == {
        "memory"
    }
    return {name: total / (rounds * len(KEYS)) for name, total in totals.items()}


def failures_beside_a_hung_resource(answers_first: int) -> int:
    """Of 2,000 requests with the default settings."""
    release, calls = threading.Event(), itertools.count()

    def healthy(request: Request, timeout: float) -> Hit:
        time.sleep(0.002)
        return Hit(USER)

    def hangs(request: Request, timeout: float) -> Hit:
        if next(calls) >= answers_first:
            release.wait()
        return healthy(request, timeout)

    resources = [Resource("hangs", blocking(hangs)), Resource("healthy", blocking(healthy), 5)]
    with SyncAgent(resources) as agent, ThreadPoolExecutor(12) as pool:
        failures = sum(not outcome.ok for outcome in pool.map(agent.access, map(str, range(2000))))
    release.set()
    return failures


@click.command(help=__doc__)
@click.option("--rounds", default=60, type=click.IntRange(1), show_default=True)
@click.option("--seeds", default=200, type=click.IntRange(1), show_default=True)
def main(rounds: int, seeds: int) -> None:
    with ExitStack() as exits:
        times = race(rounds, exits)
    rows = ((name, f"{spent * 1e6:.1f}") for name, spent in times.items())
    print_table(("contender", "µs a hit"), rows)
    report_target("a memory hit, over cashews'", times[AGENT] / times[CASHEWS], 1.0)
    added = (times[SYNC] - times[AGENT]) / (times[BARE] - times[AGENT])
    report_target("what SyncAgent adds, over run_coroutine_threadsafe", added, 1.25)
    failures = sum(map(failures_beside_a_hung_resource, (0, 500)))
    report_target("requests that failed beside a hung resource", failures, 0)
    # A stale value is an AssertionError that names its seed.
    reads = sum(len(run_virtual(race_invalidations(seed, seed % 2 == 0))) for seed in range(seeds))
    click.echo(f"{reads:,} reads raced invalidations over {seeds} seeds, and none was stale")


if __name__ == "__main__":
    main()
