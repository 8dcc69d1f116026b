"""Reserving from a budget and settling with it. These accounts live in one process's memory."""

from __future__ import annotations

import asyncio
import itertools
import secrets
import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

from seqaccess.model.budget import Cap
from seqaccess.safeguards.budget import Balance
from seqaccess.safeguards.spending import Totals, in_units


@dataclass(slots=True, eq=False)
class Reservation:
    account: Account
    id: str
    caps: tuple[Cap, ...]
    price: float
    wake: Callable[[], object] | None = None  # called when it is no longer pending
    pending: bool = True
    granted: bool = False

    def decide(self, granted: bool) -> None:
        wake, self.wake, self.pending, self.granted = self.wake, None, False, granted
        if wake:
            wake()

    def settle(self, cost: float) -> None:
        if self.granted:
            self.granted = False
            self.account.settle(self, 1, in_units(cost))

    def release(self) -> None:
        """Nothing was sent."""
        if self.granted or self.pending:
            self.granted, self.pending, self.wake = False, False, None
            self.account.settle(self, 0, 0)


class Account:
    def __init__(self, accounts: Accounts) -> None:
        self.balance = Balance()
        self._accounts = accounts
        self._ids = map(f"{secrets.token_hex(6)}-%x".__mod__, itertools.count())

    def track(self, caps: Iterable[Cap]) -> None:
        for cap in caps:
            self.balance.spending.track(cap.per)

    def reserve(self, caps: tuple[Cap, ...], price: float) -> Reservation:
        """If it is pending, others are being consulted: give it a `wake`."""
        reservation = Reservation(self, next(self._ids), caps, price)
        self._ask(reservation)
        return reservation

    def _ask(self, reservation: Reservation) -> None:
        now = self._accounts.clock()
        reservation.decide(not self.balance.wait(reservation.caps, reservation.price, now))
        if reservation.granted:
            self.balance.spending.reserve(reservation.id, now, in_units(reservation.price))

    def settle(self, reservation: Reservation, attempts: int, cost: int) -> None:
        self.balance.spending.settle(reservation.id, self._accounts.clock(), attempts, cost)

    def refresh(self) -> None:
        """Find out what others have spent, now or soon."""

    def take_over(self, totals: Totals, shift: float) -> None:
        self.balance.spending.merge(totals, shift)


class Accounts:
    """Those that are kept in one place. An agent shares them with its successor."""

    place: Hashable = None

    def __init__(self) -> None:
        self.clock: Callable[[], float] = time.monotonic  # the agent's, once it runs
        self.loop: asyncio.AbstractEventLoop
        self._accounts: dict[str, Account] = {}
        self._users = 0

    def get(self, name: str) -> Account:
        if name not in self._accounts:
            self._accounts[name] = self._make(name)
        return self._accounts[name]

    def _make(self, name: str) -> Account:
        return Account(self)

    def open(self, clock: Callable[[], float]) -> None:
        self.loop, self.clock = asyncio.get_running_loop(), clock
        self._users += 1

    async def load(self) -> None:
        self.refresh()

    def refresh(self) -> None:
        for account in self._accounts.values():
            account.refresh()

    async def close(self) -> None:
        self._users -= 1
        if not self._users:
            await self._close()

    async def _close(self) -> None:
        """Write out what is left to write."""

    def epoch(self) -> float:
        """The date at which the agent's clock stood at 0. A virtual clock has one of its own."""
        epoch: float | None = getattr(self.loop, "epoch", None)
        return time.time() - self.clock() if epoch is None else epoch

    def take_over(self, earlier: Accounts) -> None:
        """From accounts in another place. Only those in memory don't go by the date."""
        shift = self.epoch() * ((earlier.place is None) - (self.place is None))
        for name, account in earlier._accounts.items():
            account.refresh()
            self.get(name).take_over(account.balance.spending.totals(), shift)
