"""Under load the agent spreads over equals, spills over, and declines what cannot be served."""

import asyncio
import random
import statistics
from collections import Counter

import pytest

from seqaccess import Agent, Hit, Resource, ResourceError
from tests.runtime.stage import (
    Fake,
    estimate,
    hangs,
    hits,
    now,
    served_by,
    share,
    started,
    tried,
    virtual,
)

WORK = 0.05  # so a server of two workers serves 40 requests a second


class Server:
    def __init__(self, kind="finishes", workers=2, seed=0):
        self.kind, self.workers, self.draw = kind, asyncio.Semaphore(workers), random.Random(seed)
        self.places, self.held = 5 * workers, 0

    async def work(self):
        self.held += 1
        try:
            async with self.workers:
                await asyncio.sleep(WORK * self.draw.uniform(0.7, 1.3))
        finally:
            self.held -= 1

    async def __call__(self, request, timeout):
        if self.kind == "sheds" and self.held >= self.places:
            raise ResourceError("503")
        await (self.work() if self.kind == "drops" else asyncio.shield(self.work()))
        return Hit()


def servers(kind, *costs):
    return [Resource(f"r{k}", Server(kind, seed=k), cost) for k, cost in enumerate(costs)]


async def send(agents, rate, seconds):
    draw, requests, end = random.Random(rate), [], now() + seconds
    agents = agents if isinstance(agents, list) else [agents]
    while now() < end:
        requests.append(asyncio.create_task(draw.choice(agents).access(str(len(requests)))))
        await asyncio.sleep(draw.expovariate(rate))
    return requests


async def play(agents, rate, seconds):
    return await asyncio.gather(*await send(agents, rate, seconds))


def ok(outcome):
    return outcome.ok


KINDS = pytest.mark.parametrize("kind", ["finishes", "drops", "sheds"])


@KINDS
@pytest.mark.parametrize("count", [1, 6], ids=["one agent", "six agents"])
@virtual
async def test_equals_share_the_traffic(kind, count):
    resources = servers(kind, 1, 1, 1)
    agents = [Agent(resources) for _ in range(count)]
    for agent in agents:
        await agent.start()
    outcomes = await play(agents, 80, 8)
    for agent in agents:
        await agent.close()
    assert all(map(ok, outcomes))
    assert min(Counter(outcome.resource for outcome in outcomes).values()) > len(outcomes) / 4
    assert statistics.fmean(outcome.elapsed for outcome in outcomes) < 1.8 * WORK


@pytest.mark.parametrize("rate", [20, 30, 45, 60])
@virtual
async def test_every_replica_is_used_long_before_the_first_is_full(rate):
    async with Agent(servers("finishes", 1, 1, 1)) as agent:
        outcomes = await play(agent, rate, 200 / rate)
    assert min(share(outcomes, served_by(f"r{k}")) for k in range(3)) > 0.1
    assert statistics.fmean(outcome.elapsed for outcome in outcomes) < 1.1 * WORK


@KINDS
@virtual
async def test_a_rush_fills_the_cheapest_spills_to_the_next_and_comes_back(kind):
    async with Agent(servers(kind, 1, 2, 10)) as agent:
        await play(agent, 20, 3)
        rush = await play(agent, 65, 8)
        assert estimate(agent, "r0").down < 0.1  # its queue was ours, and no outage
        after = await play(agent, 20, 3)
    assert all(map(ok, rush))
    served = Counter(outcome.resource for outcome in rush)
    assert served["r0"] > 0.95 * 40 * 8 and served["r2"] < 0.02 * len(rush)
    assert share(after, served_by("r0")) > 0.95


@KINDS
@pytest.mark.parametrize("calm", [0, 3], ids=["from the start", "later"])
@virtual
async def test_at_twice_the_capacity_the_capacity_is_served_and_the_rest_is_declined(kind, calm):
    async with Agent(servers(kind, 1, 1)) as agent:
        await play(agent, 30, calm)
        rush = await send(agent, 160, 6)
        await asyncio.sleep(2)
        after = await play(agent, 30, 2)
        rush = await asyncio.gather(*rush)
    assert sum(map(ok, rush)) > 0.9 * 80 * 6 and all(map(ok, after))
    refused = [outcome for outcome in rush if not outcome.ok]
    assert share(refused, lambda outcome: outcome.retry_after) > 0.85
    assert share(refused, lambda outcome: outcome.status == "declined") > 0.6


@virtual
async def test_what_is_in_flight_and_the_capacity_are_shown_and_busy_is_a_reason():
    async with Agent(servers("finishes", 1, 5)) as agent:
        traffic, seen = await started(play(agent, 70, 5), 3), []
        for _ in range(40):
            await asyncio.sleep(0.03)
            seen.append((agent.loads()[0], agent.explain("key")))
        await traffic
    load, explanation = next(pair for pair in seen if pair[0].busy)
    assert 12 <= load.capacity <= 20 and 12 <= load.in_flight <= 20  # 16 wait 40% of the timeout
    assert explanation.reasons["r0"].startswith("busy") and explanation.order[0] == "r1"


@pytest.mark.parametrize("before", [0.7, 0.02], ids=["always", "from one moment on"])
@pytest.mark.parametrize("alone", [True, False], ids=["alone", "with a fallback"])
@virtual
async def test_a_resource_that_is_slow_but_has_room_is_not_throttled(before, alone):
    draw = random.Random(1)
    slow = Fake(hits(lambda: before * draw.uniform(0.9, 1.1)))
    resources = [Resource("slow", slow, 1), Resource("dear", hits(), 10)][: 2 - alone]
    async with Agent(resources) as agent:
        await play(agent, 60, 4)
        slow.behaviour = hits(lambda: 0.7 * draw.uniform(0.9, 1.1))
        outcomes = await play(agent, 60, 10)
        capacity = agent.loads()[0].capacity
    assert all(map(ok, outcomes))
    if alone or before == 0.7:  # the other is taken for a queue, which the manual states as a limit
        assert capacity is None and share(outcomes[400:], served_by("slow")) > 0.98


@virtual
async def test_a_burst_far_beyond_all_before_it_is_served_where_there_is_room():
    async with Agent([Resource("wide", hits(0.2))]) as agent:
        await play(agent, 10, 10)
        assert all(map(ok, await asyncio.gather(*(agent.access("k") for _ in range(1000)))))


def token_bucket(rate):
    tokens, last = 5.0, 0.0

    def admits():
        nonlocal tokens, last
        tokens, last = min(tokens + (now() - last) * rate, 5.0), now()
        tokens -= (admitted := tokens >= 1)
        return admitted

    return admits


def fixed_window(rate):
    counts = Counter()

    def admits():
        counts[int(now())] += 1
        return counts[int(now())] <= rate

    return admits


@pytest.mark.parametrize("limiter", [token_bucket, fixed_window])
@virtual
async def test_a_rate_limit_that_comes_as_bare_errors_is_learned_and_let_go(limiter):
    admits = limiter(40)

    async def limited(request, timeout):
        if not admits():
            raise ResourceError("429")
        return await hits()(request, timeout)

    cheap = Fake(limited)
    async with Agent([Resource("cheap", cheap, 1), Resource("dear", hits(), 10)]) as agent:
        await play(agent, 100, 5)
        outcomes = await play(agent, 100, 10)
        cheap.behaviour = hits()
        after = await play(agent, 100, 8)
    served = sum(map(served_by("cheap"), outcomes))
    assert all(map(ok, outcomes)) and served > 0.88 * 400
    assert sum(map(tried("cheap"), outcomes)) < 1.5 * served  # a list would ask 2.5 times as often
    assert share(after[-200:], served_by("cheap")) > 0.98


@virtual
async def test_errors_that_have_nothing_to_do_with_load_set_no_limit():
    draw = random.Random(1)

    async def flaky(request, timeout):
        await asyncio.sleep(0.03)
        if draw.random() < 0.2:
            raise ResourceError("500")
        return Hit()

    async with Agent([Resource("flaky", flaky, 1), Resource("dear", hits(), 10)]) as agent:
        assert share(await play(agent, 100, 15), tried("flaky")) > 0.97


@virtual
async def test_fixed_keeps_its_order_under_load():
    async with Agent(servers("drops", 1, 1), planner="fixed") as agent:
        outcomes = await play(agent, 60, 4)
    assert {outcome.attempts[0].resource for outcome in outcomes} == {"r0"}


@virtual
async def test_attempts_in_flight_move_on_once_others_have_shown_a_hang():
    near = Fake(hits())
    async with Agent([Resource("near", near, 1), Resource("far", hits(), 3)], timeout=60) as agent:
        await play(agent, 50, 2)
        near.behaviour = hangs()
        outcomes = await play(agent, 50, 2)
    assert all(map(ok, outcomes)) and share(outcomes, tried("near")) < 0.3
    assert sum(outcome.elapsed > 20 for outcome in outcomes) <= 1
