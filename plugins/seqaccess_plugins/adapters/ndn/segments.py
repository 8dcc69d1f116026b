"""Fetching an object that is published in segments, as NAME/v=VERSION/seg=N or NAME/seg=N.

Each packet is a request of its own, so a neighbour that fails midway costs only the attempts in
flight, and the agent learns from every segment.
"""

from __future__ import annotations

import asyncio
import itertools
import re

from seqaccess import Agent, InputError, Outcome, Request, Resource, ResourceError
from seqaccess_plugins.adapters.memory import MemoryAdapter

from .adapter import NdnAdapter
from .consumer import Content, ObjectRequest
from .framing import MalformedError, element, elements
from .names import METADATA, key_for
from .packets import NAME, SEGMENT, VERSION, components

_VERSIONED = re.compile(r"(^|/)v=\d+$")


async def fetch_object(
    agent: Agent,
    key: str,
    *,
    window: int = 16,
    retries: int = 2,
    timeout: float | None = None,
    max_bytes: int = 2**30,
) -> bytes:
    """The newest version of the object, or the one that `key` ends in.

    Up to `window` segments are asked for at once, each within `timeout` and again up to `retries`
    times. Raises AccessFailed if a packet can't be had, and ResourceError if the object is over
    `max_bytes` or its packets make no object.
    """
    for name, number, least in (("window", window, 1), ("retries", retries, 0)):
        if not isinstance(number, int) or number < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {number!r}")
    return await _Fetch(agent, retries, timeout, max_bytes).object(key.rstrip("/"), window)


class _Fetch:
    def __init__(self, agent: Agent, retries: int, timeout: float | None, max_bytes: int) -> None:
        self._agent, self._retries, self._timeout = agent, retries, timeout
        self._room = self._max_bytes = max_bytes
        self._segments: dict[int, bytes] = {}
        self._last: int | None = None

    async def object(self, key: str, window: int) -> bytes:
        if not _VERSIONED.search(key):
            key = await self._discover(key)
        numbers = (number for number in itertools.count() if number not in self._segments)
        while self._last is None:  # only the last segment has to say that it is
            await self._fetch(key, next(numbers))
        last = self._last

        async def keep_fetching() -> None:
            while (number := next(numbers)) <= last:
                await self._fetch(key, number)

        workers = [asyncio.create_task(keep_fetching()) for _ in range(min(window, last + 1))]
        try:
            await asyncio.gather(*workers)
        finally:
            for worker in workers:
                worker.cancel()
            await asyncio.wait(workers)
        return b"".join(self._segments[number] for number in range(last + 1))

    async def _discover(self, key: str) -> str:
        """The key that the segments are under. Producers differ in which Interest they answer:
        one for anything under the name, one for its metadata, or only one for a segment."""
        questions = [(key, True), (f"{key}/32=metadata", True), (f"{key}/seg=0", False)]
        for _ in range(self._retries + 1):
            failures = []
            for asked, discovers in questions:
                outcome = await self._ask(asked, ObjectRequest(_is_neighbour, discovers))
                if not outcome.ok:
                    failures.append(outcome)
                elif (found := self._read_discovery(asked, outcome.value)) is not None:
                    return key + found
            if not (inconclusive := [failure for failure in failures if not failure.absent]):
                break
        if failures:
            (inconclusive or failures)[0].unwrap()
        raise ResourceError(f"the Data under {key!r} is not that of a segmented object")

    def _read_discovery(self, asked: str, data: Content) -> str | None:
        """What to append to the object's key. None if the packet is of another object."""
        rest = components(data._name.removeprefix(data._asked))
        if asked.endswith("/seg=0"):
            rest = components(data._name)[-1:]
        elif asked.endswith("/32=metadata") or (rest and element(*rest[0]) == METADATA):
            return _version_in_metadata(data)
        kinds = [kind for kind, _ in rest]
        found = _as_key(rest[0]) if kinds[:1] == [VERSION] else ""
        if found is None or kinds not in ([], [VERSION], [SEGMENT], [VERSION, SEGMENT]):
            return None
        if SEGMENT in kinds:
            self._keep(int.from_bytes(rest[-1][1]), data)
        else:  # the whole object in one packet
            self._last = 0
            self._keep(0, data)
        return found

    async def _fetch(self, key: str, number: int) -> None:
        for _ in range(self._retries + 1):
            outcome = await self._ask(f"{key}/seg={number}", ObjectRequest(_keeps_packets))
            if outcome.ok or outcome.absent:
                break
        self._keep(number, outcome.unwrap())

    def _keep(self, number: int, data: bytes) -> None:
        self._room -= max(len(data), 1)
        if self._room < 0:
            raise ResourceError(f"the object is over max_bytes, {self._max_bytes:,}")
        self._segments[number] = data
        if self._last is None and isinstance(data, Content):
            self._last = data.final_segment

    async def _ask(self, key: str, wish: ObjectRequest) -> Outcome:
        return await self._agent.access(key, timeout=self._timeout, via=Request(key, received=wish))


def _version_in_metadata(data: Content) -> str | None:
    """The content is the object's name with its version."""
    try:
        name = next((value for kind, value, _ in elements(data) if kind == NAME), b"")
        *stem, version = components(name) or [(0, b"")]
    except MalformedError:
        return None
    is_ours = data._name.startswith(b"".join(element(*part) for part in stem) + METADATA)
    return _as_key(version) if is_ours and version[0] == VERSION else None


def _as_key(version: tuple[int, bytes]) -> str | None:
    key = key_for(element(*version))
    return key and f"/{key}"


def _is_neighbour(resource: Resource) -> bool:
    return isinstance(resource.adapter, NdnAdapter)


def _keeps_packets(resource: Resource) -> bool:
    """Any other cache would lose which segment is the last."""
    return _is_neighbour(resource) or isinstance(resource.adapter, MemoryAdapter)
