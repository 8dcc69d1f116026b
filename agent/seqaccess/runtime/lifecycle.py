"""Starting and closing components that may hang, fail or be shared."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Collection, Coroutine
from typing import Any

from seqaccess.model.errors import InputError, PluginError, ResourceError
from seqaccess.model.interfaces import Component
from seqaccess.runtime.safe_text import describe

_LONGEST_START_SECONDS = 15.0
_LONGEST_CLOSE_SECONDS = 5.0
_LONGEST_CLEANUP_SECONDS = 1.0
LONGEST_CHORE_SECONDS = 2.0

logger = logging.getLogger("seqaccess")


async def end_tasks(tasks: Collection[asyncio.Task[Any]]) -> None:
    """Cancel tasks and wait for them, but not for long: one may be deaf to it."""
    for _ in range(2):
        if pending := [task for task in tasks if not task.done()]:
            for task in pending:
                task.cancel()
            await asyncio.wait(pending, timeout=_LONGEST_CLEANUP_SECONDS)


async def close_in_time(
    component: Component, label: str, seconds: float, *, quietly: bool = False
) -> None:
    """Close it, or give up. `quietly` if it is not expected to close well."""

    async def close() -> None:
        try:
            await component.close()
        except Exception as error:
            if not quietly:
                logger.warning("%s failed to close: %s", label, describe(error))

    closing = asyncio.create_task(close())
    await asyncio.wait([closing], timeout=seconds)
    if not closing.done():
        logger.warning("%s did not close within %g s", label, seconds)
        await end_tasks([closing])


class Lifecycle:
    """One adapter's or summary's. A start that failed is tried again when it is next needed."""

    def __init__(self, component: Component, label: str) -> None:
        self.component = component
        self.label = label
        self.users = 0
        self.ready = False
        self.error: BaseException | None = None
        self.chores: set[asyncio.Task[None]] = set()
        self._starting: asyncio.Task[None] | None = None

    def begin(self) -> asyncio.Task[None]:
        if self._starting is None or (self._starting.done() and not self.ready):
            self._starting = asyncio.create_task(self._start())
        return self._starting

    async def _start(self) -> None:
        try:
            async with asyncio.timeout(_LONGEST_START_SECONDS):
                await self.component.start()
        except Exception as error:
            if self.error is None and not isinstance(error, InputError | PluginError):
                logger.warning("%s is down at start: %s", self.label, describe(error))
            self.error = error
        else:
            self.ready, self.error = True, None

    def raise_if_hopeless(self) -> None:
        if isinstance(self.error, InputError | PluginError):
            raise type(self.error)(f"{self.label}: {self.error}")

    async def ensure_started(self) -> None:
        await asyncio.shield(self.begin())
        if self.error is not None:
            raise ResourceError(f"could not start: {describe(self.error)}", no_effect=True)

    def add_chore(self, chore: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """LiveRequest something in the background that must end before the component closes."""
        task = asyncio.create_task(chore)
        self.chores.add(task)
        task.add_done_callback(self.chores.discard)
        return task

    async def close(self) -> None:
        if self._starting is None:
            return
        await end_tasks([self._starting])
        if self.chores:
            await asyncio.wait(self.chores, timeout=LONGEST_CHORE_SECONDS)
            await end_tasks(self.chores)
        await close_in_time(
            self.component, self.label, _LONGEST_CLOSE_SECONDS, quietly=not self.ready
        )
