"""The HTTP servers of the caches demo."""

from __future__ import annotations

import asyncio
import itertools
import random
from collections import OrderedDict
from collections.abc import Iterator
from typing import Self

from aiohttp import web

from seqaccess_plugins.summaries.bloom import summarize


def content(key: str) -> bytes:
    return f"the content of {key}\n".encode()


class Origin:
    """Has every key, and answers after about `delay` seconds. It can be stopped and restarted."""

    def __init__(self, delay: float) -> None:
        self.port = 0
        self._delay = delay
        self._jitter = random.Random(1)
        self._runner: web.ServerRunner | None = None

    async def start(self) -> None:
        self._runner = web.ServerRunner(
            web.Server(self._answer, access_log=None), shutdown_timeout=0.001
        )
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        self.port = self._runner.addresses[0][1]

    async def stop(self) -> None:
        runner, self._runner = self._runner, None
        if runner:
            await runner.cleanup()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        await asyncio.sleep(self._delay * self._jitter.lognormvariate(0, 0.2))
        body = self._look_up(request.path.removeprefix("/"))
        return web.Response(status=404) if body is None else web.Response(body=body)

    def _look_up(self, key: str) -> bytes | None:
        return content(key)


class Cache(Origin):
    """An LRU cache that publishes a Bloom summary at /summary.

    Clients of its own keep changing what it holds, so a summary goes stale. The contenders'
    requests change nothing, so none of them warms it for another.
    """

    def __init__(self, delay: float, capacity: int, own_clients: Iterator[str]) -> None:
        super().__init__(delay)
        self._capacity = capacity
        self._own_clients = own_clients
        self._held: OrderedDict[str, None] = OrderedDict()
        self.serve_own_clients(10 * capacity)

    def serve_own_clients(self, requests: int) -> None:
        for key in itertools.islice(self._own_clients, requests):
            self._held[key] = None
            self._held.move_to_end(key)
            if len(self._held) > self._capacity:
                self._held.popitem(last=False)

    def _look_up(self, key: str) -> bytes | None:
        if key == "summary":
            return summarize(self._held)
        return content(key) if key in self._held else None
