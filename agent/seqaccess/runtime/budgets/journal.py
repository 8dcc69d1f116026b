"""An account that processes share: each appends to one journal, and replays all of it.

The journal is lines of JSON, the same in a file and in Redis. Costs are in units of 1e-12.

    {"version":1,"lineage":"3f9c...","generation":0}
    ["period",SECONDS]                      spending is to be kept for so long
    ["reserve",ID,TIME,COST]
    ["settle",ID,TIME,ATTEMPTS,COST]
    ["totals",WINDOWS,OPEN,OVERDUE]         at least this much has been spent

Any line may be repeated without harm. A long journal is replaced by its totals, as the next
generation of its lineage. If what a process finds is neither what it has read nor a later
generation, the journal was lost, and the process writes back the totals that it knows.
"""

from __future__ import annotations

import logging
import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

from seqaccess.model.budget import Cap
from seqaccess.runtime.budgets.accounts import Account, Accounts, Reservation
from seqaccess.runtime.state.store import from_json, to_json
from seqaccess.safeguards.spending import Entry, Spending, Totals, in_units

VERSION = 1
CORRUPT = "it is corrupt; delete it to start from nothing"
_LONGEST_BYTES = 128 * 1024  # beyond twice its totals
_ANCHOR_BYTES = 96
_HEAD_START = b'{"version":'

logger = logging.getLogger("seqaccess")


class Unreadable(Exception):
    pass


class Position(NamedTuple):
    """How far a journal has been read, and what shows that it is still the same one."""

    head: bytes = b""
    offset: int = 0
    anchor: bytes = b""  # the bytes before `offset`


class Batch(NamedTuple):
    """What is to be appended."""

    lines: bytes  # whatever others have appended meanwhile
    written: list[bytes]  # those of them that were waiting to be written
    reserves: bytes  # only if the others have taken no more than is spare
    reservations: list[Reservation]
    spare: dict[str, float]  # by unit


def _line(*record: object) -> bytes:
    return to_json(record) + b"\n"


def _head(lineage: str, generation: int) -> bytes:
    return to_json({"version": VERSION, "lineage": lineage, "generation": generation}) + b"\n"


def _read_head(line: bytes) -> tuple[str, int]:
    match from_json(line):
        case {"version": int(version)} if version > VERSION:
            raise Unreadable(f"it has format version {version}, and this seqaccess reads {VERSION}")
        case {"version": 1, "lineage": str(lineage), "generation": int(generation)}:
            return lineage, generation
    raise ValueError


def _totals_line(totals: Totals) -> bytes:
    return _line("totals", list(totals.windows.items()), totals.open, totals.overdue)


def _entry(time: Any, attempts: Any, cost: Any) -> Entry:
    if not (type(attempts) is type(cost) is int and attempts >= 0 <= cost and abs(time) < 1e12):
        raise ValueError
    return Entry(time, attempts, cost)


def _period(seconds: Any) -> float:
    if not 1e-3 <= seconds < 1e12:
        raise ValueError
    return float(seconds)


class JournalAccount(Account, ABC):
    def __init__(self, accounts: Accounts, label: str) -> None:
        super().__init__(accounts)
        self.balance.offset = accounts.epoch()
        self.position = Position()
        self.lead = 0.0  # how far the journal's clock may be ahead of what the balance takes it for
        self._label = label
        self._periods: set[float] = set()  # that this process needs
        self._declared: set[float] = set()  # that the journal keeps
        self._totals_bytes = 0
        self._asking: dict[str, Reservation] = {}
        self._unwritten: list[bytes] = []
        self._warned = False

    @abstractmethod
    def _flush(self) -> None:
        """Exchange with the journal, now or soon."""

    @property
    def has_work(self) -> bool:
        return bool(self._asking or self._unwritten)

    def track(self, caps: Iterable[Cap]) -> None:
        self._periods.update(cap.per for cap in caps)
        self._track()

    def _track(self) -> None:
        for period in sorted(self._periods):
            self.balance.spending.track(period)

    def _date(self) -> float:
        return self._accounts.clock() + self.balance.offset

    def _ask(self, reservation: Reservation) -> None:
        if self.balance.problem:
            reservation.decide(False)
        else:
            self._asking[reservation.id] = reservation
            self._flush()

    def settle(self, reservation: Reservation, attempts: int, cost: int) -> None:
        self._write_off(reservation.id, attempts, cost)
        self._flush()

    def _write_off(self, id: str, attempts: int, cost: int) -> None:
        self._asking.pop(id, None)
        self.balance.spending.settle(id, date := self._date() + self.lead, attempts, cost)
        self._unwritten.append(b'["settle","%s",%r,%d,%d]\n' % (id.encode(), date, attempts, cost))

    def take_over(self, totals: Totals, shift: float) -> None:
        shifted = Spending()
        shifted.merge(totals, shift)
        self._restore(shifted)
        self._flush()

    def _restore(self, known: Spending) -> bool:
        """Whether it held anything that still counts."""
        known.advance(self._date())
        totals = known.totals()
        if not (totals.open or any(totals.windows.values())):
            return False
        self.balance.spending.merge(totals)
        self._unwritten.insert(0, _totals_line(totals))
        return True

    def batch(self, *, reserving: bool = True) -> Batch:
        """Refuses the reservations that don't fit. One that fails only beside the others of the
        batch waits for the next."""
        now, date, balance = self._accounts.clock(), self._date(), self.balance
        taken, spare = {"attempts": 0, "cost": 0}, {"attempts": math.inf, "cost": math.inf}
        reservations, reserves = [], []
        for one in list(self._asking.values()) if reserving else ():
            need = {"attempts": 1, "cost": in_units(one.price)}
            rooms = [(cap.unit, balance.room(cap, now)) for cap in one.caps]
            if any(need[unit] > room for unit, room in rooms):
                self._asking.pop(one.id).decide(False)
            elif all(taken[unit] + need[unit] <= room for unit, room in rooms):
                taken = {unit: taken[unit] + need[unit] for unit in taken}
                for unit, room in rooms:
                    spare[unit] = min(spare[unit], room)
                reservations.append(one)
                reserves.append(b'["reserve","%s",%r,%d]\n' % (one.id.encode(), date, need["cost"]))
        lines = self._unwritten[:]
        if lines or reserves:
            lines[:0] = [_line("period", per) for per in sorted(self._periods - self._declared)]
            if not self.position.head:
                lines.insert(0, _head(secrets.token_hex(8), 0))
        spare = {unit: spare[unit] - taken[unit] for unit in spare}
        return Batch(b"".join(lines), self._unwritten[:], b"".join(reserves), reservations, spare)

    def appended(self, batch: Batch, data: bytes) -> None:
        """`data` is all that follows the position, with what was appended of the batch."""
        self.read_on(data)
        if written := set(batch.written):
            self._unwritten = [line for line in self._unwritten if line not in written]
        for one in batch.reservations:
            if one.pending and self.balance.spending.is_reserved(one.id):
                self._asking.pop(one.id).decide(True)
        self.balance.problem = None
        if self._warned and (batch.lines or batch.reserves):
            self._warned = False
            logger.warning("budget %s: it works again", self._label)

    def read_anew(self, data: bytes) -> bool:
        """Take the whole of a journal that differs from what was read. Returns whether it had
        lost something."""
        known, before = self.balance.spending, self.position
        self.balance.spending, self.position = Spending(), Position()
        self._declared, self._totals_bytes = set(), 0
        try:
            self.read_on(data)
            if not (self.position.head or _HEAD_START.startswith(data[: len(_HEAD_START)])):
                raise Unreadable(CORRUPT)
        except Unreadable:
            self.balance.spending, self.position = known, before
            raise
        if self.position.head and before.head:
            now, was = _read_head(self.position.head), _read_head(before.head)
            is_later = now[0] == was[0] and now[1] > was[1]
        else:
            is_later = not before.head
        lost = not is_later and self._restore(known)
        self._track()
        if lost:
            logger.warning("budget %s: its record was lost, and is written again", self._label)
        return lost

    def read_on(self, data: bytes) -> None:
        """A last line that is not complete is left for later."""
        head, offset, anchor = self.position
        if not (data := data[: data.rfind(b"\n") + 1]):
            return
        lines = data.splitlines(keepends=True)
        try:
            if not head:
                _read_head(head := lines.pop(0))
            for line in lines:
                self._apply(line)
        except (ValueError, TypeError, AttributeError):
            raise Unreadable(CORRUPT) from None
        self.position = Position(head, offset + len(data), (anchor + data)[-_ANCHOR_BYTES:])

    def _apply(self, line: bytes) -> None:
        spending = self.balance.spending
        match from_json(line.decode()):
            case ["reserve", str(id), time, cost]:
                _entry(time, 1, cost)
                spending.reserve(id, time, cost)
            case ["settle", str(id), time, 0 | 1 as attempts, cost]:
                spending.settle(id, *_entry(time, attempts, cost))
            case ["period", seconds]:
                spending.track(_period(seconds))
                self._declared.add(seconds)
            case ["totals", windows, opened, overdue]:
                totals = Totals(
                    {_period(per): [_entry(*one) for one in slots] for per, slots in windows},
                    {id: _entry(*one) for id, one in opened.items()},
                    {id: _entry(*one) for id, one in overdue.items()},
                )
                spending.merge(totals)
                self._declared.update(totals.windows)
                self._totals_bytes = len(line)
            case _:
                raise ValueError

    def successor(self) -> bytes | None:
        """What should replace all that has been read, if that has grown long."""
        if self.position.offset < _LONGEST_BYTES + 2 * self._totals_bytes:
            return None
        lineage, generation = _read_head(self.position.head)
        return _head(lineage, generation + 1) + _totals_line(self.balance.spending.totals())

    def failed(self, problem: str, unsure: Iterable[Reservation] = ()) -> None:
        """Those that are `unsure` may have been written down."""
        self.balance.problem = problem
        asking, self._asking = self._asking, {}
        for one in unsure:
            self._write_off(one.id, 0, 0)
        for one in asking.values():
            one.decide(False)
        if not self._warned:
            self._warned = True
            logger.warning("budget %s: %s; nothing is spent until it works", self._label, problem)
