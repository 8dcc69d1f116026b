import asyncio
from contextlib import AsyncExitStack
from types import SimpleNamespace

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from yarl import URL

from seqaccess.service.http.listener import Sockets, url_of
from seqaccess.service.options import ServeOptions
from seqaccess.service.processes.crew import Solo
from seqaccess.service.settings import Setup
from tests.plugins.wire import reply, serving
from tests.service import puppets
from tests.service.running import Gateway


@pytest.fixture
async def http():
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        yield session


class Inside:
    """A gateway in the test's own process."""

    def __init__(self, path, http, listening):
        self.path, self.http, self.listening = path, http, listening
        self.url, self.address = url_of(listening.api), listening.api.getsockname()
        self.proxy, self.proxy_address = url_of(listening.proxy), listening.proxy.getsockname()
        self.crew = Solo(Setup.read(str(path), {}))

    async def relay(self, target, method="GET", **options):
        plain = {"allow_redirects": False, "auto_decompress": False}
        return await self.ask(target, method, self.proxy, **plain, **options)

    async def ask(self, target, method="GET", base=None, **options):
        url = URL((base or self.url) + target, encoded=True)
        async with self.http.request(method, url, **options) as reply:
            body = await reply.read()
        return SimpleNamespace(code=reply.status, headers=reply.headers, body=body)

    async def get(self, key, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return await self.ask(f"/v1/access/{key}", headers=headers)

    async def send(self, data, address=None):
        reader, writer = await asyncio.open_connection(*address or self.address)
        writer.write(data)
        return reader, writer

    async def reload(self, config):
        self.path.write_text(config)
        await self.crew.reload()


@pytest.fixture
async def serve(tmp_path, http):
    puppets.SEEN.clear()
    puppets.CANCELLED.clear()
    async with AsyncExitStack() as running:

        async def start(config=puppets.TWO):
            (path := tmp_path / "gateway.toml").write_text(config)
            listening = running.enter_context(Sockets.open(ServeOptions(port=0, proxy_port=0)))
            gateway = Inside(path, http, listening)
            await running.enter_async_context(gateway.crew.serving(listening))
            return gateway

        yield start
        await http.close()


@pytest.fixture
async def launch(tmp_path):
    started = []

    async def start(config, *flags, **options):
        started.append(gateway := Gateway(tmp_path, config, *flags, **options))
        return await asyncio.to_thread(gateway.start)

    yield start
    for gateway in started:
        gateway.kill()


@pytest.fixture
async def wires():
    """Three servers that send exactly the bytes of their `answer`."""
    async with AsyncExitStack() as running:
        started = [await running.enter_async_context(serving(reply(404))) for _ in range(3)]
        for wire in started:
            wire.port = int(wire.url.rpartition(":")[2])
        yield started


@pytest.fixture
async def upstream():
    """Answers with the path. Requests for "held" wait for `release`."""

    async def answer(request):
        if request.path.endswith("/held"):
            server.held += 1
            await server.release.wait()
        return web.Response(text=request.raw_path)

    async with RawTestServer(answer) as server:
        server.held, server.release = 0, asyncio.Event()
        yield server
        server.release.set()
