"""The bytes on both sides of the gateway, which writes them itself on aiohttp's connections."""

import asyncio

import pytest

from tests.plugins.wire import reply
from tests.service.running import http_resource

CHUNKED = reply(200, b"2\r\nab\r\n", Content_Length=None, Transfer_Encoding="chunked")
ANSWERS = {
    "/sized": reply(200, b"ab"),
    "/empty": reply(204, Content_Length=None),
    "/same": reply(304, Content_Length=2),
    "/hinted": b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" + reply(200, b"ab"),
}


@pytest.fixture
async def talk(serve, wires):
    async def answer(seen):
        if seen.method == "HEAD":
            return reply(200, Content_Length=2)
        if seen.target != "/chunked":
            return ANSWERS[seen.target]
        seen.writer.write(CHUNKED)
        await asyncio.sleep(0.01)
        return b"0\r\n\r\n"

    async def until_closed(data, port="proxy_address"):
        reader, writer = await gateway.send(data, getattr(gateway, port))
        said = await asyncio.wait_for(reader.read(), 30)
        writer.close()
        return said

    wires[0].answer = answer
    gateway = await serve("timeout = 20\n" + http_resource("a", wires[0].port))
    return until_closed


def call(line, *headers, version="1.1"):
    lines = [f"{line} HTTP/{version}", "Host: localhost", *headers, "", ""]
    return "\r\n".join(lines).encode("latin-1")


def framing(said):
    """For each reply: its status, the lines that frame it, and what follows them."""
    replies = [one.partition(b"\r\n\r\n") for one in said.split(b"HTTP/1.1 ")[1:]]
    names = (b"Content-Length", b"Transfer-Encoding", b"Connection")
    return [
        (int(head[:3]), [line for line in head.split(b"\r\n") if line.startswith(names)], body)
        for head, _, body in replies
    ]


async def test_pipelined_replies_keep_their_bounds_on_one_connection_each_side(talk, wires):
    lines = ("GET /chunked", "HEAD /sized", "GET /empty", "GET /same", "GET /hinted")
    said = await talk(b"".join(map(call, lines)) + call("GET /sized", "Connection: close"))
    assert framing(said) == [
        (200, [b"Transfer-Encoding: chunked"], b"2\r\nab\r\n0\r\n\r\n"),
        (200, [b"Content-Length: 2"], b""),
        (204, [], b""),
        (304, [b"Content-Length: 2"], b""),
        (200, [b"Content-Length: 2"], b"ab"),
        (200, [b"Content-Length: 2", b"Connection: close"], b"ab"),
    ]
    assert (said.count(b"\r\nDate: "), wires[0].connections) == (6, 1)
    assert b"Content-Type" not in said


async def test_an_old_client_gets_no_chunks(talk):
    calls = (
        call(f"GET /{k}", "Connection: keep-alive", version="1.0") for k in ("sized", "chunked")
    )
    assert framing(await talk(b"".join(calls))) == [
        (200, [b"Content-Length: 2", b"Connection: keep-alive"], b"ab"),
        (200, [b"Connection: close"], b"ab"),
    ]


async def test_the_main_ports_head_has_a_length_and_no_body(talk):
    calls = call("HEAD /v1/access/sized") + call("GET /v1/access/sized", "Connection: close")
    assert [body for *_, body in framing(await talk(calls, "address"))] == [b"", b"ab"]


async def test_header_bytes_outside_ascii_pass_unchanged(talk, wires):
    text = "caf\udce9 é \udcff"
    wires[0].answer, raw = reply(X_Name=text), text.encode(errors="surrogateescape")
    sent = raw.decode("latin-1")
    said = await talk(call("GET /x", f"X-Name: {sent}", f"Via: 1.1 {sent}", "Connection: close"))
    got = wires[0].seen[0].headers
    assert got["x-name"] == text and got["via"].startswith(f"1.1 {text}, ")
    assert b"\r\nX-Name: %b\r\n" % raw in said
