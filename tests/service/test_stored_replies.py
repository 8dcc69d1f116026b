"""What a cache that fills gives the callers of both ports, for each kind of cache."""

import asyncio
from pathlib import Path

import pytest

from seqaccess import Hit
from tests.interop.servers import HOST, eventually, memcached_server, redis_server
from tests.interop.test_key_value import say
from tests.plugins.wire import reply
from tests.service import puppets
from tests.service.running import http_resource

DATE = "Tue, 14 Nov 2023 22:13:20 GMT"
PAGE = {
    "Content-Type": "text/html",
    "Content-Security-Policy": "sandbox allow-forms",
    "Content-Disposition": 'attachment; filename="caf\udce9.html"',
    "ETag": '"v1"',
    "Last-Modified": DATE,
    "Cache-Control": "max-age=0, s-maxage=900",
}
EVERY_KIND = pytest.mark.parametrize("kind", ["memory", "own", "redis", "memcached"])
BOTH_MODELS = pytest.mark.parametrize("kind", ["memory", "own"])


@pytest.fixture
def kind():
    return "memory"


@pytest.fixture
def server(kind, tmp_path):
    puppets.SHELF.held.clear()
    if kind in ("memory", "own"):
        yield None
        return
    with (redis_server if kind == "redis" else memcached_server)(tmp_path) as running:
        yield running


@pytest.fixture
def origin(wires):
    wires[0].answer = reply(200, b"0123456789", Age=100, **PAGE)
    return wires[0]


@pytest.fixture
async def gateway(serve, origin, kind, server):
    adapter = f'adapter = "{"tests.service.puppets:SHELF" if kind == "own" else kind}"'
    if server:
        adapter += f'\nurl = "{kind}://{HOST}:{server.port}"\nfill = true'
    top = f'timeout = 20\nplanner = "fixed"\n[resources.cache]\ncost = 0\n{adapter}\n'
    return await serve(top + http_resource("origin", origin.port))


def is_cached(got):
    return got.headers["Seqaccess-Resource"] == "cache"


async def filled(ask, target, **options):
    """The first answer that comes from the cache."""

    async def hit():
        return is_cached(got := await ask(target, **options)) and got

    return await eventually(hit)


async def once(ask, target, **options):
    got = await ask(target, **options)
    await asyncio.sleep(0)  # the fill of a cache in this process
    return got


@EVERY_KIND
@pytest.mark.parametrize("filled_by", ["relay", "get"])
async def test_a_hit_has_the_originals_headers_and_its_age(gateway, origin, filled_by):
    await filled(getattr(gateway, filled_by), "/page" if filled_by == "relay" else "page")
    origin.answer = reply(503)
    got = await gateway.relay("/page")
    assert (got.body, {name: got.headers[name] for name in PAGE}) == (b"0123456789", PAGE)
    assert [100 <= int(age) < 160 for age in got.headers.getall("Age")] == [True]
    assert (await gateway.get("page")).headers["Content-Type"] == "text/html"


async def test_a_hit_answers_head_ranges_and_conditions(gateway, origin):
    await filled(gateway.relay, "/page")
    origin.answer, whole = reply(503), b"0123456789"
    for asked, code, body, part in [
        ({"Range": "bytes=2-4"}, 206, b"234", "bytes 2-4/10"),
        ({"Range": "bytes=7-99"}, 206, b"789", "bytes 7-9/10"),
        ({"Range": "bytes=-2", "If-Range": '"v1"'}, 206, b"89", "bytes 8-9/10"),
        ({"Range": "bytes=9-", "If-Range": DATE}, 206, b"9", "bytes 9-9/10"),
        ({"Range": "bytes=10-"}, 416, b"", "bytes */10"),
        ({"Range": "bytes=2-", "If-Range": '"v0"'}, 200, whole, None),
        ({"Range": "bytes=2-", "If-Range": 'W/"v1"'}, 200, whole, None),
        ({"Range": "bytes=0-1,4-5"}, 200, whole, None),
        ({"Range": "bytes=4-2"}, 200, whole, None),
        ({"If-None-Match": '"v0", W/"v1"'}, 304, b"", None),
        ({"If-None-Match": '"v0"', "If-Modified-Since": DATE}, 200, whole, None),
        ({"If-Modified-Since": DATE}, 304, b"", None),
        ({"If-Modified-Since": DATE.replace("2023", "2022")}, 200, whole, None),
        ({"If-Modified-Since": "yesterday"}, 200, whole, None),
    ]:
        got = await gateway.relay("/page", headers=asked)
        assert (got.code, got.body, got.headers.get("Content-Range")) == (code, body, part), asked
    head = await gateway.relay("/page", "HEAD")
    assert (head.code, head.headers["Content-Length"], head.headers["ETag"]) == (200, "10", '"v1"')


@BOTH_MODELS
async def test_a_caller_may_ask_for_a_newer_or_a_private_reply(gateway):
    await filled(gateway.relay, "/page")
    for name, value, cached in [
        ("Cache-Control", "max-age=500", True),
        ("Cache-Control", "max-age=50", False),
        ("Cache-Control", "min-fresh=850", False),
        ("Cache-Control", "no-cache", False),
        ("If-Match", '"v1"', False),
        ("Authorization", "mine", False),
    ]:
        assert is_cached(await gateway.relay("/page", headers={name: value})) == cached, value


@BOTH_MODELS
@pytest.mark.parametrize("varies", [{"Vary": "X-Form"}, {"Content_Encoding": "br"}])
async def test_no_caller_gets_anothers_variant(gateway, origin, kind, varies):
    name = varies.get("Vary", "Accept-Encoding")
    origin.answer = lambda seen: reply(200, seen.headers.get(name.lower(), "-").encode(), **varies)
    await once(gateway.get, "x")
    forms = ["a", "b", "a", "b"]
    got = [await once(gateway.relay, "/x", headers={name: form}) for form in forms]
    assert [one.body.decode() for one in got] == forms
    assert list(map(is_cached, got)) == [False, False, kind == "memory", kind == "memory"]
    assert (await gateway.get("x")).body not in (b"a", b"b")


@BOTH_MODELS
async def test_uris_are_kept_apart(gateway, origin):
    origin.answer = lambda seen: reply(200, seen.target.encode())
    for target in ["/a+b", "/a%2Bb", "/a/b", "/a%2Fb", "/a?b", "/a%3Fb", "/a?b=1"] * 2:
        assert (await once(gateway.relay, target)).body == target.encode()
    await once(gateway.relay, "/c?d")
    assert (await gateway.get("c%3Fd")).body == b"/c%3Fd"
    await once(gateway.relay, "/%7eme")
    assert is_cached(await gateway.relay("/~me"))


@BOTH_MODELS
@pytest.mark.parametrize(
    ("port", "method", "target", "answer", "is_cleared"),
    [
        ("proxy", "PUT", "/a%2Bb", reply(204), True),
        ("proxy", "POST", "/a+b", reply(500), True),
        ("proxy", "POST", "/a+b?uploadId=1", reply(200), True),
        ("proxy", "POST", "/inbox", reply(201, Location="/a+b"), True),
        ("proxy", "PUT", "/a+b", reply(409), False),
        ("url", "POST", "/v1/access/a+b", reply(200), True),
    ],
    ids=lambda value: str(value)[:16],
)
async def test_a_write_invalidates(gateway, origin, port, method, target, answer, is_cleared):
    await filled(gateway.relay, "/a+b")
    usual, origin.answer = origin.answer, answer
    await gateway.ask(target, method, getattr(gateway, port), data=b"new")
    origin.answer = usual
    assert is_cached(await gateway.relay("/a+b")) != is_cleared


@pytest.mark.parametrize("kind", ["redis"])
async def test_values_stay_plain_and_those_of_others_are_served_inert(gateway, server):
    await filled(gateway.relay, "/page")
    assert say(server, b"GET page", b"9\r\n") == b"$10\r\n0123456789\r\n"
    say(server, b"SET page theirs")
    got = await gateway.relay("/page", headers={"Range": "bytes=3-"})
    assert (got.body, got.headers["Content-Security-Policy"]) == (b"irs", "sandbox")
    assert "ETag" not in got.headers


@pytest.mark.parametrize("kind", ["own"])
async def test_a_record_of_the_first_version_reads_and_one_from_the_future_is_a_miss(gateway):
    sample = (Path(__file__).parents[1] / "fixtures/stored-reply-v1.bin").read_bytes()
    await filled(gateway.relay, "/page")
    [record] = puppets.SHELF.held.keys() - {"page"}
    assert not is_cached(await gateway.relay(f"/{record}"))
    puppets.SHELF.held[record] = Hit(sample)
    assert (await gateway.relay("/page")).headers["ETag"] == '"sample"'
    for unreadable in (sample.replace(b" 1\n", b" 2\n"), sample[:-9]):
        puppets.SHELF.held[record] = Hit(unreadable)
        assert not is_cached(await once(gateway.relay, "/page"))
