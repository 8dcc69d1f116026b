"""What happened to a request."""

from __future__ import annotations

import contextvars
from collections.abc import Callable, Hashable, Mapping
from dataclasses import field
from typing import Any, Literal

from seqaccess.model.errors import Rejected, SeqaccessError
from seqaccess.model.explanation import Explanation
from seqaccess.model.frozen import record

Result = Literal["hit", "miss", "error", "timeout", "cancelled", "rejected"]
# Only observers see "cancelled": the caller gets its CancelledError. Only a stream is "broken".
Status = Literal[
    "success", "exhausted", "deadline", "declined", "uncertain", "rejected", "cancelled", "broken"
]
# Why an attempt was made, and why a resource was passed over.
Reason = Literal[
    "planned", "spread", "probe", "preferred", "last_resort", "retry", "hedge", "resume"
]
Skip = Literal[
    "paused",
    "down",
    "full",
    "too_slow",
    "not_worth",
    "summary",
    "over_budget",
    "disabled",
    "not_preferred",
]


class _NoSkips(dict[str, Skip]):
    """Shared by most outcomes. Unlike a mapping proxy, it can be copied and pickled."""

    def __hash__(self) -> int:  # type: ignore[override]
        return 0

    def __setitem__(self, *_: object) -> None:
        raise TypeError("an outcome can't be changed")


NO_SKIPS: Mapping[str, Skip] = _NoSkips()


@record
class Attempt:
    """One access to one resource. Times are in seconds; `start` counts from the request's."""

    resource: str
    result: Result
    start: float
    elapsed: float
    timeout: float
    cost: float
    context: Hashable
    p: float  # the chance of a hit within `timeout`, as estimated when the attempt began
    error: str | None = None  # safe to show and to store
    exception: BaseException | None = field(default=None, repr=False, compare=False)
    size: int | None = None  # the bytes of the value that came from this resource
    reason: Reason = "planned"

    def __str__(self) -> str:
        cause = f" ({self.error})" if self.error else ""
        return f"{self.resource}: {self.result} after {self.elapsed * 1000:.1f} ms{cause}"


@record
class Outcome:
    """The end of a request. Observers get a copy without values and exceptions."""

    id: str
    key: str
    status: Status
    value: Any = field(repr=False)
    content_type: str | None
    resource: str | None
    cost: float
    elapsed: float
    attempts: tuple[Attempt, ...]
    time: float  # when the request began, in seconds since the Unix epoch
    _explain: Callable[[], Explanation] = field(repr=False, compare=False)
    coalesced: bool = False  # it shared another caller's attempts, and paid for none
    # For observers: the caller's context variables, such as its trace.
    caller: contextvars.Context | None = field(default=None, repr=False, compare=False)
    absent: bool = False  # a miss was final, or every resource that might hold the key said no
    # Seconds until a resource that went unasked, being paused, busy or over budget, may have room.
    retry_after: float | None = None
    # The reason, if a resource rejected the request or all that were tried found fault with it.
    rejection: Rejected | None = field(default=None, repr=False, compare=False)
    ttl: float | None = None  # how long the value may be kept, if its resource said
    came_from: tuple[str, ...] = ()  # the agents that the request passed before this one
    size: int | None = None  # the bytes that the caller got, if the value is bytes
    transfer_seconds: float | None = None  # a stream's, after the `elapsed` to its first bytes
    # The resources that it passed over, each with the reason.
    skipped: Mapping[str, Skip] = field(default=NO_SKIPS, hash=False)
    # A gateway's caller's X-Request-Id, and the trace in its traceparent.
    caller_id: str | None = None
    trace_id: str | None = None

    @property
    def ok(self) -> bool:
        return self.status == "success"

    @property
    def plan(self) -> Explanation:
        """The plan that the request began with. Requests that shared a plan share this object."""
        return self._explain()

    def unwrap(self) -> Any:
        """The value, or else raise `AccessFailed`."""
        if self.ok:
            return self.value
        raise AccessFailed(self)


class AccessFailed(SeqaccessError):
    """No resource served the request. Raised by `Outcome.unwrap`."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)
        self.outcome = outcome
        self.attempts = outcome.attempts

    def __str__(self) -> str:
        story = "; ".join(map(str, self.attempts)) or "no resource was tried"
        if spent := [name for name, why in self.outcome.skipped.items() if why == "over_budget"]:
            story += f"; over budget: {', '.join(spent)}"
        return f"access to {self.outcome.key!r} failed ({self.outcome.status}): {story}"
