"""What has been spent lately, over sliding periods.

An attempt is reserved before it is sent, and settled when it ends. It reaches its resource at some
moment between the two, so it counts until a whole period after its end: then no period holds too
much by the resource's own clock either. A long attempt is taken to have arrived within
ARRIVAL_SECONDS. So is one whose process was killed, which is never settled.

A period is kept in at most 1,024 slots, each of which lapses with its latest attempt. That frees
an attempt up to a thousandth of the period late, and never early. Amounts are whole numbers, so
that sums are exact.
"""

from __future__ import annotations

import bisect
import math
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

from seqaccess.model.budget import Unit

ARRIVAL_SECONDS = 2.0
UNITS_A_COST = 10**12
_SLOTS = 1024
_LONGEST_ATTEMPT_SECONDS = 86400.0  # after this its price can no longer be corrected


def in_units(cost: float) -> int:
    return round(min(cost, 1e200) * UNITS_A_COST)


class Entry(NamedTuple):
    time: float
    attempts: int
    cost: int


class Totals(NamedTuple):
    """All that a Spending holds."""

    windows: dict[float, list[Entry]]
    open: dict[str, Entry]
    overdue: dict[str, Entry]


class _Window:
    def __init__(self, period: float) -> None:
        self.period = period
        self.slots: dict[int, Entry] = {}
        self.order: list[int] = []
        self.attempts = self.cost = 0

    def __iter__(self) -> Iterator[Entry]:
        return map(self.slots.__getitem__, self.order)

    def slot_of(self, time: float) -> int:
        return math.floor(time * _SLOTS / self.period)

    def add(self, time: float, attempts: int, cost: int) -> None:
        if (old := self.slots.get(slot := self.slot_of(time))) is None:
            bisect.insort(self.order, slot)
            self.slots[slot] = Entry(time, attempts, cost)
        else:
            self.slots[slot] = Entry(max(old.time, time), old.attempts + attempts, old.cost + cost)
        self.attempts += attempts
        self.cost += cost

    def refund(self, time: float, attempts: int, cost: int) -> None:
        if old := self.slots.get(self.slot_of(time)):
            self.add(time, -min(attempts, old.attempts), -min(cost, old.cost))

    def raise_to(self, entry: Entry) -> None:
        _, attempts, cost = self.slots.get(self.slot_of(entry.time), (0.0, 0, 0))
        self.add(entry.time, max(entry.attempts - attempts, 0), max(entry.cost - cost, 0))

    def drop_lapsed(self, now: float) -> None:
        while self.order and self.slots[self.order[0]].time + self.period <= now:
            _, attempts, cost = self.slots.pop(self.order.pop(0))
            self.attempts -= attempts
            self.cost -= cost


class Spending:
    """Reserving or settling the same id twice does no more than once."""

    def __init__(self) -> None:
        self._windows: dict[float, _Window] = {}
        # By id, oldest first, each with the time by which it has arrived. Those that are overdue
        # are in the windows already, and wait only for their true cost.
        self._open: OrderedDict[str, Entry] = OrderedDict()
        self._overdue: OrderedDict[str, Entry] = OrderedDict()
        self._open_cost = 0

    @property
    def periods(self) -> list[float]:
        return list(self._windows)

    def track(self, period: float) -> None:
        """A new period starts from the nearest one that covers it, or else the longest."""
        if period not in self._windows:
            longer = [known for known in self._windows if known > period]
            source = min(longer) if longer else max(self._windows, default=0.0)
            window = _Window(period)
            for entry in self._windows.get(source, ()):
                window.add(*entry)
            self._windows[period] = window

    def is_reserved(self, id: str) -> bool:
        return id in self._open or id in self._overdue

    def reserve(self, id: str, now: float, cost: int) -> None:
        self.advance(now)
        if not self.is_reserved(id):
            self._open[id] = Entry(now + ARRIVAL_SECONDS, 1, cost)
            self._open_cost += cost

    def settle(self, id: str, now: float, attempts: int, cost: int) -> None:
        """`attempts` is 0 if it was not sent after all. `now` may err on the late side."""
        self._book_overdue(now)
        if held := self._open.pop(id, None):
            self._open_cost -= held.cost
        elif held := self._overdue.pop(id, None):
            for window in self._windows.values():
                window.refund(held.time, 1 - attempts, max(held.cost - cost, 0))
            attempts, cost = 0, max(cost - held.cost, 0)
        if held and (attempts or cost):
            for window in self._windows.values():
                window.add(now, attempts, cost)

    def advance(self, now: float) -> None:
        self._book_overdue(now)
        for window in self._windows.values():
            window.drop_lapsed(now)

    def _book_overdue(self, now: float) -> None:
        opened, overdue = self._open, self._overdue
        while opened and next(iter(opened.values())).time < now:
            id, entry = opened.popitem(last=False)
            overdue[id] = entry
            self._open_cost -= entry.cost
            for window in self._windows.values():
                window.add(*entry)
        while overdue and next(iter(overdue.values())).time + _LONGEST_ATTEMPT_SECONDS < now:
            overdue.popitem(last=False)

    def at_most(self, unit: Unit, period: float) -> int:
        """A quick bound on what is `used`, which includes what has lapsed since the last change."""
        window = self._windows[period]
        if unit == "cost":
            return window.cost + self._open_cost
        return window.attempts + len(self._open)

    def used(self, unit: Unit, period: float, now: float) -> int:
        total, by_cost = self.at_most(unit, period), unit == "cost"
        for entries in (self._windows[period], self._open.values()):
            for time, attempts, cost in entries:
                if time + period > now:
                    break
                total -= cost if by_cost else attempts
        return total

    def freed_at(self, unit: Unit, period: float, amount: int, now: float) -> float:
        """When `amount` of what is in use now will have lapsed, if all in flight ended now."""
        for entries in (self._windows[period], self._open.values()):
            for time, attempts, cost in entries:
                if time + period > now:
                    amount -= cost if unit == "cost" else attempts
                    if amount <= 0:
                        return min(time, now) + period
        return now + period

    def totals(self) -> Totals:
        windows = {period: list(window) for period, window in self._windows.items()}
        return Totals(windows, dict(self._open), dict(self._overdue))

    def merge(self, totals: Totals, shift: float = 0.0) -> None:
        """Take the greater of the two in each slot, so that what both know counts once.
        `shift` is how far this one's clock is ahead of the other's."""
        other = Spending()
        for period, entries in totals.windows.items():
            other._windows[period] = window = _Window(period)
            for time, attempts, cost in entries:
                window.add(time + shift, attempts, cost)
        for period in sorted({*self._windows, *other._windows}):
            self.track(period)
            other.track(period)
        for period, window in other._windows.items():
            for entry in window:
                self._windows[period].raise_to(entry)
        for own, theirs in ((self._overdue, totals.overdue), (self._open, totals.open)):
            for id, entry in theirs.items():
                if not self.is_reserved(id):
                    own[id] = entry._replace(time=entry.time + shift)
            for id in sorted(own, key=own.__getitem__):
                own.move_to_end(id)
        self._open_cost = sum(entry.cost for entry in self._open.values())
