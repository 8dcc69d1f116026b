"""Finding the Data for one Interest, in the content store or through the agent.

The agent's `memory` resources are the content store and its `ndn` resources the neighbours, whose
`prefix` is their route. Neighbours are asked for a packet, and all others for a whole value.
"""

from __future__ import annotations

import asyncio
import contextlib
import re
import zlib
from collections.abc import Callable, Collection, Iterator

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

from .objects import Freshness, Object, Part, as_bytes
from .senders import Place, places_of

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
        self._loading: dict[bytes, asyncio.Future[None]] = {}
        self._freshness = Freshness()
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
        if part.version is not None or part.segment:
            if loading := self._loading.get(part.name):
                await asyncio.wait([loading], timeout=expires - self._clock())
            held, now = self._held.get(part.name), self._clock()
            is_wanted = held and part.version in (None, held.version)
            if held and is_wanted and held.is_fresh_enough(interest, part, now):
                self._held[part.name] = held  # for longer
                return held.data_for(interest, part, now) or NO_ROUTE
        # Neighbours are asked for each segment, and a pipeline to them must not wait.
        with contextlib.nullcontext() if neighbours else self._load_of(part.name):
            return await self._search(arrival, part, neighbours, others, expires)

    @contextlib.contextmanager
    def _load_of(self, name: bytes) -> Iterator[None]:
        """Meanwhile, Interests for the later segments of this value wait for it."""
        loading = self._loading.setdefault(name, asyncio.get_running_loop().create_future())
        try:
            yield
        finally:
            if not loading.done():
                self._loading.pop(name).set_result(None)

    async def _search(
        self, arrival: Arrival, part: Part, neighbours: list[str], others: list[str], expires: float
    ) -> bytes | int | None:
        interest, stores, caches = arrival.interest, self._stores(), self._caches()
        if not (others and (key := key_for(part.name) or "")):
            key, others = _key(interest.name), []
        usable = [name for name, store in stores.items() if not await _packet_in(store, key)]
        allowed = {*usable, *neighbours, *others}
        is_stale = self._freshness.until(part.name) <= self._clock()
        if interest.must_be_fresh and part.version is None and is_stale:
            allowed -= caches
        while (outcome := await self._ask(arrival, key, allowed, expires)).ok:
            if outcome.resource in neighbours:
                await self._store(outcome.value, arrival.keep_for, stores.values())
                return bytes(outcome.value.wire)
            allowed = allowed - caches - {attempt.resource for attempt in outcome.attempts}
            if not isinstance(outcome.value, Content):
                is_copy, now = outcome.resource in caches, self._clock()
                whole = self._object(part.name, outcome, is_copy, now)
                if is_copy and not whole.is_fresh_enough(interest, part, now):
                    continue
                if own := self._own(interest, part, whole, now):
                    return own
            allowed &= set(neighbours)
        return _failure(outcome, arrival, stores)

    def neighbours(self) -> set[Place]:
        """Where they listen."""
        adapters = (resource.adapter for resource in self._agent().resources)
        faces = (one._consumer.face for one in adapters if isinstance(one, NdnAdapter))
        return {place for face in faces for place in places_of(face)}

    def _caches(self) -> set[str]:
        """The resources that hold copies of what others served. Alone, one is its own source."""
        resources = self._agent().resources
        filling = {one.name for one in resources if getattr(one.adapter, "fills", False)}
        return filling if len(filling) < len(resources) else set()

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
                has_route = resource.adapter._has_route(interest.name)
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

    def _object(self, name: bytes, outcome: Outcome, is_copy: bool, now: float) -> Object:
        fresh_for = _FRESH_SECONDS if outcome.ttl is None else outcome.ttl
        whole = Object(as_bytes(outcome.value), now + fresh_for)
        if is_copy:
            whole.fresh_until = self._freshness.until(name, whole.version)
        else:
            self._freshness.note(name, whole, now)
        return whole

    def _own(self, interest: Interest, part: Part, whole: Object, now: float) -> bytes | None:
        if part != Part(part.name) or whole.last_segment(part.name):
            self._held[part.name] = whole
        else:
            self._held.pop(part.name, None)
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
    """A reason that neighbours gave is passed on. But NoRoute only if nobody has it, since the next
    node takes that for a miss, and Duplicate only if every way was a loop."""
    results = [attempt.result for attempt in outcome.attempts if attempt.resource not in stores]
    unusual = [one for one in arrival.nacks if one not in (CONGESTION, DUPLICATE, NO_ROUTE)]
    if arrival.denial:
        return arrival.denial
    if unusual and (outcome.absent or arrival.interest.payload is not None):
        return unusual[-1]
    if outcome.absent:
        return DUPLICATE if 0 < arrival.nacks.count(DUPLICATE) == len(results) else NO_ROUTE
    return None if outcome.status == "deadline" or results[-1:] == ["timeout"] else CONGESTION
