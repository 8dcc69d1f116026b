"""A network scenario with its luck drawn: roles, requests, failures, and the routes that follow.

Nodes are known by number. Every contestant gets the same routing tables, as from a link-state
protocol that learns of each failure and repair `reroute` seconds late.
"""

from __future__ import annotations

import bisect
import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from seqaccess.lab.readers.graphs import read_graph, with_latencies
from seqaccess.lab.research.network.scenario import MAX_REQUESTS, NetworkScenario, Nodes
from seqaccess.lab.simulation.score import Prices
from seqaccess.lab.simulation.traffic import Traffic
from seqaccess.lab.simulation.world import reward_of
from seqaccess.model.errors import InputError, suggest
from seqaccess.model.options import require

_MOST_FAILURES = 20_000


class Link(NamedTuple):
    number: int
    a: int
    b: int
    delay: float  # one way
    loss: float  # of each packet
    cost: float  # of each request that is sent


class Face(NamedTuple):
    """A link as one of its ends sees it."""

    link: Link
    peer: int


class Route(NamedTuple):
    """To a producer by one face, without coming back through the node."""

    cost: float
    round_trip: float


NO_ROUTE = Route(math.inf, math.inf)


class Topology:
    def __init__(self, scenario: NetworkScenario) -> None:
        self._networkx = require("networkx", extra="topology")
        self.scenario, network = scenario, scenario.network
        traffic = Traffic(scenario, MAX_REQUESTS)
        self._random, self.notes = traffic.random, traffic.notes
        self._lay_out()
        everyone = range(len(self.names))
        self.producers = self._choose("producers", network.producers, everyone)
        others = [node for node in everyone if node not in self.producers] or everyone
        self.consumers = self._choose("consumers", network.consumers, others)
        self.caches: list[int] = []
        if network.cache:
            self.caches = self._choose("cache.nodes", network.cache.nodes, everyone)

        # The warm-up's keys and senders come first.
        self.arrivals: list[float] = traffic.times.tolist()
        keys = traffic.keys.tolist()
        senders = self._random("senders").choice(self.consumers, len(keys)).tolist()
        first = len(keys) - len(self.arrivals)
        self.warm_up = list(zip(senders[:first], keys[:first], strict=True))
        self.senders: list[int] = senders[first:]
        self.keys: list[int] = keys[first:]
        reward = reward_of(scenario, (link.cost for link in self.links))
        self.prices = Prices(reward, scenario.penalty, scenario.time_cost)
        self._draw_failures(self.arrivals[-1] + scenario.timeout)
        self.routes = functools.lru_cache(maxsize=50_000)(self._routes)
        self.costs_from = functools.lru_cache(maxsize=2000)(self._costs_from)
        self.links_from = functools.cache(
            functools.partial(self._networkx.single_source_shortest_path_length, self.graph)
        )

    def producer_of(self, key: int) -> int:
        return self.producers[key % len(self.producers)]

    def down(self, now: float) -> frozenset[int]:
        """The numbers of the links that are down."""
        return self._states[bisect.bisect_right(self._changes, now)]

    def known_down(self, now: float) -> frozenset[int]:
        return self.down(now - self.scenario.network.reroute)

    def _routes(self, node: int, producer: int, down: frozenset[int]) -> tuple[Route, ...]:
        """One for each of the node's faces."""

        def cost(a: int, b: int, edge: dict[str, Link]) -> float | None:
            link = edge["link"]
            # The delay only breaks ties.
            return None if link.number in down or b == node else link.cost * (1 + link.delay * 1e-6)

        paths = self._networkx.single_source_dijkstra_path(self.graph, producer, weight=cost)
        found = []
        for link, peer in self.faces[node]:
            if link.number in down or peer not in paths:
                found.append(NO_ROUTE)
                continue
            hops = zip(paths[peer], paths[peer][1:], strict=False)
            links = [link, *(self.graph[a][b]["link"] for a, b in hops)]
            found.append(Route(sum(one.cost for one in links), 2 * sum(one.delay for one in links)))
        return tuple(found)

    def _costs_from(self, node: int, down: frozenset[int]) -> dict[int, float]:
        """To each node that can be reached, the nearest first."""

        def cost(a: int, b: int, edge: dict[str, Link]) -> float | None:
            return None if edge["link"].number in down else edge["link"].cost

        return dict(
            self._networkx.single_source_dijkstra_path_length(self.graph, node, weight=cost)
        )

    def _lay_out(self) -> None:
        network = self.scenario.network
        edges, places, notes = read_graph(network.graph, network.unit, network.columns)
        if network.latencies:
            edges = with_latencies(edges, network.latencies, network.unit)
            notes = [note for note in notes if not note.startswith("a link's delay")]
            notes.append(f"a link's delay is from {network.latencies}, in {network.unit or 'ms'}")
        whole = self._networkx.Graph([edge[:2] for edge in edges])
        self.names: list[str] = sorted(max(self._networkx.connected_components(whole), key=len))
        if apart := len(whole) - len(self.names):
            notes = [*notes, f"{apart} nodes are not connected to the rest, and are left out"]
        self.notes += [f"{network.graph}: {note}" for note in notes]
        self.places = [places.get(name) for name in self.names]
        self._numbers = {name: number for number, name in enumerate(self.names)}
        self.links: list[Link] = []
        self.faces: list[list[Face]] = [[] for _ in self.names]
        self.graph: Any = self._networkx.Graph()
        # In an order of their own, so that the luck does not depend on how the file is arranged.
        for edge in sorted(edges, key=lambda edge: sorted(edge[:2])):
            if edge.a in self._numbers:
                a, b = sorted((self._numbers[edge.a], self._numbers[edge.b]))
                delay = network.delay if edge.delay is None else edge.delay
                loss = network.loss if edge.loss is None else edge.loss
                link = Link(len(self.links), a, b, delay, loss, edge.cost or network.cost)
                self.links.append(link)
                self.faces[a].append(Face(link, b))
                self.faces[b].append(Face(link, a))
                self.graph.add_edge(a, b, link=link)

    def _number(self, where: str, name: str) -> int:
        if name not in self._numbers:
            advice = suggest(name, self.names)[:300]
            raise InputError(f"network.{where}: the graph has no node {name!r}; {advice}")
        return self._numbers[name]

    def _choose(self, where: str, wanted: Nodes | None, among: Sequence[int]) -> list[int]:
        if wanted is None:
            return list(among)
        if not isinstance(wanted, int):
            return [self._number(where, name) for name in dict.fromkeys(wanted)]
        if wanted > len(among):
            raise InputError(f"network.{where}: there are only {len(among)} nodes to choose from")
        return sorted(self._random(where).choice(among, wanted, replace=False).tolist())

    def _draw_failures(self, until: float) -> None:
        network = self.scenario.network
        spells = []
        for cut in network.outages:
            ends = [self._number("outages", name) for name in cut.link or (str(cut.node),)]
            links = [link for link, peer in self.faces[ends[0]] if ends[1:] in ([], [peer])]
            if not links:
                raise InputError(f"network.outages: the graph has no link {list(cut.link or ())}")
            spells += [(cut.start, cut.end, link.number) for link in links]
        if failures := network.failures:
            if len(self.links) * until / (failures.up + failures.down) > _MOST_FAILURES:
                raise InputError(f"network.failures: over {_MOST_FAILURES:,} in a run; raise up")
            for link in self.links:
                luck, end = self._random("link", self.names[link.a], self.names[link.b]), 0.0
                while (start := end + luck.exponential(failures.up)) < until:
                    end = start + luck.exponential(failures.down)
                    spells.append((start, end, link.number))
        steps = sorted(step for a, b, link in spells for step in ((a, 1, link), (b, -1, link)))
        self._changes = [time for time, _, _ in steps]
        self._states: list[frozenset[int]] = [frozenset()]
        causes: Counter[int] = Counter()
        for _, change, number in steps:
            causes += Counter({number: change})
            self._states.append(frozenset(causes))
