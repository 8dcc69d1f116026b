"""Agents that share budgets through a real Redis."""

import asyncio
import contextlib
import subprocess

import pytest

from seqaccess import Agent, Resource
from seqaccess.runtime.budgets import journal, redis_accounts
from seqaccess.runtime.state import redis_link
from tests.interop.servers import eventually
from tests.runtime.stage import Fake, at_once, hits


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(redis_accounts, "_POLL_SECONDS", 0.03)
    monkeypatch.setattr(redis_accounts, "_RECOVERY_SECONDS", 0.3)


@pytest.fixture
async def join(redis):
    async with contextlib.AsyncExitStack() as running:

        async def start(budget, cost=1, timeout=20):
            paid = Resource("paid", start.paid, cost, budget=budget)
            resources = [paid, Resource("other", hits(0), 50)]
            agent = Agent(resources, timeout=timeout, state=redis.url, planner="fixed")
            return await running.enter_async_context(agent)

        start.paid = Fake(hits(0))
        yield start


def left(agent):
    return agent.loads()[0].budget[0].left


def has_reservations(agent):
    account = agent._accounts.get("paid")
    return account.has_work or account.balance.spending.totals().open


def cli(redis, *words):
    command = ["redis-cli", "-p", str(redis.port), *words]
    return subprocess.run(command, capture_output=True, check=True).stdout


@pytest.mark.parametrize(("unit", "amount"), [("attempts", 150), ("cost", 15)])
async def test_a_rush_on_three_agents_gets_exactly_the_budget(join, monkeypatch, unit, amount):
    monkeypatch.setattr(journal, "_LONGEST_BYTES", 2000)
    agents = [await join({unit: amount, "per": "1h"}, cost=0.1) for _ in range(3)]

    async def rush(agent):
        return [one for _ in range(6) for one in await at_once(agent, 13)]

    outcomes = [one for many in await asyncio.gather(*map(rush, agents)) for one in many]
    assert all(one.ok for one in outcomes)
    assert len(join.paid.requests) == 150
    assert left(await join({unit: amount, "per": "1h"})) == 0


async def test_nothing_is_spent_while_redis_is_away_and_nothing_is_forgotten(join, redis):
    budget = {"attempts": 10, "per": "1h"}
    one, other = await join(budget), await join(budget)
    await at_once(one, 4)
    await at_once(other, 2)
    # One that an agent last saw in flight would be restored beside its settlement.
    await eventually(lambda: not any(map(has_reservations, (one, other))) and left(one) == 4)
    redis.kill()
    for outcome in await at_once(one, 3):
        assert (outcome.resource, outcome.skipped) == ("other", {"paid": "over_budget"})
    assert "can't be known" in one.explain("key").reasons["paid"]
    late = await join(budget)
    assert (await late.access("key")).resource == "other"
    await asyncio.to_thread(redis.start)  # and it is empty
    await eventually(lambda: left(one) == left(other) == left(late) == 4)
    await asyncio.gather(*(at_once(agent, 5) for agent in (one, other, late)))
    assert len(join.paid.requests) == 10


async def test_a_silent_redis_takes_only_part_of_a_requests_time(join, redis, monkeypatch):
    agent = await join({"attempts": 3, "per": "1h"})
    monkeypatch.setattr(redis_link, "PATIENCE_SECONDS", 0.6)
    redis.pause()
    outcome = await agent.access("key", timeout=1.5)
    assert (outcome.resource, outcome.skipped) == ("other", {"paid": "over_budget"})
    await eventually(lambda: left(agent) is None)
    redis.resume()
    await eventually(lambda: left(agent) == 3)


async def test_a_record_that_goes_back_in_time_is_brought_up_to_date(join, redis):
    agent = await join(budget := {"attempts": 10, "per": "1h"})
    await at_once(agent, 2)
    cli(redis, "COPY", "seqaccess:budget:paid", "earlier")
    await at_once(agent, 5)
    cli(redis, "RENAME", "earlier", "seqaccess:budget:paid")
    await eventually(lambda: b"totals" in cli(redis, "GET", "seqaccess:budget:paid"))
    assert left(await join(budget)) <= 3
    assert int(cli(redis, "TTL", "seqaccess:budget:paid")) > 3600


@pytest.mark.parametrize("value", ["garbage", '{"version":2}\n'])
async def test_a_record_that_cannot_be_read_is_left_alone(join, redis, value):
    cli(redis, "SET", "seqaccess:budget:paid", value)
    agent = await join({"attempts": 3, "per": "1h"})
    assert (await agent.access("key")).resource == "other"
    assert cli(redis, "GET", "seqaccess:budget:paid").decode() == value + "\n"
