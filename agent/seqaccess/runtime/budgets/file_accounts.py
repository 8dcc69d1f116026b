"""A journal for each account in a folder, which the processes of one machine share.

A process reads, decides and appends under the file's lock, which ends with the process if that is
killed. This takes microseconds, so it is done on the loop. The lock is never waited for there.
"""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import io
import math
import os
import re
import sys
from pathlib import Path

from seqaccess.runtime.budgets.accounts import Account, Accounts
from seqaccess.runtime.budgets.journal import Batch, JournalAccount, Unreadable
from seqaccess.runtime.safe_text import describe
from seqaccess.safeguards.budget import RETRY_SECONDS

if sys.platform != "win32":
    import fcntl

_BUSY_SECONDS = 0.001
_SYNC_SECONDS = 1.0
_LONGEST_CLOSE_SECONDS = 2.0


def file_name(account: str) -> str:
    digest = hashlib.sha256(account.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9_-]', '_', account)[:64]}-{digest}.jsonl"


class FileAccount(JournalAccount):
    def __init__(self, accounts: Accounts, path: Path, *, durable: bool) -> None:
        super().__init__(accounts, str(path))
        self._path, self._durable = path, durable
        self._retry_at = -math.inf
        self._retry: asyncio.TimerHandle | None = None
        self._sync: asyncio.TimerHandle | None = None

    def refresh(self) -> None:
        self._flush()

    def _flush(self) -> None:
        if self._retry:
            return
        if (seconds := self._retry_at - self._accounts.clock()) <= 0:
            self._exchange()
            seconds = _BUSY_SECONDS
        if self.has_work:
            self._retry = self._accounts.loop.call_later(seconds, self._try_again)

    def _try_again(self) -> None:
        self._retry = None
        self._flush()

    def _exchange(self) -> None:
        self.balance.offset = self._accounts.epoch()
        try:
            if self.has_work:
                self._write()
            else:
                self._look()
        except BlockingIOError:
            pass  # another process has the lock
        except (OSError, Unreadable) as error:
            self._retry_at = self._accounts.clock() + RETRY_SECONDS
            self.failed(describe(error) if isinstance(error, OSError) else str(error))

    def _look(self) -> None:
        try:
            with open(self._path, "rb", buffering=0) as file:
                self._read(file)
        except FileNotFoundError:
            self._read(io.BytesIO())
        self.balance.problem = None

    def _read(self, file: io.FileIO | io.BytesIO) -> None:
        head, offset, anchor = self.position
        if file.read(len(head)) == head:
            file.seek(offset - len(anchor))
            if head and (data := file.read()).startswith(anchor):
                self.read_on(data[len(anchor) :])
                return
        file.seek(0)
        self.read_anew(file.read())

    def _open(self) -> io.FileIO:
        try:
            return open(self._path, "r+b", buffering=0)
        except FileNotFoundError:
            self._path.parent.mkdir(0o777 if self._durable else 0o700, exist_ok=True)
            self._path.touch()
            return open(self._path, "r+b", buffering=0)

    def _write(self) -> None:
        with self._open() as file:
            if sys.platform != "win32":
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            try:
                # Else it was replaced between the opening and the lock.
                if os.path.samestat(os.fstat(file.fileno()), os.stat(self._path)):
                    self._read(file)
                    self._append(file, self.batch())
            finally:
                if sys.platform != "win32":  # a forked child may have the file open too
                    fcntl.flock(file, fcntl.LOCK_UN)

    def _append(self, file: io.FileIO, batch: Batch) -> None:
        if file.tell() != (end := self.position.offset):  # a full disk has torn the last line
            file.truncate(file.seek(end))
        rest = data = batch.lines + batch.reserves
        while rest:
            rest = rest[file.write(rest) :]
        self.appended(batch, data)
        if successor := self.successor():
            with contextlib.suppress(OSError):  # a long journal is as good, only slower to load
                self._replace(successor)
        if self._durable and data and not self._sync:
            self._sync = self._accounts.loop.call_later(_SYNC_SECONDS, self._begin_sync)

    def _replace(self, content: bytes) -> None:
        """The lock makes one name enough for the draft, so kills leave no pile of them."""
        with open(draft := self._path.with_suffix(".tmp"), "wb") as file:
            file.write(content)
            file.flush()
            if self._durable:
                os.fsync(file.fileno())
        os.replace(draft, self._path)

    def _begin_sync(self) -> None:
        self._sync = None
        self._accounts.loop.run_in_executor(None, self._sync_to_disk)

    def _sync_to_disk(self) -> None:
        for path in (self._path, self._path.parent):
            with contextlib.suppress(OSError):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    async def close(self) -> None:
        give_up = self._accounts.clock() + _LONGEST_CLOSE_SECONDS
        while self.has_work and not self.balance.problem and self._accounts.clock() < give_up:
            await asyncio.sleep(_BUSY_SECONDS)
        for timer in filter(None, (self._retry, self._sync)):
            timer.cancel()
        unsynced, self._retry, self._sync = self._sync, None, None
        if unsynced:
            await asyncio.to_thread(self._sync_to_disk)


class FileAccounts(Accounts):
    def __init__(self, folder: Path, *, durable: bool) -> None:
        """Those that are `durable` are also to outlast a power cut."""
        super().__init__()
        self.place = self._folder = folder
        self._durable = durable

    def _make(self, name: str) -> Account:
        return FileAccount(self, self._folder / file_name(name), durable=self._durable)

    async def _close(self) -> None:
        for account in self._accounts.values():
            assert isinstance(account, FileAccount)
            await account.close()
