"""What an outage of a cheap resource costs, and how soon it is used again, on a virtual clock."""

from __future__ import annotations

import asyncio
import itertools
import random

import click

from benchmarks.contests import report_target
from seqaccess import Agent, Hit, Request, Resource
from seqaccess.cli.output import print_table, progress
from seqaccess.testing import run_virtual

WINDOW = 20
# How it fails, for how many requests, after how many good ones, and the fallback's cost against 1.
CASES = list(itertools.product(("silent", "refusing"), (1000, 20_000), (0, 500), (1.5, 30)))


async def play(failure: str, length: int, well_for: int, fallback_cost: float) -> list[float]:
    """The share that paid for it and the share that failed while it was out; then the requests
    from its return to the end of the first WINDOW of which it served most."""
    draw = random.Random(length + well_for)
    outage = range(well_for, well_for + length)

    async def cheap(request: Request, timeout: float) -> Hit:
        if int(request.key) in outage:
            await asyncio.sleep(3600 if failure == "silent" else 0.0002)
            raise ConnectionRefusedError
        await asyncio.sleep(0.01 * draw.lognormvariate(0, 0.25))
        return Hit()

    async def fallback(request: Request, timeout: float) -> Hit:
        await asyncio.sleep(0.04 * draw.lognormvariate(0, 0.25))
        return Hit()

    resources = [Resource("cheap", cheap, 1), Resource("fallback", fallback, fallback_cost)]
    async with Agent(resources, timeout=0.2) as agent:
        outcomes = [await agent.access(str(number)) for number in range(outage.stop + 600)]
    during = outcomes[outage.start : outage.stop]
    paid = sum(any(attempt.resource == "cheap" for attempt in one.attempts) for one in during)
    served = [outcome.resource == "cheap" for outcome in outcomes[outage.stop :]]
    ends = range(WINDOW, len(served))
    back = next((end for end in ends if sum(served[end - WINDOW : end]) > WINDOW / 2), float("inf"))
    return [paid / length, sum(not one.ok for one in during) / length, back]


@click.command(help=__doc__)
def main() -> None:
    results = []
    with progress("outages", len(CASES)) as advance:
        for case in CASES:
            results.append(run_virtual(play(*case)))
            advance(1)
    print_table(
        ("failure", "requests", "well before", "fallback's cost", "paid", "failed", "back after"),
        (
            (*case, f"{paid:.1%}", f"{failed:.2%}", back)
            for case, (paid, failed, back) in zip(CASES, results, strict=True)
        ),
    )
    report_target("share that paid for it, worst", max(row[0] for row in results), 0.05)
    report_target("requests until it is back, worst", max(row[2] for row in results), 300)


if __name__ == "__main__":
    main()
