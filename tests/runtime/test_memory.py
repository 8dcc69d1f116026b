"""Memory is bounded in requests, keys and contexts."""

import asyncio
import gc
import random
import weakref

from seqaccess import Adapter, Agent, Hint, Hit, Miss, Resource
from seqaccess.estimation import delays, learner
from seqaccess.planning import cache, making
from tests.runtime.stage import Fake, agent_of, hits, in_turn, misses, virtual


def live_objects():
    gc.collect()
    return len(gc.get_objects())


class Scattered(Adapter):
    def hint(self, request):
        return Hint(context=request.key)

    async def access(self, request, timeout):
        await asyncio.sleep(0.01)
        return Hit() if int(request.key) % 2 else Miss()


@virtual
async def test_ever_new_keys_contexts_timeouts_and_rewards_fill_no_more_than_the_caches(
    monkeypatch,
):
    monkeypatch.setattr(learner, "_CONTEXTS_A_RESOURCE", (16, 16))
    monkeypatch.setattr(delays, "_MOST_CONTEXTS", 16)
    monkeypatch.setattr(cache, "_MOST_KEPT", 16)
    monkeypatch.setattr(making, "_MOST_TIMETABLES", 4)
    draw, counts = random.Random(1), []
    resources = [Resource("a", Scattered()), Resource("b", Scattered(), 2)]
    async with Agent(resources, coalesce=True) as agent:
        for first in (0, 600):
            for key in range(first, first + 600):
                limits = {"timeout": draw.uniform(0.5, 1), "reward": draw.uniform(100, 200)}
                await agent.access(str(key), **limits)
            counts.append(live_objects())
    assert counts[1] - counts[0] < 300  # half an object a request


@virtual
async def test_resources_that_have_left_are_let_go():
    async with agent_of(misses()) as agent:
        references = []
        for number in range(20):
            await agent.add(Resource(f"neighbour {number}", Fake(hits()), group=f"rack {number}"))
            references.append(weakref.ref(agent.resources[-1].adapter))
            await in_turn(agent, 3)
            await agent.remove(f"neighbour {number}")
        gc.collect()
        assert not any(reference() for reference in references)


@virtual
async def test_the_agent_keeps_no_value():
    class Blob:
        pass

    async def fetch(request, timeout):
        return Hit(Blob())

    async def slow(outcome):
        await asyncio.sleep(1)

    async with Agent([Resource("a", fetch)], observers=[slow], coalesce=True) as agent:
        value = weakref.ref((await agent.access("key")).value)
        await asyncio.sleep(0)
        gc.collect()
        assert value() is None
