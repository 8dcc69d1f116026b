"""Several workers on one socket, kept alive by a process that serves nothing itself.

Workers are forked, so that a replacement starts at once and with the config in force, whatever
the file holds by then.
"""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
import shutil
import signal
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from multiprocessing.process import BaseProcess

from seqaccess.model.errors import InputError, SeqaccessError
from seqaccess.service.http.listener import Sockets
from seqaccess.service.monitoring.reports import Counts, Report, combine
from seqaccess.service.processes import child
from seqaccess.service.processes.channel import Channel, Gone
from seqaccess.service.processes.crew import Crew
from seqaccess.service.settings import Setup

_REPORT_SECONDS = 2.0
_RELOAD_SECONDS = 30.0
_INVALIDATE_SECONDS = 5.0
_SPARE_STOP_SECONDS = 15.0  # for a worker to write its log and state, once it has drained
_RESTART_PAUSE_SECONDS = (0.1, 10.0)  # it doubles while a worker keeps dying young

logger = logging.getLogger("seqaccess")


class _Member:
    """The supervisor's side of one worker."""

    channel: Channel

    def __init__(self, process: BaseProcess, end: socket.socket) -> None:
        self.process = process
        self.end = end
        self.counts = Counts()
        self.ready = False
        # None, or why it could not start.
        self.start: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()

    async def started(self, failure: str | None) -> None:
        self.settle(failure)

    def settle(self, failure: str | None) -> None:
        if not self.start.done():
            self.ready = failure is None
            self.start.set_result(failure)

    async def counted(self, counts: Counts) -> None:
        self.counts = counts

    async def report(self) -> Report | None:
        with suppress(SeqaccessError, TimeoutError):
            async with asyncio.timeout(_REPORT_SECONDS):
                report: Report = await self.channel.call("report")
            self.counts = report.counts
            return report
        return None

    async def invalidate(self, key: str) -> dict[str, str]:
        try:
            async with asyncio.timeout(_INVALIDATE_SECONDS):
                failures: dict[str, str] = await self.channel.call("invalidate", key)
        except Gone:
            return {}  # and its memory with it
        except (SeqaccessError, TimeoutError) as error:
            return {f"worker {self.process.pid}": str(error) or "it did not answer"}
        return failures

    async def reload(self) -> None:
        try:
            async with asyncio.timeout(_RELOAD_SECONDS):
                await self.channel.call("reload")
        except TimeoutError:
            self.process.kill()  # its replacement gets the config that is in force
        except Gone:
            pass

    async def wait(self) -> str:
        """Until the process has ended; says how."""
        while (code := self.process.exitcode) is None:
            if self.channel.ended.done():
                await asyncio.sleep(0.01)
            else:  # a process that the worker forked may keep the channel open
                await asyncio.wait([self.channel.ended], timeout=1.0)
        await asyncio.wait([self.channel.ended], timeout=1.0)
        return f"signal {-code}" if code < 0 else f"exit code {code}"


class Supervisor(Crew):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._members: set[_Member] = set()
        self._departed = Counts()
        self._longest_timeout = setup.config.settings.timeout
        # Held by reloads and starts, so that no worker starts with a config on its way out.
        self._changing = asyncio.Lock()
        setup.config.build()  # finds mistakes and imports adapters once, before the forks

    @asynccontextmanager
    async def serving(self, listening: Sockets) -> AsyncIterator[None]:
        keepers = []
        try:
            first = [await self._fork(listening) for _ in range(self.setup.options.workers)]
            for member in first:
                if failure := await member.start:
                    raise InputError(failure)
            keepers = [asyncio.create_task(self._keep(member, listening)) for member in first]
            yield
        finally:
            for keeper in keepers:
                keeper.cancel()
            await asyncio.gather(*keepers, return_exceptions=True)
            listening.close()
            await self._stop_all()
            shutil.rmtree(self.setup.scratch, ignore_errors=True)

    async def _fork(self, listening: Sockets) -> _Member:
        ours, theirs = socket.socketpair()
        foreign = [ours, *(member.end for member in self._members)]
        process = multiprocessing.get_context("fork").Process(
            target=child.main, args=(self.setup, listening, theirs, foreign)
        )
        # Until the worker has handlers of its own, a signal to it would run ours.
        signal.pthread_sigmask(signal.SIG_BLOCK, child.SIGNALS)
        try:
            process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, child.SIGNALS)
            theirs.close()
        member = _Member(process, ours)
        member.channel = await Channel.open(
            ours,
            started=member.started,
            counted=member.counted,
            survey=self.survey,
            invalidate=self.invalidate,
        )
        self._members.add(member)
        member.channel.ended.add_done_callback(lambda _: member.settle("a worker died starting"))
        return member

    async def _keep(self, member: _Member, listening: Sockets) -> None:
        """Fill one place in the crew for as long as the gateway runs."""
        loop = asyncio.get_running_loop()
        pause = shortest = _RESTART_PAUSE_SECONDS[0]
        longest = _RESTART_PAUSE_SECONDS[1]
        while True:
            born = loop.time()
            end = await member.wait()
            logger.error("worker %s ended with %s; starting another", member.process.pid, end)
            self._members.remove(member)
            self._departed += member.counts + Counts(restarts=1)
            member.process.close()
            if loop.time() - born > longest:
                pause = shortest
            while True:
                await asyncio.sleep(pause)
                pause = min(2 * pause, longest)
                if replacement := await self._start_another(listening):
                    member = replacement
                    break

    async def _start_another(self, listening: Sockets) -> _Member | None:
        async with self._changing:
            try:
                member = await self._fork(listening)
            except OSError as error:
                logger.error("cannot start a worker: %s", error.strerror)
                return None
            if failure := await asyncio.shield(member.start):
                logger.error("%s", failure)
            return member

    async def _stop_all(self) -> None:
        patience = self._longest_timeout + self.setup.options.client_timeout + _SPARE_STOP_SECONDS
        for member in self._members:
            member.process.terminate()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                for member in self._members:
                    await member.wait()
        for member in self._members:
            if member.process.is_alive():
                logger.error("worker %s did not stop, and is killed", member.process.pid)
                member.process.kill()
            member.process.join()

    async def _replace(self, setup: Setup) -> None:
        setup.config.build()
        async with self._changing:
            members = [member for member in self._members if member.ready]
            answers = await asyncio.gather(
                *(member.reload() for member in members), return_exceptions=True
            )
            if answers and all(answers):
                raise SeqaccessError(str(answers[0]))
            self.setup = setup
            self._longest_timeout = max(self._longest_timeout, setup.config.settings.timeout)
            for member, failure in zip(members, answers, strict=True):
                if failure and member in self._members:
                    logger.error("worker %s could not reload: %s", member.process.pid, failure)
                    member.process.terminate()

    async def invalidate(self, key: str) -> dict[str, str]:
        # Twice: until the last worker has done it once, one may refill a shared cache with the
        # old value, and another copy that into its own memory.
        for _ in range(2):
            asked = (member.invalidate(key) for member in self._members if member.ready)
            answers = await asyncio.gather(*asked)
            if failures := {name: cause for one in answers for name, cause in one.items()}:
                break
        return failures

    async def _report(self) -> Report:
        asked = (member.report() for member in self._members if member.ready)
        reports = [report for report in await asyncio.gather(*asked) if report]
        counts = sum((member.counts for member in self._members), self._departed + Counts())
        return combine(counts, reports)
