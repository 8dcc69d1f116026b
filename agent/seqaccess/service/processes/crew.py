"""Whoever does the serving: this process, or several that it supervises."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections import Counter
from contextlib import AbstractAsyncContextManager

from seqaccess.service.http.listener import Sockets
from seqaccess.service.monitoring.reports import Report
from seqaccess.service.processes.worker import Worker
from seqaccess.service.settings import Setup, explain_failure

logger = logging.getLogger("seqaccess")


class Crew(ABC):
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._reloads: Counter[str] = Counter()
        self._stale_config = False

    @abstractmethod
    def serving(self, listening: Sockets) -> AbstractAsyncContextManager[None]:
        """Entered once requests are being answered. Leaving it drains them."""

    @abstractmethod
    async def _replace(self, setup: Setup) -> None: ...

    @abstractmethod
    async def _report(self) -> Report: ...

    @abstractmethod
    async def invalidate(self, key: str) -> dict[str, str]: ...

    async def survey(self) -> Report:
        report = await self._report()
        report.counts.reloads, report.stale_config = self._reloads.copy(), self._stale_config
        return report

    async def reload(self) -> None:
        try:
            setup, waiting = self.setup.reread()
            await self._replace(setup)
        except Exception as error:
            self._stale_config = True
            logger.error("not reloaded; the old config stays:\n%s", explain_failure(error))
        else:
            self.setup, self._stale_config = setup, False
            for key in waiting:
                logger.warning("%s: serve.%s changes only with a restart", setup.config.path, key)
            logger.info("reloaded %s", setup.config.path)
        self._reloads["failed" if self._stale_config else "ok"] += 1


class Solo(Crew):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._worker = Worker(setup, self)

    def serving(self, listening: Sockets) -> AbstractAsyncContextManager[None]:
        return self._worker.serving(listening)

    async def _replace(self, setup: Setup) -> None:
        await self._worker.deployment.replace(setup)

    async def _report(self) -> Report:
        return self._worker.report()

    async def invalidate(self, key: str) -> dict[str, str]:
        return await self._worker.deployment.invalidate(key)
