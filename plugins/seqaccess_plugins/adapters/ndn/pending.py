"""The Interests that still want an answer, and which of them a packet answers. No I/O."""

from __future__ import annotations

import asyncio
import hashlib
import os
from dataclasses import dataclass

from seqaccess import ResourceError

from .framing import DATA, INTEREST, MalformedError, elements, unwrap
from .link import Packet

_NAME, _NONCE = 0x07, 0x0A


@dataclass(frozen=True, slots=True)
class Waiter:
    """One Interest. Names here are their encoded components, joined."""

    name: bytes  # without the implicit digest
    digest: bytes | None  # the SHA-256 of the one Data packet that will do, if the name says
    nonce: int
    expires: float
    answer: asyncio.Future[Packet]


class PendingInterests:
    def __init__(self, *, can_be_prefix: bool) -> None:
        self._can_be_prefix = can_be_prefix
        self._by_name: dict[bytes, dict[int, Waiter]] = {}
        self._by_nonce: dict[int, Waiter] = {}

    def add(self, waiter: Waiter) -> None:
        self._by_name.setdefault(waiter.name, {})[waiter.nonce] = waiter
        self._by_nonce[waiter.nonce] = waiter

    def remove(self, waiter: Waiter) -> None:
        waiters = self._by_name[waiter.name]
        del waiters[waiter.nonce], self._by_nonce[waiter.nonce]
        if not waiters:
            del self._by_name[waiter.name]

    def fresh_nonce(self) -> int:
        while (nonce := int.from_bytes(os.urandom(4))) in self._by_nonce:
            pass
        return nonce

    def last_expiry(self, name: bytes) -> float | None:
        """When the newest Interest for `name` runs out."""
        waiters = self._by_name.get(name)
        return next(reversed(waiters.values())).expires if waiters else None

    def deliver(self, packet: Packet) -> None:
        """Data answers every Interest that it matches, and a Nack only the one with its nonce."""
        kind, value = unwrap(packet.wire)
        fields = {field: content for field, content, _ in elements(value)}
        if kind not in (INTEREST, DATA) or next(iter(fields), None) != _NAME:
            raise MalformedError("a packet is not an Interest or Data with a name")
        name = fields[_NAME]
        prefixes = [0, *(end for _, _, end in elements(name))]
        if kind == DATA and packet.nack is None:
            for end in prefixes if self._can_be_prefix else prefixes[-1:]:
                for waiter in self._by_name.get(name[:end], {}).values():
                    if not waiter.digest or waiter.digest == hashlib.sha256(packet.wire).digest():
                        _settle(waiter, packet)
        elif kind == INTEREST and packet.nack is not None and _NONCE in fields:
            nacked = self._by_nonce.get(int.from_bytes(fields[_NONCE]))
            if nacked and name.startswith(nacked.name):  # an implicit digest may follow
                _settle(nacked, packet)

    def fail(self, cause: str) -> None:
        for waiter in self._by_nonce.values():
            if not waiter.answer.done():
                waiter.answer.set_exception(ResourceError(cause))


def _settle(waiter: Waiter, packet: Packet) -> None:
    if not waiter.answer.done():
        waiter.answer.set_result(packet)
