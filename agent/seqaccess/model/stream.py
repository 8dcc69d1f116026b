"""Values that arrive piece by piece."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType

from seqaccess.model.errors import SeqaccessError
from seqaccess.model.outcome import Outcome


class Body(ABC):
    """The value of a hit that is still arriving. The agent reads it, and always closes it."""

    offset: int = 0  # where in the value it begins
    size: int | None = None  # how many bytes it will give, if that is known
    # What shows two bodies to be of one value, such as {"sha-256": ...}, the surest first.
    validators: Mapping[str, str] = MappingProxyType({})
    live: bool = False  # it gives events as they happen, so that a silence is no stall
    max_size: int = 64 * 2**20  # the most to take when the value is wanted whole
    whole: bytes | None = None  # all of it, if that has arrived, which saves reading it
    said_all: bool = False  # its last event has been read, so a reader who leaves has missed none
    wanted_whole: bool = False  # even a stream's caller gets it only once all has arrived
    is_priced: bool = False  # its bytes tell what it cost; see `reported_cost`
    # An HTTP reply's, for a proxy to pass on.
    status: int = 200
    headers: Sequence[tuple[str, str]] = ()

    @abstractmethod
    async def read(self) -> bytes:
        """The next bytes, or none at the end. Raise if the value is cut short."""

    def reported_cost(self, expected: float) -> float | None:
        """What the attempt cost, by what has been read. None leaves it at the `expected` cost."""
        return None

    def close(self) -> None:
        """Release the connection or file at once, whether or not all was read."""


class StreamBroken(SeqaccessError):
    """A value stopped before its end, and no resource could supply the rest."""

    def __init__(self, outcome: Outcome, reason: str) -> None:
        super().__init__(outcome, reason)
        self.outcome = outcome
        self.reason = reason

    def __str__(self) -> str:
        outcome = self.outcome
        return f"{outcome.key!r} broke off after {outcome.size:,} bytes: {self.reason}"
