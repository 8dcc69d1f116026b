"""What one request holds of budgets between deciding on an attempt and sending it.

Where others must be consulted first, the request waits and then decides again, since much may have
changed. It keeps what it was granted until then, and gives back what it does not use.
"""

from __future__ import annotations

from collections.abc import Callable

from seqaccess.model.budget import Cap
from seqaccess.policy.obstacles import EARLY
from seqaccess.policy.progress import Progress
from seqaccess.runtime.budgets.accounts import Account, Reservation

_PATIENCE = 1 / 4  # of the time left
_LONGEST_WAIT_SECONDS = 1.0


class Reserving:
    def __init__(self, progress: Progress, wake: Callable[[], object]) -> None:
        self._progress, self._wake = progress, wake
        self._held: dict[str, Reservation] = {}
        self._granted: dict[str, bool] = {}
        progress.reserved = self._granted
        self.until = 0.0  # for which a pending one is waited

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def take(
        self, name: str, account: Account, caps: tuple[Cap, ...], now: float
    ) -> Reservation | None:
        """None if the request is to decide again, once it no longer `waits`."""
        if self._granted.pop(name, False):
            return self._held.pop(name)
        reservation = account.reserve(caps, self._progress.price(name))
        if reservation.pending:
            self._held[name], reservation.wake = reservation, self._wake
            left = self._progress.deadline - now
            self.until = now + min(_PATIENCE * left, _LONGEST_WAIT_SECONDS)
        return reservation if reservation.granted else None

    def waits(self, now: float) -> bool:
        for name, reservation in list(self._held.items()):
            if reservation.granted:
                self._granted[name] = True
            elif not reservation.pending:
                del self._held[name]
            elif now < self.until - EARLY:
                return True
            else:
                self._held.pop(name).release()
                self._granted[name] = False
        return False

    def release(self) -> None:
        while self._held:
            name, reservation = self._held.popitem()
            self._granted.pop(name, None)
            reservation.release()
