"""The resources of one stream: which gave what, and finding one that can supply the rest.

Two bodies are joined only if their validators agree. Only a digest is proof, since nginx and others
make their tags from no more than a file's size and time. So the new body must also repeat the last
bytes of the old.
"""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from seqaccess.estimation.keys.cues import NO_CUE
from seqaccess.model.errors import ResourceError
from seqaccess.model.forecast import Observation
from seqaccess.model.messages import Request
from seqaccess.model.outcome import Attempt, Outcome, Result
from seqaccess.model.stream import Body
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.line_up import LineUp
from seqaccess.runtime.live_request import LiveRequest
from seqaccess.runtime.live_resource import FunctionAdapter, LiveResource
from seqaccess.runtime.safe_text import describe
from seqaccess.runtime.streaming.moving import better_sources, price_of_a_second
from seqaccess.runtime.transfer import Transfer

_NOT_THE_SAME = "its copy can't be shown to be the same"
_MOST_VISITS = 2  # by choice; the second is the way back


def is_same_value(one: Body, other: Body) -> bool:
    for kind, mark in one.validators.items():
        if kind in other.validators:
            return other.validators[kind] == mark
    return False


class Sources:
    def __init__(
        self,
        engine: Engine,
        line_up: LineUp,
        request: Request,
        reward: float,
        barred: frozenset[str],
    ) -> None:
        self._engine, self._line_up, self._request, self._reward = engine, line_up, request, reward
        self._began = engine.clock()
        self.attempts: list[Attempt] = []
        self._usable = [
            live
            for live in line_up.resources
            if (live.streams or isinstance(live.adapter, FunctionAdapter))
            and not (live.name in barred or live.resource.check or live.adapter.fills)
        ]
        self._ruled_out: set[str] = set()
        self._visits: Counter[str] = Counter()
        self._breaks: Counter[str] = Counter()
        self._rows: dict[Transfer, int] = {}  # in `attempts`, of those that are open

    def add(self, outcome: Outcome, transfer: Transfer | None) -> None:
        since = max(self._engine.clock() - outcome.elapsed - self._began, 0.0)
        for attempt in outcome.attempts:
            self._visits[attempt.resource] += 1
            if attempt.result in ("miss", "rejected"):
                self._ruled_out.add(attempt.resource)
            if transfer and (attempt.resource, attempt.result) == (transfer.live.name, "hit"):
                self._rows[transfer] = len(self.attempts)
            self.attempts.append(replace(attempt, start=attempt.start + since))

    def end(self, transfer: Transfer, result: Result, why: BaseException | str = "") -> None:
        """Close it, and correct its attempt, which has stood as a hit since its first bytes."""
        if (row := self._rows.pop(transfer, None)) is None:
            return
        live, attempt, billed = transfer.live, self.attempts[row], transfer.billed
        failed = result in ("error", "timeout")
        transfer.close(learn=not failed)
        cost = max(attempt.cost + live.resource.cost_per_byte * (transfer.fetched - billed), 0.0)
        cost = self._with_reported(cost, transfer)
        self.attempts[row] = replace(
            attempt,
            result=result,
            cost=cost,
            size=transfer.fetched,
            error=(why or None) if isinstance(why, str) else describe(why),
            exception=None if isinstance(why, str) else why,
        )
        if transfer.reservation:
            transfer.reservation.settle(self.attempts[row].cost)
        self._breaks[live.name] += failed
        if result == "miss" or self._breaks[live.name] >= live.resource.max_attempts:
            self._ruled_out.add(live.name)
        if failed and not live.removed:
            now, estimator = self._engine.clock(), self._engine.estimator
            live.guard.circuits[False].failed(now, now)
            stamp = estimator.begin(live.name, NO_CUE, now)
            elapsed, timeout = attempt.elapsed, attempt.timeout
            estimator.record(
                Observation(live.name, NO_CUE, "error", elapsed, timeout, None, False, stamp)
            )

    def _with_reported(self, cost: float, transfer: Transfer) -> float:
        """Put what the body has told of its cost in place of what was expected, and learn it."""
        if transfer.provisional is None:
            return cost
        expected, cue = transfer.provisional
        if (reported := transfer.body.reported_cost(expected)) is not None:
            cost = max(cost - expected, 0.0) + reported
        if not transfer.live.removed:
            self._engine.estimator.record_cost(transfer.live.name, cue, cost)
        return cost

    def better(
        self, current: LiveResource, rate: float | None, remaining: int, least_saved: float
    ) -> list[LiveResource]:
        now = self._engine.clock()
        others = [
            live
            for live in self._usable
            if live is not current
            and live.name not in self._ruled_out
            and self._visits[live.name] < (_MOST_VISITS if live.throughput.rate(now) else 1)
            and live.available(now)
            and (rate == 0 or live.streams or live.throughput.rate(now))
            and not (rate != 0 and live.guard.circuits[False].failures)
        ]
        price = price_of_a_second(self._line_up.settings.time_cost, self._line_up.resources)
        return better_sources(
            current, rate, remaining, others, price=price, least_saved=least_saved, now=now
        )

    async def ask(
        self, among: Collection[LiveResource], offset: int | None, timeout: float, best: bool
    ) -> LiveRequest:
        """For the rest from `offset`, or else anew. With `best`, the first of `among` goes first.
        The caller must `end` any transfer."""
        run = LiveRequest(
            self._engine,
            self._line_up,
            replace(self._request, offset=offset or 0, resuming=offset is not None),
            timeout,
            self._reward,
            frozenset(self._line_up.by_name).difference(one.name for one in among),
            next(iter(among)).name if best else None,
            None if offset is None else "resume",
        )
        try:
            await run.serve()
        finally:
            self.add(run.outcome(), run.open_transfer)
        return run

    async def find_rest(
        self,
        like: Transfer,
        position: int,
        tail: bytes,
        timeout: float,
        among: list[LiveResource] | None,
    ) -> Transfer | None:
        """A transfer of the same value that has reached `position`, which `tail` leads up to."""
        while resources := [s for s in among or self._usable if s.name not in self._ruled_out]:
            run = await self.ask(resources, position - len(tail), timeout, best=bool(among))
            if run.hit is None:
                break
            if (transfer := run.open_transfer) is None:  # a whole value, which proves nothing
                self._ruled_out.add(str(run.outcome().resource))
                continue
            try:
                if await _continues(transfer, like, position, tail, timeout):
                    return transfer
                self.end(transfer, "miss", _NOT_THE_SAME)
            except TimeoutError:
                self.end(transfer, "timeout", "it stalled")
            except Exception as error:
                self.end(transfer, "error", error)
        return None

    def end_all(self) -> None:
        for transfer in list(self._rows):
            self.end(transfer, "cancelled")


async def _continues(
    transfer: Transfer, like: Transfer, position: int, tail: bytes, stall_timeout: float
) -> bool:
    """Read up to `position`. A resource that can't start in the middle starts earlier."""
    start, end = position - len(tail), transfer.end
    if not is_same_value(like.body, transfer.body) or transfer.position > start:
        return False
    is_part = like.body.status == 206  # the caller's own range, which may stop short of the end
    if (
        end is not None
        and like.end is not None
        and (end < like.end if is_part else end != like.end)
    ):
        return False
    repeated = b""
    while transfer.position < position:
        at = transfer.position
        async with asyncio.timeout(stall_timeout):
            if not (part := await transfer.read()):
                raise ResourceError("the reply was cut short")
        repeated += part[max(start - at, 0) : position - at]
        transfer.unread(part[position - at :])
    return repeated == tail
