"""A run of attempts that nothing answered, and when to probe the resource again."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from seqaccess.estimation.cell import Cell
from seqaccess.estimation.rates import Rate

_OUTAGE_SURPRISE = 11.5  # about one in 100,000
# Probes come after a share of the outage so far, and at least this often, in requests.
_REST_SHARE = 0.25
_SHORTEST_REST, _LONGEST_REST = 2, 100
_MOST_HOLDS = 0.95
_FORGOTTEN_BINS = 0.5  # of a long wait, each request: by then it may be slow in another way
_LEAST_IDLE_SECONDS = 5.0
_OVERDUE_REQUESTS = 170  # then a probe may risk its request


class Before(NamedTuple):
    """A cell as it was when the run reached it."""

    p: float
    rate: Rate
    situations: dict[Hashable, Rate]


class Streak:
    __slots__ = (
        "_holds",
        "before",
        "began",
        "began_at",
        "confirmed",
        "erring",
        "is_outage",
        "length",
        "outlasted",
        "surprise",
        "tried",
        "tried_at",
    )

    def __init__(self, tick: int, now: float, holds: float = 0.0) -> None:
        """`holds` is the chance that a slow spell lasts from one request to the next."""
        self._holds = min(holds, _MOST_HOLDS)
        self.before: dict[Cell, Before] = {}
        self.length = 0
        self.surprise = 0.0  # minus the logarithm of its chance, had nothing changed
        self.is_outage = False  # then its failures teach nothing of the resource's normal days
        self.erring = False  # the last failure was an error, not silence
        self.outlasted = 0.0  # the position of the longest recent wait, or 0 after an error
        self.began = self.tried = tick
        self.confirmed = tick  # the last attempt that had time enough to show anything
        self.began_at = self.tried_at = now

    @property
    def beyond_chance(self) -> bool:
        return self.surprise > _OUTAGE_SURPRISE

    def novelty(self, tick: int) -> float:
        """The chance that a silence now is not the same slow spell as the last."""
        return 1 - self._holds ** max(tick - self.confirmed, 1) if self.length else 1.0

    def waited(self, tick: int, position: float | None) -> None:
        """Take a silence that lasted to this position, or else an error."""
        faded = self.outlasted - _FORGOTTEN_BINS * max(tick - self.confirmed, 0)
        self.erring = position is None
        self.outlasted = 0.0 if position is None else max(faded, position)

    def extend(self, tick: int, now: float, surprise: float) -> None:
        self.length += 1
        self.surprise += surprise
        self.confirmed = max(tick, self.confirmed)
        self.tried, self.tried_at = max(tick, self.tried), now

    def due(self, crowd: float) -> int:
        """The tick of the next probe. `crowd` stretches the rest when many are being probed."""
        rest = max((self.tried - self.began) * _REST_SHARE, _SHORTEST_REST)
        return self.tried + int(min(rest, _LONGEST_REST * crowd))

    def overdue(self, crowd: float) -> int:
        return self.tried + int(_OVERDUE_REQUESTS * crowd)

    def due_at(self) -> float:
        """The time of the next probe if traffic is too thin to bring its tick."""
        lasted = self.tried_at - self.began_at if self.tried_at > self.began_at else 0.0
        return self.tried_at + max(lasted / 2, _LEAST_IDLE_SECONDS)
