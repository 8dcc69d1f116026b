"""Appending whole lines to a file that others append to, rotate and get killed over.

Everything here blocks, so it runs in a thread.
"""

from __future__ import annotations

import contextlib
import os
import stat
import sys
import time
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl

# Non-blocking, or opening a pipe that nobody reads would wait for ever.
_FLAGS = os.O_WRONLY | os.O_APPEND | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0)
_ROTATION_SECONDS = 0.2


class AppendFailed(Exception):
    def __init__(self, cause: OSError, lines_lost: int) -> None:
        super().__init__(cause.strerror)
        self.lines_lost = lines_lost


class Appender:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None

    def open(self, flags: int = os.O_CREAT) -> int:
        self.close()
        self._descriptor = os.open(self._path, _FLAGS | flags, 0o666)
        if sys.platform != "win32":
            os.set_blocking(self._descriptor, True)
        return self._descriptor

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def append(self, lines: list[bytes]) -> None:
        data, written = b"".join(lines), 0
        try:
            descriptor = self._follow_rotation()
            with _locked(descriptor):
                if self._ends_torn(descriptor):
                    os.write(descriptor, b"\n")
                try:
                    while written < len(data):
                        written += os.write(descriptor, memoryview(data)[written:])
                except OSError:
                    _take_back(descriptor, written - (data.rfind(b"\n", 0, written) + 1))
                    raise
        except OSError as error:
            raise AppendFailed(error, data.count(b"\n", written)) from None

    def _follow_rotation(self) -> int:
        try:
            now = os.stat(self._path)
            if self._descriptor is not None and os.path.samestat(now, os.fstat(self._descriptor)):
                return self._descriptor
            return self.open(0)
        except OSError:
            # logrotate may be between its rename and its create. If we made the file first, it
            # would move ours aside, with the records in it.
            time.sleep(_ROTATION_SECONDS)
            return self.open()

    def _ends_torn(self, descriptor: int) -> bool:
        """Asked before every write, since another writer can be killed at any time."""
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode) or status.st_size == 0:
            return False
        try:
            with open(self._path, "rb", buffering=0) as file:
                file.seek(-1, os.SEEK_END)
                return file.read(1) != b"\n"
        except OSError:  # rotated this instant, or we may write it but not read it
            return False


def _take_back(descriptor: int, count: int) -> None:
    """Remove the start of a line that did not fit. If that fails, the next write ends the line."""
    with contextlib.suppress(OSError):
        end = os.lseek(descriptor, 0, os.SEEK_CUR)
        if count and end == os.fstat(descriptor).st_size:
            os.ftruncate(descriptor, end - count)


@contextlib.contextmanager
def _locked(descriptor: int) -> Iterator[None]:
    """Keep other writers out. Where there are no locks, O_APPEND alone has to do."""
    with contextlib.ExitStack() as unlock:
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                unlock.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
        yield
