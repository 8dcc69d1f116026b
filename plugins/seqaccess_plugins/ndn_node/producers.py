"""Local applications that have registered a prefix. Each route is a resource while it lasts."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import logging
from collections.abc import Callable

from seqaccess import Agent, Hint, Hit, Miss, NotRunningError, Request, Resource, ResourceError
from seqaccess_plugins.adapters.ndn import NdnAdapter
from seqaccess_plugins.adapters.ndn.arrival import Arrival
from seqaccess_plugins.adapters.ndn.connection import Connection
from seqaccess_plugins.adapters.ndn.face import Face
from seqaccess_plugins.adapters.ndn.framing import MalformedError
from seqaccess_plugins.adapters.ndn.names import MANAGEMENT, name_for, to_uri
from seqaccess_plugins.adapters.ndn.packets import Interest, components

from . import management
from .connections import Accepted
from .management import CAPTURE, CHILD_INHERIT, OK, UNREGISTER, Parameters

_MOST_ROUTES = 256
_MOST_COMPONENTS = 32  # as in NFD
_LONGEST_PREFIX_BYTES = 1000
_LONGEST_NAME_CHARACTERS = 200
_LEAST_COST = 1  # a resource's usual cost, so that a content store comes first

logger = logging.getLogger("seqaccess")


class _AcceptedFace(Face):
    """The producer opened it, and only the producer can open another."""

    def __init__(self, connection: Accepted) -> None:
        super().__init__(connection.address)
        self._connection = self._accepted = connection

    async def connection(self) -> Connection:
        if not self._accepted.is_open:
            raise ResourceError("the producer has left", no_effect=True)
        return self._accepted

    async def close(self) -> None:
        """It outlives a route, and an agent that is replaced."""


class Producer(NdnAdapter):
    """One route. A key is a whole name here, as it is when it comes from an Interest."""

    def __init__(self, connection: Accepted, route: Parameters, table: Producers) -> None:
        depth = len(components(route.prefix))
        super().__init__(face="unix://producer", context_components=depth + 1)
        self._consumer.face, self._consumer.warns = _AcceptedFace(connection), False
        self.connection, self.route = connection, route
        self.expiry: asyncio.TimerHandle | None = None
        self._table = table

    async def start(self) -> None:
        """It is connected already."""

    def _has_route(self, name: bytes) -> bool:
        return name.startswith(self.route.prefix) and self in self._table.serving(name)

    def _serves(self, request: Request) -> bool:
        if isinstance(request.received, Arrival):
            return self._has_route(request.received.interest.name)
        return bool((named := name_for(b"", request)) and self._has_route(named[0]))

    def hint(self, request: Request) -> Hint:
        return super().hint(request) if self._serves(request) else Hint("no route", p=0)

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        return await super().access(request, timeout) if self._serves(request) else Miss(cost=0)


class Producers:
    def __init__(self, agent: Callable[[], Agent]) -> None:
        self._agent = agent
        self._routes: dict[tuple[Accepted, bytes], Producer] = {}
        self._followed: Agent | None = None
        self._changing = asyncio.Lock()
        self._removals: set[asyncio.Task[None]] = set()

    def serving(self, name: bytes) -> list[Producer]:
        """By NFD's rule: the routes of the longest prefix, and those of shorter ones that have
        ChildInherit, up to a prefix with Capture. Of one face's routes, only the longest."""
        matching = [one for one in self._routes.values() if name.startswith(one.route.prefix)]
        matching.sort(key=lambda one: -len(one.route.prefix))
        chosen: dict[Accepted, Producer] = {}
        captured_at = 0
        for one in matching:
            length, flags = len(one.route.prefix), one.route.flags or 0
            if length < captured_at:
                break
            if flags & CHILD_INHERIT or length == len(matching[0].route.prefix):
                chosen.setdefault(one.connection, one)
            if flags & CAPTURE:
                captured_at = length
        return list(chosen.values())

    async def obey(self, command: Interest, connection: Accepted) -> bytes:
        """Carry out a command from a local face. Returns its Data."""
        try:
            asked = management.parameters_of(command)
        except MalformedError as error:
            return management.response(command, 400, str(error), Parameters(b""))
        route = Parameters(asked.prefix, connection.id, asked.origin or 0)
        if refusal := self._refusal(asked, connection, management.verb_of(command)):
            return management.response(command, *refusal, Parameters(b""))
        if management.verb_of(command) == UNREGISTER:
            self._drop(connection, asked.prefix)
        else:
            flags = CHILD_INHERIT if asked.flags is None else asked.flags
            route = route._replace(cost=asked.cost or 0, flags=flags, expires_ms=asked.expires_ms)
            self._register(connection, route)
            await self._add_missing()
        return management.response(command, OK, "OK", route)

    def _refusal(
        self, asked: Parameters, connection: Accepted, verb: bytes | None
    ) -> tuple[int, str] | None:
        prefix = asked.prefix
        if asked.face_id not in (None, 0, connection.id):
            return 403, "a face may change only its own routes"
        if prefix.startswith(MANAGEMENT):
            return 403, "this node forwards nothing under /localhost or /localhop"
        if len(components(prefix)) > _MOST_COMPONENTS or len(prefix) > _LONGEST_PREFIX_BYTES:
            limits = f"{_MOST_COMPONENTS} components and {_LONGEST_PREFIX_BYTES:,} bytes"
            return 414, f"a prefix has at most {limits}"
        is_new = verb != UNREGISTER and (connection, prefix) not in self._routes
        if is_new and len(self._routes) >= _MOST_ROUTES:
            return 503, f"this node keeps at most {_MOST_ROUTES} routes"
        return None

    def _register(self, connection: Accepted, route: Parameters) -> None:
        key = connection, route.prefix
        if key in self._routes and self._routes[key].route.cost != route.cost:
            self._drop(*key)
        if key not in self._routes:
            self._routes[key] = Producer(connection, route, self)
            logger.info("a producer on face %d registered %s", connection.id, to_uri(route.prefix))
        producer = self._routes[key]
        producer.route = route
        if producer.expiry:
            producer.expiry.cancel()
        if route.expires_ms is not None:
            loop = asyncio.get_running_loop()
            producer.expiry = loop.call_later(route.expires_ms / 1000, self._drop, *key)
        if not connection.is_producer or connection.closed.done():
            connection.is_producer = True
            connection.closed.add_done_callback(lambda _: self._drop_all(connection))

    def _drop_all(self, connection: Accepted) -> None:
        for key in [key for key in self._routes if key[0] is connection]:
            self._drop(*key)

    def _drop(self, connection: Accepted, prefix: bytes) -> None:
        if producer := self._routes.pop((connection, prefix), None):
            logger.info("the producer on face %d no longer has %s", connection.id, to_uri(prefix))
            if producer.expiry:
                producer.expiry.cancel()
            self._removals.add(removal := asyncio.create_task(self._remove(producer)))
            removal.add_done_callback(self._removals.discard)

    async def _remove(self, producer: Producer) -> None:
        async with self._changing:  # it may be being added
            agent = self._agent()
            names = [one.name for one in agent.resources if one.adapter is producer]
        with contextlib.suppress(NotRunningError):
            for name in names:
                await agent.remove(name)

    async def follow_agent(self) -> None:
        """Give the routes to an agent that has replaced the last."""
        if self._routes and self._followed is not self._agent():
            await self._add_missing()

    async def _add_missing(self) -> None:
        async with self._changing:
            while resource := self._missing_from(agent := self._agent()):
                try:
                    await agent.add(resource)
                except NotRunningError:
                    if agent is self._agent():
                        raise
            self._followed = agent

    def _missing_from(self, agent: Agent) -> Resource | None:
        present = {id(one.adapter) for one in agent.resources}
        producer = next((one for one in self._routes.values() if id(one) not in present), None)
        if producer is None:
            return None
        # Not named for its face, or each restart of a producer would add series to the metrics.
        stem = f"producer:{to_uri(producer.route.prefix)}"[:_LONGEST_NAME_CHARACTERS]
        names = itertools.chain([stem], (f"{stem}#{number}" for number in itertools.count(2)))
        taken = {one.name for one in agent.resources}
        name = next(name for name in names if name not in taken)
        return Resource(name, producer, _LEAST_COST + (producer.route.cost or 0))

    async def close(self) -> None:
        for key in list(self._routes):
            self._drop(*key)
        await asyncio.gather(*self._removals)
