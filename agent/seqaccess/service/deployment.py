"""The agent in force, and its replacement when the config is reloaded."""

from __future__ import annotations

import asyncio
import dataclasses

from seqaccess.config.loader import Config
from seqaccess.model.errors import InvalidationFailed
from seqaccess.model.explanation import Load
from seqaccess.model.interfaces import Observer
from seqaccess.runtime.agent import Agent
from seqaccess.runtime.budgets.file_accounts import FileAccounts
from seqaccess.runtime.streaming.stream import relays_http
from seqaccess.service.ndn import Node
from seqaccess.service.settings import Setup

_INVALIDATE_SECONDS = 2.0
_STREAM_POLL_SECONDS = 0.1


class Deployment:
    node: Node | None = None

    def __init__(self, setup: Setup, observer: Observer) -> None:
        """`observer` is given to every agent in turn."""
        self._observer = observer
        self._retiring: dict[Agent, asyncio.Task[None]] = {}
        self._lost_before = 0
        self.longest_timeout = 0.0  # an earlier agent may still be serving
        self._adopt(setup, self._build(setup))

    def _build(self, setup: Setup) -> Agent:
        name = setup.config.settings.name or setup.name
        agent = setup.config.build(observers=[self._observer], name=name)
        if setup.options.workers > 1 and setup.config.settings.state is None:
            agent._keep_budgets_in(FileAccounts(setup.scratch, durable=False))
        return agent

    def _adopt(self, setup: Setup, agent: Agent) -> None:
        self.setup, self.agent = setup, agent
        self.options = setup.options
        self.caches = {one.name for one in agent.resources if getattr(one.adapter, "fills", False)}
        self.relays_http = any(relays_http(one.adapter) for one in agent.resources)
        self.longest_timeout = max(self.longest_timeout, agent.timeout)

    @property
    def records_lost(self) -> int:
        return self._lost_before + sum(one.records_lost for one in (self.agent, *self._retiring))

    def loads(self) -> list[Load]:
        """With what earlier agents still have in flight, also at resources that are gone."""
        loads = {load.resource: load for load in self.agent.loads()}
        for old in (load for one in self._retiring if one.in_flight for load in one.loads()):
            if load := loads.get(old.resource):
                in_flight = load.in_flight + old.in_flight
                loads[old.resource] = dataclasses.replace(load, in_flight=in_flight)
            elif old.in_flight:
                loads[old.resource] = dataclasses.replace(old, budget=())
        return list(loads.values())

    async def start(self) -> None:
        with self.setup.config.redacting():
            await self.agent.start()

    async def replace(self, setup: Setup) -> None:
        """If this raises, nothing has changed. Requests in flight end on the old agent."""
        old, new = self.agent, self._build(setup)
        with setup.config.redacting():
            await new.inherit(old, _unchanged(self.setup.config, setup.config))
            await new.start()
        self._adopt(setup, new)
        self._retiring[old] = asyncio.create_task(self._retire(old))
        if self.node:
            await self.node.follow_agent()

    async def _retire(self, agent: Agent) -> None:
        try:
            # Closing would break off event streams, and downloads whose callers are slow.
            while agent.in_flight:
                await asyncio.sleep(_STREAM_POLL_SECONDS)
            await agent.close()
        finally:
            del self._retiring[agent]
            self._lost_before += agent.records_lost

    async def invalidate(self, key: str) -> dict[str, str]:
        """The caches that were not cleared, each with the reason."""
        # The reads that an earlier agent is still serving must not put the value back.
        agents = [self.agent, *(one for one in self._retiring if one.in_flight)]
        ends = await asyncio.gather(
            *(agent.invalidate(key, timeout=_INVALIDATE_SECONDS) for agent in agents),
            return_exceptions=True,
        )
        if isinstance(ends[0], InvalidationFailed):
            return ends[0].failures
        if ends[0] is not None:
            raise ends[0]
        return {}

    async def close(self) -> None:
        await asyncio.gather(*self._retiring.values(), return_exceptions=True)
        await self.agent.close()  # last, so that its state is the one that stays


def _unchanged(old: Config, new: Config) -> list[str]:
    """The resources that are reached as before. A new cost or limit doesn't change how one acts."""
    return [
        name
        for name, now in new.resources.items()
        if (was := old.resources.get(name))
        and (was.adapter, was.summary) == (now.adapter, now.summary)
    ]
