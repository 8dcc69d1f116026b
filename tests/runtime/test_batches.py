"""Requests that begin together end in order of their delay, which must not mislead the agent."""

import asyncio
import random
import statistics
import zlib

import pytest

from seqaccess import Agent, Hit, Miss, Resource
from tests.runtime.stage import at_once, virtual


def holding(share, delay, spread=0.3):
    draw = random.Random(delay)

    async def fetch(request, timeout):
        await asyncio.sleep(delay * draw.lognormvariate(0, spread))
        return Hit() if zlib.crc32(request.key.encode()) < share * 2**32 else Miss()

    return fetch


async def batches(agent, count, size):
    outcomes = []
    for batch in range(count):
        outcomes += await asyncio.gather(*(agent.access(f"{batch}-{n}") for n in range(size)))
        await asyncio.sleep(1)
    return outcomes


async def trickle(agent):
    for number in range(10**6):
        await agent.access(f"single-{number}")


@pytest.mark.parametrize("beside", [False, True], ids=["alone", "beside single requests"])
@pytest.mark.parametrize(("share", "size"), [(0.5, 300), (0.25, 60), (0.5, 1000)])
@virtual
async def test_a_cache_stays_in_use_though_its_misses_are_told_last(share, size, beside):
    resources = [Resource("cache", holding(share, 0.002)), Resource("origin", holding(1, 0.05), 10)]
    async with Agent(resources, timeout=2) as agent:
        others = [asyncio.create_task(trickle(agent)) for _ in range(3 * beside)]
        outcomes = await batches(agent, 5, size)
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
    assert statistics.mean(one.attempts[0].resource == "cache" for one in outcomes) > 0.95


@virtual
async def test_a_slow_resource_with_room_is_not_taken_for_a_queue():
    origin = Resource("origin", holding(1, 1.2, spread=0.15), 10)
    async with Agent([Resource("cache", holding(0.5, 0.002)), origin], timeout=2) as agent:
        outcomes = await batches(agent, 6, 300)
    assert statistics.mean(one.ok for one in outcomes) > 0.995


@virtual
async def test_a_lone_late_answer_does_not_hold_back_a_later_batch():
    async def fetch(request, timeout):
        await asyncio.sleep(0.3 if request.key == "late" else 0.1)
        return Hit()

    async with Agent([Resource("only", fetch)]) as agent:
        for key in ["prompt"] * 20 + ["late", "prompt"]:
            await agent.access(key)
            await asyncio.sleep(0.5)
        outcomes = await at_once(agent, 500)
    assert all(outcome.ok for outcome in outcomes)


@virtual
async def test_the_slowest_of_one_batch_do_not_hold_back_the_next():
    async with Agent([Resource("only", holding(1, 0.1, spread=0.5))]) as agent:
        outcomes = [one for _ in range(10) for one in await at_once(agent, 300)]
    assert statistics.mean(one.ok for one in outcomes) > 0.995
