"""One attempt in flight, in a task of its own so that nothing it does can hold up the request."""

from __future__ import annotations

import asyncio
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace

from seqaccess.model.errors import (
    LocalError,
    LoopError,
    OnwardTimeout,
    PluginError,
    Rejected,
    ResourceError,
)
from seqaccess.model.forecast import Cue, Estimator, Observation
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import Result
from seqaccess.model.resource import Check
from seqaccess.model.stream import Body
from seqaccess.policy.progress import Start
from seqaccess.runtime.budgets.accounts import Reservation
from seqaccess.runtime.live_resource import LiveResource
from seqaccess.runtime.transfer import Transfer, size_of
from seqaccess.safeguards.guard import Cause

Reply = Hit | Miss | BaseException
_LATE_START = 0.005  # seconds
_IN_FULL = 0.9  # of its timeout; an adapter's own timer may be a little early


async def _checked(check: Check, request: Request, hit: Hit) -> Hit | Miss:
    verdict: object = check(request, hit)
    if inspect.isawaitable(verdict):
        verdict = await verdict
    if verdict is Miss:
        raise PluginError("its check returned the class Miss; write Miss()")
    if not verdict:
        raise ResourceError("its hit did not pass the check", cost=hit.cost)
    return verdict if isinstance(verdict, Miss) else hit


class LiveAttempt:
    task: asyncio.Task[None]
    reply: Reply | None = None
    result: Result = "cancelled"  # once it has ended
    cause: Cause = "resource"
    transfer: Transfer | None = None  # once a body is arriving
    checked: Hit | None = None  # what was given to the check, and is paid for whatever that says
    reservation: Reservation | None = None  # if its resource has a budget
    abandoned = spared = False  # the latter once it has been given a late loop's lag
    cost: float | None = None  # once it has ended, if the adapter reported one

    def __init__(
        self,
        resource: LiveResource,
        start: Start,
        cue: Cue,
        stamp: int,
        first: bool,
        found: int,
        now: float,
    ) -> None:
        """`stamp` is the estimator's, and `found` how many were in flight there."""
        self.resource, self.start, self.cue, self.stamp = resource, start, cue, stamp
        self.first, self.found = first, found
        self.decided = self.sent = self.ended = now
        self.timeout = start.cutoff
        # How long after it is sent the request looks at it next.
        self.look_after = start.review_after if start.review_after < start.cutoff else start.cutoff

    def send(
        self,
        loop: asyncio.AbstractEventLoop,
        request: Request,
        write: bool,
        deadline: float,
        wake: Callable[[], object],
    ) -> None:
        resource, attempt = self.resource, self._run(request, write, deadline, wake)
        if not (
            resource.adapter.instant
            and resource.lifecycles[0].ready
            and not resource.resource.check
        ):
            self.task = loop.create_task(attempt)
            return
        try:
            attempt.send(None)
            attempt.throw(PluginError("the adapter sets `instant`, but its access suspended"))
        except StopIteration:
            return
        attempt.close()

    async def _run(
        self, request: Request, write: bool, deadline: float, wake: Callable[[], object]
    ) -> None:
        resource, clock = self.resource, self.resource.clock
        # Time spent queued behind other tasks is ours, not the resource's.
        self.sent = sent = clock()
        resource.guard.circuits[write].sent(sent)
        # But a late start must not use up what was kept for the fallback.
        if (late := sent - self.decided) > _LATE_START and sent < deadline:
            self.timeout = min(self.timeout, max(self.timeout - late, (deadline - sent) / 2))
            self.look_after = min(self.look_after, self.timeout)
        reply: Reply
        try:
            if not resource.lifecycles[0].ready:
                await resource.lifecycles[0].ensure_started()
            if request.streamed and resource.resource.check:  # which needs the whole value
                request = replace(request, streamed=False)
            pending = resource.access(request, self.timeout)
            if not (resource.is_async or inspect.isawaitable(pending)):
                raise PluginError(
                    "the adapter must be async: write it with `async def`, "
                    "or wrap it in seqaccess.blocking()"
                )
            reply = await pending
            if not isinstance(reply, (Hit, Miss)):
                raise PluginError(
                    f"the adapter returned {type(reply).__name__}, not Hit(value) or Miss()"
                )
            # Not isinstance, which is slow for an abstract class.
            if isinstance(reply, Hit) and Body in type(reply.value).__mro__:
                self.transfer = Transfer(resource, reply.value, clock)
                reply = await self.transfer.receive(reply, request)
            if (check := resource.resource.check) and isinstance(reply, Hit):
                self.checked = reply
                reply = await _checked(check, request, reply)
        except asyncio.CancelledError:
            reply = ResourceError("the attempt was cancelled from within its adapter")
        except OSError as error:
            reply = LocalError.of(error) or error
        except Exception as error:
            reply = error
        if not self.abandoned:
            self.reply, self.ended = reply, clock()
            wake()
        elif self.transfer:
            self.transfer.close()
        del self, reply, wake  # an error's traceback holds this frame, which would make a cycle

    def end(self, if_silent: Result, write: bool, now: float, queue_seen: bool) -> Result:
        """Give it up if it has had no reply, and tell its safeguards."""
        resource, reply, pause = self.resource, self.reply, None
        if isinstance(reply, Hit):
            result: Result = "hit"
        elif isinstance(reply, Miss):
            result = "miss"
        elif reply is None:
            result, self.abandoned, self.ended = if_silent, True, now
        else:
            result = self._failure(reply)
            pause = reply.retry_after if isinstance(reply, ResourceError) else None
        # What finds fault with the request says nothing of the resource's health or room.
        blameless = result != "hit" and (
            isinstance(reply, LoopError | LocalError) or self.rejection
        )
        counted = "rejected" if blameless else result
        self.result, sent = result, self.sent
        self.cause = resource.guard.end(
            counted, write, self.found, sent, self.ended, pause, sent - self.decided, queue_seen
        )
        if result != "hit" or resource.changes.told or now < resource.guard.limit.lapses_at:
            resource.changes.review(now)
        resource.abandon(self.task) if reply is None else resource.release()
        return result

    def blame(self, write: bool) -> None:
        """Its complaint has turned out to be a failure of its own."""
        guard, self.cause = self.resource.guard, "resource"
        guard.circuits[write].failed(self.sent, self.ended)
        self.resource.changes.review(self.ended)

    def _failure(self, error: BaseException) -> Result:
        if isinstance(error, LoopError) and not error.out_of_hops:
            return "miss"
        if isinstance(error, Rejected):
            return "rejected"
        # The adapter may have kept to the timeout by itself.
        in_full = self.ended - self.sent >= _IN_FULL * self.timeout
        timed_out = isinstance(error, TimeoutError) and in_full
        return "timeout" if timed_out or isinstance(error, OnwardTimeout) else "error"

    def observation(self, result: Result, now: float) -> Observation:
        elapsed = now - self.sent
        if self.reply is None and not self.transfer:
            elapsed = min(elapsed, self.timeout)
        name, timeout = self.resource.name, self.timeout
        follows = self.transfer is not None and self.transfer.provisional is not None
        return Observation(
            name, self.cue, result, elapsed, timeout, self.cost, self.first, self.stamp, follows
        )

    def tell(self, estimator: Estimator, *, counts: bool = True) -> None:
        """The estimator hears of the resource as it is, without our own traffic's failures."""
        if self.resource.guard.removed:
            return
        seen = self.observation(self.result, self.ended)
        if counts and self.cause == "resource":
            estimator.record(seen)
        elif self.cause == "traffic" or isinstance(self.reply, LocalError):
            estimator.record(seen._replace(result="cancelled", elapsed=0.0))
        else:
            estimator.record_answer(seen)

    def bill(self, hinted: Mapping[str, float], size: int | None) -> float:
        """What it cost. Unless that is only the stated cost, it is kept to be learned from."""
        resource, reply = self.resource.resource, self.checked or self.reply
        reported = onward = None
        if self.checked and size is None:
            size = size_of(self.checked.value)
        if isinstance(reply, (Hit, Miss)):
            reported, onward = reply.cost, reply.onward_cost
        elif reply is not None:
            onward = getattr(reply, "onward_cost", None)
            reported = reply.cost if isinstance(reply, ResourceError) else None
        if self.checked and isinstance(self.reply, Miss) and self.reply.cost is not None:
            reported = self.reply.cost
        if reported is not None:
            cost = reported
        elif resource.charge == "attempts" or self.checked or resource.charges_for(self.result):
            cost = hinted.get(resource.name, resource.cost)
        else:
            cost = 0.0
        transfer = self.transfer
        if transfer and transfer.is_open and transfer.body.is_priced and reported is None:
            transfer.provisional = cost, self.cue
        for_bytes = size and size * resource.cost_per_byte
        if for_bytes or onward is not None or reported is not None:
            cost = self.cost = cost + (onward or 0.0) + (for_bytes or 0.0)
        return cost

    def settle(self, reservation: Reservation, cost: float) -> None:
        if self.transfer and self.transfer.is_open and self.result == "hit":
            self.transfer.reservation = reservation
        elif self.result in ("timeout", "cancelled") and getattr(self.reply, "cost", None) is None:
            reservation.settle(max(cost, reservation.price))  # it may yet be answered, and billed
        else:
            reservation.settle(cost)

    @property
    def had_no_effect(self) -> bool:
        if self.checked:
            return False
        if isinstance(self.reply, ResourceError):
            return self.reply.no_effect
        return isinstance(self.reply, Miss | ConnectionRefusedError)

    @property
    def rejection(self) -> Rejected | None:
        """The fault that the resource found with the request, if it may have been one."""
        return self.reply.rejection if isinstance(self.reply, ResourceError) else None
