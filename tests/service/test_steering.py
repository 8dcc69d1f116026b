"""Steering by hand: preferring and draining a resource, a caller's ids, and stalled events."""

import asyncio
import json

import pytest

from tests.interop.servers import eventually
from tests.plugins.wire import reply
from tests.service.running import http_resource, total

TRACE = "0af7651916cd43dd8448eb211c80319c"
EVENTS = reply(Content_Type="text/event-stream", Content_Length=None, Transfer_Encoding="chunked")
PORTS = pytest.mark.parametrize(("port", "path"), [("url", "/v1/access/x"), ("proxy", "/x")])


@pytest.fixture
def config(wires):
    wires[0].answer, wires[1].answer = reply(200, b"a"), reply(200, b"b")

    def text(top='timeout = 20\nplanner = "fixed"', first="", cost=9):
        second = http_resource("b é", wires[1].port, cost)
        return f"{top}\n{http_resource('a', wires[0].port, more=first)}{second}"

    return text


@PORTS
async def test_a_header_pins_one_request(serve, config, port, path):
    gateway = await serve(config() + '[serve]\nsticky = "1h"')

    async def served(prefer):
        headers = {"Seqaccess-Prefer": prefer} if prefer else {}
        got = await gateway.ask(path, "POST", getattr(gateway, port), headers=headers, data=b"x")
        return got.body

    assert [await served(name) for name in ("b%20%C3%A9", None, "gone")] == [b"b", b"a", b"a"]


@PORTS
async def test_a_callers_ids_reach_the_log(serve, config, tmp_path, port, path):
    gateway, log = await serve(config('timeout = 20\nlog = "log"')), tmp_path / "log"
    good = {"X-Request-Id": "order 7", "traceparent": f"00-{TRACE}-b7ad6b7169203331-01"}
    for headers in (good, {"X-Request-Id": "x" * 999, "traceparent": "junk"}, {}):
        await gateway.ask(path, base=getattr(gateway, port), headers=headers)
    await eventually(lambda: log.exists() and log.read_text().count("\n") == 3)
    records = map(json.loads, log.read_text().splitlines())
    ids = [(record.get("caller_id"), record.get("trace_id")) for record in records]
    assert ids == [("order 7", TRACE), ("x" * 200, None), (None, None)]


async def test_a_reload_drains_a_resource_and_keeps_what_was_learned(serve, config, wires):
    gateway = await serve(config() + '[serve]\nsticky = "1h"')

    async def samples():
        estimates = json.loads((await gateway.ask("/v1/explain/x")).body)["estimates"]
        return next(one["samples"] for one in estimates if one["resource"] == "a")

    for number in range(20):
        await gateway.relay(f"/{number}")
    release = asyncio.Event()

    async def held(seen):
        await release.wait()
        return reply(200, b"a")

    wires[0].answer, under_way = held, asyncio.create_task(gateway.relay("/held"))
    await eventually(lambda: len(wires[0].seen) == 21)
    await gateway.reload(config(first="enabled = false") + '[serve]\nsticky = "1h"')
    drained = [await gateway.relay("/x"), await gateway.get("x", Seqaccess_Prefer="a")]
    release.set()
    assert [got.body for got in (*drained, await under_way)] == [b"b", b"b", b"a"]
    await gateway.reload(config())
    assert await samples() >= 15


async def test_a_busy_client_returns_from_a_fallback(serve, config, wires):
    gateway = await serve(config() + '[serve]\nsticky = "500ms"')
    usual, wires[0].answer = wires[0].answer, reply(500)
    assert (await gateway.relay("/x")).body == b"b"
    wires[0].answer = usual

    async def is_back():
        return (await gateway.relay("/x")).body == b"a"

    await eventually(is_back)


async def test_a_busy_client_returns_to_a_mirror_that_is_enabled_again(serve, config):
    sticky = '[serve]\nsticky = "500ms"'
    gateway = await serve(config(first="enabled = false") + sticky)
    assert (await gateway.relay("/x")).body == b"b"
    await gateway.reload(config() + sticky)

    async def is_back():
        return (await gateway.relay("/x")).body == b"a"

    await eventually(is_back)


@pytest.mark.parametrize("is_removed", [False, True])
async def test_a_download_from_before_a_reload_is_in_flight(serve, config, wires, http, is_removed):
    async def in_flight():
        metrics = (await gateway.ask("/metrics")).body.decode()
        loads = json.loads((await gateway.ask("/v1/explain/x")).body)["loads"]
        explained = sum(load["in_flight"] for load in loads if load["resource"] == "a")
        assert (await gateway.ask("/")).code == 200
        return total(metrics, "resource_in_flight", resource="a"), explained

    async def is_drained():
        return await in_flight() == (0, 0)

    gateway = await serve(config())
    wires[0].answer = EVENTS + b"3\r\nok\n\r\n"
    async with http.get(f"{gateway.proxy}/x") as got:
        without = http_resource("b", wires[1].port)
        await gateway.reload(without if is_removed else config(first="enabled = false"))
        assert await in_flight() == (1, 1)
        wires[0].seen[0].writer.write(b"0\r\n\r\n")
        assert await got.read() == b"ok\n"
    await eventually(is_drained)


@PORTS
@pytest.mark.parametrize(
    ("first", "words"),
    [
        ("enabled = false", "a: it is disabled"),
        ('budget = { cost = 0.5, per = "1m" }', "a: its budget allows no more attempts now"),
    ],
)
async def test_a_503_names_the_resource_and_why(serve, config, wires, port, path, first, words):
    gateway = await serve(config(first=f"authoritative = true\n{first}"))
    wires[1].answer = reply(404)
    got = await gateway.ask(path, base=getattr(gateway, port))
    error = json.loads(got.body)["error"]
    assert (got.code, error) == (503, f"no resource could take the request; {words}")


async def test_a_503_names_a_resource_that_has_just_asked_for_a_pause(serve, config, wires):
    gateway = await serve(config())
    wires[0].answer, wires[1].answer = reply(429, Retry_After="600"), reply(404)
    assert "; a: it has asked for a pause" in json.loads((await gateway.get("x")).body)["error"]


async def test_an_event_stream_that_never_begins_goes_to_the_next_resource(serve, config, wires):
    wires[0].answer, wires[1].answer = EVENTS, EVENTS + b"3\r\nok\n\r\n0\r\n\r\n"
    gateway = await serve(config('timeout = 20\nstall_timeout = "200ms"\nplanner = "fixed"'))
    got = await gateway.relay("/events")
    assert (got.body, got.headers["Seqaccess-Attempts"]) == (b"ok\n", "2")
