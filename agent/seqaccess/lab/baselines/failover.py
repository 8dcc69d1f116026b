"""Runs a rule over real resources, so that a demo can set it beside the agent."""

from __future__ import annotations

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from typing import Any, Self

from seqaccess.lab.baselines.client import Attempt, Call, Client
from seqaccess.lab.baselines.rule import Pacing, Rule, Sign
from seqaccess.model.errors import ResourceError
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Hit, Request
from seqaccess.model.resource import Resource
from seqaccess.runtime.live_resource import adapter_of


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
        self._tasks: set[asyncio.Task[None]] = set()
        self._started = AsyncExitStack()

    async def __aenter__(self) -> Self:
        loop = asyncio.get_running_loop()
        self._client = Client(self._resources, self._rule, self._pacing, loop, self._send)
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
        self._client.closed = True
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._started.aclose()

    async def access(self, key: str, *, payload: bytes | None = None) -> Served:
        request = Request(key, payload, secrets.token_hex(8))
        signs = [_sign(resource, request) for resource in self._resources]
        ended: asyncio.Future[Served] = asyncio.get_running_loop().create_future()

        def done(call: Call) -> None:
            if not ended.cancelled():
                name = None if call.winner is None else self._resources[call.winner].name
                asked = tuple(self._resources[resource].name for resource in call.asked)
                ended.set_result(Served(name, call.value, call.cost, call.elapsed, asked))

        Call(self._client, request, signs, self._timeout, done)
        return await ended

    def _send(self, request: Request, attempt: Attempt) -> asyncio.Task[None]:
        task = asyncio.create_task(self._attempt(request, attempt))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _attempt(self, request: Request, attempt: Attempt) -> None:
        access = adapter_of(self._resources[attempt.resource]).access
        try:
            reply = await access(request, attempt.timeout)
        except TimeoutError:
            attempt.end("timeout")
        except Exception as error:
            attempt.end("error", error.retry_after if isinstance(error, ResourceError) else None)
        else:
            if isinstance(reply, Hit):
                attempt.end("hit", value=reply.value)
            else:
                attempt.end("miss")


def _sign(resource: Resource, request: Request) -> Sign:
    if not isinstance(resource.adapter, Adapter):
        return Sign()
    hint = resource.adapter.hint(request)
    context = hint.context if hint else None
    if resource.summary is None:
        return Sign(context)
    return Sign(context, bool(resource.summary.verdict(request, resource.adapter)))
