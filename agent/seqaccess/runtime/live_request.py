"""One request, from its plan to its outcome. It is the one loop that `access` and `stream` run.

It asks the policy what to do, does that, sleeps until an answer or a timer, and takes stock. Trying
one resource at a time is the same loop with a single lane.
"""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

from seqaccess.estimation.keys.cues import NO_CUE
from seqaccess.model.errors import LoopError, Rejected
from seqaccess.model.http_call import HttpCall
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import NO_SKIPS, Attempt, Outcome, Reason, Result, Status
from seqaccess.planning.making import ON_THE_DOT_SECONDS
from seqaccess.policy import balance, cutoff, explain
from seqaccess.policy.decide import decide, passed_over
from seqaccess.policy.obstacles import EARLY
from seqaccess.policy.progress import NOBODY, Progress, Skips, Start, Wait
from seqaccess.runtime import ending
from seqaccess.runtime.blocking import enclosing
from seqaccess.runtime.budgets.accounts import Reservation
from seqaccess.runtime.budgets.reserving import Reserving
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.line_up import LineUp
from seqaccess.runtime.live_attempt import LiveAttempt
from seqaccess.runtime.safe_text import describe
from seqaccess.runtime.transfer import Transfer, size_of

_YIELD_EVERY = 64  # requests that needed no turn of the loop
_LAG = 0.003  # a timer later than this shows a busy loop, not a slow resource
_REVIEW_GROWTH = 1.5


def is_write(request: Request) -> bool:
    call = request.received
    return request.payload is not None or (isinstance(call, HttpCall) and not call.is_read)


class LiveRequest:
    hit: Hit | None = None
    won: LiveAttempt | None = None  # the attempt of its own that gave the hit
    transfer: Transfer | None = None  # the hit's, if it came as a body
    _status: Status | None = None
    _winner: str | None = None
    _verdict = ending.Verdict()
    _waiter: asyncio.Future[None] | None = None
    _decide_at = -math.inf
    _failed: tuple[LiveAttempt, ...] | list[LiveAttempt] = ()
    _waits_at: tuple[str, ...] = ()
    _skipped = _obstacles = NO_SKIPS  # the second holds only what `decide` said
    _retry_after: float | None = None
    _reserving: Reserving | None = None  # once it has come to a resource with a budget
    _abandoned = _is_full_probe = False
    _cost = 0.0
    _size: int | None = None

    def __init__(
        self,
        engine: Engine,
        line_up: LineUp,
        request: Request,
        timeout: float,
        reward: float,
        barred: frozenset[str] = NOBODY,
        prefer: str | None = None,
        reason: Reason | None = None,
    ) -> None:
        """`barred` resources are never asked, and `prefer` goes first if it is well and has room.
        A `reason` stands for all its attempts."""
        self._engine, self._line_up, self.request, self._reason = engine, line_up, request, reason
        self._time = time.time()
        self._began = now = engine.clock()
        self._hinted_costs: dict[str, float] = {}
        write = is_write(request)
        cues, self._lookup = line_up.cues(request, write, self._hinted_costs)
        self._plan = plan = line_up.plans.get(cues, timeout, reward)
        engine.estimator.advance(now)
        engine.requests += 1
        if line_up.settings.delays_are_exact:
            timeout += ON_THE_DOT_SECONDS * (len(line_up.resources) + 1)
        self.deadline = now + timeout
        prefer = prefer and line_up.preferred(prefer, write, now)
        self._progress = Progress(
            plan, engine.requests, now, self.deadline, write, request.idempotent, barred, prefer
        )
        if len(request.path) > 1:
            self._progress.forwarded = True
        if self._hinted_costs:
            self._progress.hinted_costs = self._hinted_costs
        if line_up.full_probes.due:
            self._progress.full_probes = line_up.full_probes.due
        if callers := enclosing.get():
            self._progress.lenders = frozenset(
                name
                for name, resource in line_up.by_name.items()
                if any(resource.adapter is adapter for adapter in callers)
            )
        self._in_flight: list[LiveAttempt] = []
        self._attempts: list[Attempt] = []

    async def serve(self, now: float | None = None) -> None:
        """Go on until there is an outcome. `now` is given if the request has waited elsewhere."""
        engine, in_flight, deadline = self._engine, self._in_flight, self.deadline
        now = self._began if now is None else now
        try:
            while self._status is None:
                if now >= deadline - EARLY:
                    self._status = "declined" if self._waits_at and not self._cost else "deadline"
                    break
                if now >= self._decide_at - EARLY:
                    self._decide(now)
                    if self._status is not None:
                        break
                wake_at = deadline if deadline < self._decide_at else self._decide_at
                for attempt in in_flight:
                    due = attempt.sent + attempt.look_after if attempt.reply is None else -math.inf
                    wake_at = due if due < wake_at else wake_at
                if wake_at > now:
                    self._waiter = engine.alarms.wait_until(wake_at)
                    await self._waiter
                now = engine.clock()
                self._take_stock(now, now - wake_at)
        except asyncio.CancelledError:
            self._status = "cancelled"
            raise
        finally:
            self._finish(now)
            # An attempt that heeds its cancellation ends first. And a caller whose requests never
            # wait must still leave the background its turns.
            starving = self._waiter is None and not engine.requests % _YIELD_EVERY
            if (self._abandoned or starving) and engine.loop.is_running():
                await asyncio.sleep(0)

    @property
    def open_transfer(self) -> Transfer | None:
        """Of a streamed hit that is still arriving. Whoever takes it must close it."""
        return self.transfer if self.transfer and self.transfer.is_open else None

    def _wake(self) -> bool:
        if self._waiter is None or self._waiter.done():
            return False
        self._waiter.set_result(None)
        return True

    def _decide(self, now: float) -> None:
        if self._in_flight and (transfer := self._in_flight[-1].transfer):  # its body is arriving
            self._decide_at = transfer.patience(now, self.deadline, to_overlap=True)
            if self._decide_at > now + EARLY:
                return
        if self._reserving and self._reserving.waits(now):
            self._decide_at = self._reserving.until
            return
        decision = decide(self._progress, self._line_up.guards, self._engine.hedges, now)
        reservation = None
        if self._line_up.has_budgets:
            self._decide_at = now
            if decision.skipped and self._has_budget_after_all(decision.skipped, now):
                return
            if isinstance(decision, Start):
                live = self._line_up.by_name[decision.choice.resource]
                if live.account:
                    reserving = self._reserving or Reserving(self._progress, self._wake)
                    self._reserving, caps = reserving, live.resource.caps
                    if not (reservation := reserving.take(live.name, live.account, caps, now)):
                        return
            if self._reserving:
                self._reserving.release()
        if decision.skipped:
            self._obstacles = {**decision.skipped, **self._obstacles}
        if isinstance(decision, Start):
            self._start(decision, reservation, now)
            if self._waits_at:
                self._wait_at(())
            return
        self._retry_after = decision.retry_after
        if isinstance(decision, Wait):
            self._decide_at = decision.until
            self._wait_at(decision.woken_by)
        else:
            self._status = decision.status

    def _has_budget_after_all(self, skipped: Skips, now: float) -> bool:
        progress, resources = self._progress, self._line_up.by_name
        return any(
            resources[name].has_budget_after_all(progress.price(name), now)
            for name, why in skipped.items()
            if why == "over_budget" and name not in progress.reserved
        )

    def _wait_at(self, names: tuple[str, ...]) -> None:
        """Where it is waiting already, it keeps its place."""
        resources, before, self._waits_at = self._line_up.by_name, self._waits_at, names
        for name in names:
            resources[name].waiters[self._wake] = (self._began + self.deadline) / 2
        for name in before:
            if name not in names:
                del resources[name].waiters[self._wake]
                resources[name].offer()  # there may be room for one more

    def _start(self, start: Start, reservation: Reservation | None, now: float) -> None:
        engine, progress, name = self._engine, self._progress, start.choice.resource
        resource, first = self._line_up.by_name[name], not progress.attempts
        if progress.lanes > 1:
            if first:
                engine.hedges.earn()
            elif start.reason == "hedge":
                engine.hedges.spend()
        if name in progress.full_probes and (first or resource.guard.latency.has_hit):
            self._line_up.full_probes.due.discard(name)
            self._is_full_probe = first
        found = resource.guard.begin(
            engine.requests, progress.write, now, name in progress.attempts
        )
        progress.begun(start, now)
        self._decide_at = progress.hedge_at
        cue = progress.plan.cues.get(name, NO_CUE)
        stamp = engine.estimator.begin(name, cue, now)
        attempt = LiveAttempt(resource, start, cue, stamp, first, found, now)
        attempt.reservation = reservation
        self._in_flight.append(attempt)
        attempt.send(engine.loop, self.request, progress.write, self.deadline, self._wake)
        if not first:
            self._renew_plans(now)

    def _take_stock(self, now: float, lag: float) -> None:
        if self._waits_at or (self._reserving and self._reserving.is_holding):
            self._decide_at = now
        for attempt in self._in_flight[:]:
            if attempt.reply is None and not self._is_over(attempt, now, lag):
                continue
            self._in_flight.remove(attempt)
            self._end(attempt, "timeout", now)
            if self._status is not None:
                continue
            if not (self.request.idempotent or attempt.had_no_effect):
                self._status = "uncertain"
                continue
            progress, plans, self._decide_at = self._progress, self._line_up.plans, now
            again = attempt.rejection is None and not isinstance(attempt.reply, LoopError)
            progress.ended(attempt.resource.name, attempt.result, now, again=again)
            plans.allowance.missed() if attempt.result == "miss" else plans.allowance.troubled()
            if attempt.result == "miss":
                progress.plan = progress.plan.after_miss(attempt.resource.name)
            progress.plan = plans.after(progress.plan, progress.attempts, self.deadline - now)

    def _is_over(self, attempt: LiveAttempt, now: float, lag: float) -> bool:
        """For one that has had no reply. If not, it is told when it is looked at next."""
        waited, left = now - attempt.sent, self.deadline - now
        if left <= EARLY:
            return True
        if waited < attempt.look_after - EARLY:
            return False
        if lag > _LAG and not attempt.spared:  # its answer may be waiting to be read
            attempt.spared, attempt.look_after = True, waited + min(lag, attempt.timeout, left / 4)
        elif waited < attempt.timeout - EARLY:
            name, guards = attempt.resource.name, self._line_up.guards
            if not attempt.transfer:
                if cutoff.should_leave(
                    self._progress, guards, name, attempt.sent, now, bool(attempt.resource.waiters)
                ):
                    return True
                if not attempt.resource.removed:
                    self._engine.estimator.record_overdue(attempt.observation("cancelled", now))
            attempt.look_after = min(_REVIEW_GROWTH * waited, attempt.timeout)
        elif attempt.transfer:  # its body is arriving
            most = attempt.resource.resource.attempt_timeout or math.inf
            until = attempt.transfer.patience(now, self.deadline)
            attempt.look_after = min(until - attempt.sent, most)
        return waited >= attempt.look_after - EARLY

    def _end(self, attempt: LiveAttempt, if_silent: Result, now: float) -> None:
        """End an attempt if it has not ended, and record it."""
        reply, transfer, error, text = attempt.reply, attempt.transfer, None, None
        progress, name = self._progress, attempt.resource.name
        queue_seen = not isinstance(reply, (Hit, Miss)) and balance.queue_seen(
            progress.plan, self._line_up.guards, name, now
        )
        result = attempt.end(if_silent, progress.write, now, queue_seen)
        if isinstance(reply, Hit):
            size = self._take_hit(attempt, reply)
        else:
            self._take_failure(attempt)
            size = transfer.billed if transfer else None
            if isinstance(reply, BaseException) and result != "timeout":
                error, text = reply, describe(reply, self.request.payload)
        cost = attempt.bill(self._hinted_costs, size)
        if attempt.reservation:
            attempt.settle(attempt.reservation, cost)
        self._cost += cost
        self._attempts.append(
            Attempt(
                attempt.resource.name,
                result,
                attempt.sent - self._began,
                attempt.ended - attempt.sent,
                attempt.timeout,
                cost,
                attempt.cue.context,
                attempt.start.choice.p,
                text,
                error,
                size,
                self._reason or attempt.start.reason,
            )
        )
        # What a miss or a complaint says depends on how the request ends.
        if result == "hit" or not (result == "miss" or attempt.rejection):
            attempt.tell(self._engine.estimator)

    def _take_hit(self, attempt: LiveAttempt, hit: Hit) -> int | None:
        """Returns the bytes to be paid for."""
        transfer, size = attempt.transfer, size_of(hit.value)
        if self._status is None:
            self._status, self.hit, self._winner = "success", hit, attempt.resource.name
            self.won, self.transfer, self._size = attempt, transfer, size
        elif transfer:
            transfer.close()
        return transfer.billed if transfer else size

    def _take_failure(self, attempt: LiveAttempt) -> None:
        reply, failed = attempt.reply, self._failed
        if isinstance(failed, list):
            failed.append(attempt)
        else:
            self._failed = [attempt]
        self._abandoned |= reply is None
        if self._status is not None:
            if attempt.transfer:
                attempt.transfer.close()
        elif isinstance(reply, Miss) and (reply.final or attempt.resource.resource.authoritative):
            self._status, self._verdict = "exhausted", ending.Verdict(absent=True)
        elif isinstance(reply, Rejected):
            self._status, self._verdict = "rejected", ending.Verdict(rejection=reply)

    def _finish(self, now: float) -> None:
        engine, progress, won = self._engine, self._progress, self.won
        while self._in_flight:
            if_silent: Result = "timeout" if self._status == "deadline" else "cancelled"
            self._end(self._in_flight.pop(0), if_silent, engine.clock())
        if self._waits_at:
            self._wait_at(())
        if self._reserving:
            self._reserving.release()
            self._reserving = None  # it refers to this request
        if won:
            engine.keys.absence.served()
            if self._failed or self._lookup or won.start.reason != "planned":
                ending.served(engine, self._line_up, self._lookup, won, self._failed)
        elif self._status != "cancelled":
            if not (self._verdict.absent or self._verdict.rejection):
                self._verdict = ending.verdict(
                    self._line_up, progress, self._failed, self._retry_after, now
                )
            if self._verdict.absent:
                engine.keys.absence.absent()
                if progress.barred and not self._attempts:
                    self._status = "exhausted"
        if self._obstacles or not won or self._winner != progress.plan.cheapest:
            ran_out = self._status in ("exhausted", "declined", "deadline")
            self._skipped = passed_over(progress, self._obstacles, self._winner, ran_out)
        said, served = self._verdict, won is not None
        lost = not (served or said.absent or said.rejection or self._status == "cancelled")
        if self._is_full_probe and self._attempts[0].result in ("hit", "miss"):
            self._line_up.full_probes.answered()
        if lost or (served and progress.silences):
            ending.review_waits(self._line_up, progress, self._failed, served)
        missed: Sequence[str] = ()
        if self._failed:
            late = self._status == "deadline" or "too_slow" in self._skipped.values()
            missed = ending.review(engine, progress, self._failed, said, served, late)
        if missed or served:
            number, lag = progress.number, engine.requests - progress.number
            self._line_up.plans.answered(self._plan, missed, self._winner, number, lag)
        self._renew_plans(now)

    def _renew_plans(self, now: float) -> None:
        engine, plan = self._engine, self._progress.plan
        if plan.revision == engine.estimator.revision and plan is self._plan:
            return
        plans = self._line_up.plans
        is_due = plans.used(plan, now, engine.requests)
        if (plan is not self._plan and plans.used(self._plan, now, engine.requests)) or is_due:
            engine.loop.call_soon(plans.renew)

    def give_up(self, status: Status) -> None:
        self._status = status

    def share(self, other: Outcome) -> None:
        """End as another request did. Its attempts are listed, but it has paid for them."""
        self._status, self._winner, self._skipped = other.status, other.resource, other.skipped
        self.hit = Hit(other.value, None, other.content_type, other.ttl) if other.ok else None
        self._size = size_of(other.value)
        self._verdict = ending.Verdict(other.absent, other.retry_after, other.rejection)
        self._attempts = [replace(attempt, cost=0.0) for attempt in other.attempts]

    def outcome(self, coalesced: bool = False) -> Outcome:
        attempts, hit, obstacles = self._attempts, self.hit, self._obstacles
        absent, retry_after, rejection = self._verdict
        if len(attempts) > 1:
            attempts.sort(key=attrgetter("start"))
        if self._skipped or obstacles:  # the plan's own words say more about "not_worth"
            obstacles = {name: why for name, why in self._skipped.items() if why != "not_worth"}
        return Outcome(
            self.request.id,
            self.request.key,
            self._status or ("exhausted" if attempts else "declined"),
            hit.value if hit else None,
            hit.content_type if hit else None,
            self._winner,
            self._cost,
            self._engine.clock() - self._began,
            tuple(attempts),
            self._time,
            partial(explain.recorded, self._plan, obstacles),
            coalesced,
            None,
            absent,
            retry_after,
            rejection,
            hit.ttl if hit else None,
            self.request.path[:-1],
            self._size,
            None,
            self._skipped,
            self.request.caller_id,
            self.request.trace_id,
        )
