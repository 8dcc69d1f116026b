"""The node's pending Interests, by the rules of NFD's forwarding pipelines.

Equal Interests share an entry, with one record for each face. A search is one request to the agent.
Its Data answers every record, and its failure those that joined it and could not have done better.
"""

from __future__ import annotations

import asyncio
import logging
import os
from collections import Counter, OrderedDict
from collections.abc import Callable, Coroutine, Hashable, Sequence
from dataclasses import dataclass, field

from seqaccess import Agent
from seqaccess_plugins.adapters.ndn.arrival import Arrival
from seqaccess_plugins.adapters.ndn.face import parse_address
from seqaccess_plugins.adapters.ndn.framing import MalformedError
from seqaccess_plugins.adapters.ndn.link import CONGESTION, DUPLICATE, NO_ROUTE, Packet
from seqaccess_plugins.adapters.ndn.names import MANAGEMENT, parse_prefix
from seqaccess_plugins.adapters.ndn.packets import Interest, parse_interest

from .answering import Answerer
from .connections import Accepted, Ingress, is_local
from .faces import Faces
from .management import LONGEST_COMMAND_BYTES, verb_of
from .producers import Producers
from .registrar import Registrar
from .senders import places_of

# Both as in NFD: how long a nonce that got no Data is remembered, and for how long, at most, an
# equal Interest is held back rather than taken as a sign that the first was lost.
_DEAD_NONCE_SECONDS = 6.0
_SUPPRESSION_SECONDS = 0.25
_MOST_NONCES = 2**16
_LEAST_SEARCH_SECONDS = 0.01
_NACKS = {CONGESTION: "congestion", DUPLICATE: "duplicate", NO_ROUTE: "no_route"}

logger = logging.getLogger("seqaccess")


@dataclass(slots=True, eq=False)
class _Record:
    packet: Packet
    interest: Interest
    ingress: Ingress
    expires: float
    search: Arrival | None = None


@dataclass(slots=True)
class _Entry:
    records: dict[Hashable, _Record] = field(default_factory=dict)  # by face
    searches: dict[Arrival, float] = field(default_factory=dict)  # with when each began


class Node:
    """`agent` and `limit` give the agent in force and the most Interests that may be pending.
    With `producers`, local applications may register prefixes."""

    def __init__(
        self, agent: Callable[[], Agent], limit: Callable[[], int], producers: bool
    ) -> None:
        self.results: Counter[str] = Counter()
        self.pending = 0
        self._agent, self._limit = agent, limit
        self._clock = asyncio.get_running_loop().time
        self._answerer = Answerer(agent)
        self._faces = Faces(self._take, self._answerer.neighbours)
        self._producers, self._takes_commands = Producers(agent), producers
        self._has_refused_command = False
        self._registrars: list[Registrar] = []
        self._entries: dict[object, _Entry] = {}
        self._nonces: OrderedDict[tuple[int, bytes], tuple[int, float]] = OrderedDict()
        self._tasks: set[asyncio.Task[None]] = set()
        self._closing = False

    async def listen(self, addresses: Sequence[tuple[str, str, int]]) -> list[str]:
        await self._faces.listen(addresses)
        return self._faces.uris

    def register(self, face: str, prefixes: Sequence[str]) -> None:
        """Keep prefixes registered at a forwarder, from when it is up until the node closes."""
        names = [parse_prefix(prefix) for prefix in prefixes]
        self._registrars.append(Registrar(self._faces.to(parse_address(face)), face, names))

    async def follow_agent(self) -> None:
        """Call it when the agent has been replaced, or its producers wait for the next Interest."""
        await self._producers.follow_agent()

    async def summary(self) -> bytes:
        return await self._answerer.summary()

    async def close(self) -> None:
        """Pending Interests are answered first."""
        await asyncio.gather(*(registrar.close() for registrar in self._registrars))
        self._closing = True
        while self._tasks:
            await asyncio.wait(self._tasks)
        await self._producers.close()
        await self._faces.close()

    def _take(self, packet: Packet, ingress: Ingress) -> None:
        try:
            interest = parse_interest(packet.wire)
        except MalformedError:
            self.results["malformed"] += 1
            return
        if interest.hop_limit == 0:
            self.results["out_of_hops"] += 1
            return
        interest = interest._replace(
            hop_limit=interest.hop_limit and interest.hop_limit - 1,
            nonce=interest.nonce or os.urandom(4),
        )
        now = self._clock()
        record = _Record(packet, interest, ingress, now + interest.lifetime_ms / 1000)
        face, until = self._nonces.get(_nonce_key(interest), (0, now))
        # From the same face it is a retransmission, but a payload must not be delivered again.
        is_spent = interest.payload is not None and interest.question not in self._entries
        if until > now and (face != hash(ingress.face) or is_spent):
            self._nack(record, DUPLICATE)
        elif self._closing or max(self.pending, len(self._tasks)) >= self._limit():
            self._nack(record, CONGESTION)
        elif interest.name.startswith(MANAGEMENT):
            self._take_command(record)
        else:
            self._remember(interest, ingress.face)
            self._admit(record, now)

    def _take_command(self, record: _Record) -> None:
        face = record.ingress.face
        if verb_of(record.interest) and len(record.packet.wire) <= LONGEST_COMMAND_BYTES:
            if self._takes_commands and isinstance(face, Accepted) and is_local(face):
                self._start(self._obey(record, face))
                return
            if not self._has_refused_command:
                self._has_refused_command = True
                logger.warning(
                    "a producer may not register: that takes ndn_producers = true under [serve], "
                    "and a Unix socket or TCP on loopback"
                )
        self._nack(record, NO_ROUTE)

    async def _obey(self, record: _Record, face: Accepted) -> None:
        self._answer(record, await self._producers.obey(record.interest, face))

    def _start(self, work: Coroutine[None, None, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _remember(self, interest: Interest, face: Hashable = None) -> None:
        now, nonces, key = self._clock(), self._nonces, _nonce_key(interest)
        nonces[key] = hash(face), now + self._agent().timeout + _DEAD_NONCE_SECONDS
        nonces.move_to_end(key)
        while len(nonces) > _MOST_NONCES or next(iter(nonces.values()))[1] < now:
            nonces.popitem(last=False)

    def _admit(self, record: _Record, now: float) -> None:
        entry = self._entries.setdefault(record.interest.question, _Entry())
        if record.ingress.face in entry.records:
            self.results["replaced"] += 1
        else:
            self.pending += 1
        entry.records[record.ingress.face] = record
        for search, began in reversed(entry.searches.items()):
            if self._may_join(record, search, now - began):
                record.search = search
                return
        self._search(entry, record)

    def _may_join(self, record: _Record, search: Arrival, age: float) -> bool:
        """Nodes that ask each other for one name at once must not all wait. Among neighbours, the
        Interest with the lowest nonce goes on, until it finds the Data or the loop."""
        if not search.waiting_on or record.interest.payload is not None:
            return True
        sender = record.ingress.places
        if age >= _SUPPRESSION_SECONDS or any(places_of(f) & sender for f in search.waiting_on):
            return False
        is_lower = record.interest.nonce < search.interest.nonce
        return not (is_lower and sender & self._answerer.neighbours())

    def _search(self, entry: _Entry, leader: _Record) -> Arrival:
        search = leader.search = Arrival(leader.interest, self._faces.own, self._remember)
        entry.searches[search] = self._clock()
        self._start(self._run(entry, leader, search))
        return search

    async def _run(self, entry: _Entry, leader: _Record, search: Arrival) -> None:
        answer: bytes | int | None = CONGESTION
        await asyncio.sleep(0)  # an eager task must not change the entry under its starter
        try:
            await self._producers.follow_agent()
            answer = await self._answerer.answer(search, leader.ingress.places, leader.expires)
        except Exception as error:  # such as a value of the user's own that has no bytes
            logger.error("could not answer an Interest: %s", type(error).__name__)
        del entry.searches[search]
        now, successor = self._clock(), None
        for record in sorted(entry.records.values(), key=lambda record: -record.expires):
            if isinstance(answer, bytes) and now < record.expires + _LEAST_SEARCH_SECONDS:
                if record.interest.payload is None:
                    self._nonces.pop(_nonce_key(record.interest), None)
                self._answer(record, answer)
            elif record.search is not search and not isinstance(answer, bytes):
                continue
            elif record.expires - now > _LEAST_SEARCH_SECONDS and self._may_do_better(
                record, leader, answer
            ):
                successor = record.search = successor or self._search(entry, record)
                continue
            elif isinstance(answer, int) and now < record.expires:
                self._nack(record, answer)
            else:
                self.results["unanswered"] += 1
            del entry.records[record.ingress.face]
            self.pending -= 1
        if not entry.searches:
            del self._entries[leader.interest.question]

    def _may_do_better(self, record: _Record, leader: _Record, answer: object) -> bool:
        """With more time, another nonce, more hops, or the way that the leader came by."""
        if record is leader or record.interest.payload is not None:
            return False
        hops, leaders_hops = record.interest.hop_limit, leader.interest.hop_limit
        if leaders_hops is not None and (hops is None or hops > leaders_hops):
            return True
        way = leader.ingress.places
        return answer in (None, DUPLICATE) or (
            bool((way - record.ingress.places) & self._answerer.neighbours())
        )

    def _answer(self, record: _Record, data: bytes) -> None:
        self.results["data"] += 1
        record.ingress.send(Packet(data, token=record.packet.token).frame())

    def _nack(self, record: _Record, reason: int) -> None:
        self.results[_NACKS.get(reason, "other_nack")] += 1
        record.ingress.send(Packet(record.packet.wire, reason, record.packet.token).frame())


def _nonce_key(interest: Interest) -> tuple[int, bytes]:
    return hash(interest.name), interest.nonce
