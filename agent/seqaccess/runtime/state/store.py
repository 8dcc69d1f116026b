"""What all stores share: finding the evidence that has changed, and saving it now and then.

Turning evidence into text and back is pure Python, which a thread would not take off the loop's
processor. So it is done on the loop, a resource at a time, with a turn of the loop between.
"""

from __future__ import annotations

import asyncio
import contextlib
import json
import logging
import os
import secrets
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import Any, ClassVar

from seqaccess.model.errors import InputError
from seqaccess.model.forecast import Estimator
from seqaccess.runtime.lifecycle import end_tasks

VERSION = 1
MOST_ABSENT = 256  # resources that the agent doesn't have now, whose evidence is kept

# A large state is saved less often, so that it takes about a hundredth of the processor.
_BYTES_A_SECOND = 100_000
_LONGEST_CLOSE_SECONDS = 10.0

logger = logging.getLogger("seqaccess")


def to_json(data: object) -> bytes:
    """One line of ASCII."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()


def from_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise InputError("it is not valid JSON") from None


class NewerVersion(Exception):
    def __init__(self, version: int) -> None:
        super().__init__(f"format version {version}, and this seqaccess reads up to {VERSION}")


def check_version(table: object) -> None:
    version = table.get("version") if isinstance(table, dict) else None
    if type(version) is not int or version < 1:
        raise InputError("it states no format version")
    if version > VERSION:
        raise NewerVersion(version)


class Store:
    """That of an agent without `state`: its evidence outlives it only in a successor."""

    def __init__(self, estimator: Estimator, names: Collection[str]) -> None:
        self._estimator = estimator
        self._names = names
        self._token = secrets.token_hex(8)
        self._inherited: set[str] = set()  # resources whose stored evidence is out of date

    @property
    def _member(self) -> str:
        """Who this agent is in a pool. Workers forked after it was made are each someone else."""
        return f"{self._token}-{os.getpid():x}"

    async def inherit(self, predecessor: Store, names: Iterable[str]) -> None:
        """Take another agent's place and its evidence about `names`. Its others start afresh."""
        # Under a new name, the pool would lend this agent what it has just inherited.
        self._token = predecessor._token
        self._inherited = set(predecessor._names)
        for name in names:
            if name in predecessor._names and name in self._names:
                if (snapshot := predecessor._estimator.snapshot(name)) is not None:
                    self._estimator.restore(name, self._estimator.parse(snapshot))
                await asyncio.sleep(0)

    async def start(self) -> None:
        """Load the evidence that was kept."""

    async def close(self) -> None:
        """Save what is new."""

    async def add(self, name: str) -> None:
        """A resource has joined the running agent."""

    def remove(self, name: str) -> None:
        """A resource is about to leave the estimator."""


class SavingStore(Store, ABC):
    """Saves in the background. A failure is reported once, and tried again at the next turn."""

    interval: ClassVar[float]  # seconds between saves, at the least

    def __init__(self, label: str, estimator: Estimator, names: Collection[str]) -> None:
        super().__init__(estimator, names)
        self._label = label
        self._stored: dict[str, int] = {}  # a hash of each resource's evidence as it is kept
        self._absent: dict[str, bytes] = {}
        self._work = 0  # bytes handled since the last rest
        self._failing = False
        self._closing = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    @abstractmethod
    async def _load(self, names: Collection[str]) -> None: ...

    @abstractmethod
    async def _save(self) -> None: ...

    @abstractmethod
    def _describe(self, error: Exception) -> str: ...

    async def start(self) -> None:
        await self._load(list(self._names))
        self._task = asyncio.create_task(self._keep_saving())

    async def close(self) -> None:
        # A cancelled write would go on in its thread, and could land after the last one.
        self._closing.set()
        if self._task is not None:
            await asyncio.wait([self._task], timeout=_LONGEST_CLOSE_SECONDS)
            if not self._task.done():
                self._warn(f"the last save did not end within {_LONGEST_CLOSE_SECONDS:g} s")
                await end_tasks([self._task])

    async def add(self, name: str) -> None:
        try:
            if (evidence := self._absent.pop(name, None)) is not None:
                self._inherited.add(name)
                self._estimator.restore(name, self._parse(evidence))
            await self._load([name])
        except Exception as error:
            self._failed(error)
        self._inherited.discard(name)

    def remove(self, name: str) -> None:
        self._inherited.discard(name)
        with contextlib.suppress(TypeError, ValueError):  # no JSON form; a save reports that
            if (evidence := self._encode(name)) is not None:
                self._absent[name] = evidence
        if len(self._absent) > MOST_ABSENT:
            oldest = next(iter(self._absent))
            del self._absent[oldest]
            self._stored.pop(oldest, None)

    async def _keep_saving(self) -> None:
        last = False
        while not last:
            rest, self._work = max(self.interval, self._work / _BYTES_A_SECOND), 0
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(rest):
                    await self._closing.wait()
            last = self._closing.is_set()
            try:
                await self._save()
            except Exception as error:
                self._failed(error)
            else:
                if self._failing and not self._closing.is_set():
                    self._failing = False
                    self._warn("it works again")

    def _failed(self, error: Exception) -> None:
        if not self._failing:
            self._failing = True
            self._warn(f"{self._describe(error)}; carrying on without it, and trying again")

    def _warn(self, message: str) -> None:
        logger.warning("state %s: %s", self._label, message)

    async def _changes(self, names: Iterable[str]) -> dict[str, bytes]:
        """The evidence about `names` that differs from what is kept."""
        changes = {}
        for name in names:
            evidence = self._encode(name) if name in self._names else self._absent.get(name)
            if evidence is not None and hash(evidence) != self._stored.get(name):
                changes[name] = evidence
            await asyncio.sleep(0)
        return changes

    def _mark_stored(self, changes: dict[str, bytes]) -> None:
        for name, evidence in changes.items():
            if name in self._names or name in self._absent:
                self._stored[name] = hash(evidence)

    def _encode(self, name: str) -> bytes | None:
        if (snapshot := self._estimator.snapshot(name)) is None:
            return None
        evidence = to_json(snapshot)
        self._work += len(evidence)
        return evidence

    def _parse(self, evidence: bytes) -> Any:
        return self._estimator.parse(from_json(evidence))
