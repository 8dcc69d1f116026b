"""The http adapter's `prices` and `json`."""

import asyncio
import gzip
import json
import random
import zlib

import pytest

from seqaccess import Agent, InputError, Request, Resource
from seqaccess.model.stream import StreamBroken
from seqaccess_plugins.adapters.http import HttpAdapter
from seqaccess_plugins.adapters.http.json_fields import with_fields
from seqaccess_plugins.adapters.http.prices import Meter, PriceList
from tests.plugins.wire import reply, serving, started, then_close

PRICES = {"usage.in": 2, "usage.out": 10}
USAGE = b'{"usage": {"in": 3, "out": 4}}'  # 46
JSON, EVENTS = "application/json", "text/event-stream"
STATED = 7


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


def chunked(*parts, kind=EVENTS, **headers):
    head = reply(Content_Length=None, Transfer_Encoding="chunked", Content_Type=kind, **headers)
    return head + b"".join(map(chunk, parts))


def paid(wire, name="api", cost=STATED, prices=PRICES, **options):
    return Resource(name, HttpAdapter(url=wire.url + "/{key}", prices=prices, **options), cost)


async def by_access(agent):
    return await agent.access("k", payload=b"{}")


async def by_stream(agent):
    async with agent.stream("k", payload=b"{}") as stream:
        async for _ in stream:
            pass
    return stream.outcome


@pytest.mark.parametrize("ask", [by_access, by_stream])
@pytest.mark.parametrize(
    "answer",
    [
        reply(200, USAGE, Content_Type=JSON),
        reply(201, b"\xef\xbb\xbf " + USAGE),
        reply(200, gzip.compress(USAGE), Content_Type=JSON, Content_Encoding="gzip"),
        chunked(USAGE[:9], USAGE[9:], b"", kind="application/vnd.api+json"),
        chunked(b"data: {}\n\n", b"data: " + USAGE + b"\n\ndata: [DONE]\n\n", b""),
        chunked(zlib.compress(b"data:" + USAGE + b"\n\n"), b"", Content_Encoding="deflate"),
        chunked(b'{"a": 1}\n', USAGE, b"", kind="application/x-ndjson"),
    ],
    ids=["json", "untyped", "gzip", "chunks", "events", "deflated events", "lines"],
)
async def test_the_reply_tells_the_cost_and_it_is_learned(ask, answer):
    async with serving(answer) as wire, Agent([paid(wire)], timeout=30) as agent:
        for _ in range(3):
            outcome = await ask(agent)
            assert (outcome.status, outcome.cost, outcome.attempts[0].cost) == ("success", 46, 46)
        assert agent.estimates()[0].cost == pytest.approx(46, rel=0.03)


@pytest.mark.parametrize("decode", [True, False])
async def test_the_adapter_alone_reports_it(decode):
    packed = gzip.compress(USAGE)
    async with serving(reply(200, packed, Content_Encoding="gzip")) as wire:
        async with started(HttpAdapter(url=wire.url, prices=PRICES, decode=decode)) as http:
            hit = await http.access(Request("k", b"{}"), 30)
        assert (hit.cost, hit.value) == (46, USAGE if decode else packed)


@pytest.mark.parametrize(
    ("prices", "document", "cost"),
    [
        ({"usage": {"in": 2, "out": 10}}, USAGE, 46),
        (PRICES, b'{"usage": {"in": 3}}', 6),
        (PRICES, b'{"usage": {"in": 0, "out": 0}}', 0),
        (PRICES, b'{"usage": {"in": "3", "out": 0.5}}', 11),
        ({"parts.1.units": 2, "totals.0": 1}, b'{"parts": [{}, {"units": 4}], "totals": [1]}', 9),
        ({"co\u00fbt": 1}, json.dumps({"co\u00fbt": 5}).encode(), 5),
        ({"usage.in": 2, "usage.out": -1}, USAGE, 2),
        ({"usage.in": 1, "usage.out": -1}, USAGE, 0),
        (PRICES, b'{"usage": {"in": -3, "out": true}}', STATED),
        (PRICES, b'{"usage": {"in": NaN, "out": 1e999}}', STATED),
        (PRICES, b'{"usage": {"out": 1e308}}', STATED),
        (PRICES, b'{"usage": {"in": ' + b"9" * 5000 + b"}}", STATED),
        (PRICES, b'{"usage": null, "in": 3}', STATED),
        (PRICES, b'{"in":' * 100_000, STATED),
        (PRICES, b"<html>in and out</html>", STATED),
    ],
    ids=lambda value: str(value)[:40],
)
async def test_what_counts_as_a_number(prices, document, cost):
    async with (
        serving(reply(200, document, Content_Type=JSON)) as wire,
        Agent([paid(wire, prices=prices)], timeout=30) as agent,
    ):
        outcome = await by_access(agent)
    assert (outcome.value, outcome.cost) == (document, cost)


async def test_replies_without_the_numbers_get_one_warning(caplog):
    async with serving(reply(200, b"{}")) as wire, Agent([paid(wire)], timeout=30) as agent:
        assert [(await by_access(agent)).cost for _ in range(2)] == [STATED] * 2
    assert caplog.text.count("states none of usage.in, usage.out") == 1


@pytest.mark.parametrize("hangs_up", [False, True])
@pytest.mark.parametrize(("once", "warnings"), [(b"in", 1), (b"out", 0)])
def test_a_number_that_never_appears_gets_one_warning(caplog, hangs_up, once, warnings):
    prices = PriceList(PRICES, "here")
    for name in (b"in", once, *[b"in"] * 10):
        meter = Meter(prices, "events", 1000)
        meter.feed(b'data: {"usage": {"%b": 1}}\n\n' % name)
        meter.feed(b"data: [DONE]\n\n") if hangs_up else meter.end()
    assert len(caplog.messages) == caplog.text.count("states usage.out, which") == warnings


@pytest.mark.parametrize("newline", [b"\n", b"\r\n", b"\r"])
def test_the_latest_of_each_number_counts_wherever_the_stream_is_split(newline):
    stream = (
        b'\xef\xbb\xbfdata: {"usage": {"in": 3, "out": 1}}\n\n'
        b': {"usage": {"in": 99}}\n\n'
        b'data: {"text": "\\"usage\\": {\\"in\\": 99}", "usage": null}\n\n'
        b'event: end\ndata: {"usage":\ndata:{"out": 4}}\n\n'
    ).replace(b"\n", newline)
    for size in range(1, len(stream) + 1):
        meter = Meter(PriceList(PRICES, "here"), "events", 1000)
        for start in range(0, len(stream), size):
            meter.feed(stream[start : start + size])
        assert meter.cost(1000) == 46


@pytest.mark.parametrize("breaks", [False, True])
@pytest.mark.parametrize(
    ("events", "cost"),
    [
        ([b"{}"], STATED),
        ([b'{"usage": {"in": 1}}', b"{}"], STATED),
        ([b'{"usage": {"in": 50}}', b"{}"], 100),
        ([b"{}", b'{"usage": {"in": 1}}', b"[DONE]"], 2),
    ],
)
async def test_a_stream_that_stops_before_its_numbers_is_not_taken_for_cheap(events, cost, breaks):
    sent, got = b"".join(b"data: %s\n\n" % event for event in events), b""
    async with serving(chunked(sent)) as wire, Agent([paid(wire)], timeout=30) as agent:
        async with agent.stream("k") as stream:
            while got != sent:
                got += await anext(stream)
            if breaks:
                wire.seen[0].writer.close()
                with pytest.raises(StreamBroken):
                    await anext(stream)
        status = "success" if b"[DONE]" in events else "broken" if breaks else "cancelled"
        assert (stream.outcome.status, stream.cost) == (status, cost)


async def test_an_endless_event_is_passed_on_but_not_kept():
    sent = b"data: " + b" " * 5000 + USAGE + b"\n\n"

    async def answer(seen):
        seen.writer.write(chunked(sent[:3000]))
        await first_read.wait()
        return chunk(sent[3000:]) + chunk(b"")

    first_read, got = asyncio.Event(), b""
    async with serving(answer) as wire, Agent([paid(wire, max_body=1000)], timeout=30) as agent:
        async with agent.stream("k") as stream:
            async for part in stream:
                got += part
                if len(got) >= 3000:
                    first_read.set()
        assert (got, stream.cost) == (sent, STATED)


async def test_a_document_that_is_cut_short_goes_to_the_next_resource():
    async with (
        serving(then_close(chunked(USAGE[:9], kind=JSON))) as first,
        serving(reply(200, USAGE, Content_Type=JSON)) as second,
        Agent([paid(first), paid(second, "next", 9)], timeout=30, planner="fixed") as agent,
    ):
        assert (await by_stream(agent)).cost == STATED + 46


async def test_streams_move_to_the_resource_that_proves_cheaper():
    answer = chunked(b"data: " + USAGE + b"\n\n", b"")
    async with serving(answer) as wire:
        resources = [paid(wire, "seems cheap", 1), paid(wire, "is cheap", 20, {"usage.in": 5})]
        async with Agent(resources, timeout=30) as agent:
            served = [(await by_stream(agent)).resource for _ in range(20)]
    assert served[0] == "seems cheap"
    assert served.count("is cheap") >= 16


@pytest.mark.parametrize(
    ("payload", "fields", "sent"),
    [
        (b" { } ", {"m": "é"}, b'{"m":"\\u00e9"}'),
        (b'{"m": 1, "\\u006d": 2, "a": [1.10, 1e999]}', {"m": 3}, b'{"a":[1.10, 1e999],"m":3}'),
        (b'{"o": {"a": 1, "b": 2}}', {"o": {"b": [3]}}, b'{"o":{"a":1,"b":[3]}}'),
        (b'{"o": 5, "gone": 1}', {"o": {"b": True}, "gone": None}, b'{"o":{"b":true}}'),
        (b'{"\xc3\xa9": "\xff"}', {"a.b": 1}, b'{"\xc3\xa9":"\xff","a.b":1}'),
    ],
)
def test_fields_are_set_and_the_others_keep_their_text(payload, fields, sent):
    assert with_fields(payload, fields) == sent


def test_fields_are_set_in_exactly_what_a_parser_takes_for_an_object():
    dice, whole = random.Random(0), '{"a": [1, {"m": 2}], "m": "x}", "b": {} }'
    for _ in range(3000):
        at, piece = dice.randrange(len(whole) + 1), dice.choice(["", *'{}[]",: 1'])
        payload = (whole[:at] + piece + whole[at + dice.randrange(3) :]).encode()
        try:
            expected = json.loads(payload) | {"m": 0}
        except (ValueError, TypeError):
            assert with_fields(payload, {"m": 0}) is payload
        else:
            assert json.loads(with_fields(payload, {"m": 0})) == expected


async def test_each_resource_sets_its_own_fields_and_its_key_is_masked():
    async with serving(lambda seen: reply(400, seen.body)) as wire:
        first = paid(wire, json={"model": "the-small", "api_key": "open-sesame"})
        resources = [first, paid(wire, "other", json={"model": "large"})]
        async with Agent(resources, timeout=30, planner="fixed") as agent:
            outcome = await agent.access("k", payload=b'{"q":1}')
            await agent.access("k")
    assert outcome.rejection.value == b'{"q":1,"model":"the-small","api_key":"***"}'
    assert [seen.body for seen in wire.seen[1:]] == [b'{"q":1,"model":"large"}', b"", b""]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"prices": {"usage.in": "cheap"}}, "prices.usage.in: should be a number"),
        ({"prices": {"usage": {"in": True}}}, "prices.usage.in: should be a number"),
        ({"prices": {"usage": {}}}, "prices.usage: should be a number"),
        ({"prices": {"a": float("inf")}}, "prices.a: should be a number"),
        ({"prices": {"a[0].b": 1}}, "should be names with dots between"),
        ({"prices": {"a..b": 1}}, "should be names with dots between"),
        ({"prices": 2}, "prices: should be a valid dictionary"),
        ({"json": '{"a": 1}'}, "json: should be a valid dictionary"),
        ({"json": {"a": [float("nan")]}}, "json: holds what JSON can't"),
    ],
)
def test_mistakes(options, complaint):
    with pytest.raises(InputError, match=complaint):
        HttpAdapter(url="http://127.0.0.1/", **options)
