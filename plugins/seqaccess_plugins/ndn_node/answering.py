"""Finding the Data for one Interest, in the content store or through the agent.

The agent's `memory` resources are the content store and its `ndn` resources the neighbours, whose
`prefix` is their route. Neighbours are asked for a packet, and all others for a whole value.
"""

from __future__ import annotations

import asyncio
import re
import zlib
from collections.abc import Callable, Collection

from cachetools import LRUCache, TTLCache

from seqaccess import Agent, Hit, Outcome, Request
from seqaccess_plugins.adapters.memory import MemoryAdapter
from seqaccess_plugins.adapters.ndn import NdnAdapter
from seqaccess_plugins.adapters.ndn.arrival import Arrival
from seqaccess_plugins.adapters.ndn.consumer import Content
from seqaccess_plugins.adapters.ndn.framing import element, elements
from seqaccess_plugins.adapters.ndn.link import CONGESTION, DUPLICATE, NO_ROUTE
from seqaccess_plugins.adapters.ndn.names import key_for, to_uri
from seqaccess_plugins.adapters.ndn.packets import (
    GENERIC,
    PARAMETERS_DIGEST,
    Interest,
    components,
    parse_data,
)
from seqaccess_plugins.summaries.bloom import summarize

from .faces import Place, places_of
from .objects import Object, Part, as_bytes

_FRESH_SECONDS = 1.0  # for a value whose resource does not say
# A value is held while it is fetched in segments, so that its resource is asked only once.
_HELD_SECONDS, _HELD_BYTES, _LEAST_HELD_BYTES = 30.0, 256 * 2**20, 2**16
_MOST_PREFIXES, _LONGEST_PREFIX_BYTES = 10_000, 1000
_SUMMARY_SECONDS = 1.0
_LEAST_SECONDS = 0.005  # even a lifetime of 0 gets what is at hand
_ID = re.compile(rb"id=([\w.-]{1,64})")


class Answerer:
    def __init__(self, agent: Callable[[], Agent]) -> None:
        self._agent = agent
        self._clock = asyncio.get_running_loop().time
        self._held = TTLCache[bytes, Object](
            _HELD_BYTES,
            _HELD_SECONDS,
            self._clock,
            lambda held: min(max(len(held.value), _LEAST_HELD_BYTES), _HELD_BYTES),
        )
        self._latest_under = LRUCache[bytes, bytes](_MOST_PREFIXES)  # stored names, by prefix
        self._summary: tuple[float, asyncio.Future[bytes]] | None = None

    async def summary(self) -> bytes:
        """A Bloom summary of the content store. Neighbours that ask together share one."""
        if not self._summary or (self._summary[1].done() and self._clock() > self._summary[0]):
            keys = {key for store in self._stores().values() for key in store.keys()}  # noqa: SIM118
            making = asyncio.ensure_future(asyncio.to_thread(summarize, keys))
            self._summary = self._clock() + _SUMMARY_SECONDS, making
        return await asyncio.shield(self._summary[1])

    async def answer(
        self, arrival: Arrival, sender: Collection[Place], expires: float
    ) -> bytes | int | None:
        """Data, the reason for a Nack, or None if time ran out."""
        interest, stores = arrival.interest, self._stores()
        neighbours, others = self._ways(arrival, sender)
        if interest.payload is not None:
            return await self._deliver(arrival, neighbours, others, expires)
        if stored := await self._look_up(interest, stores):
            store, key, wire = stored
            await self._ask(arrival, key, [store], expires)  # so that it is counted and logged
            return wire
        part = Part.asked_by(interest)
        is_later_part = part.version is not None or part.segment
        held = self._held.get(part.name) if is_later_part else None
        if held and part.version in (None, held.version):
            self._held[part.name] = held  # for longer
            return held.data_for(interest, part, self._clock()) or NO_ROUTE
        if not (others and (key := key_for(part.name) or "")):
            key, others = _key(interest.name), []
        usable = [name for name, store in stores.items() if not await _packet_in(store, key)]
        outcome = await self._ask(arrival, key, [*usable, *neighbours, *others], expires)
        if outcome.ok and outcome.resource not in neighbours:
            if not isinstance(outcome.value, Content) and (
                own := self._own(interest, part, outcome)
            ):
                return own
            untried = set(neighbours) - {attempt.resource for attempt in outcome.attempts}
            outcome = await self._ask(arrival, key, untried, expires)
        if not outcome.ok:
            return _failure(outcome, arrival, stores)
        await self._store(outcome.value, arrival.keep_for, stores.values())
        return bytes(outcome.value.wire)

    def is_neighbour(self, sender: Collection[Place]) -> bool:
        adapters = (resource.adapter for resource in self._agent().resources)
        return any(isinstance(one, NdnAdapter) and _is_at(one, sender) for one in adapters)

    def _stores(self) -> dict[str, MemoryAdapter]:
        resources = self._agent().resources
        return {
            one.name: one.adapter for one in resources if isinstance(one.adapter, MemoryAdapter)
        }

    def _ways(self, arrival: Arrival, sender: Collection[Place]) -> tuple[list[str], list[str]]:
        """The neighbours that the Interest may go to, and the resources of other kinds."""
        neighbours, others, interest = [], [], arrival.interest
        for resource in self._agent().resources:
            if isinstance(resource.adapter, NdnAdapter):
                has_route = interest.name.startswith(resource.adapter._consumer.prefix)
                if has_route and interest.hop_limit != 0 and not _is_at(resource.adapter, sender):
                    neighbours.append(resource.name)
            elif not isinstance(resource.adapter, MemoryAdapter):
                others.append(resource.name)
        return neighbours, others

    async def _ask(
        self, arrival: Arrival, key: str, allowed: Collection[str], expires: float, id: str = ""
    ) -> Outcome:
        agent, interest, arrival.allowed = self._agent(), arrival.interest, allowed
        # The same at every node that the Interest passes, so that their logs join.
        id = id or f"ndn-{interest.nonce.hex()}{zlib.crc32(interest.name):08x}"
        return await agent.access(
            key,
            payload=interest.payload,
            timeout=min(max(expires - self._clock(), _LEAST_SECONDS), agent.timeout),
            idempotent=interest.payload is None,
            via=Request(key, id=id, received=arrival),
        )

    async def _deliver(
        self, arrival: Arrival, neighbours: list[str], others: list[str], expires: float
    ) -> bytes | int | None:
        """The parameters are a payload, and a last component `id=ID` is its id."""
        interest = arrival.interest
        parts = [part for part in components(interest.name) if part[0] != PARAMETERS_DIGEST]
        given = _ID.fullmatch(parts[-1][1]) if parts and parts[-1][0] == GENERIC else None
        key = key_for(b"".join(element(*part) for part in (parts[:-1] if given else parts)))
        allowed = [*neighbours, *others] if key else neighbours
        id = given[1].decode() if given else ""
        outcome = await self._ask(arrival, key or to_uri(interest.name), allowed, expires, id)
        if not outcome.ok:
            return _failure(outcome, arrival, ())
        if outcome.resource in neighbours:
            return bytes(outcome.value.wire)
        reply = Object(as_bytes(outcome.value), 0.0)
        # NoRoute would say that the payload had no effect.
        whole = interest._replace(can_be_prefix=False)
        return reply.data_for(whole, Part(interest.name), self._clock()) or CONGESTION

    def _own(self, interest: Interest, part: Part, outcome: Outcome) -> bytes | None:
        now = self._clock()
        fresh_for = _FRESH_SECONDS if outcome.ttl is None else outcome.ttl
        self._held[part.name] = whole = Object(as_bytes(outcome.value), now + fresh_for)
        return whole.data_for(interest, part, now)

    async def _look_up(
        self, interest: Interest, stores: dict[str, MemoryAdapter]
    ) -> tuple[str, str, bytes] | None:
        """The store and key of a packet that will do. One that has turned stale has expired."""
        longer = self._latest_under.get(interest.name) if interest.can_be_prefix else None
        for name, store in stores.items():
            for key in map(_key, filter(None, (interest.name, longer))):
                if wire := await _packet_in(store, key):
                    data = parse_data(wire)
                    is_fresh_enough = data.freshness_ms or not interest.must_be_fresh
                    if is_fresh_enough and interest.is_satisfied_by(data):
                        return name, key, wire
        return None

    async def _store(
        self, value: Content, ttl: float | None, stores: Collection[MemoryAdapter]
    ) -> None:
        if ttl == 0 or not (filling := [store for store in stores if store.fills]):
            return
        name = value._name
        for store in filling:
            await store.store(Request(_key(name)), Hit(value, ttl=ttl))
        if len(name) <= _LONGEST_PREFIX_BYTES:
            for _, _, end in list(elements(name))[:-1]:
                self._latest_under[name[:end]] = name


def _is_at(neighbour: NdnAdapter, places: Collection[Place]) -> bool:
    return not places_of(neighbour._consumer.face).isdisjoint(places)


def _key(name: bytes) -> str:
    return key_for(name) or to_uri(name)


async def _packet_in(store: MemoryAdapter, key: str) -> bytes | None:
    hit = await store.access(Request(key), 0)
    return hit.value.wire if isinstance(hit, Hit) and isinstance(hit.value, Content) else None


def _failure(outcome: Outcome, arrival: Arrival, stores: Collection[str]) -> bytes | int | None:
    """NoRoute only if nobody has it: the next node takes that for a miss."""
    results = [attempt.result for attempt in outcome.attempts if attempt.resource not in stores]
    if arrival.denial:
        return arrival.denial
    if outcome.absent:
        return DUPLICATE if 0 < arrival.duplicates == len(results) else NO_ROUTE
    return None if outcome.status == "deadline" or results[-1:] == ["timeout"] else CONGESTION
