"""Evidence pooled in Redis: a hash for each resource, with a record for each agent.

An agent replaces its own record with all that it has seen itself, and borrows the others' in place
of what it borrowed before. So nothing is counted twice, whatever is repeated or lost on the way.
A hash keeps only the latest few records: a loan is capped, and more would add nothing to it.
"""

from __future__ import annotations

import asyncio
import math
from collections.abc import Collection
from typing import NamedTuple

from seqaccess.model import checks
from seqaccess.model.errors import InputError
from seqaccess.model.forecast import Estimator
from seqaccess.runtime.state.redis_link import PATIENCE_SECONDS, Command, RedisLink
from seqaccess.runtime.state.store import (
    VERSION,
    NewerVersion,
    SavingStore,
    check_version,
    from_json,
    to_json,
)

MOST_LENDERS = 8
DEPARTED_AFTER_SECONDS = 3600.0
FORGOTTEN_AFTER_SECONDS = 30 * 86400
_RESOURCES_A_ROUND_TRIP = 8


class Record(NamedTuple):
    saved: float  # by Redis's clock, since those of a fleet may disagree
    member: bytes
    evidence: bytes


def encode_record(saved: float, evidence: bytes) -> bytes:
    return to_json({"version": VERSION, "saved": saved}) + b"\n" + evidence


def decode_record(member: bytes, data: bytes) -> Record:
    line, _, evidence = data.partition(b"\n")
    check_version(head := from_json(line))
    return Record(checks.finite("its time", head.get("saved")), member, evidence)


class PoolStore(SavingStore):
    interval = 2.0

    def __init__(self, url: str, estimator: Estimator, names: Collection[str]) -> None:
        self._link = RedisLink(url)
        super().__init__(self._link.label, estimator, names)
        self._loans: dict[str, int] = {}  # a hash of what is borrowed, by resource
        self._joined = math.inf
        self._skipped: set[type[Exception]] = set()

    async def close(self) -> None:
        await super().close()
        await self._link.close()

    def remove(self, name: str) -> None:
        super().remove(name)
        self._loans.pop(name, None)

    async def _load(self, names: Collection[str]) -> None:
        """What there is no time for now comes with the next exchange."""
        if self._failing:
            return
        loading = asyncio.timeout(PATIENCE_SECONDS * 1.5)
        try:
            async with loading:
                await self._exchange(list(names), publish=False)
        except Exception as error:
            if not loading.expired():
                self._failed(error)

    async def _save(self) -> None:
        await self._exchange([*self._absent, *self._names], publish=True)

    async def _exchange(self, names: list[str], *, publish: bool) -> None:
        for first in range(0, len(names), _RESOURCES_A_ROUND_TRIP):
            batch = names[first : first + _RESOURCES_A_ROUND_TRIP]
            changes = await self._changes(batch) if publish else {}
            wanted = self._names if not self._closing.is_set() else ()
            if not (batch := [name for name in batch if name in changes or name in wanted]):
                continue
            reads: list[Command] = [("HGETALL", self._key(name)) for name in batch]
            (seconds, microseconds), *hashes = await self._link.send([("TIME",), *reads])
            now = seconds + microseconds / 1e6
            self._joined = min(self._joined, now)
            writes, lenders = [], {}
            for name, fields in zip(batch, hashes, strict=True):
                others = self._others(name, fields, now)
                lenders[name] = self._lenders(others, now) if name in changes else others
                if name in changes:
                    writes += self._publish(name, changes[name], others[len(lenders[name]) :], now)
            if writes:
                await self._link.send(writes)
                self._mark_stored(changes)
            for name, records in lenders.items():
                await self._borrow(name, records[:MOST_LENDERS])

    def _key(self, name: str) -> bytes:
        return f"{self._link.prefix}:state:{name}".encode(errors="backslashreplace")

    def _others(self, name: str, fields: dict[bytes, bytes], now: float) -> list[Record]:
        """Other agents' records, the latest first. Notes if this agent's needs saving again."""
        others, own_saved = [], -math.inf
        for member, data in fields.items():
            self._work += len(data)
            try:
                record = decode_record(member, data)
            except NewerVersion as error:
                self._skip(error, f"a record has {error}; such records are left untouched")
                continue
            except InputError:
                record = Record(-math.inf, member, b"")
            if member == self._member.encode():
                own_saved = record.saved
            else:
                others.append(record)
        # An idle agent must not look departed, and Redis may have come back empty.
        if now - own_saved > DEPARTED_AFTER_SECONDS / 3 and len(others) <= MOST_LENDERS:
            self._stored.pop(name, None)
        return sorted(others, reverse=True)

    def _lenders(self, others: list[Record], now: float) -> list[Record]:
        """Those that stay when this agent publishes. A newcomer keeps the departed's, which after
        a restart of the whole fleet are all that is known."""
        settled = now - self._joined > DEPARTED_AFTER_SECONDS
        since = now - (DEPARTED_AFTER_SECONDS if settled else FORGOTTEN_AFTER_SECONDS)
        return [record for record in others[:MOST_LENDERS] if record.saved > since]

    def _publish(self, name: str, own: bytes, expired: list[Record], now: float) -> list[Command]:
        key = self._key(name)
        return [
            ("HSET", key, self._member, encode_record(now, own)),
            *(("HDEL", key, record.member) for record in expired),
            ("EXPIRE", key, FORGOTTEN_AFTER_SECONDS),
        ]

    async def _borrow(self, name: str, records: list[Record]) -> None:
        loan = hash(tuple(record.evidence for record in records))
        if loan == self._loans.get(name, hash(())) or self._closing.is_set():
            return
        parsed = []
        for record in records:
            try:
                parsed.append(self._parse(record.evidence))
            except InputError as error:
                self._skip(error, f"a record about {name!r} is corrupt; such records are skipped")
            await asyncio.sleep(0)
        if name in self._names:
            self._estimator.borrow(name, parsed)
            self._loans[name] = loan

    def _skip(self, error: Exception, message: str) -> None:
        if type(error) not in self._skipped:
            self._skipped.add(type(error))
            self._warn(message)

    def _describe(self, error: Exception) -> str:
        return self._link.describe(error)
