"""The baselines of a network: the single agent's rules at every node, over the routing table.

A node moves on to its next choice after a refusal, or after its `patience`: a multiple of the
route's round trip. It may give the first up, or keep listening, as NFD's strategies do. Like NFD,
it refuses a request that it has seen.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from seqaccess.lab.baselines import BestDeliveryRatio, CircuitBreaker, FixedOrder, LowestRtt
from seqaccess.lab.baselines.client import Attempt, Call, Client
from seqaccess.lab.baselines.rule import Pacing, Rule, Sign
from seqaccess.lab.research.network.fabric import Answer, Fabric, Ledger
from seqaccess.lab.research.network.topology import NO_ROUTE, Route, Topology
from seqaccess.lab.simulation.replay import Calendar
from seqaccess.lab.simulation.score import Fate, Score
from seqaccess.model.outcome import Result

_PATIENCES = (1.25, 2.0, 4.0)
_EVERY_FACE = 10**6
_SLACK_SECONDS = 0.001

# The routes that a node goes by, for a key.
Table = Callable[[Fabric, int, int], Sequence[Route]]
Maker = Callable[[Sequence[float]], Rule]


class Strategy(NamedTuple):
    name: str
    variants: dict[str, Maker]
    table: Table = Fabric.routes
    floods: bool = False


class _Setting(NamedTuple):
    variant: str
    patience: float = math.inf
    listens: bool = False

    def __str__(self) -> str:
        verb = "also asks the next" if self.listens else "gives up"
        waits = f"{verb} after {self.patience:g} round trips" if self.patience < math.inf else ""
        return ", ".join(filter(None, (waits, self.variant)))


def _with_summaries(fabric: Fabric, node: int, key: int) -> Sequence[Route]:
    return [
        Route(face.link.cost, 2 * face.link.delay) if fabric.listed(face, key) else route
        for face, route in zip(fabric.topology.faces[node], fabric.routes(node, key), strict=True)
    ]


def _to_nearest_replica(fabric: Fabric, node: int, key: int) -> Sequence[Route]:
    topology, routes = fabric.topology, []
    down = topology.down(fabric.now())
    for place, (link, peer) in enumerate(topology.faces[node]):
        reached = () if link.number in down else topology.costs_from(peer, down)
        holder = next((other for other in reached if fabric.holds(other, key)), None)
        routes.append(NO_ROUTE if holder is None else topology.routes(node, holder, down)[place])
    return routes


_BREAKERS: dict[str, Maker] = {
    "": FixedOrder,
    "out for 2 s after 1": partial(CircuitBreaker, failures=1, pause=2),
    "out for 2 s after 3": partial(CircuitBreaker, failures=3, pause=2),
}
ORACLE = Strategy("nearest replica (oracle)", {"": FixedOrder}, _to_nearest_replica)


def strategies(topology: Topology) -> list[Strategy]:
    asf: dict[str, Maker] = {
        f"probes every {seconds} s": partial(LowestRtt, probe_interval=seconds)
        for seconds in (60, 10)
    }
    etx: dict[str, Maker] = {
        f"starts at {initial}": partial(BestDeliveryRatio, initial=initial)
        for initial in (1.0, 0.5)
    }
    found = [
        Strategy("shortest path", _BREAKERS),
        Strategy("lowest RTT (ASF)", asf),
        Strategy("delivery ratio (ETX)", etx),
        Strategy("flooding", {"": FixedOrder}, floods=True),
    ]
    if (cache := topology.scenario.network.cache) and cache.refresh:
        found.append(Strategy("shortest path + summaries", _BREAKERS, _with_summaries))
    return found


def best_in_hindsight(topology: Topology, strategy: Strategy) -> tuple[Score, Ledger]:
    """One setting for all nodes: first the patience, then the variant."""

    def play(setting: _Setting) -> tuple[Score, Ledger, _Setting]:
        run = _Run(topology, strategy, setting)
        score = Score.of(strategy.name, str(setting), run.play(), topology.prices)
        return run.ledger.added_to(score, topology), run.ledger, setting

    usual, *others = strategy.variants
    settings = [_Setting(usual)]
    network = topology.scenario.network
    lossy = network.failures or network.outages or any(link.loss for link in topology.links)
    if lossy and not strategy.floods:
        settings += [_Setting(usual, p, listens) for p in _PATIENCES for listens in (False, True)]
    best = min(map(play, settings), key=lambda played: played[0].loss)
    rest = (play(best[2]._replace(variant=variant)) for variant in others)
    return min((best, *rest), key=lambda played: played[0].loss)[:2]


class _Terms(NamedTuple):
    cost: float
    max_attempts: int
    authoritative: bool = False


class _Routed(Rule):
    """A node's rule for one producer, held to the faces that one request may take."""

    def __init__(self, rule: Rule, routes: Sequence[Route], usable: Sequence[bool]) -> None:
        self._rule, self._usable, self.in_flight = rule, usable, rule.in_flight
        rule.by_cost = sorted(range(len(routes)), key=routes.__getitem__)

    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        chosen = (self._rule.order(signs, now), self._rule.by_cost)
        first, spare = ([face for face in faces if self._usable[face]] for faces in chosen)
        return first or spare

    def probe(self, order: Sequence[int], signs: Sequence[Sign], now: float) -> int | None:
        return self._rule.probe(order, signs, now)

    def record(self, resource: int, sign: Sign, result: Result, elapsed: float, now: float) -> None:
        self._rule.record(resource, sign, result, elapsed, now)


class _Listener:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt: Attempt | None = attempt

    def cancel(self) -> None:
        self._attempt = None

    def answer(self, found: bool, detail: Any) -> None:
        if self._attempt:
            self._attempt.end("hit" if found else "miss")


class _Run:
    def __init__(self, topology: Topology, strategy: Strategy, setting: _Setting) -> None:
        self._topology, self._strategy, self._setting = topology, strategy, setting
        self._clock = Calendar()
        self._fabric = Fabric(topology, self._clock)
        self.ledger = self._fabric.ledger
        self._rules: dict[tuple[int, int], Rule] = {}
        tries = topology.scenario.network.max_attempts
        self._terms = [[_Terms(link.cost, tries) for link, _ in some] for some in topology.faces]
        self._overlapped: set[int] = set()

    def play(self) -> list[Fate]:
        topology, clock, timeout = self._topology, self._clock, self._topology.scenario.timeout
        ends = [(False, timeout)] * len(topology.arrivals)

        def done(request: int, found: bool, detail: Any) -> None:
            ends[request] = found, clock.time() - topology.arrivals[request]

        for request, now in enumerate(topology.arrivals):
            clock.run_until(now)
            forward = partial(self._forward, request, set(), ())
            self._fabric.ask(request, forward, partial(done, request))
        clock.run_until(math.inf)
        costs, crossings = self.ledger.costs, self.ledger.crossings
        return [
            Fate(ok, costs[n], elapsed, crossings[n], n in self._overlapped)
            for n, (ok, elapsed) in enumerate(ends)
        ]

    def _forward(
        self,
        request: int,
        seen: set[int],
        path: tuple[int, ...],
        node: int,
        timeout: float,
        done: Answer,
    ) -> None:
        topology, fabric = self._topology, self._fabric
        if node in seen or len(path) > topology.scenario.hop_limit:
            return None if self._strategy.floods else done(False, None)
        seen.add(node)
        key, faces = topology.keys[request], topology.faces[node]
        if self._strategy.floods:
            return self._flood(request, seen, (*path, node), timeout, done)
        routes = self._strategy.table(fabric, node, key)
        usable = [
            r is not NO_ROUTE and f.peer not in path for f, r in zip(faces, routes, strict=True)
        ]
        if (rule := self._rules.get(place := (node, topology.producer_of(key)))) is None:
            make = self._strategy.variants[self._setting.variant]
            rule = self._rules[place] = make([route.cost for route in routes])
            rule.random.seed(hash(place))
        onward = partial(self._forward, request, seen, (*path, node))

        def send(_: object, attempt: Attempt) -> _Listener:
            listener = _Listener(attempt)
            fabric.cross(faces[attempt.resource], request, attempt.timeout, onward, listener.answer)
            return listener

        def ended(call: Call) -> None:
            if call.overlapped:
                self._overlapped.add(request)
            if call.winner is not None:
                seen.discard(node)  # the content may yet be lost, and be asked for again
            done(call.winner is not None, None)

        best = min(itertools.compress(routes, usable), default=NO_ROUTE)
        pacing = self._pacing(best.round_trip)
        client = Client(self._terms[node], _Routed(rule, routes, usable), pacing, self._clock, send)
        Call(client, request, [Sign()] * len(faces), timeout, ended)

    def _flood(
        self, request: int, seen: set[int], path: tuple[int, ...], timeout: float, done: Answer
    ) -> None:
        """Every neighbour is asked at once, so a refusal changes nothing and none is sent."""
        deadline = self._clock.time() + timeout

        def answer(found: bool, detail: Any) -> None:
            nonlocal deadline
            if self._clock.time() < deadline:
                deadline = -math.inf
                done(True, None)

        faces = [face for face in self._topology.faces[path[-1]] if face.peer not in path]
        if len(faces) > 1:
            self._overlapped.add(request)
        onward = partial(self._forward, request, seen, path)
        for face in faces:
            self._fabric.cross(face, request, timeout, onward, answer)

    def _pacing(self, round_trip: float) -> Pacing:
        patience = self._setting.patience * (round_trip + _SLACK_SECONDS)
        if self._setting.listens:
            return Pacing(math.inf, patience, _EVERY_FACE)
        return Pacing(patience, retries="in turn")
