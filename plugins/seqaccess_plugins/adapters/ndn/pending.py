"""The Interests that still want an answer, and which of them a packet answers. No I/O."""

from __future__ import annotations

import asyncio
import hashlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from seqaccess import ResourceError

from .framing import elements
from .link import DUPLICATE, Packet
from .packets import Interest, data_name, parse_interest


class Waiter(NamedTuple):
    interest: Interest
    expires: float
    answer: asyncio.Future[Packet]


@dataclass(slots=True)
class _Entry:
    """The Interests for one name, by the order in which they left."""

    waiters: dict[int, Waiter] = field(default_factory=dict)
    # Those that were given up too, while an earlier one waits: a Nack for them may be its answer.
    sent: dict[int, Interest] = field(default_factory=dict)


class PendingInterests:
    def __init__(self) -> None:
        self._entries: dict[bytes, _Entry] = {}
        self._turns = itertools.count()

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add(self, waiter: Waiter) -> int:
        """Returns its turn, for `remove`."""
        entry, turn = self._entries.setdefault(waiter.interest.name, _Entry()), next(self._turns)
        entry.waiters[turn], entry.sent[turn] = waiter, waiter.interest
        return turn

    def remove(self, name: bytes, turn: int) -> None:
        entry = self._entries[name]
        del entry.waiters[turn]
        if not entry.waiters:
            del self._entries[name]
            return
        while (oldest := next(iter(entry.sent))) not in entry.waiters:
            del entry.sent[oldest]

    def last_expiry(self, name: bytes) -> float | None:
        """When the newest Interest for `name` runs out."""
        entry = self._entries.get(name)
        return next(reversed(entry.waiters.values())).expires if entry else None

    def deliver(self, packet: Packet) -> None:
        if packet.nack is not None:
            self._deliver_nack(packet)
            return
        name = data_name(packet.wire)
        for end in [0, *(end for _, _, end in elements(name))]:
            if entry := self._entries.get(name[:end]):
                for interest, _, answer in entry.waiters.values():
                    if interest.digest:
                        matches = interest.digest == hashlib.sha256(packet.wire).digest()
                    else:
                        matches = interest.can_be_prefix or end == len(name)
                    if matches and not answer.done():
                        answer.set_result(packet)

    def _deliver_nack(self, packet: Packet) -> None:
        """A forwarder keeps only a face's last Interest of each kind, and Nacks only that. So a
        Nack answers the equal ones before it too, unless it is about the nonce itself."""
        nacked = parse_interest(packet.wire)
        entry = self._entries.get(nacked.name) or _Entry()
        last = max((t for t, sent in entry.sent.items() if sent.nonce == nacked.nonce), default=-1)
        for turn, (interest, _, answer) in entry.waiters.items():
            if turn <= last and interest.question == entry.sent[last].question:
                concerned = packet.nack != DUPLICATE or interest.nonce == nacked.nonce
                if concerned and not answer.done():
                    answer.set_result(packet)

    def fail(self, error: Callable[[], ResourceError]) -> None:
        for entry in self._entries.values():
            for waiter in entry.waiters.values():
                if not waiter.answer.done():
                    waiter.answer.set_exception(error())
