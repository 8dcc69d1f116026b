"""The memory adapter."""

import asyncio

import pytest

from seqaccess import Agent, Hit, InputError, Miss, Request, Resource
from seqaccess.testing import check_adapter
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.runtime.stage import hits, virtual


async def holding(values, **options):
    memory = MemoryAdapter(**options)
    for key, value in values.items():
        await memory.store(Request(key), value if isinstance(value, Hit) else Hit(value))
    return memory


async def test_it_conforms():
    held = {"a": {"id": 1}, "none": None, "": b""}
    await check_adapter(await holding(held), hits=held, misses=["b"], timeout=30)


async def test_the_least_recently_used_goes_first():
    memory = await holding({"a": 1, "b": 2, "c": 3}, size=3)
    await memory.access(Request("a"), 1)
    await memory.store(Request("d"), Hit(4))
    assert sorted(memory.keys()) == ["a", "c", "d"]


async def test_large_values_are_bounded_in_bytes():
    values = {"a": bytes(400), "b": "b" * 400, "c": bytes(400), "huge": bytes(1001)}
    assert (await holding(values, max_bytes="1kB")).keys() == ["b", "c"]


@virtual
async def test_a_value_lives_for_the_shorter_ttl_and_tells_what_is_left():
    values = {"brief": Hit(1, ttl=5), "long": Hit(2, 7, "a/b", 500), "never": Hit(3, ttl=0)}
    memory = await holding(values, ttl="1m")
    assert memory.keys() == ["brief", "long"]
    await asyncio.sleep(20)
    assert await memory.access(Request("brief"), 1) == Miss()
    assert await memory.access(Request("long"), 1) == Hit(2, content_type="a/b", ttl=40)
    await asyncio.sleep(40)
    assert memory.keys() == []


async def test_a_payload_is_neither_answered_nor_stored():
    memory = await holding({"a": 1})
    assert await memory.access(Request("a", b"order"), 1) == Miss()
    assert memory.hint(Request("a", b"order")).p == 0
    await memory.store(Request("b", b"order"), Hit("receipt"))
    assert memory.keys() == ["a"]


@pytest.mark.parametrize("options", [{"size": 0}, {"size": 1.5}, {"ttl": 0}, {"max_bytes": "x"}])
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        MemoryAdapter(**options)


@virtual
async def test_the_very_next_read_is_served_from_memory():
    resources = [Resource("memory", MemoryAdapter(), 0), Resource("origin", hits(), 30)]
    async with Agent(resources) as agent:
        served = [(await agent.access(key)).resource for key in "aabb"]
    assert served == ["origin", "memory"] * 2
