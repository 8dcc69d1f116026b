"""One process that serves: an agent behind the routes."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from seqaccess.service.deployment import Deployment
from seqaccess.service.listener import Listener, Sockets
from seqaccess.service.reports import Counts, Report, Watcher
from seqaccess.service.routes import AllWorkers, Routes
from seqaccess.service.settings import Setup


class Worker:
    def __init__(self, setup: Setup, everyone: AllWorkers) -> None:
        self._watcher = Watcher()
        self.deployment = Deployment(setup, self._watcher)
        self._routes = Routes(self.deployment, everyone)

    @asynccontextmanager
    async def serving(self, listening: Sockets) -> AsyncIterator[None]:
        deployment = self.deployment
        await deployment.start()
        listener = Listener(listening.api, self._routes)
        try:
            listener.open()
            yield
        finally:
            await listener.drain(deployment.longest_timeout + deployment.options.client_timeout)
            await deployment.close()

    def counts(self) -> Counts:
        codes, lost = self._routes.codes.copy(), self.deployment.records_lost
        return Counts(self._watcher.families(), codes, records_lost=lost)

    def report(self) -> Report:
        return self._watcher.report(self.counts(), self._routes.in_flight, self.deployment.agent)


def run_fast(main: Coroutine[Any, Any, None]) -> None:
    """On uvloop if that is installed."""
    new_loop: Callable[[], asyncio.AbstractEventLoop]
    try:
        from uvloop import new_event_loop as new_loop
    except ImportError:
        new_loop = asyncio.new_event_loop
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(main)
