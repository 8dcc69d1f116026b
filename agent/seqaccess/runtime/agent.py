"""The agent: what users hold."""

from __future__ import annotations

import asyncio
import itertools
import os
import secrets
from collections.abc import Iterable
from contextlib import AsyncExitStack
from typing import Any, Literal, Self
from weakref import WeakSet

from seqaccess.estimation.keys.cues import NO_CUE, Keys
from seqaccess.estimation.learner import Learner
from seqaccess.estimation.stated import Stated
from seqaccess.model import checks
from seqaccess.model.errors import InputError, NotRunningError
from seqaccess.model.explanation import Estimate, Explanation, Load
from seqaccess.model.forecast import Estimator
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import HOP_LIMIT, Request
from seqaccess.model.outcome import Outcome
from seqaccess.model.resource import Resource
from seqaccess.model.settings import Settings
from seqaccess.planning.api import PlannerSpec
from seqaccess.planning.live import live_planner
from seqaccess.policy import explain
from seqaccess.policy.progress import NOBODY, Progress
from seqaccess.registry import installed
from seqaccess.runtime import chaining
from seqaccess.runtime.budgets import accounts_for
from seqaccess.runtime.budgets.accounts import Accounts
from seqaccess.runtime.caching.coalescing import Coalescer
from seqaccess.runtime.caching.filling import Filler
from seqaccess.runtime.discovery import Changes, Discovery
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.line_up import LineUp
from seqaccess.runtime.live_request import LiveRequest
from seqaccess.runtime.live_resource import LiveResource
from seqaccess.runtime.mistakes import Mistakes
from seqaccess.runtime.observing import Observers, ObserverSpec
from seqaccess.runtime.roster import Roster
from seqaccess.runtime.state import open_store
from seqaccess.runtime.streaming.stream import Stream, Streams, Terms

_START_PATIENCE_SECONDS = (1.0, 5.0)  # the least and the most; between them, the timeout


class Agent:
    """Serves each request from the resources that are worth trying, and learns from the attempts.

    `reward` is what a success is worth in the unit of cost; by default, 100 times the highest cost.
    `penalty` is what a failure costs on top, and `time_cost` prices a second of waiting.
    Up to `max_parallel` attempts may be in flight for a request, and each request earns
    `overlap_budget` of an overlapping one. With `coalesce`, concurrent reads of a key are one.
    `log` is a file for outcome records, and `state` a file or Redis URL for estimates and budgets.
    Other agents know this one by its `name`, and a request may go on to `hop_limit` of them.
    Without `safeguards`, the planner's order is followed to the letter.
    `stall_timeout` is the longest silence within a stream, unless `stream` is given its own.
    """

    def __init__(
        self,
        resources: Iterable[Resource],
        *,
        timeout: float = 1.0,
        reward: float | None = None,
        penalty: float = 0.0,
        time_cost: float = 0.0,
        planner: PlannerSpec = "auto",
        estimator: Estimator | Literal["learned", "stated"] | None = None,
        seed: int | None = None,
        max_parallel: int = 1,
        overlap_budget: float = 0.25,
        coalesce: bool = False,
        observers: Iterable[ObserverSpec] = (),
        log: str | os.PathLike[str] | None = None,
        state: str | os.PathLike[str] | None = None,
        plugins: Iterable[object] = (),
        name: str | None = None,
        hop_limit: int = HOP_LIMIT,
        safeguards: bool = True,
        stall_timeout: float | None = None,
    ) -> None:
        self._node = chaining.Node(name, hop_limit)
        registry = installed().with_plugins(checks.many("plugins", plugins))
        chosen, planner_name = live_planner(planner, registry, seed)
        if not isinstance(safeguards, bool):
            raise InputError(f"safeguards must be True or False, not {safeguards!r:.60}")
        if stall_timeout is not None:
            stall_timeout = checks.positive("stall_timeout", stall_timeout)
        self._stall_timeout = stall_timeout
        self._hedges = checks.non_negative("overlap_budget", overlap_budget)
        max_parallel = checks.count("max_parallel", max_parallel)
        self.estimator = _estimator(estimator)
        self._settings = Settings(
            timeout=checks.positive("timeout", timeout),
            reward=None if reward is None else checks.positive("reward", reward),
            penalty=checks.non_negative("penalty", penalty),
            time_cost=checks.non_negative("time_cost", time_cost),
            max_parallel=max_parallel if self._hedges else 1,
            planner=chosen,
            planner_name=planner_name,
            safeguards=safeguards,
            delays_are_exact=isinstance(self.estimator, Stated),
            reorders=safeguards and chosen.uses_estimates,
        )
        self._roster = Roster(self.timeout, exact_hints=self._settings.delays_are_exact)
        changes = Changes(self._enlist, self._join, self._line_up, self._remove)
        self._discovery = Discovery(self._roster, changes, self.timeout)
        self._keys = Keys()
        self._line_ups: WeakSet[LineUp] = WeakSet()  # requests may still be using earlier ones
        for resource in checks.many("resources", resources):
            self._enlist(self._roster.prepare(resource))
        if not self._roster.slots:
            raise InputError("an agent needs at least one resource")
        self._filler = Filler()
        self._mistakes = Mistakes(self._roster.slots)
        self._line_up()
        logs = [] if log is None else [registry.find("observer", "log")(path=log)]
        self._observers = Observers([*checks.many("observers", observers), *logs])
        self._store = open_store(state, self.estimator, self._roster.slots)
        self._accounts = accounts_for(state)
        self._earlier_accounts: Accounts | None = None  # a predecessor's, in another place
        self._streams = Streams(self._filler, self._record)
        self._coalesce = coalesce
        self._coalescer: Coalescer | None = None
        self._engine: Engine | None = None
        self._exits = AsyncExitStack()
        self._closing: asyncio.Task[None] | None = None
        self._started = False
        self._serving = 0
        self._idle = asyncio.Event()

    @classmethod
    def from_config(
        cls, path: str | os.PathLike[str], plugins: Iterable[object] = (), **overrides: Any
    ) -> Agent:
        """The agent that a TOML file describes. Keywords replace the file's settings."""
        from seqaccess.config.loader import load_config

        return load_config(path, plugins=plugins).build(**overrides)

    @property
    def resources(self) -> tuple[Resource, ...]:
        return tuple(slot.resource for slot in self._plans.resources)

    @property
    def name(self) -> str:
        return self._node.name

    @property
    def timeout(self) -> float:
        return self._settings.timeout

    @property
    def in_flight(self) -> int:
        """The accesses that are being served, and the streams that are open."""
        return self._serving + len(self._streams.open)

    @property
    def records_lost(self) -> int:
        """Outcomes that the log or another observer has missed, as on a full disk."""
        return self._observers.lost

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def start(self) -> None:
        """A resource that is down or slow to start does not stop the agent from starting."""
        if self._started:
            raise NotRunningError("an agent can be started only once; make a new one")
        self._started = True
        # Not before: workers that were forked after the agent was made must not share ids.
        self._ids = map(f"{secrets.token_hex(6)}-%x".__mod__, itertools.count(1))
        loop, exits = asyncio.get_running_loop(), self._exits
        engine = Engine(loop, self.estimator, self._keys, self._hedges)
        try:
            exits.push_async_callback(self._accounts.close)
            self._accounts.open(engine.clock)
            exits.push_async_callback(self._observers.close)
            await self._observers.start()
            exits.push_async_callback(self._store.close)
            await self._store.start()
            exits.push_async_callback(self._roster.close_all)
            exits.push_async_callback(self._discovery.close)
            await self._roster.start(self._plans.resources, self._patience())
            await self._discovery.start(self._patience())
            if not self._closing:
                await self._load_budgets()
            if self._closing:
                raise NotRunningError("the agent was closed while it was starting")
        except BaseException:
            await self.close()
            raise
        self._engine = engine
        self._roster.use_clock(self._engine.clock)
        exits.callback(self._engine.alarms.stop)
        self._coalescer = Coalescer(self._engine) if self._coalesce else None

    async def _load_budgets(self) -> None:
        for slot in self._roster.slots.values():
            slot.open_account(self._accounts)
        await self._accounts.load()
        if self._earlier_accounts:  # last, since the predecessor has gone on spending
            self._accounts.take_over(self._earlier_accounts)
            self._earlier_accounts = None

    def _keep_budgets_in(self, accounts: Accounts) -> None:
        """Before it starts, in place of what `state` implies."""
        self._accounts = accounts

    def _patience(self) -> float:
        least, most = _START_PATIENCE_SECONDS
        return min(max(self._settings.timeout, least), most)

    async def close(self) -> None:
        """Let the requests in flight finish, write out their records, and close the adapters."""
        self._engine, self._started = None, True
        self._closing = self._closing or asyncio.create_task(self._close())
        await asyncio.shield(self._closing)

    async def _close(self) -> None:
        await self._streams.close(self.timeout)
        if self._serving:
            await self._idle.wait()
        await self._exits.aclose()

    async def access(
        self,
        key: str,
        *,
        payload: bytes | None = None,
        content_type: str | None = None,
        timeout: float | None = None,
        deadline: float | None = None,
        reward: float | None = None,
        idempotent: bool = True,
        via: Request | None = None,
        prefer: str | None = None,
    ) -> Outcome:
        """Serve one request. Failure is an outcome, not an exception.

        `deadline` is in the loop's time; with `timeout` as well, the sooner holds. With
        `idempotent=False`, nothing else is tried once an attempt may have taken effect. `via` is
        another agent's request that this one continues; LoopError is raised if it may not.
        `prefer` names a resource to ask first.
        """
        engine, plans, node = self._engine or self._running(), self._plans, self._node
        _check_key(key)
        if timeout is None and deadline is None:
            timeout = self._settings.timeout
        else:
            timeout = _time_left(timeout, deadline, engine.loop.time())
        reward = plans.reward if reward is None else checks.positive("reward", reward)
        request = Request(
            key, payload, next(self._ids), content_type, idempotent, node.path, node.hop_limit
        )
        barred = NOBODY
        if via is not None:
            request = node.admit(request, via, engine.clock())
            barred = chaining.barred(plans.resources, request)
        is_read, coalesced = payload is None and request.idempotent, False
        run = LiveRequest(engine, plans, request, timeout, reward, barred, prefer)
        version = self._filler.version(key)
        self._serving += 1
        try:
            if self._coalescer and is_read:
                alike = (key, reward, prefer, version, chaining.sharing_class(request))
                coalesced = await self._coalescer.serve(run, alike)
            else:
                await run.serve()
        finally:
            self._serving -= 1
            if self._closing and not self._serving:
                self._idle.set()
            outcome = run.outcome(coalesced)
            if self._observers.feeds:
                self._observers.publish(outcome)
        if outcome.absent:
            node.found_nothing(request, run.deadline)
        if not coalesced:
            self._mistakes.review(outcome.attempts)
        if self._filler.caches and run.hit and is_read and not coalesced:
            self._filler.fill(request, outcome, run.hit, version)
        return outcome

    def stream(
        self,
        key: str,
        *,
        payload: bytes | None = None,
        content_type: str | None = None,
        timeout: float | None = None,
        deadline: float | None = None,
        reward: float | None = None,
        idempotent: bool = True,
        stall_timeout: float | None = None,
        prefer: str | None = None,
        via: Request | None = None,
        received: object = None,
    ) -> Stream:
        """As `access`, for a value of any size: `async with agent.stream(key) as reply`.

        The timeout covers the first bytes. After those, only `stall_timeout` (by default, the
        timeout) without a byte ends a transfer. `prefer` names a resource to ask first.
        """
        engine, plans, node = self._running(), self._plans, self._node
        _check_key(key)
        usual = left = self.timeout if timeout is None else checks.positive("timeout", timeout)
        if deadline is not None:
            left = _time_left(timeout, deadline, engine.loop.time())
        reward = plans.reward if reward is None else checks.positive("reward", reward)
        if stall_timeout is None:
            stall_timeout = self._stall_timeout
        else:
            stall_timeout = checks.positive("stall_timeout", stall_timeout)
        # Waiting for a first event is of use only if there would be time to ask another resource.
        first_event = stall_timeout if stall_timeout and stall_timeout < left else None
        rest = node.path, node.hop_limit, received, True, 0, False, first_event
        request = Request(key, payload, next(self._ids), content_type, idempotent, *rest)
        if via is not None:
            request = node.admit(request, via, engine.clock())
        terms = Terms(left, reward, stall_timeout, usual, prefer)
        return Stream(self._streams, engine, plans, request, terms)

    def _record(self, outcome: Outcome) -> None:
        if self._observers.feeds:
            self._observers.publish(outcome)
        self._mistakes.review(outcome.attempts)

    async def invalidate(self, key: str, *, timeout: float = 2.0) -> None:
        """Delete a key from every cache that fills. Once this returns, no read that began earlier
        can store its value or share it with a later caller.

        Raises InvalidationFailed, after clearing the others, if a cache was not cleared in time.
        """
        self._running()
        _check_key(key)
        request = Request(key, None, next(self._ids))
        await self._filler.invalidate(request, checks.positive("timeout", timeout))

    def _running(self) -> Engine:
        if self._engine:
            return self._engine
        if self._closing:
            raise NotRunningError("the agent is closed")
        raise NotRunningError("the agent has not been started; use `async with agent:`")

    def explain(
        self,
        key: str,
        *,
        payload: bytes | None = None,
        timeout: float | None = None,
        reward: float | None = None,
        prefer: str | None = None,
    ) -> Explanation:
        """What `access` would do now, and why. Nothing is accessed."""
        engine, line_up = self._running(), self._plans
        _check_key(key)
        timeout = self._settings.timeout if timeout is None else checks.positive("timeout", timeout)
        reward = line_up.reward if reward is None else checks.positive("reward", reward)
        write, now = payload is not None, engine.clock()
        hinted_costs: dict[str, float] = {}
        cues, _ = line_up.cues(Request(key, payload), write, hinted_costs, asked=False)
        plan = line_up.plans.get(cues, timeout, reward)
        prefer = prefer and line_up.preferred(prefer, write, now)
        progress = Progress(plan, engine.requests + 1, now, now + timeout, write, prefer=prefer)
        progress.hinted_costs = hinted_costs
        self._accounts.refresh()
        progress.full_probes = line_up.full_probes.due
        current = {n: self.estimator.current(n, plan.cues.get(n, NO_CUE)) for n in plan.candidates}
        return explain.explain(
            progress, line_up.guards, engine.hedges, now, current, line_up.plans.after
        )

    def estimates(self) -> tuple[Estimate, ...]:
        """For each resource, its estimates in the contexts that it has been tried in most."""
        found = []
        for resource in self.resources:
            for cue in self.estimator.cues(resource.name) or [NO_CUE]:
                forecast = self.estimator.current(resource.name, cue)
                cost = resource.cost if forecast.cost is None else forecast.cost
                found.append(explain.estimate(resource, cue.context, forecast, cost))
        return tuple(found)

    def loads(self) -> tuple[Load, ...]:
        """For each resource, what is in flight there and how much it has been found to take."""
        now = self._running().clock()
        self._accounts.refresh()
        return tuple(slot.describe_load(now, self.timeout) for slot in self._plans.resources)

    async def add(self, resource: Resource) -> None:
        """Start a resource, and consider it from the next request on."""
        self._running()
        await self._join([self._roster.prepare(resource)])
        await self._discovery.start(self._patience())

    async def _join(self, slots: list[LiveResource]) -> None:
        try:
            await self._roster.start(slots, self._patience())
            if self._closing:
                raise NotRunningError("the agent is closed")
            for slot in slots:
                self._roster.check_new(slot.resource)
        except BaseException:
            await self._roster.close(slots)
            raise
        for slot in slots:
            slot.open_account(self._accounts)
            self._enlist(slot)
        self._line_up()
        for slot in slots:
            await self._store.add(slot.name)

    async def remove(self, name: str) -> None:
        """Start no more attempts on a resource, let those in flight finish, and close it."""
        self._running()
        await self._remove(await self._discovery.remove(name))

    async def _remove(self, names: list[str]) -> None:
        slots = [self._roster.take(name) for name in names]
        for name in names:
            self._store.remove(name)
            self._mistakes.forget(name)
            self.estimator.remove(name)
            self._keys.remove(name)
            for line_up in self._line_ups:
                line_up.plans.forget(name)
        self._line_up()
        await asyncio.shield(self._roster.close(slots))

    def _as_adapter(self) -> Adapter:
        return chaining.AgentAdapter(self)

    async def inherit(self, predecessor: Agent, names: Iterable[str]) -> None:
        """Before starting in another agent's place, take over what it has learned of `names`, and
        all that it has spent."""
        names = list(names)
        names += self._discovery.inherit(predecessor._discovery, names)
        if predecessor._accounts.place == self._accounts.place:
            self._accounts = predecessor._accounts
        else:
            self._earlier_accounts = predecessor._accounts
        await self._store.inherit(predecessor._store, names)
        before = predecessor._plans.guards
        for name in names:
            if name in before and name in self._plans.guards:
                # The same object, so that a pause which a request in flight earns holds too.
                self._plans.guards[name].pacer = before[name].pacer

    def _enlist(self, joining: LiveResource) -> None:
        self.estimator.add(joining.resource, self.timeout)
        if isinstance(self.estimator, Stated) and not joining.hinter.active:
            self.estimator.forecast(joining.name, NO_CUE)  # refuses one that lacks a figure
        self._keys.add(joining.resource)
        self._roster.slots[joining.name] = joining
        self._discovery.add(joining)

    def _line_up(self) -> None:
        resources = self._roster.listed()
        self._plans = LineUp(resources, self.estimator, self._keys, self._settings)
        self._line_ups.add(self._plans)
        self._filler.line_up(self._plans.resources)


def _estimator(given: object) -> Estimator:
    if isinstance(given, Estimator):
        return given
    if given in (None, "learned", "stated"):
        return Stated() if given == "stated" else Learner()
    raise InputError(f'estimator must be an Estimator, "learned" or "stated", not {given!r:.60}')


def _check_key(key: object) -> None:
    if not isinstance(key, str):
        raise InputError(f"key must be text, not {type(key).__name__}")


def _time_left(timeout: float | None, deadline: float | None, now: float) -> float:
    limits = [] if timeout is None else [checks.positive("timeout", timeout)]
    if deadline is not None:
        limits.append(checks.finite("deadline", deadline) - now)
    return min(limits)
