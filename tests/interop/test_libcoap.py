"""The coap adapter against libcoap's proxy."""

import asyncio

import aiocoap
import aiocoap.resource
import pytest

from seqaccess import Agent, Request, Resource, ResourceError
from seqaccess.testing import check_adapter
from seqaccess_plugins.adapters.coap import CoapAdapter
from tests.interop.peers import closing, documented, libcoap_proxy, libcoap_server
from tests.interop.servers import HOST, eventually, free_port


class Sink(aiocoap.resource.Resource):
    """Records what arrives and answers with the key, unless the key is "silent"."""

    def __init__(self):
        super().__init__()
        self.arrivals = []

    async def render(self, request):
        key = "/".join(request.opt.uri_path)
        self.arrivals.append((key, request.opt.uri_query, request.payload))
        ignore = 26 if key == "silent" else None  # No-Response, for every class of code
        reply = key.encode() * (700 if key.startswith("large") else 1)
        return aiocoap.Message(code=aiocoap.CONTENT, payload=reply, no_response=ignore)


@pytest.fixture
def proxy(tmp_path):
    with libcoap_proxy(tmp_path) as server:
        yield server


@pytest.fixture
async def sink():
    sink, port = Sink(), free_port()
    context = await aiocoap.Context.create_server_context(
        sink, bind=(HOST, port), transports=["simplesocketserver"]
    )
    sink.url = f"coap://{HOST}:{port}/{{key}}"
    yield sink
    await context.shutdown()


async def send(adapter, key, payload=None, timeout=20):
    async with asyncio.timeout(timeout):
        return await adapter.access(Request(key, payload, f"id-{len(payload or b'')}"), timeout)


async def test_it_passes_the_adapter_check_with_libcoap_at_both_ends(proxy, tmp_path):
    hits = {"a": b"first", "b/c": b"second"}
    with libcoap_server(tmp_path, "-d", "10") as store:
        options = {"url": f"{store.url}/{{key}}", "proxy": proxy.url, "method": "PUT"}
        async with closing(CoapAdapter(**options)) as adapter:
            for key, value in hits.items():
                await send(adapter, key, value)
        await check_adapter(CoapAdapter(**options), hits=hits, misses=["absent"])


async def test_it_passes_the_adapter_check_with_payloads(proxy, sink):
    hits = {key: key.encode() for key in ("a", "b/c", "é ?#%41&\r\n")}
    adapter = CoapAdapter(url=sink.url, proxy=proxy.url)
    await check_adapter(adapter, hits=hits, misses=["../up"], payload=b"reading")
    assert {payload for _, _, payload in sink.arrivals} == {b"reading"}


async def test_payloads_in_blocks_arrive_whole_and_at_once_with_their_ids(proxy, sink):
    payloads = [bytes([number]) * (3000 + number) for number in range(5)]
    async with closing(CoapAdapter(url=sink.url, proxy=proxy.url)) as adapter:
        await asyncio.gather(*(send(adapter, "same", payload) for payload in payloads))
    assert sorted(sink.arrivals) == [("same", (f"id=id-{len(p)}",), p) for p in payloads]


async def test_replies_in_blocks_come_whole_and_at_once(proxy, sink):
    keys = [f"large/{number}" for number in range(5)]
    async with closing(CoapAdapter(url=sink.url, proxy=proxy.url)) as adapter:
        hits = await asyncio.gather(*(send(adapter, key) for key in keys))
    assert [hit.value for hit in hits] == [key.encode() * 700 for key in keys]


async def test_a_silent_destination_is_no_success_and_nobody_resends(proxy, sink):
    async with closing(CoapAdapter(url=sink.url, proxy=proxy.url)) as adapter:
        attempt = asyncio.create_task(send(adapter, "silent", b"x"))
        await eventually(lambda: sink.arrivals)
        assert not (await asyncio.wait([attempt], timeout=0.3))[0]
        attempt.cancel()
        assert (await send(adapter, "next", b"x")).value == b"next"
    assert [key for key, _, _ in sink.arrivals] == ["silent", "next"]


async def test_a_dead_proxy_is_a_certain_failure_and_its_return_is_seen(proxy, sink):
    async with closing(CoapAdapter(url=sink.url, proxy=proxy.url)) as adapter:
        await send(adapter, "before", b"x")
        proxy.kill()
        with pytest.raises(ResourceError, match="refused") as refusal:
            await send(adapter, "during", b"x")
        proxy.start()
        await send(adapter, "after", b"x")
    assert refusal.value.no_effect
    assert [key for key, _, _ in sink.arrivals] == ["before", "after"]


def through(sink, *proxies, attempt_timeout=None):
    """An agent that tries `proxies` in that order; all but the last get `attempt_timeout`."""
    resources = [
        Resource(
            f"proxy {number}",
            CoapAdapter(url=sink.url, proxy=url),
            attempt_timeout=attempt_timeout if number < len(proxies) else None,
        )
        for number, url in enumerate(proxies, 1)
    ]
    return Agent(resources, timeout=20, planner="fixed")


@pytest.fixture
def mute_proxy(tmp_path):
    """Forwards, but never replies: of what it sends, only the first datagram gets out."""
    with libcoap_proxy(tmp_path, "-l", "2-1000") as server:
        yield server


async def test_after_a_lost_reply_the_repeat_has_the_same_id(mute_proxy, proxy, sink):
    async with through(sink, mute_proxy.url, proxy.url, attempt_timeout=0.3) as agent:
        outcome = await agent.access("reading", payload=b"21.5")
    assert [attempt.result for attempt in outcome.attempts] == ["timeout", "hit"]
    await eventually(lambda: len(sink.arrivals) == 2)
    assert sink.arrivals == [("reading", (f"id={outcome.id}",), b"21.5")] * 2


async def test_a_request_that_is_not_idempotent_stops_after_a_lost_reply(mute_proxy, proxy, sink):
    async with through(sink, mute_proxy.url, proxy.url, attempt_timeout=0.3) as agent:
        verdict = await documented("forwarders.md")["open_valve"](agent)
    assert verdict == "look before you try again"
    assert len(await eventually(lambda: sink.arrivals)) == 1


async def test_a_request_that_is_not_idempotent_goes_on_past_a_refusal(proxy, sink):
    async with through(sink, f"coap://{HOST}:{free_port()}", proxy.url) as agent:
        assert await documented("forwarders.md")["open_valve"](agent) == "open"
    assert len(sink.arrivals) == 1
