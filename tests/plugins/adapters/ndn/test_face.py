"""Many Interests on one face, and what happens when it breaks."""

import asyncio
import logging

import pytest

from seqaccess import Miss, Request, ResourceError
from tests.plugins.adapters.ndn.neighbour import data, echo, fragments

every_transport = pytest.mark.parametrize("transport", ["tcp", "udp", "unix"])


def ask(adapter, key, timeout=10):
    return asyncio.create_task(adapter.access(Request(key), timeout))


@every_transport
async def test_interests_share_one_face_and_replies_come_in_any_order(neighbour, connect):
    adapter, keys = connect(), [f"n/{number % 30}" for number in range(90)]
    attempts = [ask(adapter, key) for key in keys]
    interests = [await neighbour.next() for _ in keys]
    for interest in reversed(interests[:30]):  # one Data a name serves all three of its Interests
        echo(interest)
    assert [hit.value.decode() for hit in await asyncio.gather(*attempts)] == [
        f"/{key}" for key in keys
    ]
    assert len(neighbour.connections) == 1
    assert len({interest.parameters.nonce for interest in interests}) == len(keys)


@every_transport
async def test_fragments_are_reassembled(neighbour, connect):
    content = bytes(range(250)) * 32
    attempt = ask(connect(), "big")
    interest = await neighbour.next()
    for frame in reversed(fragments(data("/big", content), 1400)):
        interest.send(frame)
    assert (await attempt).value == content


async def test_among_equal_names_a_nack_or_a_cancellation_ends_one_attempt(neighbour, connect):
    adapter = connect()
    cancelled, nacked, served = (ask(adapter, "same") for _ in range(3))
    interests = [await neighbour.next() for _ in range(3)]
    cancelled.cancel()
    interests[0].nack(50)
    interests[1].nack(150)
    assert await nacked == Miss()
    interests[2].reply(b"yes")
    assert (await served).value == b"yes"
    assert cancelled.cancelled()


async def test_a_short_attempt_does_not_cut_the_lifetime_of_an_equal_name(neighbour, connect):
    adapter = connect()
    attempts = [ask(adapter, "same", 60), ask(adapter, "same", 0.05), ask(adapter, "other", 0.05)]
    interests = [await neighbour.next() for _ in attempts]
    assert [interest.parameters.lifetime > 50 for interest in interests] == [True, True, False]
    for interest in interests:
        echo(interest)
    await asyncio.gather(*attempts)


@every_transport
async def test_late_and_unasked_data_goes_to_nobody(neighbour, connect):
    adapter = connect()
    given_up = ask(adapter, "a/b")
    late = await neighbour.next()
    given_up.cancel()
    waiting = ask(adapter, "a/c")
    interest = await neighbour.next()
    for name in ("/a/b", "/a", "/a/c/longer", "/a/d"):
        late.send(data(name, b"not for you"))
    interest.send(interest.wire)  # an Interest from the neighbour is no answer either
    interest.reply(b"right")
    assert (await waiting).value == b"right"
    neighbour.script = echo
    assert (await ask(adapter, "a/b")).value == b"/a/b"  # and nothing was kept for later
    assert (await ask(adapter, "a/d")).value == b"/a/d"


@every_transport
async def test_it_reconnects_after_being_down_at_start_and_later(neighbour, connect):
    adapter, neighbour.script = connect(), echo
    for _ in range(2):
        await neighbour.stop()
        with pytest.raises(ResourceError, match=r"refused|no such file"):
            await ask(adapter, "a")
        await neighbour.start()
        assert (await ask(adapter, "a")).value == b"/a"


async def test_only_an_interest_that_never_left_had_no_effect(neighbour, connect):
    adapter = connect()
    sent = ask(adapter, "a")
    await neighbour.next()
    await neighbour.stop()
    with pytest.raises(ResourceError, match="face") as broken:
        await sent
    with pytest.raises(ResourceError, match="cannot connect") as refused:
        await adapter.start()
    assert (broken.value.no_effect, refused.value.no_effect) == (False, True)


@pytest.mark.parametrize("junk", [b"HTTP/1.1 400 Bad Request\r\n", b"\x06\xfe\x7f\xff\xff\xff"])
async def test_a_garbled_stream_fails_at_once_and_is_replaced(neighbour, connect, junk):
    adapter, neighbour.script = connect(), lambda interest: interest.send(junk)
    with pytest.raises(ResourceError, match="stream is garbled"):
        await ask(adapter, "a")
    neighbour.script = echo
    assert (await ask(adapter, "a")).value == b"/a"


@pytest.mark.parametrize("transport", ["udp"])
async def test_a_garbled_datagram_costs_only_itself(neighbour, connect, caplog):
    attempt = ask(connect(), "a")
    interest = await neighbour.next()
    for junk in (b"junk", data("/a", b"cut short")[:-40], b"\6\0"):
        interest.send(junk)
    interest.reply(b"whole")
    assert (await attempt).value == b"whole"
    assert [record.levelno for record in caplog.records] == [logging.WARNING]


@pytest.mark.parametrize("transport", ["unix"])
async def test_a_neighbour_that_stops_reading_does_not_fill_our_memory(neighbour, connect):
    adapter = connect()
    await adapter.start()
    while not neighbour.connections:
        await asyncio.sleep(0.001)
    neighbour.connections[0].pause_reading()
    attempts = [ask(adapter, f"{number}/{'x' * 8000}") for number in range(400)]
    with pytest.raises(ResourceError, match="stopped reading"):
        await attempts[-1]
    await adapter.close()
    await asyncio.gather(*attempts, return_exceptions=True)


@every_transport
@pytest.mark.parametrize("turns", [1, 2, 3, 20])
async def test_close_ends_attempts_and_leaves_no_task(connect, turns):
    before, adapter = asyncio.all_tasks(), connect()
    attempt = ask(adapter, "a")
    for _ in range(turns):
        await asyncio.sleep(0)
    await adapter.close()
    with pytest.raises(ResourceError):
        await attempt
    for _ in range(5):  # the neighbour accepts in a task too
        await asyncio.sleep(0)
    assert asyncio.all_tasks() == before
