"""A key that was asked for lately is likely to be in a cache, whatever its summary says."""

import random

import pytest

from seqaccess import Agent, Hit, Miss, Resource
from seqaccess.estimation.keys.memory import AGES, NEW, KeyMemory
from seqaccess.plugin import Summary
from tests.runtime.stage import after, estimate, hits, served_by, share, tried, virtual


class NeverRefreshed(Summary):
    def verdict(self, request, adapter):
        return False


def read_through():
    """The cache holds what the origin has served."""
    held = set()

    def fetch(request):
        held.add(request.key)
        return Hit()

    cache = after(0.005, lambda request: Hit() if request.key in held else Miss())
    return cache, after(0.02, fetch)


@pytest.mark.parametrize("summary", [NeverRefreshed, lambda: None], ids=["stale summary", "none"])
@virtual
async def test_the_cache_is_asked_for_repeated_keys_and_spared_new_ones(summary):
    cache, origin = read_through()
    resources = [Resource("cache", cache, 1, summary=summary()), Resource("origin", origin, 4)]
    draw, new, repeated = random.Random(1), [], []
    async with Agent(resources, reward=20) as agent:
        for number in range(600):
            new.append(await agent.access(f"key {number}"))
            if draw.random() < 0.15:  # too few to make the cache worth asking for every key
                repeated.append(await agent.access(f"key {max(number - draw.randrange(20), 0)}"))
        assert estimate(agent, "cache", "key 599").p > 0.8
        for _ in range(2):  # explaining a key is not asking for it
            assert estimate(agent, "cache", "unheard of").p < 0.15
        assert "asked for lately" in agent.explain("key 599").reasons["cache"]
    assert share(repeated[20:], served_by("cache")) > 0.95
    assert share(new[200:], tried("cache")) < 0.1


@virtual
async def test_where_repeats_say_nothing_they_change_nothing():
    draw = random.Random(1)
    flaky = after(0.005, lambda request: Hit() if draw.random() < 0.6 else Miss())
    async with Agent([Resource("flaky", flaky, 1), Resource("sure", hits(), 4)]) as agent:
        outcomes = [await agent.access(str(draw.randrange(400))) for _ in range(600)]
    assert share(outcomes[50:], tried("flaky")) > 0.95


def test_a_key_moves_through_the_classes_as_others_are_asked_for():
    memory, classes = KeyMemory(), {}
    assert memory.look_up("key \udc80", asked=True).recency == NEW
    for age in range(1, AGES[-1] + 2):
        classes.setdefault(memory.look_up("key \udc80", asked=False).recency, age)
        memory.look_up("another", asked=True)
    assert classes == {1: 1, 2: AGES[0] + 1, 3: AGES[1] + 1}
    assert [memory.look_up("key \udc80", asked=True).recency for _ in range(2)] == [3, 1]


def test_new_keys_are_hardly_ever_taken_for_old_ones():
    memory = KeyMemory()
    assert (
        sum(
            memory.look_up(f"video/{number}", asked=True).recency != NEW for number in range(50_000)
        )
        < 10
    )
