"""Agents as resources of one another."""

import asyncio
import contextlib
import itertools
import random

import pytest

from seqaccess import Agent, Hit, InputError, Miss, Rejected, Request, Resource, ResourceError
from seqaccess.plugin import LoopError
from seqaccess.runtime.chaining import AgentAdapter
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.runtime.stage import Fake, Recorder, after, hangs, hits, misses, now, virtual


class Link(AgentAdapter):
    crossings = 0

    async def access(self, request, timeout):
        self.crossings += 1
        await asyncio.sleep(0.001)
        return await super().access(request, timeout - 0.001)


@contextlib.asynccontextmanager
async def network(neighbours, sources, **settings):
    """Each link costs 1 and each source 10. Yields the agents, with `links` and `recorder`."""
    agents = {}
    for name, others in neighbours.items():
        links = {other: Link(lambda other=other: agents[other]) for other in others}
        resources = [Resource(other, link) for other, link in links.items()]
        if name in sources:
            resources.append(Resource("source", sources[name], 10))
        recorder = Recorder()
        agents[name] = Agent(resources, name=name, seed=1, observers=[recorder], **settings)
        agents[name].links, agents[name].recorder = links, recorder
    async with contextlib.AsyncExitStack() as stack:
        for agent in agents.values():
            await stack.enter_async_context(agent)
        yield agents


def crossings(agents):
    return sum(link.crossings for agent in agents.values() for link in agent.links.values())


LINE = {"a": "b", "b": "ac", "c": "b"}


@virtual
async def test_the_id_goes_on_and_the_cost_comes_back():
    source = Fake(after(0.01, Hit(b"v", content_type="a/b", ttl=7)))
    async with network(LINE, {"c": source}) as agents:
        outcome = await agents["a"].access("k", payload=b"p", idempotent=False)
    assert (outcome.value, outcome.content_type, outcome.ttl, outcome.cost) == (b"v", "a/b", 7, 12)
    [request] = source.requests
    assert (request.id, request.path, request.idempotent) == (outcome.id, ("a", "b", "c"), False)
    logged = [(o.id, o.came_from, o.cost) for a in agents.values() for o in a.recorder.outcomes]
    assert logged == [(outcome.id, (), 12), (outcome.id, ("a",), 11), (outcome.id, ("a", "b"), 10)]


@virtual
async def test_a_neighbour_that_only_looks_cheap_is_found_out():
    neighbour = Agent([Resource("dear", hits(), 50)])  # started and closed by the one that uses it
    async with Agent([Resource("via", neighbour, 1), Resource("own", hits(), 10)], seed=1) as agent:
        costs = [(await agent.access(str(key))).cost for key in range(300)]
    assert costs[0] == 51 and sum(costs[100:]) / 200 < 11


@pytest.mark.parametrize(
    ("behaviour", "result", "absent"),
    [
        (misses(), "miss", True),
        (after(0.01, OSError()), "error", False),
        (hangs(), "timeout", False),
    ],
)
@virtual
async def test_a_failure_comes_back_in_time_with_its_cost(behaviour, result, absent):
    async with network(LINE, {"c": Fake(behaviour)}, timeout=5) as agents:
        outcome = await agents["a"].access("k", timeout=0.5)
        assert now() <= 0.5
    assert (outcome.attempts[0].result, outcome.absent, outcome.cost) == (result, absent, 12)


@virtual
async def test_a_rejection_reaches_the_first_caller():
    async with network(
        LINE, {"c": Fake(after(0, Rejected("bad", value=b"why", code=400)))}
    ) as agents:
        outcome = await agents["a"].access("k")
    assert (outcome.status, outcome.rejection.value, outcome.cost) == ("rejected", b"why", 12)


@pytest.mark.parametrize(("no_effect", "status"), [(True, "success"), (False, "uncertain")])
@virtual
async def test_a_payload_fails_over_only_if_it_had_no_effect_downstream(no_effect, status):
    neighbour = Agent([Resource("sink", after(0.01, ResourceError("no", no_effect=no_effect)))])
    resources = [Resource("via", neighbour), Resource("own", hits())]
    async with Agent(resources, planner="fixed") as agent:
        assert (await agent.access("k", payload=b"p", idempotent=False)).status == status


@pytest.mark.parametrize(("hop_limit", "served"), [(1, False), (2, True)])
@virtual
async def test_the_hop_limit_ends_a_search_without_saying_absent(hop_limit, served):
    async with network(LINE, {"c": Fake(hits())}, hop_limit=hop_limit) as agents:
        outcome = await agents["a"].access("k")
        assert (outcome.ok, outcome.absent) == (served, False)


@virtual
async def test_a_loop_that_could_not_be_foreseen_blames_nobody():
    async def back(request, timeout):
        return Hit((await agent.access(request.key, via=request, timeout=timeout)).unwrap())

    async with Agent([Resource("back", back), Resource("own", hits())], planner="fixed") as agent:
        [before] = (one.p for one in agent.estimates() if one.resource == "back")
        for _ in range(20):
            looped, served = (await agent.access("k")).attempts
            assert (looped.elapsed, "a loop" in looped.error, served.result) == (0, True, "hit")
        assert min(one.p for one in agent.estimates() if one.resource == "back") > 0.9 * before
        with pytest.raises(LoopError):
            await agent.access("k", via=Request("k", hops_left=0))


@pytest.mark.parametrize("seed", range(8))
@virtual
async def test_in_any_mesh_a_key_is_found_and_costs_agree(seed):
    rng, names = random.Random(seed), "abcdefgh"
    pairs = {*itertools.pairwise(names), *rng.sample(list(itertools.combinations(names, 2)), 12)}
    mesh = {one: [two for two in names if {(one, two), (two, one)} & pairs] for one in names}
    source = Fake(after(0.01, lambda request: Miss() if request.key == "absent" else Hit(1)))
    async with network(mesh, {"h": source}, timeout=10, coalesce=True) as agents:
        outcomes = [await agents["a"].access("absent")]
        assert outcomes[0].absent and crossings(agents) <= 2 * len(pairs)
        for key in "xyz":  # from everywhere at once, so that any two could wait for each other
            outcomes += await asyncio.gather(*(agent.access(key) for agent in agents.values()))
        assert all(outcome.ok and outcome.elapsed < 0.1 for outcome in outcomes[1:])
        assert sum(one.cost for one in outcomes) == crossings(agents) + 10 * len(source.requests)


@virtual
async def test_what_must_not_be_kept_is_not_kept_upstream():
    neighbour, cache = Agent([Resource("origin", after(0, Hit(b"v", ttl=0)))]), MemoryAdapter()
    async with Agent([Resource("cache", cache, 0), Resource("via", neighbour)]) as agent:
        assert (await agent.access("k")).ok
    assert cache.keys() == []


@pytest.mark.parametrize("settings", [{"name": "two words"}, {"name": ""}, {"hop_limit": 256}])
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Agent([Resource("r", hits())], **settings)


@virtual
async def test_a_long_chain_leaves_time_for_its_far_end():
    """Every agent has a fallback that it has never asked, and keeps some time for it."""
    onward = Fake(hits(0.01))
    for _ in range(8):
        resources = [Resource("next", onward, 1), Resource("spare", Fake(hits()), 50)]
        onward = Agent(resources, timeout=1.0)
    async with onward as first:
        assert (await first.access("key")).cost == 8
