"""Prices and a payload's fields, through both of the gateway's ports."""

import asyncio
import gzip
import json
import zlib

import pytest

from seqaccess import Miss
from tests.plugins.adapters.test_http_prices import JSON, USAGE, chunk, chunked
from tests.plugins.wire import reply
from tests.service.running import http_resource

PAID = 'prices = { usage.in = 2, "usage.out" = 10 }\njson = { model = "small" }'


@pytest.fixture
async def gateway(serve, wires):
    top = 'timeout = 30\nlog = "log.jsonl"\n'
    return await serve(top + http_resource("api", wires[0].port, 7, more=PAID))


async def logged(gateway):
    async with asyncio.timeout(30):
        while not (text := gateway.path.with_name("log.jsonl").read_text()).endswith("\n"):
            await asyncio.sleep(0.01)
    return json.loads(text)


async def test_the_main_port_tells_the_cost(gateway, wires):
    wires[0].answer = reply(200, gzip.compress(USAGE), Content_Encoding="gzip")
    got = await gateway.ask("/v1/access/chat", "POST", data=b'{"model": "any"}')
    assert (got.body, float(got.headers["Seqaccess-Cost"])) == (USAGE, 46)
    assert wires[0].seen[0].body == b'{"model":"small"}'


async def test_the_proxy_tells_the_cost_of_a_reply_that_it_leaves_compressed(gateway, wires):
    packed = gzip.compress(USAGE)
    wires[0].answer = chunked(packed[:5], packed[5:], b"", kind=JSON, Content_Encoding="gzip")
    headers = {"Accept-Encoding": "br, gzip, zstd", "Content-Digest": "sha-256=:old:"}
    got = await gateway.relay("/chat", "POST", data=b"{}", headers=headers)
    assert (got.body, got.headers["Content-Encoding"]) == (packed, "gzip")
    assert float(got.headers["Seqaccess-Cost"]) == (await logged(gateway))["cost"] == 46
    (seen,) = wires[0].seen
    assert (seen.body, seen.headers["accept-encoding"]) == (b'{"model":"small"}', "gzip")
    assert "content-digest" not in seen.headers


async def test_compressed_events_are_not_held_and_their_cost_is_logged(gateway, wires, http):
    packer = zlib.compressobj(wbits=31)
    first = packer.compress(b"data: {}\n\n") + packer.flush(zlib.Z_SYNC_FLUSH)
    rest = packer.compress(b"data: " + USAGE + b"\n\n") + packer.flush()
    wires[0].answer = chunked(first, Content_Encoding="gzip")
    async with http.post(f"{gateway.proxy}/chat", data=b"{}") as got:
        assert await got.content.readline() == b"data: {}\n"
        wires[0].seen[0].writer.write(chunk(rest) + chunk(b""))
        assert USAGE in await got.content.read()
    assert (await logged(gateway))["cost"] == 46


async def test_a_caller_who_hangs_up_on_the_last_event_was_served(gateway, wires, http):
    wires[0].answer = chunked(b"data: " + USAGE + b"\n\n", b"data: [DONE]\n\n")
    async with http.post(f"{gateway.proxy}/chat", data=b"{}") as got:
        await got.content.readuntil(b"[DONE]")
        got.close()
    record = await logged(gateway)
    assert (record["status"], record["attempts"][0]["result"]) == ("success", "hit")
    assert record["cost"] == 46


@pytest.mark.parametrize("coding", ["br", "gzip"])
async def test_a_reply_that_cannot_be_decoded_is_served_at_the_stated_cost(gateway, wires, coding):
    wires[0].answer = reply(200, b"opaque", Content_Type=JSON, Content_Encoding=coding)
    got = await gateway.relay("/chat", "POST", data=b"{}")
    assert (got.code, got.body, float(got.headers["Seqaccess-Cost"])) == (200, b"opaque", 7)


async def test_a_compressed_payload_does_not_get_past_the_fields(gateway, wires):
    packed = gzip.compress(b'{"model": "large"}')
    got = await gateway.relay("/chat", "POST", data=packed, headers={"Content-Encoding": "gzip"})
    assert (got.code, float(got.headers["Seqaccess-Cost"]), wires[0].seen) == (415, 0, [])
    assert b"send it uncompressed" in got.body


def has_usage(request, hit):
    return "usage" in json.loads(hit.value) or Miss()


@pytest.mark.parametrize(("prices", "cost"), [(PAID, 20 + 46), ("", 1 + 2)])
async def test_a_check_reads_compressed_replies_and_all_are_paid_for(serve, wires, prices, cost):
    for wire, value in zip(wires, (b'{"tokens": 2}', USAGE), strict=False):
        wire.answer = reply(200, gzip.compress(value), Content_Encoding="gzip", ETag='"packed"')
    check = 'check = "tests.service.test_prices:has_usage"\n'
    gateway = await serve(
        'timeout = 30\nplanner = "fixed"\n'
        + http_resource("a", wires[0].port, 1, more=check + (prices and "prices.tokens = 10"))
        + http_resource("b", wires[1].port, 2, more=check + prices)
    )
    got = await gateway.relay("/k", headers={"Accept-Encoding": "br, gzip"})
    assert (got.body, float(got.headers["Seqaccess-Cost"])) == (USAGE, cost)
    assert "Content-Encoding" not in got.headers and "ETag" not in got.headers
    assert wires[1].seen[0].headers["accept-encoding"] == "gzip"


@pytest.mark.parametrize("events", [[], [b"data: {}\n\n"]])
async def test_events_that_are_held_for_a_check_may_not_stall(serve, wires, events):
    wires[0].answer, wires[1].answer = chunked(*events), reply(200, b"next")
    gateway = await serve(
        'timeout = 600\nstall_timeout = "50ms"\nplanner = "fixed"\n'
        + http_resource("a", wires[0].port, more='check = "tests.service.test_prices:has_usage"')
        + http_resource("b", wires[1].port)
    )
    async with asyncio.timeout(30):
        assert (await gateway.relay("/k")).body == b"next"
