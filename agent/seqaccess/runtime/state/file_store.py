"""Evidence in a file: an agent takes it as its own at start, and saves it as it changes."""

from __future__ import annotations

import asyncio
from collections.abc import Collection
from pathlib import Path

from seqaccess.model.errors import InputError
from seqaccess.model.forecast import Estimator
from seqaccess.runtime.safe_text import describe
from seqaccess.runtime.state.state_file import StateFile
from seqaccess.runtime.state.store import NewerVersion, SavingStore


class FileStore(SavingStore):
    interval = 5.0

    def __init__(self, path: Path, estimator: Estimator, names: Collection[str]) -> None:
        super().__init__(str(path), estimator, names)
        self._file = StateFile(path)
        self._is_newer = False

    async def _load(self, names: Collection[str]) -> None:
        try:
            await self._restore([name for name in names if name not in self._inherited])
        except NewerVersion as error:
            self._leave_alone(error)
        except OSError as error:
            self._failed(error)

    async def _restore(self, names: Collection[str]) -> None:
        entries = await asyncio.to_thread(self._file.read)
        parsed = {}
        for name in filter(entries.__contains__, names):
            try:
                parsed[name] = self._parse(entries[name])
            except InputError as error:
                cause = f"resource {name!r}: {str(error).splitlines()[0]}"
                await asyncio.to_thread(self._file.reject, entries, cause)
                self._stored.clear()
                return
            await asyncio.sleep(0)
        for name, evidence in parsed.items():
            if name in self._names:
                self._estimator.restore(name, evidence)
                self._stored[name] = hash(self._encode(name))
            await asyncio.sleep(0)

    async def _save(self) -> None:
        if self._is_newer or not (changes := await self._changes([*self._absent, *self._names])):
            return
        try:
            await asyncio.to_thread(self._file.merge, changes, set(self._names))
        except NewerVersion as error:
            self._leave_alone(error)
        self._mark_stored(changes)

    def _leave_alone(self, error: NewerVersion) -> None:
        if not self._is_newer:
            self._is_newer = True
            self._warn(f"it has {error}; it is left untouched, and nothing is loaded or saved")

    def _describe(self, error: Exception) -> str:
        return describe(error)
