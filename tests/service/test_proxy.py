"""The proxy port, in front of real HTTP servers."""

import asyncio
import gzip
import re
from contextlib import AsyncExitStack

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from seqaccess.service.http.affinity import Affinity
from tests.interop.servers import eventually, free_port
from tests.service.puppets import BIG, puppet
from tests.service.running import http_resource, total

FIXED = 'timeout = 20\nplanner = "fixed"\n'
PACKED = gzip.compress(b"text" * 100)


@pytest.fixture
async def mirrors():
    """Two servers. Each keeps the requests that it got, and answers with its `answer`."""
    async with AsyncExitStack() as running:

        async def start(name):
            async def handle(request):
                server.seen.append((request, await request.read()))
                return await server.answer(request)

            server = await running.enter_async_context(RawTestServer(handle))
            server.seen, server.answer = [], says(text=name)
            return server

        yield await start("a"), await start("b")


def says(**response):
    async def answer(request):
        return web.Response(**response)

    return answer


def config(mirrors, top=FIXED, more=""):
    a, b = (mirror.port for mirror in mirrors)
    return top + http_resource("a", a, 1, "/base", more) + http_resource("b", b, 2, "/base")


@pytest.mark.parametrize(
    "target", ["/", "/@a%2Fb/c%2fd+e//f;g?x=%2F&y=a+b?", "/metrics", "//other/x", "/a/../b", "/%FF"]
)
async def test_the_path_and_query_arrive_as_sent(serve, mirrors, target):
    assert (await (await serve(config(mirrors))).relay(target)).body == b"a"
    assert mirrors[0].seen[0][0].raw_path == f"/base{target}"


@pytest.mark.parametrize(
    ("method", "target", "code"),
    [
        *(("GET", path, 400) for path in ("/../x", "/%2e%2E/x", "/a%2Fb/../../x", "/..;/x")),
        *(("GET", path, 400) for path in ("/a/..%2F..%2Fx", "/..%5Cx", "/./../x")),
        ("GET", "/a?" + "b" * 2048, 414),
        ("TRACE", "/a", 405),
        ("PUT", "/a", 413),
    ],
    ids=lambda value: str(value)[:20],
)
async def test_refusals(serve, mirrors, method, target, code):
    gateway = await serve(config(mirrors) + "[serve]\nmax_body = 3")
    assert (await gateway.relay(target, method, data=b"four")).code == code
    assert mirrors[0].seen == []


async def test_end_to_end_headers_pass_both_ways_and_others_do_not(serve, mirrors):
    back = [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2"), ("Content-Encoding", "gzip")]
    back += [("Connection", "X-Hop"), ("X-Hop", "1"), ("Via", "1.1 cdn"), ("X-Name", "é")]
    mirrors[0].answer = says(body=PACKED, status=201, headers=back)
    sent = {"X-Mine": "1", "Connection": "X-Hop", "X-Hop": "1", "Via": "1.0 fred", "TE": "trailers"}
    sent |= {"Content-Encoding": "gzip", "X-Forwarded-For": "192.0.2.1"}
    gateway = await serve(config(mirrors))
    reply = await gateway.relay("/x", "PUT", data=gzip.compress(b"up"), headers=sent)
    assert (reply.code, reply.body, reply.headers["X-Name"]) == (201, PACKED, "é")
    assert reply.headers.getall("Set-Cookie") == ["a=1", "b=2"] and "X-Hop" not in reply.headers
    theirs, ours = reply.headers.getall("Via")
    [(request, payload)] = mirrors[0].seen
    got = request.headers
    assert (theirs, got.getall("Via")) == ("1.1 cdn", [f"1.0 fred, {ours}"])
    assert (request.method, payload, got["X-Mine"]) == ("PUT", b"up", "1")
    assert (got["Content-Encoding"], got["X-Forwarded-For"]) == ("gzip", "192.0.2.1, 127.0.0.1")
    assert got["Host"].endswith(f":{mirrors[0].port}") and not {"X-Hop", "TE"} & set(got)


async def test_head_ranges_and_conditions_are_the_mirrors(serve, mirrors, tmp_path):
    (file := tmp_path / "file").write_bytes(BIG[:300_000])

    async def answer(request):
        return web.FileResponse(file)

    mirrors[0].answer, gateway = answer, await serve(config(mirrors))
    head = await gateway.relay("/f", "HEAD")
    assert (head.headers["Content-Length"], mirrors[0].seen[0][0].method) == ("300000", "HEAD")
    part = await gateway.relay("/f", headers={"Range": "bytes=1000-"})
    assert (part.code, part.body == BIG[1000:300_000]) == (206, True)
    for asked, code in (("If-None-Match", 304), ("If-Match", 200)):
        assert (await gateway.relay("/f", headers={asked: head.headers["ETag"]})).code == code
    assert (await gateway.relay("/f", headers={"Range": "bytes=300000-"})).code == 416
    assert mirrors[1].seen == []


async def test_a_redirect_stays_on_the_gateway(serve, mirrors):
    moved = f"http://127.0.0.1:{mirrors[0].port}/base/dir/?a=1"
    mirrors[0].answer = says(status=301, headers={"Location": moved})
    reply = await (await serve(config(mirrors))).relay("/dir")
    assert (reply.code, reply.headers["Location"]) == (301, "/dir/?a=1")


@pytest.mark.parametrize(
    ("method", "settings", "code"),
    [("POST", "", 500), ("PATCH", "", 500), ("PUT", "", 200), ("POST", '["post"]', 200)],
)
async def test_only_an_idempotent_method_fails_over(serve, mirrors, method, settings, code):
    mirrors[0].answer = says(status=500)
    gateway = await serve(f"{config(mirrors)}[serve]\nidempotent_methods = {settings or []}")
    reply = await gateway.relay("/x", method, data=b"{}")
    assert (reply.code, len(mirrors[1].seen)) == (code, code == 200)


async def test_credentials_go_only_where_they_are_wanted(serve, mirrors):
    challenge = says(status=401, text="who?", headers={"WWW-Authenticate": "Basic"})
    mirrors[0].answer = mirrors[1].answer = challenge
    gateway = await serve(config(mirrors, more="pass_credentials = true"))
    reply = await gateway.relay("/x", headers={"Authorization": "Bearer mine", "Cookie": "a=1"})
    assert (reply.code, reply.body, reply.headers["WWW-Authenticate"]) == (401, b"who?", "Basic")
    got = [{"Authorization", "Cookie"} & set(mirror.seen[0][0].headers) for mirror in mirrors]
    assert got == [{"Authorization", "Cookie"}, set()]


async def test_the_main_ports_rules_hold_and_its_token_goes_no_further(serve, mirrors):
    gateway = await serve(open_to_all := config(mirrors, more="pass_credentials = true"))
    for foreign in ({"Host": "rebound.example"}, {"Sec-Fetch-Site": "cross-site"}):
        assert (await gateway.relay("/x", headers=foreign)).code == 403
    await gateway.reload(f'{open_to_all}[serve]\ntoken = "sesame"')
    password = {"Authorization": "Basic YW55OnNlc2FtZQ=="}
    both = {"Proxy-Authorization": "Bearer sesame", "Authorization": "Bearer mine"}
    tries = [{}, {"Authorization": "Bearer no"}, password | {"Origin": "http://other.example"}]
    tries += [password, {"Authorization": "Bearer sesame"}, both]
    codes = [(await gateway.relay("/x", headers=headers)).code for headers in tries]
    assert codes == [401, 401, 403, 200, 200, 200]
    got = [request.headers for request, _ in mirrors[0].seen]
    assert [headers.get("Authorization") for headers in got] == [None, None, "Bearer mine"]
    assert "sesame" not in str(got)


def drips(release, headers):
    """Sends a little, and drops the connection when it is released."""

    async def answer(request):
        await (response := web.StreamResponse(headers=headers)).prepare(request)
        await response.write(b"data: 1\n\n")
        await release.wait()
        request.transport.abort()
        return response

    return answer


async def test_events_come_as_they_happen_and_show_as_a_transfer(serve, mirrors, http):
    mirrors[0].answer = drips(release := asyncio.Event(), {"Content-Type": "text/event-stream"})
    gateway = await serve(config(mirrors) + "[serve]\nmax_in_flight = 1")
    async with http.get(f"{gateway.proxy}/<events>") as reply:
        assert await reply.content.readuntil(b"\n\n") == b"data: 1\n\n"
        page = (await gateway.ask("/")).body.decode()
        assert re.search('id="transfers".*&lt;events&gt;</span><td>a<td><td class="n">9 B', page)
        assert (await gateway.get("x")).code == 503  # the ports share the limit
        release.set()
        with pytest.raises(aiohttp.ClientPayloadError):
            await reply.read()

    async def counted():
        metrics = (await gateway.ask("/metrics")).body.decode()
        names = ("sent_bytes_total", "failures_total", "served_total", "gateway_transfers")
        return [total(metrics, name) for name in names] == [9, 1, 0, 0]

    await eventually(counted)


async def test_a_reload_leaves_an_event_stream_alone(serve, mirrors, http, monkeypatch):
    monkeypatch.setattr("seqaccess.runtime.streaming.stream._IDLE_AT_CLOSE_SECONDS", (0.01, 0.01))
    mirrors[0].answer = drips(release := asyncio.Event(), {"Content-Type": "text/event-stream"})
    gateway = await serve(config(mirrors))
    async with http.get(f"{gateway.proxy}/events"):
        await gateway.reload(config(mirrors))
        await asyncio.sleep(0.2)
        assert (await gateway.crew.survey()).recent == []
        release.set()


async def test_a_reply_without_framing_is_broken_off_with_a_reset(serve, mirrors):
    mirrors[0].answer = drips(release := asyncio.Event(), {})
    gateway = await serve(config(mirrors))
    reader, writer = await gateway.send(b"GET /x HTTP/1.0\r\n\r\n", gateway.proxy_address)
    await reader.readuntil(b"\r\n\r\ndata: 1\n\n")
    release.set()
    with pytest.raises(ConnectionResetError):
        await reader.read()
    writer.close()


async def test_a_caller_who_stops_reading_is_cut_off_and_no_mirror_is_blamed(serve, mirrors):
    mirrors[0].answer = says(body=BIG)
    gateway = await serve(config(mirrors) + '[serve]\nclient_timeout = "100ms"')
    call = b"GET /x HTTP/1.1\r\nHost: localhost\r\n\r\n"
    reader, writer = await gateway.send(call, gateway.proxy_address)

    async def ended():
        return (await gateway.crew.survey()).recent

    [outcome] = await eventually(ended)
    assert (outcome["status"], outcome["size"] < len(BIG) / 2) == ("cancelled", True)
    assert (await gateway.crew.survey()).last_errors == {}
    with pytest.raises(ConnectionResetError):
        await reader.read()
    writer.close()


async def test_values_of_other_adapters_and_a_write_that_clears_the_cache(serve, mirrors):
    gateway = await serve(puppet("own", 0, 1))
    table = await gateway.relay("/table")
    assert (table.body, table.headers["Content-Type"]) == (b'{"a": [1]}', "application/json")
    await gateway.reload(
        config(mirrors, f'{FIXED}[resources.m]\nadapter = "memory"\ncost = 0\nfill = true\n')
    )
    served = [await gateway.relay("/x", method) for method in ("GET", "GET", "DELETE", "GET")]
    assert [reply.headers["Seqaccess-Resource"] for reply in served] == ["a", "m", "a", "a"]


async def test_a_client_stays_on_its_mirror_until_that_fails(serve, mirrors):
    a, b = mirrors
    gateway = await serve(config(mirrors) + '[serve]\nsticky = "1h"')

    async def served_when(mirror, status):
        usual, mirror.answer = mirror.answer, says(status=status)
        first = await gateway.relay("/x")
        mirror.answer = usual
        return first.body + (await gateway.relay("/y")).body

    assert await served_when(a, 500) == b"bb"
    assert await served_when(b, 404) == b"ab"
    assert await served_when(b, 500) == b"aa"
    assert await served_when(a, 500) == b"bb"
    await gateway.reload(config(mirrors) + '[serve]\nsticky = "1ms"')
    await asyncio.sleep(0.01)
    assert (await gateway.relay("/x")).body == b"a"


@pytest.mark.parametrize("lanes", [1, 2])
async def test_a_client_is_not_moved_by_one_slow_answer(serve, mirrors, lanes):
    top = f"timeout = 20\nmax_parallel = {lanes}\n"
    gateway = await serve(config(mirrors, top) + '[serve]\nsticky = "1h"')
    kept_on = [await gateway.relay(f"/{number}") for number in range(40)][-1].body

    async def slow(request):
        await asyncio.sleep(0.3)
        return web.Response(body=kept_on)

    mirrors[kept_on == b"b"].answer = slow
    assert (await gateway.relay("/x")).body == kept_on


async def test_all_workers_keep_a_client_on_the_same_mirror(launch, mirrors, http):
    port, settings = free_port(), config(mirrors) + '[serve]\nsticky = "1h"'
    await launch(settings, "--workers", "2", "--proxy-port", str(port))
    served = set()

    async def read():
        async with http.get(f"http://127.0.0.1:{port}/x", headers={"Connection": "close"}) as reply:
            served.add((reply.headers["Seqaccess-Id"].partition("-")[0], await reply.text()))

    async def both_have_served():
        await asyncio.gather(*(read() for _ in range(20)))
        return len({worker for worker, _ in served}) == 2

    usual, mirrors[0].answer = mirrors[0].answer, says(status=500)
    await read()
    mirrors[0].answer = usual
    await eventually(both_have_served)
    assert {name for _, name in served} == {"b"}


async def test_a_new_clients_simultaneous_requests_go_to_one_mirror(serve, mirrors):
    equals = "".join(http_resource(f"m{mirror.port}", mirror.port) for mirror in mirrors)
    gateway = await serve(f'timeout = 20\n{equals}[serve]\nsticky = "1h"')
    replies = await asyncio.gather(*(gateway.relay(f"/{number}") for number in range(4)))
    assert len({reply.body for reply in replies}) == 1


def test_a_full_table_forgets_the_quietest_clients_and_mistakes_none():
    table, names = Affinity(), ("a", "b")
    for number in range(80_000):
        table.keep(str(number), names[number % 2], number + 1)
    found = {number: table.find(str(number), names, 0) for number in range(0, 80_000, 41)}
    assert all(name in (None, names[number % 2]) for number, name in found.items())
    assert None in found.values() and None not in list(found.values())[-20:]
