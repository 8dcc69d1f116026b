"""One process that serves: an agent behind the routes."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from seqaccess.service import ndn
from seqaccess.service.deployment import Deployment
from seqaccess.service.http.listener import Listener, Sockets
from seqaccess.service.http.routes import AllWorkers, Routes
from seqaccess.service.monitoring.reports import Counts, Report, Watcher
from seqaccess.service.settings import Setup


class Worker:
    def __init__(self, setup: Setup, everyone: AllWorkers) -> None:
        self._watcher = Watcher()
        self.deployment = Deployment(setup, self._watcher)
        self._everyone = everyone

    @asynccontextmanager
    async def serving(self, listening: Sockets) -> AsyncIterator[None]:
        deployment = self.deployment
        self._routes = routes = Routes(deployment, self._everyone, listening.affinity)
        await deployment.start()
        listeners = [Listener(listening.api, routes)]
        if listening.proxy:
            listeners.append(Listener(listening.proxy, routes, proxy=True))
        try:
            folder = deployment.setup.config.path.absolute().parent
            node = ndn.serving(lambda: deployment.agent, lambda: deployment.options, folder)
            async with node as deployment.node:
                for listener in listeners:
                    listener.open()
                yield
        finally:
            patience = deployment.longest_timeout + deployment.options.client_timeout
            await asyncio.gather(*(listener.drain(patience) for listener in listeners))
            await deployment.close()

    def counts(self) -> Counts:
        codes, lost = self._routes.codes.copy(), self.deployment.records_lost
        families = [*self._watcher.families(), *ndn.families(self.deployment.node)]
        return Counts(families, codes, records_lost=lost)

    def report(self) -> Report:
        agent, loads = self.deployment.agent, self.deployment.loads()
        report = self._watcher.report(self.counts(), self._routes.in_flight, agent, loads)
        report.transfers = self._routes.proxy.transfers()
        return report


def run_fast(main: Coroutine[Any, Any, None]) -> None:
    """On uvloop if that is installed."""
    new_loop: Callable[[], asyncio.AbstractEventLoop]
    try:
        from uvloop import new_event_loop as new_loop
    except ImportError:
        new_loop = asyncio.new_event_loop
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(main)
