"""Budgets within one agent, on the virtual clock."""

import asyncio
import random
from dataclasses import replace

import pytest

from seqaccess import AccessFailed, Agent, Hint, Hit, InputError, InvalidationFailed, Resource
from seqaccess.config.loader import load_config
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.runtime.stage import (
    Fake,
    after,
    at_once,
    fails,
    hangs,
    hits,
    in_turn,
    misses,
    now,
    story,
    virtual,
)
from tests.runtime.streaming.mirrors import VALUE, Mirror, download, resources

THREE = {"attempts": 3, "per": "1m"}


def left(agent):
    return [cap.left for load in agent.loads() for cap in load.budget]


def busiest(times, period):
    return max(sum(start <= time < start + period for time in times) for start in times)


@pytest.mark.parametrize("settings", [{}, {"safeguards": False}, {"planner": "fixed"}])
@virtual
async def test_a_rush_gets_the_budget_and_the_rest_goes_elsewhere(settings):
    free = Resource("free", Fake(hits()), 1, p=0.9, delay=0.1, budget=THREE)
    async with Agent([free, Resource("paid", hits(), 5, p=0.9, delay=0.1)], **settings) as agent:
        outcomes = await at_once(agent, 20)
    assert [one.resource for one in outcomes] == ["free"] * 3 + ["paid"] * 17
    assert len(free.adapter.requests) == 3
    assert outcomes[-1].skipped == {"free": "over_budget"}


@virtual
async def test_retry_after_is_when_the_next_attempt_fits():
    budget = [THREE, {"attempts": 4, "per": "10m"}]
    async with Agent([Resource("a", hits(0.1), budget=budget)], timeout=0.5) as agent:
        for _ in range(3):
            assert (await agent.access("key")).ok
            await asyncio.sleep(9.9)
        for fits_at in (60.1, 600.1):
            declined = await agent.access("key")
            assert (declined.status, declined.elapsed) == ("declined", 0)
            assert declined.skipped == {"a": "over_budget"}
            assert now() + declined.retry_after == pytest.approx(fits_at)
            await asyncio.sleep(declined.retry_after - 1)
            assert not (await agent.access("key")).ok
            await asyncio.sleep(0.8)  # so little is left that the request waits
            served = await agent.access("key")
            assert served.attempts[0].start == pytest.approx(0.2)


@virtual
async def test_attempts_in_flight_do_not_put_retry_after_beyond_the_period():
    async with Agent([Resource("a", hits(), budget=THREE)]) as agent:
        assert (await at_once(agent, 4))[-1].retry_after == pytest.approx(60)


@virtual
async def test_no_period_holds_more_whatever_the_attempts_are_for():
    luck, arrivals, reasons = random.Random(2), {"a": [], "b": []}, set()

    def server(name):
        async def behaviour(request, timeout):
            await asyncio.sleep(luck.random() * 0.02)  # on the way there
            arrivals[name].append(now())
            is_out = name == "a" and 10 < now() % 30 < 16
            return await (fails() if is_out else luck.choice([hits()] * 9 + [hangs()]))(request, 1)

        return behaviour

    budgets = {"a": {"attempts": 30, "per": 5}, "b": {"cost": 40, "per": 5}}
    both = [
        Resource(name, server(name), cost, max_attempts=2, budget=budgets[name])
        for name, cost in (("a", 1), ("b", 2))
    ]
    async with Agent(both, max_parallel=2) as agent:
        requests = []
        while now() < 60:
            prefer = luck.choice([None] * 9 + ["b"])
            requests.append(asyncio.create_task(agent.access(str(now()), prefer=prefer)))
            await asyncio.sleep(luck.expovariate(12))
        for outcome in await asyncio.gather(*requests):
            reasons |= {attempt.reason for attempt in outcome.attempts}
    assert (busiest(arrivals["a"], 5), busiest(arrivals["b"], 5)) == (30, 20)
    assert reasons >= {"planned", "retry", "hedge", "preferred", "last_resort"}


@virtual
async def test_steady_demand_uses_nearly_all_of_it():
    resource = Resource("a", Fake(hits(0.05)), budget={"attempts": 10, "per": 5})
    async with Agent([resource, Resource("b", hits(), 9)]) as agent:
        while now() < 50:
            await agent.access("key")
            await asyncio.sleep(0.1)
    assert 95 <= len(resource.adapter.requests) <= 100


@pytest.mark.parametrize(
    ("behaviour", "charge", "spent"),
    [
        (after(0.01, Hit(cost=1.5)), "attempts", 1.5),
        (after(0.01, Hit(cost=7)), "attempts", 7),
        (after(3, Hit(cost=1.5)), "attempts", 1.5),
        (after(3, Hit(cost=7)), "attempts", 7),
        (fails(), "attempts", 4),
        (fails(), "answers", 0),
        (misses(3), "hits", 0),
        (hangs(), "hits", 4),  # it may yet be answered, and billed
    ],
)
@virtual
async def test_the_price_is_reserved_and_the_bill_is_settled(behaviour, charge, spent):
    budget = [{"cost": 10, "per": "1h"}, THREE]
    resource = Resource("a", behaviour, 4, charge=charge, budget=budget)
    async with Agent([resource], timeout=5) as agent:
        request = asyncio.create_task(agent.access("key"))
        await asyncio.sleep(0.001)
        assert left(agent) == [6, 2]
        await request
        assert left(agent) == [10 - spent, 2]


@virtual
async def test_a_budget_of_cost_is_passed_only_by_the_error_in_prices():
    resource = Resource("a", after(0.01, Hit(cost=3)), 1, budget={"cost": 100, "per": "1h"})
    async with Agent([resource]) as agent:
        await in_turn(agent, 10)
        assert sum(one.cost for one in await at_once(agent, 100)) == 69  # the price was learned
    async with Agent([resource]) as agent:
        assert sum(one.cost for one in await at_once(agent, 200)) == 100 + 100 * (3 - 1)
        assert (await agent.access("key")).status == "declined"


@virtual
async def test_a_hinted_price_is_reserved_exactly():
    class Priced(Fake):
        def hint(self, request):
            return Hint(cost=float(request.key))

    async with Agent([Resource("a", Priced(hits()), budget={"cost": 10, "per": 60})]) as agent:
        outcomes = [await agent.access(key) for key in ("6.9", "3.11", "3.1", "11")]
        assert "more than its whole budget" in agent.explain("11").reasons["a"]
    assert [one.ok for one in outcomes] == [True, False, True, False]
    assert outcomes[-1].retry_after is None


@virtual
async def test_no_time_is_kept_for_a_fallback_that_is_over_budget():
    slow = Fake(misses())
    both = [Resource("a", slow), Resource("b", hits(), 5, budget=THREE)]
    async with Agent(both, planner="fixed") as agent:
        await in_turn(agent, 3)
        slow.behaviour = hits(0.95)
        assert story(await agent.access("key")) == "a:hit"


@virtual
async def test_resources_can_share_a_budget_that_outlives_each():
    first = Resource("a@1", hits(), budget=THREE)
    first = replace(first, budget=first.budget.shared_as("a"))
    async with Agent([first, replace(first, name="a@2")]) as agent:
        assert sum(one.ok for one in await at_once(agent, 9)) == 3
        await agent.add(replace(first, name="a@3"))
        await agent.remove("a@1")
        await agent.remove("a@2")
        assert (await agent.access("key")).skipped == {"a@3": "over_budget"}


@virtual
async def test_fills_and_deletions_count_too():
    cache = Resource("cache", MemoryAdapter(), 0, budget=THREE)
    async with Agent([cache, Resource("origin", after(0.01, Hit(b"value")), 9)]) as agent:
        assert story(await agent.access("key")) == "cache:miss origin:hit"
        await asyncio.sleep(0.01)
        assert left(agent) == [1]
        await agent.invalidate("key")
        with pytest.raises(InvalidationFailed, match="its budget is used up"):
            await agent.invalidate("key")
        assert story(await agent.access("other")) == "origin:hit"
        await asyncio.sleep(61)
        assert story(await agent.access("other")) == "cache:miss origin:hit"


@virtual
async def test_a_stream_is_settled_for_the_bytes_that_came_and_resumes_within_budget():
    mirrors = Mirror(dies_at=400_000), Mirror(), Mirror()
    budget = [{"cost": 50, "per": "1h"}, {"attempts": 1, "per": "1h"}]
    async with Agent(resources(*mirrors, budget=budget, cost_per_byte=1e-5)) as agent:
        await agent.access("small", prefer="b")
        value, reply = await download(agent)
        assert (value, [one.resource for one in reply.attempts]) == (VALUE, ["a", "c"])
        assert left(agent)[:2] == [pytest.approx(50 - 1 - 4), 0]
        assert left(agent)[4:] == [pytest.approx(50 - reply.attempts[1].cost), 0]


@virtual
async def test_a_successor_goes_on_from_what_was_spent_under_its_own_terms():
    old = Agent([Resource("a", hits(), 2, budget=THREE)])
    new = Agent([Resource("a", hits(), 2, budget={"cost": 8, "per": "1h"})])
    async with old:
        await in_turn(old, 2)
        await new.inherit(old, [])
        await new.start()
        await old.access("in the meantime")
    await asyncio.sleep(120)
    assert [one.ok for one in await in_turn(new, 2)] == [True, False]
    await new.close()


@virtual
async def test_explain_says_what_is_left_and_spends_nothing():
    async with Agent([Resource("a", hits(), budget=THREE), Resource("b", hits(), 5)]) as agent:
        await agent.access("key")
        assert agent.explain("key").reasons["a"].endswith("2 of 3 attempts per 1m")
        await in_turn(agent, 2)
        plan = agent.explain("key")
        await agent.remove("b")
        with pytest.raises(AccessFailed, match=r"no resource was tried; over budget: a$"):
            (await agent.access("key")).unwrap()
    assert (plan.order, plan.skipped) == (("b",), {"a": "over_budget"})
    assert "its budget is used up, and has room again in 60 s" in plan.reasons["a"]


@pytest.mark.parametrize(
    ("budget", "words"),
    [
        ("50", "budget: should be a table such as"),
        ("{ cost = 50 }", "budget.per: is required"),
        ('{ per = "1h" }', "either cost or attempts"),
        ('{ cost = 1, attempts = 1, per = "1h" }', "write a list"),
        ('{ attempt = 5, per = "1h" }', "did you mean 'attempts'"),
        ('{ attempts = 2.5, per = "1h" }', "budget.attempts"),
        ('{ attempts = true, per = "1h" }', "not true or false"),
        ('{ cost = nan, per = "1h" }', "budget.cost"),
        ('{ cost = -1, per = "1h" }', "greater than 0"),
        ('{ cost = 1, per = "1M" }', '"31d" for a month'),
        ('{ cost = 1, per = "month" }', "not a duration"),
        ("{ cost = 1, per = 1e300 }", "ten years"),
        ('[{ cost = 1, per = "1h" }, { cost = 2, per = 3600 }]', "two amounts in cost per 1h"),
    ],
)
def test_a_wrong_budget_is_refused_with_its_place(tmp_path, budget, words):
    (path := tmp_path / "agent.toml").write_text(
        f'[resources.a]\nadapter = "memory"\nbudget = {budget}'
    )
    with pytest.raises(InputError, match=f"agent.toml: resources.a: .*{words}"):
        load_config(path)


def test_a_wrong_budget_in_python_names_the_resource():
    with pytest.raises(InputError, match=r"resource 'a': budget\.per: is required"):
        Resource("a", hits(), budget={"cost": 5})


def test_a_cost_above_the_budget_gets_a_warning(tmp_path):
    (path := tmp_path / "agent.toml").write_text(
        '[resources.a]\nadapter = "memory"\nbudget = { cost = 0.5, per = "1d" }'
    )
    assert "never be tried" in load_config(path).warnings[0]
