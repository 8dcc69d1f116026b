"""Runs a rule over real resources, so that a demo can set it beside the agent."""

from __future__ import annotations

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from typing import Any, Self

from seqaccess.lab.baselines.rule import Pacing, Rule, Sign
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.outcome import Result
from seqaccess.model.resource import Resource

# An attempt is not begun in what rounding leaves of the time.
SLIVER_SECONDS = 1e-6


@dataclass(frozen=True, slots=True)
class Served:
    """The part of an `Outcome` that a comparison needs. `attempts` are the resources asked."""

    resource: str | None
    value: Any = field(repr=False)
    cost: float
    elapsed: float
    attempts: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return self.resource is not None


class Failover:
    """Used like an Agent: `async with Failover(...) as rival: await rival.access(key)`.

    It starts and closes the adapters and summaries, so it can't share them with an agent.
    """

    def __init__(
        self, resources: Sequence[Resource], rule: Rule, *, timeout: float, pacing: Pacing
    ) -> None:
        self._resources = resources
        self._rule = rule
        self._timeout = timeout
        self._pacing = pacing
        self._tasks: set[asyncio.Task[Hit | None]] = set()
        self._started = AsyncExitStack()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            for resource in self._resources:
                if isinstance(resource.adapter, Adapter):
                    stack.push_async_callback(resource.adapter.close)
                    with suppress(OSError):  # it is down, which its attempts will show
                        await resource.adapter.start()
                if resource.summary is not None:
                    stack.push_async_callback(resource.summary.close)
                    await resource.summary.start()
            self._started = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._started.aclose()

    async def access(self, key: str, *, payload: bytes | None = None) -> Served:
        clock = asyncio.get_running_loop().time
        began = clock()
        request = Request(key, payload, secrets.token_hex(8))
        signs = [_sign(resource, request) for resource in self._resources]
        order = self._rule.order(signs, began)
        probe = self._rule.probe(order, signs, began) if order else None
        waiting = [resource for resource in order if resource != probe]
        asked: dict[asyncio.Task[Hit | None], int] = {}

        def ask(resource: int, timeout: float) -> asyncio.Task[Hit | None]:
            task = asyncio.create_task(self._attempt(resource, request, signs[resource], timeout))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
            asked[task] = resource
            return task

        pacing = self._pacing
        probes = set()
        if probe is not None:
            probes.add(ask(probe, min(pacing.attempt_timeout, self._timeout)))
        running: set[asyncio.Task[Hit | None]] = set()
        winner: asyncio.Task[Hit | None] | None = None
        due, hedge_at = True, began
        while winner is None:
            left = began + self._timeout - clock()
            if due and waiting and left > SLIVER_SECONDS:
                resource = waiting.pop(0)
                running.add(ask(resource, min(pacing.attempt_timeout, left) if waiting else left))
                hedge_at = clock() + min(pacing.hedge_delay, left)
            if not running | probes:
                break
            may_hedge = waiting and left > SLIVER_SECONDS and 0 < len(running) < pacing.max_parallel
            done, _ = await asyncio.wait(
                running | probes,
                timeout=hedge_at - clock() if may_hedge else None,
                return_when=asyncio.FIRST_COMPLETED,
            )
            due = not done or bool(done & running)
            running -= done
            probes -= done
            winner = next((task for task in asked if task in done and task.result()), None)
        if pacing.max_parallel > 1:  # otherwise what a probe beat is still measured
            for task in running:
                task.cancel()
        hit = winner.result() if winner else None
        return Served(
            resource=self._resources[asked[winner]].name if winner else None,
            value=hit.value if hit else None,
            cost=sum(self._resources[resource].cost for resource in asked.values()),
            elapsed=clock() - began,
            attempts=tuple(self._resources[resource].name for resource in asked.values()),
        )

    async def _attempt(
        self, resource: int, request: Request, sign: Sign, timeout: float
    ) -> Hit | None:
        clock = asyncio.get_running_loop().time
        adapter = self._resources[resource].adapter
        access = adapter.access if isinstance(adapter, Adapter) else adapter
        began = clock()
        reply: Hit | Miss | None = None
        result: Result
        try:
            async with asyncio.timeout(timeout):
                reply = await access(request, timeout)
            result = "hit" if isinstance(reply, Hit) else "miss"
        except TimeoutError:
            result = "timeout"
        except Exception:
            result = "error"
        self._rule.record(resource, sign, result, clock() - began, clock())
        return reply if isinstance(reply, Hit) else None


def _sign(resource: Resource, request: Request) -> Sign:
    if not isinstance(resource.adapter, Adapter):
        return Sign()
    hint = resource.adapter.hint(request)
    context = hint.context if hint else None
    if resource.summary is None:
        return Sign(context)
    return Sign(context, bool(resource.summary.verdict(request, resource.adapter)))
