"""A worker in a process of its own, which the supervisor has just forked."""

from __future__ import annotations

import asyncio
import logging
import signal
import socket
from collections.abc import Iterable
from contextlib import suppress

from seqaccess.model.errors import SeqaccessError
from seqaccess.service.http.listener import Sockets
from seqaccess.service.monitoring import telemetry
from seqaccess.service.monitoring.reports import Report
from seqaccess.service.processes.channel import Channel, Gone
from seqaccess.service.processes.worker import Worker, run_fast
from seqaccess.service.settings import Setup, explain_failure

SIGNALS = (signal.SIGINT, signal.SIGHUP, signal.SIGTERM)

_CHECK_IN_SECONDS = 2.0


def main(
    setup: Setup, listening: Sockets, end: socket.socket, foreign: Iterable[socket.socket]
) -> None:
    # A worker learns of the supervisor's death when its channel closes, which it would not while
    # another process held the far end.
    for other in foreign:
        other.close()
    signal.set_wakeup_fd(-1)
    # A terminal sends these to every process. The supervisor alone acts on them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # The supervisor says the same things once, instead of once for each worker.
    logging.getLogger("seqaccess").addFilter(
        lambda record: not (record.levelno == logging.WARNING and record.funcName == "build")
    )
    run_fast(_Child().run(setup, listening, end))
    telemetry.flush()


class _Child:
    _worker: Worker
    _channel: Channel

    async def run(self, setup: Setup, listening: Sockets, end: socket.socket) -> None:
        stop = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
        self._channel = await Channel.open(
            end, report=self._report, reload=self._reload, invalidate=self._invalidate_here
        )
        self._channel.ended.add_done_callback(lambda _: stop.set())
        try:
            self._worker = Worker(setup, self)
            async with self._worker.serving(listening):
                await self._tell("started", None)
                while not stop.is_set():
                    with suppress(TimeoutError):
                        await asyncio.wait_for(stop.wait(), _CHECK_IN_SECONDS)
                    await self._tell("counted", self._worker.counts())
            await self._tell("counted", self._worker.counts())
        except SeqaccessError as error:
            await self._tell("started", explain_failure(error))

    async def _tell(self, name: str, news: object) -> None:
        with suppress(Gone):
            await self._channel.call(name, news)

    async def survey(self) -> Report:
        try:
            report: Report = await self._channel.call("survey")
        except Gone:
            return self._worker.report()
        return report

    async def invalidate(self, key: str) -> dict[str, str]:
        failures: dict[str, str] = await self._channel.call("invalidate", key)
        return failures

    async def _invalidate_here(self, key: str) -> dict[str, str]:
        return await self._worker.deployment.invalidate(key)

    async def _report(self) -> Report:
        return self._worker.report()

    async def _reload(self) -> None:
        deployment = self._worker.deployment
        await deployment.replace(deployment.setup.reread()[0])
