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
    """Has every key, and answers after about `delay` seconds of one of its `workers`.

    Like most servers, it finishes a request whose caller has left.
    """

    def __init__(self, delay: float, workers: int) -> None:
        self.port = 0
        self._delay = delay
        self._jitter = random.Random(1)
        self._workers = asyncio.Semaphore(workers)
        self.running = asyncio.Event()  # while it is cleared, requests are taken but not answered
        self.running.set()

    async def __aenter__(self) -> Self:
        self._runner = web.ServerRunner(
            web.Server(self._answer, access_log=None), shutdown_timeout=1
        )
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.port = self._runner.addresses[0][1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._delay = 0  # what is still queued ends at once
        self.running.set()
        await self._runner.cleanup()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        async with self._workers:
            await self.running.wait()
            await asyncio.sleep(self._delay * self._jitter.lognormvariate(0, 0.2))
        body = self._look_up(request.path.removeprefix("/"))
        return web.Response(status=404) if body is None else web.Response(body=body)

    def _look_up(self, key: str) -> bytes | None:
        return content(key)


class Cache(Origin):
    """An LRU cache that publishes a Bloom summary at /summary.

    Clients of its own keep changing what it holds, so a summary goes stale.
    """

    def __init__(
        self, delay: float, workers: int, capacity: int, own_clients: Iterator[str]
    ) -> None:
        super().__init__(delay, workers)
        self._capacity = capacity
        self._own_clients = own_clients
        self._held: OrderedDict[str, None] = OrderedDict()
        self.serve_own_clients(10 * capacity)

    def serve_own_clients(self, requests: int) -> None:
        for key in itertools.islice(self._own_clients, requests):
            self.store(key)

    def store(self, key: str) -> None:
        if self.running.is_set():
            self._held[key] = None
            self._held.move_to_end(key)
            if len(self._held) > self._capacity:
                self._held.popitem(last=False)

    def _look_up(self, key: str) -> bytes | None:
        if key == "summary":
            return summarize(self._held)
        return content(key) if key in self._held else None
