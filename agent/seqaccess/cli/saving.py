"""Where `seqaccess get` puts a value as it arrives, and the bar that shows it arriving."""

from __future__ import annotations

import asyncio
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rich import progress
from rich.console import Console

from seqaccess.cli.output import printable
from seqaccess.model.errors import InputError

_MOST_HELD_BYTES, _LONGEST_HOLD_SECONDS = 8 * 2**20, 1.0


class Sink:
    """Keeps nothing."""

    def write(self, data: bytes) -> None:
        pass

    def flush(self) -> None:
        """Pass on what has been held back."""

    def take_back(self) -> bool:
        """Forget the value so far, if that is still possible."""
        return True


class Pipe(Sink):
    """Holds back the start of a value, so that a short one that breaks off leaves no trace."""

    def __init__(self, output: BinaryIO) -> None:
        self._output = output
        self._held: bytearray | None = bytearray()
        self._timer: asyncio.TimerHandle | None = None

    def write(self, data: bytes) -> None:
        if self._held is None:
            self._output.write(data)
            self._output.flush()
            return
        self._held += data
        if len(self._held) > _MOST_HELD_BYTES:
            self.flush()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_LONGEST_HOLD_SECONDS, self._expire)

    def _expire(self) -> None:
        with suppress(OSError):  # the next write meets it too, and reports it
            self.flush()

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        held, self._held = self._held, None
        self._output.write(held or b"")
        self._output.flush()

    def take_back(self) -> bool:
        if self._timer:
            self._timer.cancel()
        if self._held is not None:
            self._held, self._timer = bytearray(), None
        return self._held is not None


class Draft(Sink):
    """A hidden file, which gets its real name at the end if `keep` is set."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.keep = False

    def write(self, data: bytes) -> None:
        self._file.write(data)

    def take_back(self) -> bool:
        self._file.seek(0)
        self._file.truncate()
        return True


@contextmanager
def saving_to(name: str) -> Iterator[Sink]:
    path = Path(name).resolve()
    draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        if os.path.exists(name) and not os.path.isfile(name):  # a device or a pipe
            with open(name, "wb") as file:
                yield Pipe(file)
            return
        with open(draft, "xb") as file:
            try:
                yield (sink := Draft(file))
                if sink.keep:
                    file.flush()
                    os.fsync(file.fileno())
                    if path.exists():
                        shutil.copymode(path, draft)
                    os.replace(draft, path)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None


@contextmanager
def download_bar(key: str, size: int | None, *, shown: bool) -> Iterator[Callable[[int], None]]:
    """Call what it yields with the bytes just written."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(printable(key[-30:]), total=size)
        yield lambda amount: bar.advance(task, amount)
