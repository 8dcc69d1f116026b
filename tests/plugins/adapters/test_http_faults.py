"""The http adapter against servers that refuse, reset, stall, drip, stop short or send too much."""

import asyncio
import contextlib
import gc
import gzip
import itertools
import random
import resource
import socket
import tracemalloc
import weakref
import zlib
from types import SimpleNamespace

import pytest

from seqaccess import Miss, Request, ResourceError
from seqaccess.plugin import LocalError
from seqaccess_plugins.adapters.http import HttpAdapter, pool
from tests.interop.servers import eventually
from tests.plugins.wire import Seen, reply, serving, started, then_close

BODY = random.Random(1).randbytes(5000)
CHUNKED = reply(Content_Length=None, Transfer_Encoding="chunked")
UNSIZED = reply(Content_Length=None)


def adapter(url, **options):
    return started(HttpAdapter(url=url + "/{key}?token=SECRET", headers={"A": "SECRET"}, **options))


async def failure(answer, payload=None, **options):
    async with serving(answer) as wire, adapter(wire.url, **options) as http:
        with pytest.raises(ResourceError) as error:
            await http.access(Request("a", payload), 1)
    assert "SECRET" not in repr(error.value)
    return error.value


async def test_refused():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        async with adapter(f"http://127.0.0.1:{unheard.getsockname()[1]}") as http:
            with pytest.raises(ResourceError, match=r"^connection refused$") as error:
                await http.access(Request("a", b"payload"), 1)
    assert error.value.no_effect


async def test_a_refused_payload_is_freed_without_the_garbage_collector():
    class Payload(bytearray):
        pass

    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        async with adapter(f"http://127.0.0.1:{unheard.getsockname()[1]}") as http:
            kept = weakref.ref(payload := Payload(b"payload"))
            gc.disable()
            try:
                with contextlib.suppress(ResourceError):
                    await http.access(Request("a", payload), 1)
                del payload
                await asyncio.sleep(0)
                assert kept() is None
            finally:
                gc.enable()


@pytest.mark.parametrize("drop", [Seen.reset, then_close(b"")])
@pytest.mark.parametrize(
    ("dropped", "sent"),
    [(Request("a"), 2), (Request("a", b"payload"), 1), (Request("a", idempotent=False), 1)],
)
async def test_only_a_read_on_a_reused_connection_is_sent_again_and_only_once(drop, dropped, sent):
    async with serving(reply()) as wire, adapter(wire.url, method="PUT") as http:
        await http.access(Request("warm"), 1)
        wire.answer = drop
        with pytest.raises(ResourceError, match=r"connection (reset|closed)") as error:
            await http.access(dropped, 1)
        assert len(wire.seen) == 1 + sent
        assert not error.value.no_effect
        with pytest.raises(ResourceError):
            await http.access(Request("on a new connection"), 1)
        assert len(wire.seen) == 2 + sent


async def fill_pool(http, wire, count=4):
    barrier = asyncio.Barrier(count)

    async def together(seen):
        await barrier.wait()
        return reply()

    wire.answer = together
    await asyncio.gather(*(http.access(Request("warm"), 30) for _ in range(count)))
    return {seen.writer for seen in wire.seen}


@pytest.mark.parametrize("death", [Seen.reset, then_close(b""), then_close(reply(408))])
async def test_a_read_outlives_a_pool_of_dead_connections(death):
    async with serving(None) as wire, adapter(wire.url) as http:
        old = await fill_pool(http, wire)
        wire.answer = lambda seen: death(seen) if seen.writer in old else reply(200, b"v")
        assert (await http.access(Request("a"), 30)).value == b"v"
    assert len(wire.seen) == len(old) + 2


async def test_one_silent_connection_retires_those_that_were_idle_beside_it():
    async with serving(None) as wire, adapter(wire.url) as http:
        old = await fill_pool(http, wire)
        wire.answer = lambda seen: None if seen.writer in old else reply(200, b"v")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(http.access(Request("a"), 1), 0.05)
        assert (await asyncio.wait_for(http.access(Request("a"), 30), 30)).value == b"v"


@pytest.mark.parametrize(
    ("headers", "pause", "connections"),
    [
        ({}, 4.5, 2),
        ({"Keep_Alive": "timeout=5, max=9"}, 4.5, 20),
        ({"Keep_Alive": "timeout=5"}, 2, 1),
    ],
)
async def test_a_connection_is_left_when_old_or_about_to_close(
    monkeypatch, headers, pause, connections
):
    clock = SimpleNamespace()
    monkeypatch.setattr(pool, "time", clock)
    async with serving(reply(**headers)) as wire, adapter(wire.url) as http:
        for turn in range(20):
            clock.monotonic = lambda turn=turn: turn * pause
            await http.access(Request("a", b"payload"), 30)
    assert wire.connections == connections


@pytest.mark.parametrize(
    "data",
    [
        reply(200, BODY)[:-1],
        reply(200, Content_Length=10),
        CHUNKED + b"5\r\nhello\r\n",
        CHUNKED + b"5\r\nhel",
        reply(200, gzip.compress(BODY)[:-4], Content_Encoding="gzip"),
        reply(200, gzip.compress(BODY)[:900], Content_Encoding="gzip", Content_Length=None),
    ],
    ids=["sized", "no body", "no last chunk", "in a chunk", "gzip", "unsized gzip"],
)
async def test_truncated(data):
    assert str(await failure(then_close(data))) == "the reply was cut short"


@pytest.mark.parametrize("head", [reply(200, Content_Length=9999), UNSIZED], ids=["sized", "not"])
async def test_reset_in_the_body(head):
    async def answer(seen):
        seen.writer.write(head + BODY)
        await asyncio.sleep(0.02)
        seen.reset()

    assert str(await failure(answer)) == "the reply was cut short"


async def drip(seen):
    seen.writer.write(reply(200, Content_Length=10**6))
    while True:
        seen.writer.write(b"x")
        await seen.writer.drain()
        await asyncio.sleep(0.005)


@pytest.mark.parametrize("answer", [None, b"HTTP/1.1 2", reply(200, BODY)[:-1], drip])
async def test_a_stalled_or_dripping_reply_is_hung_up_on_when_cancelled(answer):
    async with serving(answer) as wire, adapter(wire.url) as http:
        attempt = asyncio.create_task(http.access(Request("a"), 1))
        await eventually(lambda: wire.seen)
        await asyncio.sleep(0.03)
        assert attempt.cancel()
        await eventually(lambda: not wire.open, "the connection to close")
        assert attempt.cancelled()
        wire.answer = reply(200, b"right")
        assert (await http.access(Request("b"), 1)).value == b"right"


async def test_a_miss_does_not_wait_for_its_body():
    async with serving(reply(404, Content_Length=10)) as wire, adapter(wire.url) as http:
        assert await asyncio.wait_for(http.access(Request("a"), 30), 30) == Miss()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (b"SSH-2.0-SECRET\r\n\r\n", "not valid HTTP"),
        (reply(200, b"plain", Content_Encoding="gzip"), "corrupt"),
        (reply(200, b"x", Content_Encoding="br"), "neither gzip nor deflate"),
        (reply(200, b"x", Content_Encoding="gzip, br"), "decode = false"),
        (CHUNKED.replace(b"chunked", b"gzip, chunked") + b"0\r\n\r\n", "Transfer-Encoding"),
        (reply(200, b"ab", Content_Range="bytes 0-1/9"), "only a part"),
        (reply(200, X="a" * 70_000), "too large"),
        (reply(302, Location="/again"), "more than 5 redirects"),
        (reply(302), "without a usable Location"),
        (reply(302, Location="ftp://127.0.0.1/SECRET"), "without a usable Location"),
        (reply(302, Location="http://127.0.0.1:99999/"), "without a usable Location"),
        (reply(500, b"SECRET"), "HTTP 500"),
    ],
)
async def test_a_bad_reply(answer, message):
    assert message in str(await failure(answer))


async def test_a_redirect_never_loses_a_payload_quietly():
    assert "drop the payload" in str(await failure(reply(301, Location="/b"), b"payload"))


@pytest.mark.parametrize(
    "data",
    [
        reply(200, Content_Length=10**12),
        reply(200, bytes(1001)),
        UNSIZED + bytes(1001),
        CHUNKED + b"3e9\r\n" + bytes(1001) + b"\r\n",
    ],
    ids=["announced", "sized", "unsized", "chunked"],
)
async def test_the_body_limit_is_enforced_without_waiting_for_the_end(data):
    assert "limit of 1,000 bytes" in str(await failure(data, max_body=1000))


async def test_the_limit_holds_after_decompression_in_bounded_memory():
    bomb = reply(200, gzip.compress(bytes(40 * 2**20)), Content_Encoding="gzip")
    tracemalloc.start()
    try:
        assert "larger than the limit" in str(await failure(bomb, max_body="1MB"))
        assert tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("value", [BODY, bytes(2**20)], ids=["random", "zeros"])
@pytest.mark.parametrize(
    ("encoding", "compress"),
    [
        ("identity", bytes),
        ("GZIP", gzip.compress),
        ("gzip", lambda data: gzip.compress(data[:99]) + gzip.compress(data[99:])),
        ("deflate", zlib.compress),
        ("deflate", lambda data: zlib.compress(data, wbits=-15)),
    ],
)
async def test_a_value_arrives_whole_however_it_is_split(value, encoding, compress):
    data, rng = reply(200, compress(value), Content_Encoding=encoding), random.Random(2)

    async def answer(seen):
        cuts = [0, *sorted(rng.sample(range(len(data)), 8)), len(data)]
        for start, end in itertools.pairwise(cuts):
            seen.writer.write(data[start:end])
            await asyncio.sleep(0.001)

    async with serving(answer) as wire, adapter(wire.url) as http:
        assert (await http.access(Request("a"), 1)).value == value


async def test_a_body_of_no_stated_length_ends_with_a_clean_close():
    async def answer(seen):
        seen.writer.write(UNSIZED)
        await asyncio.sleep(0.01)
        then_close(BODY)(seen)

    async with serving(answer) as wire, adapter(wire.url) as http:
        assert (await http.access(Request("a"), 1)).value == BODY


async def test_running_out_of_descriptors_is_our_own_fault():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    async with serving(reply()) as wire, adapter(wire.url) as http:
        resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
        try:
            with pytest.raises(LocalError, match="too many open files in this process") as error:
                await http.access(Request("a", b"payload"), 1)
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert error.value.no_effect
