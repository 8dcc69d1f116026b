"""The outcome log. Records are encoded on the loop and written in batches from a thread."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import logging
from typing import Any

from pydantic import Field

from seqaccess import InputError, Outcome, plugin
from seqaccess.plugin import ConfigPath, Observer, RecordEncoder, hookimpl
from seqaccess_plugins.observers._append import Appender, AppendFailed

_BATCH_SECONDS = 0.05
_BATCH_BYTES = 2**20
_MAX_PENDING_BYTES = 32 * 2**20
_REMINDER_SECONDS = 60.0

logger = logging.getLogger("seqaccess")


class LogObserver(Observer):
    """Appends each outcome to a file as one line of JSON.

    `lost` counts the records that could not be written.
    """

    class Options(plugin.Options):
        path: ConfigPath = Field(description="The file to append to. Its folder must exist.")

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.lost = 0
        self._file = Appender(self.options.path.absolute())
        self._encoder = RecordEncoder()
        self._pending: list[bytes] = []
        self._pending_bytes = 0
        self._timer: asyncio.TimerHandle | None = None
        self._writer: asyncio.Task[None] | None = None
        self._reported_lost = 0
        self._next_report = float("-inf")

    async def start(self) -> None:
        try:
            await asyncio.to_thread(self._file.open)
        except OSError as error:
            # A full disk may clear; a wrong path won't.
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                path = self.options.path
                raise InputError(f"{path}: cannot open the log: {error.strerror}") from None

    async def observe(self, outcome: Outcome) -> None:
        try:
            line = self._encoder.encode(outcome)
        except (TypeError, ValueError) as error:
            self._lose(1, f"an outcome has no JSON form ({type(error).__name__})")
            return
        self._pending.append(line)
        self._pending_bytes += len(line)
        if self._pending_bytes >= _BATCH_BYTES:
            writer = self._flush()
            if self._pending_bytes >= _MAX_PENDING_BYTES:
                await asyncio.shield(writer)
        elif self._timer is None and self._writer is None:
            self._flush_soon()

    async def close(self) -> None:
        while self._pending or self._writer:
            await asyncio.shield(self._flush())
        with contextlib.suppress(OSError):
            await asyncio.to_thread(self._file.close)
        if self.lost > self._reported_lost:
            logger.error("%s: %d outcome records were lost in all", self.options.path, self.lost)

    def _flush_soon(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(_BATCH_SECONDS, self._flush)

    def _flush(self) -> asyncio.Task[None]:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self._writer is None:
            self._writer = asyncio.create_task(self._write())
        return self._writer

    async def _write(self) -> None:
        await asyncio.sleep(0)  # or an eager task could end before it is known as the writer
        lines, self._pending, self._pending_bytes = self._pending, [], 0
        try:
            await asyncio.to_thread(self._file.append, lines)
        except AppendFailed as failure:
            self._lose(failure.lines_lost, str(failure))
        finally:
            self._writer = None
        if self._pending:
            self._flush_soon()

    def _lose(self, count: int, cause: str) -> None:
        self.lost += count
        if (now := asyncio.get_running_loop().time()) >= self._next_report:
            self._next_report, self._reported_lost = now + _REMINDER_SECONDS, self.lost
            logger.error(
                "%s: cannot write the log: %s; %d outcome records lost so far",
                self.options.path,
                cause,
                self.lost,
            )


@hookimpl
def seqaccess_observers() -> dict[str, type[Observer]]:
    return {"log": LogObserver}
