"""Whether budgets hold under a rush, reloads and kills, and the time that they add."""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import random
import statistics
import tempfile
import time
from pathlib import Path

from seqaccess import Agent, Hit, Request, Resource
from seqaccess.cli.output import print_table
from tests.interop.servers import HOST, Server, eventually, redis_server
from tests.service.rush import Rush, rushing

CALLERS = 32
AMOUNT, SLIDING_AMOUNT, PERIOD, PERIODS = 1000, 200, 3, 8
LAYOUTS = {
    "4 workers": (1, 4, None),
    "4 workers, a file": (1, 4, "file"),
    "3 gateways, Redis": (3, 1, "redis"),
}


async def upset(rush: Rush, place: str | None) -> None:
    await rush.reload()
    if place != "redis":
        await rush.kill_a_worker()
    if place:
        await rush.kill_a_gateway()


async def hold(layout: str, kind: str, folder: Path, redis: Server) -> tuple[str, ...]:
    gateways, workers, place = LAYOUTS[layout]
    url = f"redis://{HOST}:{redis.port}/0?prefix={folder.name}"
    state, luck = {"file": "state.json", "redis": url}.get(place or ""), random.Random(1)
    keys = {
        "attempts an hour": f'budget = {{ attempts = {AMOUNT}, per = "1h" }}',
        "Redis killed too": f'budget = {{ attempts = {AMOUNT}, per = "1h" }}',
        "cost an hour": f'budget = {{ cost = {AMOUNT}, per = "1h" }}\nprices = {{ bill = 1 }}',
        "sliding": f"budget = {{ attempts = {SLIDING_AMOUNT}, per = {PERIOD} }}",
    }[kind]
    async with rushing(
        folder,
        keys,
        gateways=gateways,
        workers=workers,
        state=state,
        callers=CALLERS,
        price=lambda: luck.uniform(0.5, 1.5),
        delay=0.02 if kind == "sliding" else 0.2,
    ) as rush:
        await eventually(lambda: len(rush.arrivals) >= 100)
        await upset(rush, place)
        if kind == "Redis killed too":
            await asyncio.to_thread(redis.restart)
            await asyncio.sleep(5)
        if kind == "sliding":
            end = rush.arrivals[0] + PERIOD * PERIODS
            await asyncio.sleep(end - time.monotonic())
            sent = sum(arrival < end for arrival in rush.arrivals)
            most, amount, used = rush.busiest(PERIOD), SLIDING_AMOUNT, sent / PERIODS
        else:
            await rush.used_up()
            await upset(rush, place)
            await rush.used_up()
            used = most = sum(rush.bills) if kind == "cost an hour" else len(rush.arrivals)
            amount = AMOUNT
    return layout, kind, f"{amount:,}", f"{most:,.5g}", f"{used / amount:.1%}"


async def answer(request: Request, timeout: float) -> Hit:
    return Hit()


async def seconds_a_request(agent: Agent, at_once: int, count: int = 640) -> float:
    async def call() -> None:
        for _ in range(count // at_once):
            assert (await agent.access("key")).ok

    began = time.perf_counter()
    await asyncio.gather(*(call() for _ in range(at_once)))
    return (time.perf_counter() - began) / count


async def overhead(folder: Path, redis: Server, rounds: int) -> None:
    ample, url = {"attempts": 10**9, "per": "1h"}, f"redis://{HOST}:{redis.port}/1"
    cases = {
        "no budget": (None, None, None),
        "a budget on the fallback only": (None, ample, None),
        "in memory": (ample, None, None),
        "in a file": (ample, None, folder / "state.json"),
        "in Redis": (ample, None, url),
    }
    async with contextlib.AsyncExitStack() as running:
        agents = {}
        for name, (first, second, state) in cases.items():
            both = [Resource("a", answer, budget=first), Resource("b", answer, 9, budget=second)]
            agents[name] = await running.enter_async_context(Agent(both, timeout=9, state=state))
        times: dict[tuple[str, int], list[float]] = {}
        for _ in range(rounds):
            for name, agent in agents.items():
                for at_once in (1, CALLERS):
                    seconds = await seconds_a_request(agent, at_once)
                    times.setdefault((name, at_once), []).append(seconds)
    rows = []
    for name in cases:
        rows.append(row := [name])
        for at_once in (1, CALLERS):
            own, plain = (statistics.median(times[one, at_once]) for one in (name, "no budget"))
            row += [f"{own * 1e6:.0f} us", f"{own / plain:.2f}"]
    print_table(("budget", "one at a time", "ratio", f"{CALLERS} at once", "ratio"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("hold", "time"))
    parser.add_argument("--rounds", type=int, default=15, help="of timing")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, redis_server(scratch) as redis:
        if arguments.part == "time":
            asyncio.run(overhead(Path(scratch), redis, arguments.rounds))
            return
        kinds = ("attempts an hour", "sliding", "cost an hour")
        cases = [(layout, kind) for layout in LAYOUTS for kind in kinds]
        rows = [
            asyncio.run(hold(layout, kind, Path(tempfile.mkdtemp(dir=scratch)), redis))
            for layout, kind in [*cases, ("3 gateways, Redis", "Redis killed too")]
        ]
    print_table(("layout", "kind", "budget", "most in a period", "used"), rows, left=(0, 1))


if __name__ == "__main__":
    main()
