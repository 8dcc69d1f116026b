"""Which reply the proxy's caller gets when no resource serves the request."""

import asyncio
import gzip
import json

import aiohttp
import pytest

from tests.interop.servers import eventually
from tests.plugins.wire import reply, then_close
from tests.service.puppets import BIG, puppet
from tests.service.running import http_resource

FIXED = 'timeout = 20\nplanner = "fixed"\n'
MEMORY = '[resources.memory]\nadapter = "memory"\ncost = 0\n'
AUTHORITY, CREDENTIALS = "authoritative = true", "pass_credentials = true"
OWN_KEY = 'headers = { X-Key = "opensesame" }'


def config(wires, *settings, top=FIXED):
    named = zip("abc", wires, settings, strict=False)
    return top + "".join(
        http_resource(name, wire.port, cost, more=more)
        for cost, (name, wire, more) in enumerate(named, 1)
    )


@pytest.mark.parametrize(
    ("statuses", "settings", "chosen"),
    [
        ((404, 401), ("", CREDENTIALS), "b"),
        ((401, 503), (CREDENTIALS, AUTHORITY), "a"),
        ((401, 503), ("", ""), "b"),
        ((403, 401), (CREDENTIALS, ""), "a"),
        ((422, 500), ("", ""), "a"),
        ((403, 500), ("", AUTHORITY), "b"),
        ((500, 403), ("", OWN_KEY), "a"),
        ((500, 404), ("", ""), "a"),
        ((500, 404), ("", AUTHORITY), "b"),
        ((404, 410), ("", ""), "b"),
        ((502, 429, 404), ("", "", ""), "b"),
        ((500, 400, 200), ("", "reject_statuses = [400]", ""), "b"),
    ],
)
async def test_the_most_telling_reply_is_passed_on(serve, wires, statuses, settings, chosen):
    for name, wire, status in zip("abc", wires, statuses, strict=False):
        wire.answer = reply(status, name.encode(), X_From=name)
    got = await (await serve(config(wires, *settings, top=FIXED + MEMORY))).relay("/x")
    assert (got.code, got.body.decode()) == (statuses["abc".index(chosen)], chosen)
    assert got.headers["X-From"] == got.headers["Seqaccess-Resource"] == chosen


@pytest.mark.parametrize(
    ("second", "settings", "code"),
    [
        (then_close(b""), "", 502),
        (reply(407), "", 502),
        (reply(200, Content_Type="text/html"), 'error_types = ["text/html"]', 502),
    ],
)
async def test_a_404_needs_the_key_to_be_absent(serve, wires, second, settings, code):
    wires[1].answer = second
    got = await (await serve(config(wires, "", settings))).relay("/x")
    assert (got.code, len(json.loads(got.body)["attempts"])) == (code, 2)


async def test_a_miss_by_another_status_and_the_main_port_keep_the_gateways_format(serve, wires):
    gateway = await serve(config(wires, "miss_statuses = [403, 404]"))
    wires[0].answer = reply(403, b"theirs")
    proxied = await gateway.relay("/x")
    wires[0].answer = reply(404, b"theirs")
    for got in (proxied, await gateway.get("x")):
        assert (got.code, json.loads(got.body)["error"]) == (404, "the key does not exist")


@pytest.mark.parametrize("status", [404, 422, 500])
async def test_an_error_of_any_size_or_coding_arrives_as_it_was_sent(serve, wires, status):
    gateway, body = await serve(config(wires, "")), BIG[:3_000_000]
    wires[0].answer = reply(status, body, Content_Encoding="br")
    got = await gateway.relay("/x")
    assert (got.code, got.body == body, got.headers["Content-Encoding"]) == (status, True, "br")
    wires[0].answer = reply(status, Content_Length=7)
    assert (await gateway.relay("/x", "HEAD")).headers["Content-Length"] == "7"


@pytest.mark.parametrize("stalls", [False, True])
async def test_an_error_that_stops_short_is_not_passed_off_as_whole(serve, wires, stalls):
    part = reply(400, b"5\r\nhello\r\n", Content_Length=None, Transfer_Encoding="chunked")
    wires[0].answer = part if stalls else then_close(part)
    gateway = await serve(config(wires, "", top="timeout = 0.5\n"))
    with pytest.raises(aiohttp.ClientError):
        await gateway.relay("/x")


async def test_a_reply_that_is_not_needed_is_let_go(serve, wires):
    wires[0].answer, wires[1].answer = reply(404, Content_Length=10**6), reply(200, b"v")
    assert (await (await serve(config(wires, "", ""))).relay("/x")).body == b"v"
    await eventually(lambda: not wires[0].open)


@pytest.mark.parametrize("coding", [None, "gzip"])
async def test_a_resources_own_secret_is_masked_wherever_it_is_split(serve, wires, coding):
    text = b"x" * 100_000 + b"bad key opensesame."
    data = reply(403, gzip.compress(text) if coding else text, Content_Encoding=coding)

    async def answer(seen):
        seen.writer.write(data[:-6].replace(b"\r\n", b"\r\nX-Got: opensesame\r\n", 1))
        await asyncio.sleep(0.02)
        return data[-6:]

    wires[0].answer, gateway = answer, await serve(config(wires, OWN_KEY))
    got = await gateway.relay("/x", headers={"Accept-Encoding": "br, gzip;q=0.5"})
    assert (got.body[-13:], len(got.body)) == (b"xbad key ***.", 100_012)
    assert (got.headers["X-Got"], got.headers.get("Content-Encoding")) == ("***", None)
    assert wires[0].seen[0].headers["accept-encoding"] == "gzip;q=0.5"


@pytest.mark.parametrize(
    ("method", "status", "goes_on"),
    [
        *(("PUT", status, False) for status in (400, 401, 403, 405, 409, 412, 413)),
        *(("PUT", status, True) for status in (404, 429, 503)),
        ("DELETE", 409, False),
        ("POST", 409, False),
        ("POST", 400, True),
        ("GET", 409, True),
    ],
)
async def test_a_refused_write_goes_nowhere_else(serve, wires, method, status, goes_on):
    wires[0].answer, wires[1].answer = reply(status, b"no"), reply(201)
    gateway = await serve(config(wires, OWN_KEY, "") + '[serve]\nidempotent_methods = ["POST"]')
    got = await gateway.relay("/x", method, data=None if method == "GET" else b"data")
    assert (got.code, len(wires[1].seen)) == ((201, 1) if goes_on else (status, 0))


async def test_a_write_that_may_have_happened_is_not_reported_as_refused(serve, wires):
    wires[0].answer, wires[1].answer = reply(429), then_close(b"")
    got = await (await serve(config(wires, "", ""))).relay("/x", "POST", data=b"data")
    assert (got.code, got.headers["Seqaccess-Status"]) == (502, "uncertain")


@pytest.mark.parametrize(
    ("status", "settings", "others_get"),
    [
        (429, CREDENTIALS, 200),
        (403, CREDENTIALS, 200),
        (429, "", 503),
        (429, f'{CREDENTIALS}\nheaders = {{ Authorization = "ours" }}', 503),
    ],
)
async def test_only_a_quota_that_all_share_pauses_all(serve, wires, status, settings, others_get):
    gateway = await serve(config(wires, settings))
    wires[0].answer = reply(status, b"spent", Retry_After=3600)
    got = await gateway.relay("/x", headers={"Authorization": "greedy"})
    assert (got.code, got.body, got.headers["Retry-After"]) == (status, b"spent", "3600")
    wires[0].answer = reply()
    assert (await gateway.relay("/x", headers={"Authorization": "modest"})).code == others_get


async def test_many_challenges_behind_a_miss_keep_no_password_out(serve, wires):
    wires[1].answer = lambda seen: reply(200 if "authorization" in seen.headers else 401)
    gateway = await serve(config(wires, "", f"{CREDENTIALS}\n{AUTHORITY}", top="timeout = 20\n"))
    assert {(await gateway.relay(f"/{number}")).code for number in range(60)} == {401}
    assert (await gateway.relay("/x", headers={"Authorization": "mine"})).code == 200


@pytest.mark.parametrize(
    ("resources", "method", "headers"),
    [(puppet("own", 0, 1), "POST", {}), (MEMORY, "GET", {"Cookie": "a=1"})],
)
async def test_a_request_that_no_resource_can_carry_says_so(serve, resources, method, headers):
    got = await (await serve(resources)).relay("/x", method, headers=headers)
    assert got.code == 501 and f"carry this {method}" in json.loads(got.body)["error"]
