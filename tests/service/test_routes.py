import asyncio
import json

import pytest

from tests.interop.servers import eventually
from tests.service.puppets import BIG, CANCELLED, RESOURCES, SEEN, TWO, puppet
from tests.service.running import http_resource, total

NOT_IDEMPOTENT = {"Seqaccess-Idempotent": "false"}


async def test_a_value_comes_with_its_accounts(serve):
    reply = await (await serve()).get("miss,hit")
    assert (reply.code, reply.body) == (200, b"value 1")
    assert {name: value for name, value in reply.headers.items() if "Seqaccess" in name} == {
        "Seqaccess-Resource": "far",
        "Seqaccess-Status": "success",
        "Seqaccess-Cost": "11",
        "Seqaccess-Attempts": "2",
        "Seqaccess-Id": SEEN[0][1].id,
    }


@pytest.mark.parametrize(
    ("key", "code", "results"),
    [
        ("miss,miss", 404, ["miss", "miss"]),
        ("error,error", 502, ["error", "error"]),
        ("error,miss", 502, ["error", "miss"]),
        ("hang,miss", 504, ["timeout", "miss"]),
        ("miss,hang", 504, ["miss", "timeout"]),
        ("error,hang", 504, ["error", "timeout"]),
    ],
)
async def test_failures(serve, key, code, results):
    first = puppet("near", 0, 1, 'attempt_timeout = "50ms"' * key.startswith("hang"))
    timeout = 0.4 if key.endswith("hang") else 20
    gateway = await serve(f'timeout = {timeout}\nplanner = "fixed"\n{first}{puppet("far", 1, 10)}')
    reply = await gateway.get(key)
    assert [attempt["result"] for attempt in json.loads(reply.body)["attempts"]] == results
    assert (reply.code, reply.headers["Seqaccess-Cost"]) == (code, "11")
    assert reply.headers["Cache-Control"] == "no-store"


async def test_a_miss_is_no_404_while_the_origin_is_paused(serve):
    gateway = await serve()
    for key in ("miss,pause", "miss,hit"):
        reply = await gateway.get(key)
        assert (reply.code, json.loads(reply.body)["absent"]) == (503, False)
        assert 10 < int(reply.headers["Retry-After"]) <= 30
    assert (await gateway.get("error,hit")).code == 502


async def test_a_miss_is_no_404_when_the_origin_is_not_worth_asking(serve):
    reply = await (await serve(f"reward = 5\n{RESOURCES}")).get("miss,hit")
    assert (reply.code, reply.headers["Retry-After"]) == (503, "1")


async def test_an_authoritative_miss_is_a_404_whatever_else_failed(serve):
    resources = puppet("near", 0, 1) + puppet("far", 1, 10, "authoritative = true")
    assert (await (await serve(f'planner = "fixed"\n{resources}')).get("error,miss")).code == 404


@pytest.mark.parametrize(("key", "asked"), [("reject", 1), ("doubt,doubt", 2)])
async def test_a_rejection_is_passed_on_and_stays_inert(serve, key, asked):
    reply = await (await serve()).ask(f"/v1/access/{key}", "POST", data=b"{}")
    assert (reply.code, reply.body, len(SEEN)) == (422, b"<p>no title", asked)
    assert reply.headers["Content-Type"] == "text/html"
    assert reply.headers["Content-Security-Policy"].startswith("sandbox;")


async def test_a_rejection_in_another_protocol_is_a_400_with_its_reason(serve):
    reply = await (await serve()).get("bare")
    assert (reply.code, json.loads(reply.body)["error"]) == (400, "too long")


async def test_not_found_and_load_in_the_metrics_and_the_explanation(serve):
    resources = puppet("near", 0, 1, "max_in_flight = 1") + puppet("far", 1, 10)
    gateway = await serve(f'timeout = 20\nplanner = "fixed"\n{resources}')
    for key in ("miss,miss", "miss,miss", "reject", "miss,pause"):
        await gateway.get(key)
    held = asyncio.create_task(gateway.get("hang"))
    await eventually(lambda: SEEN[-1][1].key == "hang")
    metrics = (await gateway.ask("/metrics")).body.decode()
    assert [total(metrics, f"{name}_total") for name in ("absent", "failures")] == [2, 1]
    assert total(metrics, "absent_misses_total", resource="near") == 2
    assert total(metrics, "requests_total", status="rejected") == 1
    assert total(metrics, "resource_in_flight", resource="near") == 1
    assert total(metrics, "resource_busy", resource="near") == 1
    assert 10 < total(metrics, "resource_paused_seconds", resource="far") <= 30
    near, far = json.loads((await gateway.ask("/v1/explain/a")).body)["loads"]
    assert (near["in_flight"], near["busy"], far["paused_for"] > 10) == (1, True, True)
    held.cancel()


async def test_nothing_worth_trying(serve):
    reply = await (await serve(f"reward = 0.5\n{RESOURCES}")).get("a")
    assert (reply.code, reply.headers["Retry-After"], SEEN) == (503, "1", [])


@pytest.mark.parametrize(
    ("sent", "key"),
    [
        ("a/b%2Fc", "a/b/c"),
        ("/a//b/", "/a//b/"),
        ("../../metrics", "../../metrics"),
        ("a/./%2e%2E/b", "a/./../b"),
        ("a+b%20c;d", "a+b c;d"),
        ("%2541", "%41"),
        ("100%", "100%"),
        ("a%3Fb%23c", "a?b#c"),
        ("%0D%0A%00", "\r\n\0"),
        ("%C3%A9", "é"),
        ("%FF", "\udcff"),
    ],
)
async def test_a_key_is_decoded_once_and_not_normalised(serve, sent, key):
    gateway = await serve()
    assert (await gateway.get(sent)).code == 200
    assert SEEN[0][1].key == key
    assert json.loads((await gateway.ask(f"/v1/explain/{sent}")).body)["key"] == key
    assert (await gateway.ask("/")).code == 200


async def test_a_key_and_the_content_type_pass_through_the_http_adapter(serve, upstream):
    gateway = await serve("timeout = 20\n" + http_resource("é, a", upstream.port, path="/files"))
    reply = await gateway.get("a%20b/%FF%3F%25")
    assert reply.body == b"/files/a%20b/%FF%3F%25"
    assert reply.headers["Content-Type"] == "text/plain; charset=utf-8"
    assert reply.headers["Seqaccess-Resource"] == "%C3%A9%2C%20a"


async def test_a_target_in_absolute_form(serve):
    gateway = await serve()
    reader, writer = await gateway.send(b"GET http://localhost/v1/access/a%2541 HTTP/1.0\r\n\r\n")
    assert (await reader.read()).endswith(b"value 0")
    assert SEEN[0][1].key == "a%41"
    writer.close()


@pytest.mark.parametrize(
    ("key", "body", "content_type"),
    [
        ("page", b"<script>document.title = 'ran'</script>", "text/html"),
        ("split", b"x", "application/octet-stream"),
        ("text", "é".encode(), "text/plain; charset=utf-8"),
        ("table", b'{"a": [1]}', "application/json"),
        ("nothing", b"", "application/octet-stream"),
        pytest.param("big", BIG, "application/octet-stream", id="big"),
    ],
)
async def test_values_are_sent_whole_and_inert(serve, key, body, content_type):
    gateway = await serve()
    reply = await gateway.get(key)
    assert (reply.body == body, reply.headers["Content-Type"]) == (True, content_type)
    assert reply.headers["Content-Security-Policy"].startswith("sandbox;")
    assert reply.headers["X-Content-Type-Options"] == "nosniff"
    head = await gateway.ask(f"/v1/access/{key}", "HEAD")
    assert (head.code, int(head.headers.get("Content-Length", 0))) == (200, len(body))


async def test_a_value_with_no_form_in_http_is_our_failure(serve, caplog):
    assert (await (await serve()).get("object")).code == 500
    assert "object is not JSON serializable" in caplog.text


@pytest.mark.parametrize(("header", "timeout"), [("250ms", 0.25), ("3", 3), ("1h", 20)])
async def test_a_caller_can_only_shorten_the_timeout(serve, header, timeout):
    gateway = await serve(f"timeout = 20\n{puppet('only', 0, 1)}")
    await gateway.get("a", Seqaccess_Timeout=header)
    assert SEEN[0][2] == pytest.approx(timeout, rel=0.05)
    explained = await gateway.ask("/v1/explain/a", headers={"Seqaccess-Timeout": header})
    assert (json.loads(explained.body)["timeout"], len(SEEN)) == (timeout, 1)


@pytest.mark.parametrize("payload", [b"", b"\0data"])
async def test_a_payload_fails_over_under_one_id(serve, payload):
    headers = {"Content-Type": "a/b"}
    reply = await (await serve()).ask("/v1/access/error", "POST", data=payload, headers=headers)
    sent = [(request.payload, request.content_type, request.id) for _, request, _ in SEEN]
    assert sent == [(payload, "a/b", reply.headers["Seqaccess-Id"])] * 2


@pytest.mark.parametrize(("key", "code"), [("error", 502), ("hang", 504)])
async def test_a_payload_that_is_not_idempotent_goes_to_one_resource(serve, key, code):
    headers = {**NOT_IDEMPOTENT, "Seqaccess-Timeout": "300ms"}
    reply = await (await serve()).ask(f"/v1/access/{key}", "POST", data=b"x", headers=headers)
    assert (reply.code, reply.headers["Seqaccess-Status"], len(SEEN)) == (code, "uncertain", 1)


@pytest.mark.parametrize(
    ("method", "target", "headers", "code", "words"),
    [
        ("GET", "/v1/access/", {}, 400, "empty"),
        ("GET", "/v1/access/a?v=2", {}, 400, "%3F"),
        ("GET", "/v1/access/" + "%C3%A9" * 1025, {}, 414, "2,048 bytes"),
        ("GET", "/v1/explain/" + "a" * 2049, {}, 414, "serve.max_key"),
        ("GET", "/v1/acess/a", {}, 404, "no such route"),
        ("PUT", "/v1/access/a", {}, 405, "POST"),
        ("POST", "/metrics", {}, 405, "GET"),
        *(
            ("GET", "/v1/access/a", {"Seqaccess-Timeout": text}, 400, "200ms")
            for text in ("0", "-1", "nan", "1e999", "soon", "")
        ),
        ("POST", "/v1/access/a", {"Seqaccess-Idempotent": "nope"}, 400, "true or false"),
        ("POST", "/v1/access/a", {"Seqaccess-Idempotant": "false"}, 400, "did you mean"),
        ("POST", "/v1/access/a", {"Content-Encoding": "gzip"}, 415, "uncompressed"),
        ("POST", "/v1/access/a", {"Content-Type": "é"}, 400, "ASCII"),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_refusals(serve, method, target, headers, code, words):
    reply = await (await serve()).ask(target, method, headers=headers)
    assert (reply.code, SEEN) == (code, [])
    assert words in json.loads(reply.body)["error"]


@pytest.mark.parametrize(
    ("rest", "code"),
    [
        (b"Content-Length: 10\r\n\r\n0123456789", 200),
        (b"Content-Length: 11\r\n\r\n", 413),
        (b"Content-Length: 11\r\nExpect: 100-continue\r\n\r\n", 413),
        (b"Content-Length: 10\r\nExpect: 100-continue\r\n\r\n", 100),
        (b"Transfer-Encoding: chunked\r\n\r\nb\r\n0123456789a\r\n", 413),
        (b"Content-Length: 10\r\n\r\n012", 408),
        (b"Content-Length: ten\r\n\r\n", 400),
    ],
)
async def test_a_payload_is_refused_without_waiting_for_its_end(serve, caplog, rest, code):
    patience = 0.1 if code == 408 else 20
    gateway = await serve(f"{TWO}[serve]\nmax_body = 10\nclient_timeout = {patience}")
    reader, writer = await gateway.send(b"POST /v1/access/a HTTP/1.1\r\nHost: localhost\r\n" + rest)
    assert int((await reader.readline()).split()[1]) == code
    assert (len(SEEN), caplog.text) == (code == 200, "")
    writer.close()


async def test_overload_is_refused_and_hanging_up_cancels(serve):
    gateway = await serve(f"{TWO}[serve]\nmax_in_flight = 2")
    callers = [asyncio.create_task(gateway.get("hang")) for _ in range(2)]
    await eventually(lambda: len(SEEN) == 2)
    refused = await gateway.get("a")
    assert (refused.code, refused.headers["Retry-After"]) == (503, "1")
    assert (await gateway.ask("/healthz")).code == 200
    assert total((await gateway.ask("/metrics")).body.decode(), "gateway_in_flight") == 2
    for caller in callers:
        caller.cancel()
    await eventually(lambda: len(CANCELLED) == 2)
    assert (await gateway.get("a")).code == 200
    assert [place for place, *_ in SEEN] == [0, 0, 0]
    metrics = (await gateway.ask("/metrics")).body.decode()
    assert total(metrics, "requests_total", status="cancelled") == 2
    assert total(metrics, "gateway_responses_total", code="503") == 1


async def test_a_caller_who_stops_reading_gives_up_its_place(serve):
    gateway = await serve(f'{TWO}[serve]\nmax_in_flight = 1\nclient_timeout = "100ms"')
    reader, writer = await gateway.send(b"GET /v1/access/big HTTP/1.1\r\nHost: localhost\r\n\r\n")
    await reader.readline()

    async def is_served():
        return (await gateway.get("a")).code == 200

    await eventually(is_served)
    with pytest.raises(ConnectionResetError):
        await reader.read()
    writer.close()


@pytest.mark.parametrize("key", ["miss,page", "split"])
async def test_a_reply_is_the_same_whether_or_not_the_connection_stays_open(serve, key):
    gateway = await serve()
    kept, closed = await gateway.get(key), await gateway.get(key, Connection="close")
    varying = dict.fromkeys(("Date", "Seqaccess-Id", "Connection"))
    assert (kept.body, {**kept.headers, **varying}) == (closed.body, {**closed.headers, **varying})
    assert kept.headers["Date"].endswith(" GMT") and closed.headers["Connection"] == "close"
