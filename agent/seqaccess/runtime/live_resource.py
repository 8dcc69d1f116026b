"""A resource while an agent has it: its adapter, its safeguards, and the requests that wait."""

from __future__ import annotations

import asyncio
import contextlib
import inspect
import math
import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable

from seqaccess.model.errors import ResourceError
from seqaccess.model.explanation import Load
from seqaccess.model.interfaces import Adapter, can_stream
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.resource import Fetch, Resource
from seqaccess.runtime.blocking import after_its_thread
from seqaccess.runtime.budgets.accounts import Account, Accounts
from seqaccess.runtime.hints import Hinter
from seqaccess.runtime.lifecycle import Lifecycle
from seqaccess.runtime.state_changes import StateChanges
from seqaccess.runtime.throughput import Throughput
from seqaccess.safeguards.guard import Guard

# An adapter that ignores cancellation gets no more work once this many of its attempts linger.
_MOST_STRAGGLERS = 4096
_CANCEL_AGAIN_SECONDS = 5.0


class OverBudget(ResourceError):
    pass


class FunctionAdapter(Adapter):
    def __init__(self, fetch: Fetch) -> None:
        self.fetch = fetch

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        return await self.fetch(request, timeout)


def adapter_of(resource: Resource) -> Adapter:
    adapter = resource.adapter
    if isinstance(adapter, Adapter):
        return adapter
    return FunctionAdapter(adapter) if callable(adapter) else adapter._as_adapter()


class LiveResource:
    account: Account | None = None  # once the agent runs, if it has a budget
    rank = 0  # its place in the listed order
    is_hidden = False  # from new requests

    def __init__(
        self,
        resource: Resource,
        adapter: Adapter,
        lifecycles: list[Lifecycle],
        timeout: float,
        *,
        exact_hints: bool,
    ) -> None:
        """`lifecycles` holds the adapter's, then the summary's if there is one."""
        self.resource, self.name, self.adapter = resource, resource.name, adapter
        # All the addresses of one listed resource, itself included, or else none.
        self.siblings: list[LiveResource] = []
        self.access: Fetch = (
            adapter.fetch if isinstance(adapter, FunctionAdapter) else adapter.access
        )
        self.streams = can_stream(adapter)
        if self.streams:
            self.access = adapter.stream
        self.throughput = Throughput()
        self.is_async = inspect.iscoroutinefunction(self.access)
        self.lifecycles = lifecycles
        self.hinter = Hinter(resource, adapter, exact=exact_hints)
        self._ceiling = min(resource.max_in_flight or math.inf, adapter.capacity or math.inf)
        self.guard = Guard(resource, self._ceiling, timeout)
        self.changes = StateChanges(self.guard, timeout)
        self.stragglers: dict[asyncio.Task[None], asyncio.TimerHandle] = {}
        self.threads_left = 0  # by abandoned attempts. A thread can't be cancelled
        # What wakes each, with the moment at which it has used half its time. Oldest first.
        self.waiters: OrderedDict[Callable[[], bool], float] = OrderedDict()
        self.clock: Callable[[], float] = time.monotonic  # the agent's, once it runs

    @property
    def removed(self) -> bool:
        return self.guard.removed

    def join_siblings(self, listed: LiveResource) -> None:
        self.rank, self.siblings = listed.rank, listed.siblings
        self.siblings.append(self)
        if self.resource.max_in_flight:
            self.guard.sharers = listed.guard.sharers
            self.guard.sharers.append(self.guard)

    def leave_siblings(self) -> None:
        if self in self.siblings:
            self.siblings.remove(self)
        if self.guard in self.guard.sharers:
            self.guard.sharers.remove(self.guard)

    def open_account(self, accounts: Accounts) -> None:
        if caps := self.resource.caps:
            self.account = account = accounts.get(self.resource.account)
            account.track(caps)
            self.guard.budget = account.balance

    def has_budget_after_all(self, price: float, now: float) -> bool:
        """For a request that has found none. Another process may have given some back."""
        assert self.account
        self.account.refresh()
        balance = self.account.balance
        if balance.problem:
            return False
        if wait := balance.wait(self.resource.caps, price, now):
            self.changes.over_budget_until = now + wait
            self.changes.review(now)
        return not wait

    @contextlib.asynccontextmanager
    async def within_budget(self) -> AsyncIterator[None]:
        """For what is sent outside a request, which counts as an attempt at the stated cost."""
        if self.account is None:
            yield
            return
        reservation = self.account.reserve(self.resource.caps, self.resource.cost)
        try:
            if reservation.pending:
                reservation.wake = (decided := asyncio.Event()).set
                await decided.wait()
            if not reservation.granted:
                raise OverBudget(self.account.balance.problem or "its budget is used up")
            try:
                yield
            finally:
                reservation.settle(self.resource.cost)
        finally:
            reservation.release()

    def available(self, now: float) -> bool:
        guard, balance, resource = self.guard, self.guard.budget, self.resource
        if balance and (balance.problem or balance.wait(resource.caps, resource.cost, now)):
            return False
        ready = now >= guard.pacer.paused_until and not guard.is_at_ceiling()
        return ready and self.resource.enabled and not guard.removed

    def expected_delay(self, now: float) -> float:
        """Of an attempt begun now; 0 if the resource has never answered."""
        return max(self.guard.latency.usual, self.guard.limit.wait(now))

    def describe_load(self, now: float, timeout: float) -> Load:
        guard = self.guard
        limit, rate = guard.limit.learned(now, timeout), guard.pacer.rate(now)
        paused_for = max(guard.pacer.paused_until - now, 0.0)
        return Load(
            self.name,
            guard.in_flight,
            None if limit == math.inf else max(int(limit), 1),
            None if rate == math.inf else rate,
            not guard.has_room(now, timeout),
            paused_for,
            self.throughput.rate(now),
            guard.is_down(False, now) or guard.is_down(True, now),
            tuple(guard.budget.left(cap, now) for cap in self.resource.caps if guard.budget),
            self.resource.address_of,
        )

    def release(self) -> None:
        self.guard.in_flight -= 1
        if self.waiters or self.guard.sharers:
            self.offer()

    def offer(self) -> None:
        """A place may be free, here or under the cap that it shares."""
        if not self._wake_one() and self.guard.sharers:
            any(sibling._wake_one() for sibling in self.siblings)

    def _wake_one(self) -> bool:
        """Wake a request that waits here: the oldest, while it still has half its time, and after
        that the newest. In an overload the oldest has too little left to use a place."""
        waiters = self.waiters
        if not waiters or self.guard.is_at_ceiling():
            return False
        fair = next(iter(waiters.values())) > self.clock()
        return any(wake() for wake in (waiters if fair else reversed(waiters)))

    def abandon(self, task: asyncio.Task[None]) -> None:
        """Cancel an attempt without waiting for it. It holds its place until it really ends."""
        if task not in self.stragglers:
            task.add_done_callback(self._straggler_ended)
        task.cancel()
        self.stragglers[task] = task.get_loop().call_later(
            _CANCEL_AGAIN_SECONDS, self.abandon, task
        )
        if len(self.stragglers) >= _MOST_STRAGGLERS:
            self.guard.limit.ceiling = min(self._ceiling, _MOST_STRAGGLERS)

    def _straggler_ended(self, task: asyncio.Task[None]) -> None:
        self.stragglers.pop(task).cancel()
        if len(self.stragglers) < _MOST_STRAGGLERS:
            self.guard.limit.ceiling = self._ceiling
        self.threads_left += 1
        after_its_thread(task, self._thread_ended)

    def _thread_ended(self) -> None:
        self.threads_left -= 1
        self.release()
