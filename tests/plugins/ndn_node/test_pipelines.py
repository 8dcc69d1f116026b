"""No answer is lost on a stream, and no consumer can fill the node's memory."""

import asyncio
from collections import Counter

import pytest

from seqaccess import Hit
from seqaccess_plugins.adapters.ndn.packets import Interest, numbered
from seqaccess_plugins.ndn_node import connections
from tests.interop.servers import eventually
from tests.plugins.ndn_node.callers import origin, read
from tests.runtime.stage import Fake, after


def segments(count):
    names = (b"\x08\x01f" + numbered(50, number) for number in range(count))
    return b"".join(
        Interest(name, None, nonce=b"1234", lifetime_ms=60_000).encode() for name in names
    )


def only_face(node):
    (connection,) = node._faces._callers.connections
    return connection


@pytest.mark.parametrize(("kind", "count"), [("unix", 5000), ("tcp", 2000)])
async def test_each_pipelined_interest_is_answered_though_read_late(start, kind, count):
    node = await start(source := origin(f=bytes(8000 * (count - 100))), limit=1024)
    consumer = await node.attach(kind)
    consumer.transport.pause_reading()
    consumer.send(segments(count))
    await eventually(lambda: node.results and only_face(node)._backed_up and not node.pending)
    assert only_face(node)._transport.get_write_buffer_size() < 1024 * 8800 + 2**20
    consumer.transport.resume_reading()
    kinds = Counter([(await consumer.next())[0] for _ in range(count)])
    assert kinds == {6: count - 100, 0x64: 100}  # Data, and Nacks past the end
    assert len(source.requests) == 1


async def test_beyond_the_limit_each_gets_a_nack(start):
    release = asyncio.Event()

    async def slow(request, timeout):
        await release.wait()
        return Hit(bytes(8000 * 500))

    node = await start(slow, limit=100)
    (consumer := await node.attach()).send(segments(500))
    assert {(await consumer.next())[0] for _ in range(400)} == {0x64}
    release.set()
    assert {(await consumer.next())[0] for _ in range(100)} == {6}


async def test_a_consumer_that_never_reads_is_not_read_and_then_closed(start, monkeypatch):
    monkeypatch.setattr(connections, "_MOST_QUEUED_BYTES", 50_000)
    monkeypatch.setattr(connections, "_STALL_SECONDS", 0.2)
    node = await start(Fake(after(0, Hit(bytes(8000 * 2000)))), limit=1024)
    deaf = await node.attach()
    deaf.transport.pause_reading()
    deaf.send(segments(2000) * 40)
    await eventually(lambda: node.results)
    face = only_face(node)
    await asyncio.wait_for(face.closed, 20)
    assert len(face._queue) + node.results.total() < 20_000  # of 80,000
    assert read(await node.consumer().ask("/f/seg=1"))[1] == bytes(8000)
