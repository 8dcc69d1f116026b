"""The http adapter against servers that behave."""

import asyncio
import base64
import posixpath
import random
from urllib.parse import parse_qs, unquote

import pytest

from seqaccess import Hit, InputError, Miss, Request, ResourceError
from seqaccess.testing import check_adapter
from seqaccess_plugins.adapters.http import HttpAdapter
from tests.plugins.wire import make_certificates, reply, serving, started

KEYS = ["a b", "a?b=c&d", "a#b", "100%", "%2e%2e/x", "a..b", "é/漢", "a\r\nHost: x", "a/b//c/"]
KEYS += ["/b", "//b.invalid/", "@b.invalid", "a+b;c", "{key}", "a\\b", "", ".", "a/../b", "\0"]


def adapter(wire, path="/{key}", **options):
    return started(HttpAdapter(url=wire.url + path, **options))


async def test_it_conforms():
    values = {"/a": b"1", "/empty": b"", "/large": bytes(300_000)}

    def answer(seen):
        return reply(200, values[seen.target]) if seen.target in values else reply(404, b"no")

    async with serving(answer) as wire:
        hits = {path[1:]: value for path, value in values.items()}
        await check_adapter(HttpAdapter(url=wire.url + "/{key}"), hits=hits, misses=["b"])


async def test_a_hit_has_its_type_and_connections_are_reused_without_cookies():
    page = reply(200, b"<p>", Content_Type="text/html; charset=utf-8", Set_Cookie="a=b")
    async with serving(page) as wire, adapter(wire, headers={"X-Token": "t\n"}) as http:
        assert await http.access(Request("a"), 1) == Hit(b"<p>", None, "text/html; charset=utf-8")
        wire.answer = reply(404, b"not here")
        for _ in range(3):
            assert await http.access(Request("a"), 1) == Miss()
    assert wire.connections == 1
    assert wire.seen[-1].headers["x-token"] == "t"
    assert "cookie" not in wire.seen[-1].headers


@pytest.mark.parametrize(
    ("status", "options", "result"),
    [
        (204, {}, Hit),
        (410, {}, Miss),
        (403, {"miss_statuses": [403]}, Miss),
        (204, {"miss_statuses": [204]}, Miss),
        (302, {"miss_statuses": [302]}, Miss),
        (404, {"miss_statuses": []}, "HTTP 404"),
        (504, {}, "HTTP 504"),
        (504, {"only_if_cached": True}, Miss),
        (206, {}, "HTTP 206"),
        (206, {"headers": {"Range": "bytes=0-9"}}, Hit),
        (202, {}, "HTTP 202"),
        (226, {}, "HTTP 226"),
        (304, {}, "HTTP 304"),
    ],
)
async def test_statuses(status, options, result):
    async with serving(reply(status)) as wire, adapter(wire, **options) as http:
        if isinstance(result, str):
            with pytest.raises(ResourceError, match=result):
                await http.access(Request("a"), 1)
        else:
            assert type(await http.access(Request("a"), 1)) is result


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("7", 7),
        ("Wed, 21 Oct 2015 07:28:30 GMT", 30),
        ("Wed, 21 Oct 2015 07:27:00 GMT", None),
        ("7200", 7200),
        ("9" * 400, 86400),
        ("-1", None),
        ("nan", None),
        ("soon", None),
    ],
)
async def test_retry_after(value, seconds):
    busy = reply(503, Retry_After=value, Date="Wed, 21 Oct 2015 07:28:00 GMT")
    async with serving(busy) as wire, adapter(wire) as http:
        with pytest.raises(ResourceError) as error:
            await http.access(Request("a"), 1)
    assert error.value.retry_after == seconds


async def test_any_key_stays_a_key():
    async with serving(reply()) as wire, adapter(wire, "/files/{key}?v=1&id={key}") as http:
        for key in KEYS:
            await http.access(Request(key), 1)
            path, _, query = wire.seen[-1].target.partition("?")
            assert unquote(path) == f"/files/{key}"
            assert path.count("/") == 2 + key.count("/")
            assert parse_qs(query, keep_blank_values=True) == {"v": ["1"], "id": [key]}
            assert wire.url + wire.seen[-1].target == http.address(Request(key))
    assert len(wire.seen) == len(KEYS)


@pytest.mark.parametrize("template", ["/files/{key}", "/files/v-{key}", "/files/.{key}/x"])
async def test_no_key_leaves_the_path_of_a_server_that_resolves_dots(template):
    rng = random.Random(1)
    pieces = ["..", "..", ".", "a", "/", "/", "/", "\\", "%2e"]
    keys = {"".join(rng.choices(pieces, k=rng.randint(1, 6))) for _ in range(400)}
    async with serving(reply()) as wire, adapter(wire, template) as http:
        results = [await http.access(Request(key), 1) for key in keys]
    assert 0 < results.count(Miss()) == len(keys) - len(wire.seen) < len(keys) / 2
    for seen in wire.seen:
        for path in (unquote(seen.target), unquote(seen.target).replace("\\", "/")):
            assert (posixpath.normpath(path) + "/").startswith("/files/")
            if "v-" in template:
                assert posixpath.normpath(path).startswith("/files/v-")


def test_the_address_is_the_url_that_a_cache_lists():
    http = HttpAdapter(url="HTTP://me:pw@Cache.Invalid:80/é x/{key}")
    assert http.address(Request("a@2x\udcff")) == "http://cache.invalid/%C3%A9%20x/a@2x%FF"


@pytest.mark.parametrize(("options", "method"), [({}, "POST"), ({"method": "put"}, "PUT")])
@pytest.mark.parametrize("payload", [b"", b"{}"])
async def test_a_payload_goes_with_its_type_and_id(options, method, payload):
    async with serving(reply(201)) as wire, adapter(wire, **options) as http:
        await http.access(Request("a", payload, "id-1", "application/json"), 1)
        with pytest.raises(ResourceError, match="control character") as error:
            await http.access(Request("a", payload, "id-2", "a\r\nX: y"), 1)
    assert error.value.no_effect
    (seen,) = wire.seen
    assert (seen.method, seen.body) == (method, payload)
    assert seen.headers["content-type"] == "application/json"
    assert seen.headers["idempotency-key"] == "id-1"


async def test_credentials_follow_a_redirect_only_on_their_own_host():
    async with serving(reply(200, b"v")) as other, serving(None) as home:
        places = {"/a": "/b", "/b": f"{other.url}/c?signature=a%2Fb"}
        home.answer = lambda seen: reply(302, Location=places[seen.target])
        url = home.url.replace("//", "//me:p%40ss@") + "/{key}"
        async with started(HttpAdapter(url=url, headers={"X-Api-Key": "secret"})) as http:
            assert (await http.access(Request("a"), 1)).value == b"v"
    for seen in home.seen:
        assert seen.headers["x-api-key"] == "secret"
        assert base64.b64decode(seen.headers["authorization"][6:]) == b"me:p@ss"
    assert other.seen[0].target == "/c?signature=a%2Fb"
    assert not {"x-api-key", "authorization"} & other.seen[0].headers.keys()


@pytest.mark.parametrize(("status", "then"), [(303, ("GET", b"")), (307, ("POST", b"data"))])
async def test_a_redirected_payload(status, then):
    def answer(seen):
        return reply(status, Location="/b") if seen.target == "/a" else reply()

    async with serving(answer) as wire, adapter(wire) as http:
        await http.access(Request("a", b"data"), 1)
    assert (wire.seen[1].method, wire.seen[1].body) == then


async def test_the_proxy_gets_the_whole_url_and_its_own_password():
    async with serving(reply()) as origin, serving(reply(504)) as proxy:
        login = proxy.url.replace("//", "//me:pw@")
        async with adapter(origin, proxy=login, only_if_cached=True) as http:
            assert [await http.access(Request("a/../b c"), 1) for _ in "12"] == [Miss()] * 2
    assert not origin.seen
    for seen in proxy.seen:
        assert seen.target == f"{origin.url}/a/%2E%2E/b%20c"
        assert seen.headers["cache-control"] == "only-if-cached"
        assert seen.headers["proxy-authorization"] == "Basic bWU6cHc="
        assert "authorization" not in seen.headers


async def test_a_tunnel_shows_the_proxy_none_of_the_headers():
    async with serving(reply(403)) as proxy:
        url = proxy.url.replace("http", "https") + "/{key}"
        async with started(HttpAdapter(url=url, proxy=proxy.url, headers={"X-Key": "k"})) as http:
            with pytest.raises(ResourceError, match="the proxy answered HTTP 403"):
                await http.access(Request("a"), 1)
    assert proxy.seen[0].method == "CONNECT"
    assert "x-key" not in proxy.seen[0].headers


async def test_tls_is_verified(tmp_path):
    ours, misnamed = make_certificates(tmp_path), make_certificates(tmp_path, "other.invalid")
    async with serving(reply(200, b"v"), ours.server) as wire, serving(reply()) as plain:
        async with adapter(wire, ca_file=ours.ca) as http:
            assert (await http.access(Request("a"), 1)).value == b"v"
            wire.answer = reply(302, Location=plain.url)
            with pytest.raises(ResourceError, match="from https to http"):
                await http.access(Request("a"), 1)
        async with adapter(wire) as http:
            with pytest.raises(ResourceError, match="TLS certificate rejected"):
                await http.access(Request("a"), 1)
    async with (
        serving(reply(), misnamed.server) as wire,
        adapter(wire, ca_file=misnamed.ca) as http,
    ):
        with pytest.raises(ResourceError, match="mismatch"):
            await http.access(Request("a"), 1)


async def test_attempts_never_wait_for_each_other():
    barrier = asyncio.Barrier(150)  # more than aiohttp's default pool

    async def answer(seen):
        await barrier.wait()
        return reply()

    async with serving(answer) as wire, adapter(wire) as http, asyncio.timeout(30):
        await asyncio.gather(*(http.access(Request("a"), 30) for _ in range(barrier.parties)))
    assert wire.connections == barrier.parties


async def test_a_forgotten_placeholder_is_pointed_out_once(caplog):
    async with serving(reply()) as wire, adapter(wire, "/inbox") as http:
        await http.access(Request("a", b"payload"), 1)
        assert not caplog.text
        for key in "ab":
            await http.access(Request(key), 1)
    assert caplog.text.count("has no {key}") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"url": "127.0.0.1/{key}"}, "must start with http"),
        ({"url": "http://{key}.invalid/"}, "must not choose the host"),
        ({"url": "http://127.0.0.1:1{key}"}, "must not choose the host"),
        ({"url": "http://me:SECRET/x@127.0.0.1/{key}"}, "bad host or port"),
        ({"url": "http:///{key}"}, "bad host or port"),
        ({"url": "http://127.0.0.1/{Key}?t=SECRET"}, "only placeholder"),
        ({"url": "http://127.0.0.1/#{key}"}, "never sent"),
        ({"headers": {"A": "SECRET\r\nB: c"}}, "line break"),
        ({"headers": {"A: SECRET": ""}}, "header's name"),
        ({"proxy": "socks5://me:SECRET@127.0.0.1"}, "must start with http"),
        ({"error_types": ["html"]}, "such as"),
        ({"reject_statuses": [200]}, "reject_statuses"),
        ({"reject_statuses": [403], "miss_statuses": [403]}, "403 is in both"),
        ({"max_body": 0}, "max_body"),
        ({"miss_statuses": [4040]}, "miss_statuses"),
        ({"ca_file": "absent.pem"}, "absent.pem: No such file"),
        ({"ca_file": __file__}, "no PEM certificate"),
        ({"cert_file": __file__}, "needs a PEM certificate"),
        (
            {"url": "https://127.0.0.1/{key}", "proxy": "http://127.0.0.1", "only_if_cached": True},
            "tunnels https",
        ),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message) as error:
        HttpAdapter(**{"url": "http://127.0.0.1/{key}"} | options)
    assert "SECRET" not in str(error.value)


def test_options_hide_secrets_and_can_be_validated_again():
    options = HttpAdapter(
        url="http://me:SECRET@127.0.0.1/{key}", headers={"A": "SECRET"}, max_body="1 KiB"
    ).options
    assert "SECRET" not in repr(options)
    assert options.max_body == 1024
    assert HttpAdapter(**dict(options)).options == options
