"""Callers that read slowly, pause or stall, over sockets with small buffers."""

import asyncio
import resource
import socket
from contextlib import ExitStack, asynccontextmanager, suppress

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.interop.servers import HOST, eventually
from tests.service.puppets import BIG
from tests.service.running import http_resource

PATIENCE = 0.4
PORTS = pytest.mark.parametrize("port", ["main", "proxy"])


@pytest.fixture
async def gateway(serve):
    """Its keys are the sizes of their values."""

    async def answer(request):
        return web.Response(body=BIG[: int(request.path[1:])])

    async with RawTestServer(answer) as origin:
        settings = f"timeout = 20\n[serve]\nclient_timeout = {PATIENCE}\n"
        yield await serve(settings + http_resource("origin", origin.port))


@asynccontextmanager
async def calling(gateway, port, size, send_buffer=4096):
    loop, path = asyncio.get_running_loop(), "/v1/access" if port == "main" else ""
    listening = gateway.listening.api if port == "main" else gateway.listening.proxy
    listening.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, send_buffer)
    with socket.socket() as caller:
        caller.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        caller.setblocking(False)
        await loop.sock_connect(caller, listening.getsockname())
        head = f"GET {path}/{size} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
        await loop.sock_sendall(caller, head.encode())
        yield caller


def take_what_has_come(caller):
    with suppress(BlockingIOError):
        return caller.recv(8192)
    return b""


@PORTS
async def test_slow_and_pausing_readers_get_everything(gateway, port):
    """Each spends three times the gateway's patience on less than its buffers hold."""

    async def download(pause):
        async with calling(gateway, port, 600_000, send_buffer=100_000) as caller:
            got = b""
            for _ in range(round(3 * PATIENCE / pause)):
                await asyncio.sleep(pause)
                got += take_what_has_come(caller)
            while part := await asyncio.get_running_loop().sock_recv(caller, 2**16):
                got += part
            return got.partition(b"\r\n\r\n")[2] == BIG[:600_000]

    assert await asyncio.gather(download(PATIENCE / 8), download(PATIENCE / 3)) == [True, True]


@PORTS
async def test_a_stalled_reader_is_reset_even_if_its_handler_has_returned(gateway, port):
    async def stall(size):
        async with calling(gateway, port, size) as caller:
            await eventually(lambda: caller.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))

    await asyncio.gather(stall(50_000), stall(2_000_000))
    assert (await gateway.crew.survey()).in_flight == 0


async def test_headers_that_never_end_are_given_up_but_an_idle_connection_is_not(gateway):
    call = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    kept_reader, kept = await gateway.send(call)
    await kept_reader.readuntil(b"}\n")

    async def trickle(address, first):
        reader, writer = await gateway.send(first, address)
        if first:
            await reader.readuntil(b"}\n")
        writer.write(b"GET /1 HTTP/1.1\r\nX-Long: ")
        ended = asyncio.create_task(reader.read())
        while not (await asyncio.wait([ended], timeout=PATIENCE / 8))[0]:
            writer.write(b"a")
        writer.close()
        assert isinstance(ended.exception(), ConnectionError) or ended.result() == b""

    async with asyncio.timeout(30):
        await asyncio.gather(trickle(gateway.address, call), trickle(gateway.proxy_address, b""))
    kept.write(call)
    assert b" 200 " in await kept_reader.readline()
    kept.close()


async def test_idle_callers_can_not_take_the_last_descriptors(launch, upstream, http):
    gateway = await launch(
        "timeout = 20\n[serve]\nclient_timeout = 1\n" + http_resource("origin", upstream.port)
    )
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, (75, 75))
    await asyncio.sleep(0.5)  # for the gateway to look at its limit
    with ExitStack() as idle:
        for _ in range(65):
            idle.enter_context(socket.create_connection((HOST, gateway.port)))
        async with http.get(f"{gateway.url}/v1/access/x") as reply:
            assert (reply.status, await reply.text()) == (200, "/x")
    assert "raise the limit on open files" in gateway.output()
