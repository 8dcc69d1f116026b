"""The agent: what users hold."""

from __future__ import annotations

import asyncio
import itertools
import os
import secrets
from collections.abc import Iterable
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Any, Self

from seqaccess.estimation.learner import Learner
from seqaccess.model import checks
from seqaccess.model.errors import InputError, NotRunningError
from seqaccess.model.explanation import Estimate, Explanation, Load
from seqaccess.model.forecast import Estimator
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import HOP_LIMIT, Request
from seqaccess.model.outcome import Outcome
from seqaccess.model.resource import Resource
from seqaccess.planning.api import PlannerSpec
from seqaccess.planning.live import live_planner
from seqaccess.registry import installed
from seqaccess.runtime import chaining, explaining
from seqaccess.runtime.coalescing import Coalescer
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.filling import Filler
from seqaccess.runtime.hints import NO_CUE
from seqaccess.runtime.key_memory import KeyMemory
from seqaccess.runtime.mistakes import Mistakes
from seqaccess.runtime.observing import Observers, ObserverSpec
from seqaccess.runtime.plans import NOBODY, Key, Plans
from seqaccess.runtime.repeating import run_of
from seqaccess.runtime.roster import Roster
from seqaccess.runtime.run import Run
from seqaccess.runtime.settings import Settings
from seqaccess.runtime.shortcut import Shortcut, instant_cache
from seqaccess.runtime.state import open_store
from seqaccess.runtime.streaming.stream import Stream, Streams, Terms

_START_PATIENCE_SECONDS = (1.0, 5.0)  # the least and the most; between them, the timeout


class Agent:
    """Serves each request from the resources that are worth trying, and learns from the attempts.

    `reward` is what a success is worth in the unit of cost; by default, 100 times the highest cost.
    `penalty` is what a failure costs on top, and `time_cost` prices a second of waiting.
    Up to `max_parallel` attempts may be in flight for a request, and each request earns
    `overlap_budget` of an overlapping one. With `coalesce`, concurrent reads of a key are one.
    `log` is a file for outcome records, and `state` a file or Redis URL for what has been learned.
    Other agents know this one by its `name`, and a request may go on to `hop_limit` of them.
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
        estimator: Estimator | None = None,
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
    ) -> None:
        self._node = chaining.Node(name, hop_limit)
        registry = installed().with_plugins(checks.many("plugins", plugins))
        chosen, planner_name = live_planner(planner, registry, seed)
        self._settings = Settings(
            timeout=checks.positive("timeout", timeout),
            reward=None if reward is None else checks.positive("reward", reward),
            penalty=checks.non_negative("penalty", penalty),
            time_cost=checks.non_negative("time_cost", time_cost),
            max_parallel=checks.count("max_parallel", max_parallel),
            overlap_budget=checks.non_negative("overlap_budget", overlap_budget),
            planner=chosen,
            planner_name=planner_name,
            seed=seed,
        )
        if not isinstance(estimator, Estimator | None):
            raise InputError(f"estimator must be an Estimator, not {estimator!r:.60}")
        self.estimator = estimator or Learner()
        self._roster = Roster()
        self._key_memory = KeyMemory()
        for resource in checks.many("resources", resources):
            slot = self._roster.prepare(resource)
            self._roster.slots[slot.name] = slot
            self.estimator.add(resource, self.timeout)
        if not self._roster.slots:
            raise InputError("an agent needs at least one resource")
        self._filler = Filler()
        self._shortcut: Shortcut | None = None
        self._mistakes = Mistakes(self._roster.slots)
        self._line_up()
        logs = [] if log is None else [registry.find("observer", "log")(path=log)]
        self._observers = Observers([*checks.many("observers", observers), *logs])
        self._store = open_store(state, self.estimator, self._roster.slots)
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
        return tuple(slot.resource for slot in self._plans.slots)

    @property
    def name(self) -> str:
        return self._node.name

    @property
    def timeout(self) -> float:
        return self._settings.timeout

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
        loop, settings, exits = asyncio.get_running_loop(), self._settings, self._exits
        try:
            exits.push_async_callback(self._observers.close)
            await self._observers.start()
            exits.push_async_callback(self._store.close)
            await self._store.start()
            exits.push_async_callback(self._roster.close_all)
            await self._roster.start(self._plans.slots, self._patience())
            if self._closing:
                raise NotRunningError("the agent was closed while it was starting")
        except BaseException:
            await self.close()
            raise
        self._engine = Engine(loop, self.estimator, settings)
        exits.callback(self._engine.alarms.stop)
        self._coalescer = Coalescer(self._engine) if self._coalesce else None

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
    ) -> Outcome:
        """Serve one request. Failure is an outcome, not an exception.

        `deadline` is in the loop's time; with `timeout` as well, the sooner holds. With
        `idempotent=False`, nothing else is tried once an attempt may have taken effect. `via` is
        another agent's request that this one continues; LoopError is raised if it may not.
        """
        engine, plans, node = self._engine or self._running(), self._plans, self._node
        _check_key(key)
        if timeout is None and deadline is None:
            timeout = self._settings.timeout
        else:
            timeout = _time_left(timeout, deadline, engine.loop.time())
        is_plain = payload is None and deadline is None and reward is None and via is None
        reward = plans.reward if reward is None else checks.positive("reward", reward)
        request = Request(
            key, payload, next(self._ids), content_type, idempotent, node.path, node.hop_limit
        )
        if is_plain and self._shortcut and (outcome := self._shortcut.serve(request, timeout)):
            if self._observers.feeds:
                self._observers.publish(outcome)
            return outcome
        barred = NOBODY
        if via is not None:
            request = node.admit(request, via, engine.clock())
            barred = chaining.barred(plans.slots, request)
        is_read, coalesced = payload is None and request.idempotent, False
        if is_plain and is_read and engine.lanes == 1 and not self._coalescer:
            run = run_of(engine, plans, request, timeout)
        else:
            run = Run(engine, plans, request, timeout, reward, barred)
        version = self._filler.version(key)
        self._serving += 1
        try:
            if self._coalescer and is_read:
                alike = (key, reward, version, chaining.sharing_class(request))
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
        won = run.won
        if is_plain and won and won.first and won.slot is self._instant_cache and not won.cue.cost:
            self._shortcut = Shortcut(engine, won, outcome, timeout)
        if outcome.absent:
            node.found_nothing(request, run.deadline)
        if not (coalesced or (won and won.first and won.slot.history.answers > 1)):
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
        if stall_timeout is not None:
            stall_timeout = checks.positive("stall_timeout", stall_timeout)
        sender = node.path, node.hop_limit, received
        request = Request(key, payload, next(self._ids), content_type, idempotent, *sender, True)
        if via is not None:
            request = node.admit(request, via, engine.clock())
            request = replace(request, received=received or request.received, streamed=True)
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
    ) -> Explanation:
        """What `access` would do now, and why. Nothing is accessed."""
        now, plans = self._running().clock(), self._plans
        _check_key(key)
        timeout = self._settings.timeout if timeout is None else checks.positive("timeout", timeout)
        reward = plans.reward if reward is None else checks.positive("reward", reward)
        cues, _ = plans.cues.read(Request(key, payload), {}, asked=False)
        held_back = explaining.held_back(plans.slots, self._settings, now, timeout)
        briefing = plans.make(Key(cues, timeout, reward, frozenset(held_back)), exact=True)
        return explaining.explain(briefing, self._settings, held_back, now)

    def estimates(self) -> tuple[Estimate, ...]:
        """For each resource, its estimates in the contexts that it has been tried in most."""
        found = []
        for resource in self.resources:
            for cue in self.estimator.cues(resource.name) or [NO_CUE]:
                forecast = self.estimator.current(resource.name, cue)
                cost = resource.cost if forecast.cost is None else forecast.cost
                found.append(explaining.estimate(resource, cue.context, forecast, cost))
        return tuple(found)

    def loads(self) -> tuple[Load, ...]:
        """For each resource, what is in flight there and how much it has been found to take."""
        now = self._running().clock()
        return tuple(slot.describe_load(now, self.timeout) for slot in self._plans.slots)

    async def add(self, resource: Resource) -> None:
        """Start a resource, and consider it from the next request on."""
        self._running()
        slot = self._roster.prepare(resource)
        try:
            await self._roster.start([slot], self._patience())
            self._running()
            self._roster.check_new(resource)
        except BaseException:
            await self._roster.close([slot])
            raise
        self._roster.slots[resource.name] = slot
        self.estimator.add(resource, self._settings.timeout)
        self._line_up()
        await self._store.add(resource.name)

    async def remove(self, name: str) -> None:
        """Start no more attempts on a resource, let those in flight finish, and close it."""
        self._running()
        slot = self._roster.take(name)
        self._store.remove(name)
        self._mistakes.forget(name)
        self.estimator.remove(name)
        self._line_up()
        await asyncio.shield(self._roster.close([slot]))

    def _as_adapter(self) -> Adapter:
        return chaining.AgentAdapter(self)

    async def _inherit(self, predecessor: Agent, names: Iterable[str]) -> None:
        """Before starting in another agent's place, take over what it has learned of `names`."""
        await self._store.inherit(predecessor._store, names)

    def _line_up(self) -> None:
        self._plans = Plans(
            self._roster.slots.values(), self.estimator, self._settings, self._key_memory
        )
        self._filler.line_up(self._plans.slots)
        self._instant_cache = instant_cache(self._plans.slots) if self._plans.weighs else None
        self._shortcut = None


def _check_key(key: object) -> None:
    if not isinstance(key, str):
        raise InputError(f"key must be text, not {type(key).__name__}")


def _time_left(timeout: float | None, deadline: float | None, now: float) -> float:
    limits = [] if timeout is None else [checks.positive("timeout", timeout)]
    if deadline is not None:
        limits.append(checks.finite("deadline", deadline) - now)
    return min(limits)
