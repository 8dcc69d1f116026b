"""A real agent at every node, with its neighbours as resources.

It is given what a forwarder has: the routing table's cost and round trip as priors for each
producer, and its neighbours' summaries. The rest it learns.
"""

from __future__ import annotations

import asyncio
import functools
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from typing import Any

from seqaccess.lab.quiet import without_warnings
from seqaccess.lab.research.network.fabric import Answer, Fabric, Ledger
from seqaccess.lab.research.network.topology import NO_ROUTE, Route, Topology
from seqaccess.lab.simulation.agent import NumberedKey, number_of
from seqaccess.model.errors import OnwardTimeout
from seqaccess.model.messages import Hint, Hit, Miss, Request
from seqaccess.model.outcome import Outcome
from seqaccess.model.resource import Resource
from seqaccess.runtime.agent import Agent
from seqaccess.runtime.chaining import AgentAdapter
from seqaccess.virtual_time import run_virtual

_ROUTE_CHANCE = 0.99  # the prior that a route, or a summary, is right
_CONSUMER = ("consumer",)


@functools.lru_cache(maxsize=100_000)
def _hint(source: str, route: Route) -> Hint:
    # What was learned of one route says little about the next.
    return Hint(f"{source} at {route.cost:g}", _ROUTE_CHANCE, route.cost, route.round_trip or None)


class _Neighbour(AgentAdapter):
    def __init__(self, run: _Run, node: int, place: int) -> None:
        self._run, self._node, self._place = run, node, place
        self._face = face = run.fabric.topology.faces[node][place]
        super().__init__(lambda: run.agents[face.peer])
        self.link_cost = face.link.cost
        self._if_listed = _hint("its cache", Route(face.link.cost, 2 * face.link.delay))

    def hint(self, request: Request) -> Hint | None:
        fabric = self._run.fabric
        key = fabric.topology.keys[number_of(request)]
        if fabric.listed(self._face, key):
            return self._if_listed
        route = fabric.routes(self._node, key)[self._place]
        producer = fabric.topology.names[fabric.topology.producer_of(key)]
        return None if route is NO_ROUTE else _hint(producer, route)

    def leads_back(self, request: Request) -> bool:
        return super().leads_back(request) or self.hint(request) is None

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        loop = asyncio.get_running_loop()
        reply: asyncio.Future[Hit | Miss | Exception] = loop.create_future()

        def answer(found: bool, detail: Hit | Miss | Exception | None) -> None:
            if not reply.done():
                reply.set_result(detail or Hit(cost=self.link_cost, onward_cost=0))

        def forward(node: int, left: float, done: Answer) -> None:
            self._run.spawn(self._ask_agent(request, left, done))

        # The next agent always answers in time, so silence is a lost packet, which costs the link.
        lost = OnwardTimeout("no answer", cost=self.link_cost, onward_cost=0)
        timer = loop.call_later(timeout * (1 - 1e-4), answer, False, lost)
        self._run.fabric.cross(self._face, number_of(request), timeout, forward, answer)
        try:
            result = await reply
        finally:
            timer.cancel()
        if isinstance(result, Exception):
            raise result
        return result

    async def _ask_agent(self, request: Request, timeout: float, done: Answer) -> None:
        try:
            reply = await super().access(request, timeout)
        except Exception as error:
            done(False, error)
        else:
            done(isinstance(reply, Hit), reply)


class _Run:
    def __init__(self, topology: Topology, contestant: str) -> None:
        self.fabric = Fabric(topology, asyncio.get_running_loop())
        self.tasks = asyncio.TaskGroup()
        self.outcomes: dict[int, Outcome] = {}
        scenario = topology.scenario
        self.agents = [
            Agent(
                [
                    Resource(
                        topology.names[peer],
                        _Neighbour(self, node, place),
                        link.cost,
                        max_attempts=scenario.network.max_attempts,
                    )
                    for place, (link, peer) in enumerate(faces)
                ],
                name=f"node-{node}",
                hop_limit=scenario.hop_limit,
                **scenario.settings(node, contestant),
            )
            for node, faces in enumerate(topology.faces)
        ]

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self.tasks.create_task(work)

    def ask(self, request: int) -> None:
        topology = self.fabric.topology

        async def consume(node: int, done: Answer) -> None:
            key = NumberedKey.of(topology.keys[request], request)
            outcome = await self.agents[node].access(key, via=Request(key, path=_CONSUMER))
            self.outcomes[request] = outcome
            done(outcome.ok, None)

        def forward(node: int, timeout: float, done: Answer) -> None:
            self.spawn(consume(node, done))

        self.fabric.ask(request, forward, lambda *_: None)


def run_agents(
    topology: Topology, contestant: str, advance: Callable[[], None]
) -> tuple[dict[int, Outcome], Ledger]:
    """The consumers' outcomes by request; one that its own node could answer has none."""

    async def play() -> _Run:
        run = _Run(topology, contestant)
        async with AsyncExitStack() as running:
            for agent in run.agents:
                await running.enter_async_context(agent)
            async with run.tasks:
                for request, arrival in enumerate(topology.arrivals):
                    await asyncio.sleep(arrival - run.fabric.now())
                    run.ask(request)
                    advance()
                # Requests that nobody listens to any more may still be on their way.
                await asyncio.sleep(
                    topology.scenario.timeout + max(k.delay for k in topology.links) * 2
                )
        return run

    with without_warnings():
        run = run_virtual(play())
    return run.outcomes, run.fabric.ledger
