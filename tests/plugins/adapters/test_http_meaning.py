"""What the http adapter makes of a reply: whose fault it is, and how long it may be kept."""

import gzip
import time
from email.utils import formatdate

import pytest

from seqaccess import Agent, Miss, Rejected, Request, Resource, ResourceError
from seqaccess.runtime.streaming.sources import is_same_value
from seqaccess_plugins.adapters.http import HttpAdapter
from tests.plugins.wire import reply, serving, started

READ, ORDER = Request("a"), Request("a", b"pay", idempotent=False)


async def ask(answer, request=READ, path="/{key}", **options):
    """What the adapter returned or raised, and the last request as the server saw it."""
    async with (
        serving(answer) as wire,
        started(HttpAdapter(url=wire.url + path, **options)) as http,
    ):
        try:
            return await http.access(request, 60), wire.seen[-1]
        except (Rejected, ResourceError) as error:
            return error, wire.seen[-1]


@pytest.mark.parametrize("status", [400, 401, 404])
async def test_a_rejection_has_the_servers_explanation(status):
    answer = reply(status, gzip.compress(b"no name"), Content_Encoding="gzip", Content_Type="a/b")
    error, _ = await ask(answer, reject_statuses=[status], headers={"Authorization": "ours"})
    assert isinstance(error, Rejected)
    assert (error.code, error.value, error.content_type) == (status, b"no name", "a/b")
    assert error.headers == [("Content-Type", "a/b")]


@pytest.mark.parametrize(
    ("status", "options", "passed_on"),
    [
        *((status, {}, True) for status in (400, 401, 403, 405, 413, 422)),
        *((status, {}, False) for status in (407, 408, 421, 425, 429, 500)),
        (400, {"headers": {"X-Key": "k"}}, True),
        (401, {"headers": {"X-Key": "k"}}, False),
        (403, {"path": "/{key}?signature=s"}, False),
        (403, {"path": "/?name={key}", "headers": {"Accept": "a/b"}}, True),
    ],
)
async def test_which_errors_may_be_the_requests_fault(status, options, passed_on):
    error, _ = await ask(reply(status, b"why"), **options)
    assert isinstance(error, ResourceError)
    assert bool(error.rejection) == passed_on


async def test_an_explanation_is_bounded_and_quotes_no_secret():
    answer = reply(400, b"hunter2! s3cr%2Ft " + bytes(10**6), X_Seen="hunter2!")
    options = {"headers": {"Authorization": "Bearer hunter2!"}, "reject_statuses": [400]}
    error, _ = await ask(answer, path="/{key}?t=s3cr%2Ft", **options)
    assert error.value.startswith(b"*** *** ")
    assert 60_000 < len(error.value) <= 2**16
    assert error.headers == [("X-Seen", "***")]
    stalled, _ = await ask(reply(400, Content_Length=10))
    assert stalled.rejection.value == b""


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (reply(503).replace(b" X", b" Slow Down"), "HTTP 503: Slow Down"),
        (reply(503).replace(b" X", b" Service Unavailable"), "HTTP 503"),
        (reply(500).replace(b" X", b" Bad token opensesame"), "HTTP 500"),
        (reply(500).replace(b" X", b" No row 4111111111111111"), "HTTP 500"),
        (reply(502, Proxy_Status="cdn; error=dns_timeout"), "HTTP 502: dns_timeout"),
        (reply(401, WWW_Authenticate='Bearer error="invalid_token"'), "HTTP 401: invalid_token"),
    ],
)
async def test_an_error_gives_the_servers_reason_where_that_is_safe(answer, message):
    assert str((await ask(answer, headers={"X-Key": "opensesame"}))[0]) == message


@pytest.mark.parametrize("receipt", [400, 404, 429, 500])
async def test_a_payload_answered_with_303_goes_nowhere_else(receipt):
    def answer(seen):
        return reply(303, Location="/receipt") if seen.body else reply(receipt)

    async with serving(answer) as wire:
        options = {"url": wire.url + "/{key}", "reject_statuses": [400]}
        async with Agent([Resource(n, HttpAdapter(**options)) for n in "ab"], timeout=60) as agent:
            outcome = await agent.access("order", payload=b"pay", idempotent=False)
    assert (outcome.status, outcome.rejection) == ("uncertain", None)
    assert [seen.body for seen in wire.seen] == [b"pay", b""]
    assert "idempotency-key" not in wire.seen[1].headers


@pytest.mark.parametrize(
    ("status", "options"),
    [
        (504, {"only_if_cached": True}),
        (204, {"miss_statuses": [204]}),
        (500, {"miss_statuses": [500]}),
    ],
)
async def test_only_a_4xx_shows_that_a_payload_had_no_effect(status, options):
    assert not (await ask(reply(status), ORDER, **options))[0].no_effect
    assert (await ask(reply(404), ORDER))[0] == Miss()


@pytest.mark.parametrize("coding", ["gzip", "br"])
async def test_without_decoding_the_bytes_are_as_sent(coding):
    stored = gzip.compress(b"archive")
    hit, seen = await ask(reply(200, stored, Content_Encoding=coding), decode=False)
    assert (hit.value, seen.headers["accept-encoding"]) == (stored, "identity")


@pytest.mark.parametrize("refused", ["Text/HTML", "text/*"])
async def test_error_types(refused):
    page = reply(200, b"sign in", Content_Type="TEXT/html; charset=utf-8")
    assert "error_types" in str((await ask(page, error_types=[refused]))[0])
    assert (await ask(reply(200, b"v", Content_Type="a/b"), error_types=[refused]))[0].value == b"v"


async def test_a_long_header_and_an_accepted_payload_are_hits():
    assert (await ask(reply(200, b"v", Policy="a" * 60_000)))[0].value == b"v"
    assert (await ask(reply(202, b"queued"), ORDER))[0].value == b"queued"


async def test_only_if_cached_joins_the_configured_directives():
    _, seen = await ask(reply(), only_if_cached=True, headers={"cache-control": "max-age=60"})
    assert seen.headers["cache-control"] == "max-age=60, only-if-cached"


@pytest.mark.parametrize(
    ("headers", "ttl"),
    [
        ({}, None),
        ({"Cache_Control": "public, must-revalidate"}, None),
        *(
            ({"Cache_Control": f"max-age=900, {no}"}, 0)
            for no in ("No-Store", "no-cache", "private")
        ),
        ({"Cache_Control": "max-age=900", "cache_control": "no-store"}, 0),
        ({"Cache_Control": 'note="no-store, private", max-age="900"'}, 900),
        ({"Cache_Control": "max-age=100, s-maxage=900"}, 900),
        ({"Cache_Control": "max-age=900", "Age": 300}, 600),
        ({"Cache_Control": "max-age=900", "Age": 901}, 0),
        ({"Cache_Control": "max-age=900", "Date": -300}, 600),
        ({"Cache_Control": "max-age=900", "Expires": -900}, 900),
        ({"Cache_Control": "max-age=900", "Vary": "Accept, *"}, 0),
        ({"Cache_Control": "max-age=soon"}, 0),
        ({"Cache_Control": "max-age=-1"}, 0),
        ({"Cache_Control": "max-age=" + "9" * 5000}, 2**31),
        ({"Date": 5000, "Expires": 5900}, 900),
        ({"Expires": "0"}, 0),
        ({"Expires": "Thu, 18 Aug 2150 02:01:18 UTC"}, 0),
        ({"Expires": 900, "expires": "Thu, 18 Aug 2150 02:01:18 GMT"}, 0),
        ({"Cache_Control": "max-age=900", "CDN_Cache_Control": "private"}, 0),
        ({"Pragma": "no-cache"}, 0),
    ],
)
async def test_freshness(headers, ttl):
    dates = {
        name: formatdate(time.time() + value, usegmt=True)
        for name, value in headers.items()
        if name in ("Date", "Expires") and isinstance(value, int)
    }
    hit, _ = await ask(reply(**headers | dates))
    assert (ttl - 60 < hit.ttl <= ttl) if ttl else hit.ttl == ttl


async def test_a_part_or_what_a_no_store_redirect_led_to_is_not_kept():
    def moved(seen):
        return (
            reply(302, Location="/b", Cache_Control="no-store") if seen.target == "/a" else reply()
        )

    assert (await ask(moved))[0].ttl == 0
    assert (await ask(reply(206), headers={"Range": "bytes=0-9"}))[0].ttl == 0
    assert (await ask(reply(), headers={"Cache-Control": "no-store"}))[0].ttl == 0


OLD = "Tue, 14 Nov 2023 22:13:20 GMT"
NGINX, APACHE = {"ETag": '"6553f100-a"'}, {"ETag": '"a-60a2482f1c000"'}
DIGEST = {"Repr_Digest": "sha-256=:AAAA:"}


@pytest.mark.parametrize(
    ("first", "second", "needs_digest", "same"),
    [
        (NGINX, NGINX, False, True),
        (NGINX, APACHE, False, True),
        (NGINX, {}, False, True),
        (NGINX, {"ETag": 'W/"10-1700000000000"'}, False, True),
        (NGINX, APACHE | {"Last_Modified": OLD.replace(":20", ":21")}, False, False),
        ({"ETag": '"abc"'}, {"ETag": '"def"'}, False, False),
        ({"ETag": 'W/"abc"'}, {"ETag": 'W/"def"'}, False, False),
        ({"Date": OLD}, {"Date": OLD}, False, False),
        (NGINX, NGINX, True, False),
        (NGINX | DIGEST, APACHE | DIGEST, True, True),
    ],
)
async def test_which_copies_count_as_one(first, second, needs_digest, same):
    async def body_of(headers, **options):
        answer = reply(200, b"01234", Content_Length=10, **{"Last_Modified": OLD} | headers)
        async with (
            serving(answer) as wire,
            started(HttpAdapter(url=wire.url + "/{key}", **options)) as http,
        ):
            body = (await http.stream(Request("a", streamed=True), 60)).value
            body.close()
            return body

    one, other = await body_of(first, resume_needs_digest=needs_digest), await body_of(second)
    assert is_same_value(one, other) == is_same_value(other, one) == same
