"""The http adapter passing on a caller's own request."""

import pytest

from seqaccess import Miss, Request
from seqaccess.plugin import HttpCall
from seqaccess_plugins.adapters.http import HttpAdapter
from tests.plugins.wire import reply, serving, started


async def relay(wire, target="a", headers=(), method="GET", path="/pub/{key}", offset=0, **options):
    payload = b"data" if method == "POST" else None
    call = HttpCall(method, target, list(dict(headers).items()))
    request = Request("key", payload, "id", received=call, streamed=True, offset=offset)
    async with started(HttpAdapter(url=wire.url + path, **options)) as http:
        http.ttl_wanted = True
        hit = await http.stream(request, 60)
        if isinstance(hit, Miss):
            return hit
        hit.value.bytes, hit.value.ttl = await hit.value.read(), hit.ttl
        hit.value.close()
        return hit.value


@pytest.mark.parametrize(
    ("path", "target", "sent"),
    [
        ("/pub/{key}", "@a%2Fb+c//d;e?x=%41+&y", "/pub/@a%2Fb+c//d;e?x=%41+&y"),
        ("/pub/{key}", "é #\r\n", "/pub/%C3%A9%20%23%0D%0A"),
        ("/{key}?token=ours", "a?%74oken=theirs&b=1", "/a?token=ours&b=1"),
        ("/get?name={key}", "a?b", "/get?name=key"),
    ],
)
async def test_the_target_arrives_as_sent(path, target, sent):
    async with serving(reply()) as wire:
        await relay(wire, target, path=path)
    assert wire.seen[0].target == sent


@pytest.mark.parametrize("target", ["../x", "%2e%2E/x", "a/..%2F..%2Fx", "..;a/x", "..%5Cx"])
async def test_no_target_leaves_the_path(target):
    async with serving(reply()) as wire:
        assert await relay(wire, target) == Miss()
    assert not wire.seen


async def test_headers_pass_both_ways_and_nothing_is_added_or_decoded():
    answer = reply(200, b"raw", Content_Encoding="br", Connection="X-Hop", X_Hop=1, X_End=2)
    async with serving(answer) as wire:
        call = HttpCall("DELETE", "a", [("X-A", "1"), ("X-B", "theirs")])
        async with started(HttpAdapter(url=wire.url + "/{key}", headers={"x-b": "ours"})) as http:
            body = (await http.stream(Request("a", received=call, streamed=True), 60)).value
            assert await body.read() == b"raw"
            body.close()
    (seen,) = wire.seen
    assert seen.method == "DELETE"
    assert seen.headers.keys() - {"content-length"} == {"host", "x-a", "x-b"}
    assert seen.headers["x-b"] == "ours"
    assert body.headers == [("Content-Length", "3"), ("Content-Encoding", "br"), ("X-End", "2")]


@pytest.mark.parametrize("allowed", [False, True])
async def test_credentials_go_only_where_they_are_allowed(allowed):
    theirs = {"Authorization": "a", "Cookie": "b", "X-Api-Key": "c", "Accept": "d"}
    async with serving(reply()) as cdn, serving(reply(302, Location=cdn.url + "/x")) as wire:
        body = await relay(wire, headers=theirs, pass_credentials=allowed)
    assert len(wire.seen[0].headers) == (5 if allowed else 2)
    assert cdn.seen[0].headers.keys() == {"host", "accept"}
    assert (body.status, body.ttl) == (200, 0)


@pytest.mark.parametrize(
    ("location", "rewritten"),
    [
        ("{url}/pub/b%2Fc/?token=ours&page=2#top", "/b%2Fc/?page=2#top"),
        ("/pub/", "/"),
        ("b", "/b"),
        ("/pub//other.invalid/x", "/.//other.invalid/x"),
        ("/private", "{url}/private"),
    ],
)
async def test_a_redirect_stays_on_the_proxy(location, rewritten):
    async with serving(lambda _: reply(303, Location=location.format(url=wire.url))) as wire:
        body = await relay(wire, method="POST", path="/pub/{key}?token=ours")
    assert (body.status, dict(body.headers)["Location"]) == (303, rewritten.format(url=wire.url))


@pytest.mark.parametrize(("method", "status"), [("HEAD", 200), ("GET", 304)])
async def test_a_reply_with_no_body_keeps_its_length(method, status):
    async with serving(reply(status, Content_Length=9)) as wire:
        body = await relay(wire, method=method)
    assert (body.status, body.size, body.bytes, body.ttl) == (status, 0, b"", 0)
    assert body.headers == [("Content-Length", "9")]


async def test_resuming_replaces_the_callers_range_and_conditions():
    async with serving(reply(206, b"789", Content_Range="bytes 7-9/10", ETag='"v"')) as wire:
        body = await relay(wire, headers={"Range": "bytes=5-", "If-Range": '"v"'}, offset=7)
    assert wire.seen[0].headers.keys() == {"host", "range"}
    assert wire.seen[0].headers["range"] == "bytes=7-"
    assert (body.offset, body.size, len(body.validators)) == (7, 3, 1)


@pytest.mark.parametrize(
    ("headers", "ttl"),
    [
        ({}, None),
        ({"Vary": "Accept-Encoding"}, None),
        ({"Vary": "*"}, 0),
        ({"Set_Cookie": "a"}, 0),
    ],
)
async def test_what_is_for_one_caller_is_not_kept(headers, ttl):
    async with serving(reply(**headers)) as wire:
        assert (await relay(wire)).ttl == ttl
