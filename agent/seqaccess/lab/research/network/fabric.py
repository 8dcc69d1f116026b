"""The network while one contestant plays: packets on links, content stores, and what was spent.

A node answers from its store, or as the key's producer, before its strategy is asked. It stores
what passes through it. Nothing recalls a request: a node that gives up only stops listening.
"""

from __future__ import annotations

import copy
import functools
from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from seqaccess.lab.baselines.client import Clock
from seqaccess.lab.research.network.topology import Face, Link, Route, Topology
from seqaccess.lab.simulation.score import Score

FIGURES = ("hit_ratio", "path_stretch")

# It is told whether the content came, and whatever else the strategy passes back.
Answer = Callable[[bool, Any], None]
# Has this node look for the content in so many seconds, and answer once.
Forward = Callable[[int, float, Answer], None]


def _luck(*numbers: int) -> float:
    """A draw from [0, 1) that the numbers fix. Integers hash alike in every process."""
    mixed = hash(numbers) * 0x9E3779B97F4A7C15 % 2**64
    return (mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93 % 2**64 / 2**64


class Store:
    """An LRU cache, and the summary that it last published."""

    def __init__(self, size: int, refresh: float | None, offset: float) -> None:
        self._size, self._refresh, self._offset = size, refresh, offset
        self.keys: OrderedDict[int, None] = OrderedDict()
        self._changed: dict[int, bool] = {}  # since the summary: whether the key was there then
        self._edition = -1.0

    def listed(self, key: int, now: float) -> bool:
        self._publish(now)
        return self._changed.get(key, key in self.keys)

    def put(self, key: int, now: float) -> None:
        self._publish(now)
        self._changed.setdefault(key, key in self.keys)
        self.keys[key] = None
        self.keys.move_to_end(key)
        if len(self.keys) > self._size:
            self._changed.setdefault(self.keys.popitem(last=False)[0], True)

    def _publish(self, now: float) -> None:
        edition = (now / self._refresh + self._offset) // 1 if self._refresh and now >= 0 else -1
        if edition != self._edition:
            self._edition = edition
            self._changed.clear()


class Delivery(NamedTuple):
    """Where content came from."""

    holder: int
    links: int  # that it has crossed


@dataclass(slots=True)
class Ledger:
    """For each request, what it really cost and how many links it crossed."""

    costs: list[float]
    crossings: list[int]
    by_link: list[int]
    deliveries: dict[int, Delivery] = field(default_factory=dict)  # of the requests served

    def added_to(self, score: Score, topology: Topology) -> Score:
        """The share of requests that a cache served; and, over the requests served, the mean of
        the links that the content crossed over the fewest between consumer and producer."""
        from_caches, stretches = 0, []
        for request, (holder, links) in self.deliveries.items():
            if score.fates[0, request]:
                producer = topology.producer_of(topology.keys[request])
                from_caches += holder != producer
                if fewest := topology.links_from(producer)[topology.senders[request]]:
                    stretches.append(links / fewest)
        figures = from_caches / len(self.costs), sum(stretches) / max(len(stretches), 1)
        return replace(score, more=dict(zip(FIGURES, figures, strict=True)))


class Fabric:
    def __init__(self, topology: Topology, clock: Clock) -> None:
        self.topology, self.clock = topology, clock
        self._began = clock.time()
        self._seed, self._network = topology.scenario.seed, topology.scenario.network
        count = len(topology.arrivals)
        self.ledger = Ledger([0.0] * count, [0] * count, [0] * len(topology.links))
        self._sent: Counter[tuple[int, int]] = Counter()
        # By request and node, the content that came last, which is what the node answers with.
        self._came: dict[tuple[int, int], Delivery] = {}
        self.stores = copy.deepcopy(_warm_stores(topology))

    def now(self) -> float:
        return self.clock.time() - self._began

    def holds(self, node: int, key: int) -> bool:
        store = self.stores.get(node)
        return (store is not None and key in store.keys) or self.topology.producer_of(key) == node

    def routes(self, node: int, key: int) -> tuple[Route, ...]:
        topology = self.topology
        return topology.routes(node, topology.producer_of(key), topology.known_down(self.now()))

    def listed(self, face: Face, key: int) -> bool:
        """Whether the neighbour's summary has the key, and routing thinks that the link is up."""
        cache, store, now = self._network.cache, self.stores.get(face.peer), self.now()
        if not (store and cache and cache.refresh):
            return False
        return face.link.number not in self.topology.known_down(now) and (
            store.listed(key, now) or _luck(self._seed, face.peer, key) < cache.false_positive_rate
        )

    def ask(self, request: int, forward: Forward, done: Answer) -> None:
        """A request begins at its consumer."""
        node = self.topology.senders[request]

        def answer(found: bool, detail: Any) -> None:
            if found:
                self.ledger.deliveries[request] = self._came[request, node]
            done(found, detail)

        self._visit(node, request, self.topology.scenario.timeout, forward, answer)

    def _visit(
        self, node: int, request: int, timeout: float, forward: Forward, done: Answer
    ) -> None:
        key = self.topology.keys[request]

        def answer(found: bool, detail: Any) -> None:
            if found and node in self.stores and node != self.topology.producer_of(key):
                self.stores[node].put(key, self.now())
            done(found, detail)

        if self.holds(node, key):
            self._came[request, node] = Delivery(node, 0)
            answer(True, None)
        elif timeout > 0:
            forward(node, timeout, answer)

    def cross(
        self, face: Face, request: int, timeout: float, forward: Forward, done: Answer
    ) -> None:
        """Ask a neighbour. If either packet is lost, `done` is never called."""
        link, ledger = face.link, self.ledger
        ledger.costs[request] += link.cost
        ledger.crossings[request] += 1
        ledger.by_link[link.number] += 1
        earlier = 0
        if link.loss:
            earlier = self._sent[request, link.number]
            self._sent[request, link.number] += 1

        def back(found: bool, detail: Any) -> None:
            came = self._came[request, face.peer] if found else None
            self._carry(link, (request, earlier, 1), arrive, came, detail)

        def arrive(came: Delivery | None, detail: Any) -> None:
            if came:
                node = link.a + link.b - face.peer
                self._came[request, node] = Delivery(came.holder, came.links + 1)
            done(came is not None, detail)

        left = timeout - 2 * link.delay * (1 + self._network.jitter)
        self._carry(
            link, (request, earlier, 0), self._visit, face.peer, request, left, forward, back
        )

    def _carry(
        self, link: Link, packet: tuple[int, ...], arrive: Callable[..., None], *arguments: Any
    ) -> None:
        luck = _luck(self._seed, link.number, *packet)
        if luck >= link.loss and link.number not in self.topology.down(self.now()):
            spread = 2 * (luck - link.loss) / (1 - link.loss) - 1
            delay = link.delay * (1 + spread * self._network.jitter)
            self.clock.call_at(self.clock.time() + delay, arrive, *arguments)


@functools.lru_cache(maxsize=1)
def _warm_stores(topology: Topology) -> dict[int, Store]:
    """As if the warm-up's keys had been fetched by the shortest path."""
    cache, seed = topology.scenario.network.cache, topology.scenario.seed
    if cache is None:
        return {}
    stores = {node: Store(cache.size, cache.refresh, _luck(seed, node)) for node in topology.caches}
    for node, key in topology.warm_up:
        while node != (producer := topology.producer_of(key)):
            if store := stores.get(node):
                held = key in store.keys
                store.put(key, -1.0)
                if held:
                    break
            routes = topology.routes(node, producer, frozenset())
            node = topology.faces[node][routes.index(min(routes))].peer
    return stores
