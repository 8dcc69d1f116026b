"""fetch_object against producers that answer as those of other libraries do."""

import asyncio

import pytest
from ndn.encoding import Component, Name

from seqaccess import AccessFailed, Agent, InputError, Resource, ResourceError
from seqaccess_plugins.adapters.memory import MemoryAdapter
from seqaccess_plugins.adapters.ndn import fetch_object
from tests.interop.peers import documented
from tests.plugins.adapters.ndn.neighbour import data
from tests.runtime.stage import Fake, hits

PARTS = [bytes([number]) * 100 for number in range(40)]
WHOLE = b"".join(PARTS)
VERSIONED = "/video/cats/v=1700000000000"


def publish(stem=VERSIONED, parts=PARTS, marked=lambda number: True):
    last = Component.from_segment(len(parts) - 1)
    return {
        f"{stem}/seg={number}": data(
            f"{stem}/seg={number}",
            part,
            freshness_period=10_000,
            final_block_id=last if marked(number) else None,
        )
        for number, part in enumerate(parts)
    }


def metadata(content=VERSIONED):
    return data("/video/cats/32=metadata/v=5/seg=0", Name.to_bytes(content), freshness_period=1000)


def producer(packets, discovery):
    """`discovery` has the answers to CanBePrefix. As ndnputchunks does, it Nacks all else."""

    def script(seen):
        discovers = seen.parameters.can_be_prefix and seen.parameters.must_be_fresh
        packet = (discovery if discovers else packets).get(seen.uri)
        seen.send(packet) if packet else seen.nack(None)

    return script


@pytest.fixture
async def agent(connect):
    resources = [
        Resource("memory", MemoryAdapter(), cost=0),
        Resource("web", Fake(hits()), cost=1),
        Resource("nfd", connect(prefix="/video"), cost=2),
    ]
    async with Agent(resources, timeout=20, coalesce=True) as agent:
        yield agent


@pytest.mark.parametrize(
    ("packets", "discovery"),
    [
        (publish(), {"/video/cats": publish()[f"{VERSIONED}/seg=0"]}),
        (publish(), {"/video/cats": publish()[f"{VERSIONED}/seg=39"]}),  # from a content store
        (publish(), {"/video/cats": metadata()}),
        (publish(), {"/video/cats/32=metadata": metadata()}),
        (
            publish(),
            {"/video/cats": data("/video/cats/b", b""), "/video/cats/32=metadata": metadata()},
        ),
        (publish(marked=(39).__eq__), {"/video/cats": metadata()}),
        (publish("/video/cats"), {"/video/cats": publish("/video/cats")["/video/cats/seg=3"]}),
        (publish("/video/cats"), {}),
        ({}, {"/video/cats": data("/video/cats", WHOLE)}),
        ({}, {"/video/cats": data("/video/cats/v=3", WHOLE)}),
    ],
    ids=range(10),
)
async def test_the_object_is_found_however_it_is_published(agent, neighbour, packets, discovery):
    neighbour.script = producer(packets, discovery)
    assert await fetch_object(agent, "cats") == WHOLE
    assert len(neighbour.interests) <= len(PARTS) + 2
    assert (await agent.access("cats")).value in (WHOLE, "value of cats")  # and no part of it


async def test_a_version_in_the_key_is_fetched_as_it_is_and_then_from_memory(agent, neighbour):
    neighbour.script = producer(publish(), {})
    for _ in range(2):
        assert await fetch_object(agent, "cats/v=1700000000000") == WHOLE
    assert len(neighbour.interests) < 2 * len(PARTS)


async def test_the_window_is_kept_and_a_failed_segment_is_asked_for_again(agent, neighbour):
    packets = publish(parts=PARTS[:9])
    fetching = asyncio.create_task(fetch_object(agent, "cats/v=1700000000000", window=2))
    (first := await neighbour.next()).send(packets[first.uri])
    waiting = [await neighbour.next(), await neighbour.next()]
    await asyncio.sleep(0.02)
    assert len(neighbour.interests) == 3
    neighbour.script = producer(packets, {})
    waiting[0].nack(50)
    waiting[1].send(packets[waiting[1].uri])
    assert await fetching == WHOLE[:900]


async def test_what_goes_wrong_is_raised_and_leaves_no_task(agent, neighbour):
    packets, key = publish(), "cats/v=1700000000000"
    neighbour.script = producer(packets, {"/video/cats/32=metadata": metadata("/other/v=1")})
    with pytest.raises(ResourceError, match="over max_bytes, 1,000"):
        await fetch_object(agent, key, max_bytes=1000)
    del packets[f"{VERSIONED}/seg=30"]
    with pytest.raises(AccessFailed, match="seg=30"):
        await fetch_object(agent, key)
    with pytest.raises(AccessFailed):
        await fetch_object(agent, "cats")
    with pytest.raises(InputError, match="window must be"):
        await fetch_object(agent, key, window=0)
    assert not [task for task in asyncio.all_tasks() if "keep_fetching" in repr(task)]


async def test_the_documented_example(neighbour):
    neighbour.script = producer(publish(), {"/video/cats": metadata()})
    assert await documented("icn.md")["download"](neighbour.face) == WHOLE
