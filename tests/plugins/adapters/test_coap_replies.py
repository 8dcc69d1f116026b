"""The coap adapter against the rules of RFC 7252 and RFC 7959."""

import asyncio
import contextlib
import random
import socket
import zlib

import pytest
from aiocoap import CON, RST, Code, Message, OptionNumber

from seqaccess import Agent, Hit, Miss, Resource, ResourceError
from seqaccess_plugins import _addresses
from tests.plugins.adapters import test_coap
from tests.plugins.adapters.test_coap import echo, failure, in_blocks, send, takes_blocks

proxy, connect = test_coap.proxy, test_coap.connect
JSON, DEFLATED_JSON = 50, 11050


def content(payload=b"value", **options):
    return Message(**{"code": Code.CONTENT, "payload": payload, **options})


def with_option(message, number, value=b""):
    message.opt.add_option(OptionNumber(number).create_option(decode=value))
    return message


def in_turn(*replies):
    replies = iter(replies)
    return lambda request: next(replies)


def first_block(**options):
    return content(bytes(16), block2=(0, True, 0), **options)


@pytest.mark.parametrize(
    ("replies", "cause"),
    [
        ([first_block(), content(code=Code.BAD_GATEWAY, block2=(1, False, 0))], "5.02"),
        ([first_block(), content(b"only the rest")], "middle of the reply"),
        ([first_block(), content(block2=(2, False, 0))], "don't fit"),
        ([first_block(), content(bytes(17), block2=(1, False, 0))], "don't fit"),
        ([first_block(etag=b"a"), content(block2=(1, False, 0), etag=b"b")], "changed"),
        ([first_block(), content(block2=(1, False, 0), content_format=JSON)], "changed"),
        ([content(block2=(3, False, 0))], "don't fit"),
        ([content(b"short", block2=(0, True, 0))], "don't fit"),
        ([content(block2=(0, False, 7))], "block size"),
        ([with_option(content(block2=(0, False, 0)), 23, b"\x08")], "option 23"),
        ([with_option(content(), 9)], "critical option 9"),
        ([content(b"", code=Code.VALID)], "carries no value"),
        ([content(b"", code=Code.DELETED)], "carries no value"),
        ([content(code=Code(0x61))], "3.01"),
        ([content(zlib.compress(b"{}")[:-1], content_format=DEFLATED_JSON)], "damaged"),
        ([content(b"{}", content_format=DEFLATED_JSON)], "damaged"),
        ([content(zlib.compress(bytes(10**6)), content_format=DEFLATED_JSON)], "over max_body"),
    ],
)
async def test_a_reply_that_is_not_the_value_is_no_hit(proxy, connect, replies, cause):
    proxy.script = in_turn(*replies)
    assert cause in str(await failure(send(connect(max_body=5000))))


async def test_a_deflated_value_is_inflated_and_an_elective_option_ignored(proxy, connect):
    reply = content(zlib.compress(b"{}"), content_format=DEFLATED_JSON, max_age=0)
    proxy.script = in_turn(with_option(reply, 2050))
    assert await send(connect()) == Hit(b"{}", content_type="application/json", ttl=0)


async def test_blocks_may_shrink_and_the_value_is_as_fresh_as_its_oldest(proxy, connect):
    proxy.script = in_turn(
        content(b"a" * 32, block2=(0, True, 1), max_age=900),
        content(b"b" * 16, block2=(2, True, 0), max_age=5),
        content(b"c", block2=(3, False, 0), max_age=900),
    )
    assert await send(connect()) == Hit(b"a" * 32 + b"b" * 16 + b"c", ttl=5)


@pytest.mark.parametrize("refuses", [True, False])
@pytest.mark.parametrize("size", [1125, 3000, 4096])
async def test_a_payload_goes_in_the_blocks_that_a_small_node_asks_for(
    proxy, connect, size, refuses
):
    payload, taken = random.Random(size).randbytes(size), bytearray()

    def script(request):
        if refuses and len(request.payload) > 64:
            return Message(code=Code.REQUEST_ENTITY_TOO_LARGE, block1=(0, False, 2))
        block = request.opt.block1
        assert block.start == len(taken)
        taken.extend(request.payload)
        code = Code.CONTINUE if block.more else Code.CHANGED
        return Message(code=code, block1=(block.block_number, block.more, 2))

    proxy.script = script
    assert await send(connect(), payload=payload) == Hit(b"")
    assert taken == payload and len(proxy.requests[-1].payload) <= 64


async def test_a_payload_that_is_too_large_in_any_blocks_had_no_effect(proxy, connect):
    too_large = {"code": Code.REQUEST_ENTITY_TOO_LARGE, "block1": (0, False, 2), "size1": 100}
    proxy.script = lambda request: Message(**too_large)
    error = await failure(send(connect(), payload=bytes(200)))
    assert (error.no_effect, error.rejection.code, len(proxy.requests)) == (True, 413, 2)
    assert "at most 100 bytes" in str(error)


@pytest.mark.parametrize("code", [Code.NOT_FOUND, Code.REQUEST_ENTITY_TOO_LARGE])
async def test_a_refusal_after_a_block_was_acted_on_leaves_the_effect_open(proxy, connect, code):
    proxy.script = in_turn(
        Message(code=Code.CHANGED, block1=(0, False, 6)), Message(code=code, block1=(1, False, 2))
    )
    assert not (await failure(send(connect(), payload=bytes(3000)))).no_effect


async def test_not_found_for_blocks_that_were_only_held_is_a_miss(proxy, connect):
    absent = Message(code=Code.NOT_FOUND)
    proxy.script = lambda request: takes_blocks(request) if request.opt.block1.more else absent
    assert await send(connect(), payload=bytes(3000)) == Miss()


async def test_a_peer_that_dies_in_the_middle_of_its_reply_has_acted(proxy, connect):
    attempt = send(connect(), payload=b"x")
    await proxy.received(1)
    proxy.answer(proxy.requests[0], first_block())
    proxy.transport.abort()
    error = await failure(attempt)
    assert "refused" in str(error) and not error.no_effect


async def test_a_reset_ends_the_attempt_at_once(proxy, connect):
    attempt = send(connect(), payload=b"x")
    await proxy.received(1)
    [request] = proxy.requests
    proxy.transport.sendto(bytes([0x40 | RST << 4, 0]) + request.mid.to_bytes(2), request.remote)
    error = await failure(attempt)
    assert "Reset" in str(error) and error.no_effect


async def test_a_repeated_block_is_not_taken_for_the_next(proxy, connect):
    body = bytes(range(250)) * 10
    blocks = in_blocks(body)
    proxy.script = lambda request: proxy.answer(request, blocks(request), CON) or blocks(request)
    assert (await send(connect())).value == body


@pytest.mark.parametrize(
    ("words", "options", "shown"),
    [
        (b"flash read\nfailed", {}, ": flash read failed"),
        (b"bad token hunter2", {}, ""),
        (b"\x1b[2J", {}, ""),
        (b"\xff\xfe", {}, ""),
        (b"{}", {"content_format": JSON}, ""),
    ],
)
async def test_an_error_gives_the_servers_reason_if_safe(proxy, connect, words, options, shown):
    proxy.script = lambda request: Message(code=Code.BAD_REQUEST, payload=words, **options)
    error = await failure(send(connect(url="coap://127.0.0.1/{key}?token=hunter2")))
    assert str(error) == f"4.00 Bad Request{shown}"
    assert (error.rejection.code, error.rejection.value) == (400, words)


@pytest.mark.parametrize(
    ("replies", "pause"),
    [
        ([Message(code=Code.TOO_MANY_REQUESTS)], 60),
        ([Message(code=Code.SERVICE_UNAVAILABLE)], None),
        ([Message(code=Code.SERVICE_UNAVAILABLE, max_age=86_400)], 86_400),
        ([first_block(), Message(code=Code.TOO_MANY_REQUESTS, max_age=9)], 9),
    ],
)
async def test_a_pause_is_passed_on(proxy, connect, replies, pause):
    proxy.script = in_turn(*replies)
    error = await failure(send(connect()))
    assert (error.retry_after, error.rejection) == (pause, None)


async def test_a_lost_payload_is_sent_again_as_a_new_message_with_its_id(proxy, connect):
    proxy.script = lambda request: len(proxy.requests) > 1 and Message(code=Code.CHANGED)
    link = Resource("link", connect(), max_attempts=30, attempt_timeout=0.2)
    async with Agent([link], timeout=30) as agent:
        outcome = await agent.access("k", payload=b"x")
    assert outcome.ok and len({request.mid for request in proxy.requests}) > 1
    assert {request.opt.uri_query for request in proxy.requests} == {(f"id={outcome.id}",)}


async def test_a_name_is_followed_to_the_address_that_answers(proxy, connect, monkeypatch):
    hosts, real = ["127.0.0.2", "127.0.0.1"], socket.getaddrinfo

    async def look_up(host, port, **how):
        return [record for host in hosts for record in real(host, port, **how)]

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", look_up)
    monkeypatch.setattr(_addresses, "_REFRESH_SECONDS", 0)
    adapter, proxy.script = connect(proxy=f"coap://relay.test:{proxy.port}"), echo
    assert (await send(adapter, payload=b"x")).value == b"in/k"
    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", failing)
    assert [(await send(adapter)).value for _ in range(2)] == [b"in/k"] * 2
    hosts.pop()
    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", look_up)
    await send(adapter)
    assert "refused" in str(await failure(send(adapter)))


async def failing(host, port, **how):
    raise socket.gaierror


async def test_garbled_replies_end_as_a_result_or_an_error_of_ours(proxy, connect):
    rng, adapter, errors = random.Random(1), connect(max_body=200), 0

    def script(request):
        reply = first_block(etag=b"e", content_format=DEFLATED_JSON, max_age=3, block1=(0, 0, 1))
        reply.mtype, reply.mid, reply.token = CON, 1, request.token
        wire = bytearray(reply.encode())
        for _ in range(rng.randint(1, 3)):
            wire[rng.choice([1, *range(8, 24)])] = rng.randrange(32, 256)
        proxy.transport.sendto(rng.randbytes(rng.randrange(1, 12)), request.remote)
        proxy.transport.sendto(wire[: rng.randrange(8, 60)], request.remote)

    proxy.script = script
    for _ in range(400):
        with contextlib.suppress(ResourceError):
            errors += 1
            assert isinstance(await send(adapter, payload=rng.choice([None, b"x"])), Hit | Miss)
            errors -= 1
    assert errors > 200
