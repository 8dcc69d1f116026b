"""The coap adapter against a scripted proxy that sees every datagram."""

import asyncio
import contextlib
import itertools

import pytest
from aiocoap import ACK, CON, NON, Code, Message

from seqaccess import Hit, InputError, Miss, Request, ResourceError
from seqaccess.testing import check_adapter
from seqaccess_plugins.adapters.coap import CoapAdapter, client

URL = "coap://127.0.0.1:5700/in/{key}"


class Proxy(asyncio.DatagramProtocol):
    """Answers each request with the message that `script` returns, if it returns one."""

    def __init__(self):
        self.script = lambda request: None
        self.requests, self.port, self._ids = [], 0, itertools.count()

    async def start(self):
        self.transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, local_addr=("127.0.0.1", self.port)
        )
        self.port = self.transport.get_extra_info("sockname")[1]

    async def stop(self):
        self.transport.close()
        await asyncio.sleep(0)

    def datagram_received(self, datagram, sender):
        request = Message.decode(datagram, sender)
        if request.code.is_request():
            self.requests.append(request)
            if response := self.script(request):
                self.answer(request, response)

    def answer(self, request, response, kind=NON):
        response.mtype, response.mid = kind, next(self._ids)
        response.token = request.token if response.code else b""
        self.transport.sendto(response.encode(), request.remote)

    async def received(self, count):
        async with asyncio.timeout(10):
            while len(self.requests) < count:
                await asyncio.sleep(0.001)


def echo(request):
    return Message(code=Code.CONTENT, payload="/".join(request.opt.uri_path).encode())


def in_blocks(body, *, then=None):
    """Serves `body` in blocks; with `then`, those after the first get that code instead."""

    def script(request):
        number = request.opt.block2.block_number if request.opt.block2 else 0
        if number and then:
            return Message(code=then)
        block, more = body[number * 1024 :][:1024], len(body) > (number + 1) * 1024
        return Message(code=Code.CONTENT, payload=block, block2=(number, more, 6))

    return script


def takes_blocks(request):
    block = request.opt.block1
    return Message(code=Code.CONTINUE if block.more else Code.CHANGED, block1=block)


@pytest.fixture
async def proxy():
    await (proxy := Proxy()).start()
    yield proxy
    await proxy.stop()


@pytest.fixture
async def connect(proxy):
    made = []

    def make(**options):
        defaults = {"url": URL, "proxy": f"coap://127.0.0.1:{proxy.port}"}
        made.append(CoapAdapter(**defaults | options))
        return made[-1]

    yield make
    await asyncio.gather(*(adapter.close() for adapter in made))


def send(adapter, key="k", payload=None, **fields):
    return asyncio.create_task(adapter.access(Request(key, payload, "r7", **fields), 10))


async def failure(attempt):
    with pytest.raises(ResourceError) as caught:
        await attempt
    return caught.value


async def test_it_passes_the_adapter_check(proxy, connect):
    absent = Message(code=Code.NOT_FOUND)
    proxy.script = lambda request: absent if "absent" in request.opt.uri_path else echo(request)
    await check_adapter(connect(), hits={"a": b"in/a", "b": b"in/b"}, misses=["absent"])


async def test_a_fetch_is_one_get_for_the_destination(proxy, connect):
    proxy.script = lambda request: Message(code=Code.CONTENT, payload=b"{}", content_format=50)
    assert await send(connect()) == Hit(b"{}", content_type="application/json", ttl=60)
    [request] = proxy.requests
    assert (request.code, request.mtype, request.opt.uri_query) == (Code.GET, NON, ())
    options = request.opt
    assert (options.proxy_scheme, options.uri_host, options.uri_port) == ("coap", "127.0.0.1", 5700)


async def test_a_payload_travels_with_its_type_and_the_requests_id(proxy, connect):
    proxy.script = lambda request: Message(code=Code.CHANGED)
    assert await send(connect(), payload=b"21.5", content_type="text/plain") == Hit(b"")
    custom = connect(method="put", id_parameter="once", url=f"{URL}?a=b")
    await send(custom, payload=b"", content_type="application/x-unheard-of")
    assert [(r.code, r.payload, r.opt.uri_query, r.opt.content_format) for r in proxy.requests] == [
        (Code.POST, b"21.5", ("id=r7",), 0),
        (Code.PUT, b"", ("a=b", "once=r7"), None),
    ]


async def test_without_a_proxy_the_way_is_direct(proxy, connect):
    proxy.script = echo
    hit = await send(connect(proxy=None, url=f"coap://127.0.0.1:{proxy.port}/{{key}}"))
    assert (hit.value, proxy.requests[0].opt.proxy_scheme) == (b"k", None)


@pytest.mark.parametrize(
    ("key", "path"),
    [
        ("a/b", ("a", "b")),
        ("a b?c&d#%41é\r\n{key}", ("a b?c&d#%41é\r\n{key}",)),
        ("//elsewhere", ("", "", "elsewhere")),
        ("a..b/...", ("a..b", "...")),
    ],
)
async def test_any_key_stays_a_key(proxy, connect, key, path):
    proxy.script = echo
    await send(connect(url="coap://127.0.0.1/my%20box/{key}?k={key}"), key)
    options = proxy.requests[0].opt
    assert (options.uri_path, options.uri_query) == (("my box", *path), (f"k={key}",))


@pytest.mark.parametrize("key", ["..", "a/../../admin", "x" * 256, "x/" * 600, "\ud800"], ids=len)
async def test_a_key_that_coap_cannot_carry_is_a_miss_and_is_not_sent(proxy, connect, key):
    adapter, proxy.script = connect(), echo
    assert await send(adapter, key) == Miss()
    await send(adapter)
    assert len(proxy.requests) == 1


@pytest.mark.parametrize(
    ("code", "no_effect", "retry_after"),
    [
        (Code.BAD_REQUEST, True, None),
        (Code.TOO_MANY_REQUESTS, True, 7),
        (Code.PROXYING_NOT_SUPPORTED, True, None),
        (Code.INTERNAL_SERVER_ERROR, False, None),
        (Code.BAD_GATEWAY, False, None),
        (Code.SERVICE_UNAVAILABLE, False, 7),
        (Code.GATEWAY_TIMEOUT, False, None),
        (Code.CONTINUE, False, None),
    ],
)
async def test_other_codes_are_errors(proxy, connect, code, no_effect, retry_after):
    proxy.script = lambda request: Message(code=code, max_age=7, payload=b"a secret")
    error = await failure(send(connect(), payload=b"x"))
    assert (error.no_effect, error.retry_after) == (no_effect, retry_after)
    assert code.dotted in str(error) and "secret" not in str(error)


async def test_not_found_is_a_miss(proxy, connect):
    proxy.script = lambda request: Message(code=Code.NOT_FOUND)
    assert await send(connect()) == Miss()


async def test_an_empty_acknowledgement_is_no_success(proxy, connect):
    attempt = send(connect(), payload=b"x")
    await proxy.received(1)
    proxy.answer(proxy.requests[0], Message(code=Code.EMPTY), ACK)
    proxy.answer(proxy.requests[0], Message(code=Code.NOT_FOUND), CON)
    assert await attempt == Miss()


async def test_a_silent_request_holds_up_no_other_and_its_reply_goes_nowhere(proxy, connect):
    adapter = connect()
    silent = send(adapter, "silent")
    await proxy.received(1)
    proxy.script = echo
    assert (await send(adapter, "beside")).value == b"in/beside"
    silent.cancel()
    await asyncio.wait([silent])
    proxy.script = lambda r: proxy.answer(proxy.requests[0], echo(proxy.requests[0])) or echo(r)
    assert (await send(adapter, "after")).value == b"in/after"
    assert proxy.requests[0].remote == proxy.requests[2].remote


@pytest.mark.parametrize("payload", [None, bytes(50_000)], ids=["fetch", "blocks"])
async def test_nothing_leaves_after_an_attempt_ends_at_any_moment(
    proxy, connect, monkeypatch, caplog, payload
):
    adapter, encoded, encode = connect(), [], Message.encode
    monkeypatch.setattr(Message, "encode", lambda m: encoded.append(m.code) or encode(m))
    proxy.script = takes_blocks if payload else in_blocks(bytes(50_000))

    async def requests_sent_by_the_end():
        with contextlib.suppress(asyncio.CancelledError):
            await adapter.access(Request("k", payload), 10)
        return sum(code.is_request() for code in encoded)

    for turns in range(1, 30):
        attempt = asyncio.create_task(requests_sent_by_the_end())
        for _ in range(turns):
            await asyncio.sleep(0)
        attempt.cancel()
        by_the_end = await attempt
        await asyncio.sleep(0.002)
        assert sum(code.is_request() for code in encoded) == by_the_end
    assert by_the_end > 10
    assert not [record for record in caplog.records if record.levelname != "DEBUG"]


async def test_a_refusal_is_certain_only_when_nothing_else_is_unanswered(proxy, connect):
    adapter = connect()
    lost = send(adapter, payload=b"x")
    await proxy.received(1)
    lost.cancel()
    await asyncio.wait([lost])
    await proxy.stop()
    assert not (await failure(send(adapter, payload=b"x"))).no_effect
    errors = await asyncio.gather(*(failure(send(adapter, payload=b"x")) for _ in range(10)))
    assert all(error.no_effect and "refused" in str(error) for error in errors)
    await proxy.start()
    proxy.script = echo
    assert (await send(adapter)).value == b"in/k"


async def test_large_bodies_go_in_blocks_both_ways(proxy, connect):
    body, adapter = bytes(range(250)) * 20, connect(max_body=5000)
    proxy.script = takes_blocks
    assert await send(adapter, payload=body) == Hit(b"")
    assert b"".join(request.payload for request in proxy.requests) == body
    proxy.script = in_blocks(body)
    assert (await send(adapter)).value == body


@pytest.mark.parametrize("size", [3001, 10_000_000])
async def test_a_reply_past_the_limit_is_cut_off(proxy, connect, size):
    proxy.script = in_blocks(bytes(size))
    assert "over max_body" in str(await failure(send(connect(max_body=3000))))
    assert len(proxy.requests) == 3


async def test_a_success_for_part_of_the_payload_is_an_error(proxy, connect):
    proxy.script = lambda request: Message(code=Code.CHANGED)
    assert "whole payload" in str(await failure(send(connect(), payload=bytes(5000))))


@pytest.mark.parametrize("code", [Code.NOT_FOUND, Code.BAD_REQUEST])
async def test_a_reply_that_breaks_off_leaves_the_effect_open(proxy, connect, code):
    proxy.script = in_blocks(bytes(5000), then=code)
    assert not (await failure(send(connect(), payload=b"x"))).no_effect


async def test_a_socket_is_replaced_before_its_message_ids_repeat(proxy, connect, monkeypatch):
    monkeypatch.setattr(client, "_MESSAGES_PER_ENDPOINT", 3)
    adapter, proxy.script = connect(), echo
    for _ in range(9):
        await send(adapter)
    ports = [request.remote[1] for request in proxy.requests]
    assert len(set(ports[:3])) == 1 < len(set(ports))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"url": "127.0.0.1/{key}"}, "url: must start with coap://"),
        ({"url": "coap://127.0.0.1:port/"}, "url: has a bad host or port"),
        ({"url": "coap://{key}.localhost/"}, "in its host"),
        ({"url": "coap://127.0.0.1/{name}"}, "placeholder other than"),
        ({"url": "http://127.0.0.1/{key}"}, "without a proxy"),
        ({"proxy": "coaps://127.0.0.1"}, "proxy: should be coap://"),
        ({"proxy": "coap://127.0.0.1/path"}, "with no path"),
        ({"method": "GET"}, "method"),
        ({"id_parameter": "a&b"}, "id_parameter"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        CoapAdapter(**{"url": URL, **options})
