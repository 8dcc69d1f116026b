"""A run of attempts that nothing answered, and when to probe the resource again.

Whether such failures are the resource's ordinary rate or an outage shows only in hindsight, so they
are held apart until it answers. An outage then leaves no mark on what is known of its normal days.
"""

from __future__ import annotations

from dataclasses import dataclass

from seqaccess.estimation.cell import Cell, Situation
from seqaccess.estimation.delays import Shape

MOST_HELD = 24
_OUTAGE_SURPRISE = 12.0
SHORT_RUN = 4  # failures: enough to be more than bad luck
LONG_RUN = 8  # failures
# Probes come after a share of the outage so far, and at least this often, in requests.
_REST_SHARE = 0.25
_LONGEST_REST = 100
_LEAST_IDLE_SECONDS = 5.0
# A probe that would risk its request waits until it is this overdue.
_FULL_STAKE_REQUESTS = 170
LEAST_STAKE = 0.3


@dataclass(slots=True, eq=False)
class Suspect:
    """A failure, with the chances of its explanations."""

    cell: Cell
    situation: Situation
    hinted: float | None
    tick: int
    index: int  # the bin of the time waited
    kind: int  # ERROR or SILENCE
    slow_hit: float = 0.0  # given that all was up: that a hit was on its way
    slow_refusal: float = 0.0
    fresh: float = 1.0  # given that: that it was not the last delay over again
    novelty: float = 1.0
    own_down: float = 0.0
    group_down: float = 0.0

    @property
    def cut(self) -> float:
        """What it adds to the delays, as a wait that was cut short."""
        return self.slow_hit * self.fresh

    @property
    def weight(self) -> float:
        return self.novelty * (1 - self.own_down) * (1 - self.group_down)


class Streak:
    __slots__ = (
        "_least_rest",
        "began",
        "began_at",
        "confirmed",
        "erring",
        "held",
        "length",
        "longest",
        "surprise",
        "tried",
        "tried_at",
        "usual",
    )

    def __init__(self, tick: int, now: float, least_rest: int = 2) -> None:
        self._least_rest = least_rest
        self.held: list[Suspect] = []
        self.length = 0
        self.usual: Shape | None = None  # the delays before it began
        self.surprise = 0.0  # minus the logarithm of its chance, had nothing changed
        self.longest = 0  # the bin of the longest wait
        self.erring = False  # the last failure was an error, not silence
        self.began = self.tried = tick
        self.confirmed = tick  # the last attempt that had time enough to show anything
        self.began_at = self.tried_at = now

    @property
    def is_outage(self) -> bool:
        """Whether the resource's ordinary rate all but rules it out."""
        return self.surprise > _OUTAGE_SURPRISE

    def extend(self, tick: int, now: float) -> None:
        self.length += 1
        self.confirmed = max(tick, self.confirmed)
        self.tried, self.tried_at = max(tick, self.tried), now

    def due(self, crowd: float) -> int:
        """The tick of the next probe. `crowd` stretches the rest when many are being probed."""
        rest = min(
            max((self.tried - self.began) * _REST_SHARE, self._least_rest), _LONGEST_REST * crowd
        )
        return self.tried + int(rest)

    def due_at(self) -> float:
        """The time of the next probe if traffic is too thin to bring its tick."""
        lasted = self.tried_at - self.began_at if self.tried_at > self.began_at else 0.0
        return self.tried_at + max(lasted / 2, _LEAST_IDLE_SECONDS)

    def stake(self, tick: int, crowd: float) -> float:
        return min(max((tick - self.tried) / (_FULL_STAKE_REQUESTS * crowd), LEAST_STAKE), 1.0)
