"""Plays a world by a rule without an event loop, fast enough to search for its best setting.

It keeps the time as `Failover` does, and a test holds the two to the same results.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence

from seqaccess.lab.baselines import Pacing, Rule, Sign
from seqaccess.lab.baselines.failover import SLIVER_SECONDS
from seqaccess.lab.simulation.score import Fate
from seqaccess.lab.simulation.world import World
from seqaccess.model.outcome import Result


def replay(
    world: World, signs: Sequence[Sequence[Sign]], rule: Rule, pacing: Pacing
) -> Iterator[Fate]:
    timeout, tracks = world.scenario.timeout, world.tracks
    hedges = pacing.max_parallel > 1
    # The rule hears of an attempt only once it has ended, which may be several requests later.
    untold: list[tuple[float, int, int, Result, float]] = []
    for request, now in enumerate(world.arrivals):
        while untold and untold[0][0] <= now:
            time, earlier, resource, result, elapsed = heapq.heappop(untold)
            rule.record(resource, signs[earlier][resource], result, elapsed, time)
        order = rule.order(signs[request], now)
        probe = rule.probe(order, signs[request], now) if order else None
        if probe is not None:
            order = [probe, *(resource for resource in order if resource != probe)]

        attempts = []
        in_flight: list[float] = []
        start = cost = finished = 0.0
        served = math.inf
        overlapped = probe is not None
        for resource in order:
            limit = timeout - start
            if start >= served or limit <= SLIVER_SECONDS:
                break
            if resource != order[-1]:
                limit = min(limit, pacing.attempt_timeout)
            track = tracks[resource]
            result, elapsed = track.results[request], track.delays[request]
            if elapsed >= limit:
                result, elapsed = "timeout", limit
            end = start + elapsed
            attempts.append((end, resource, result, elapsed))
            cost += track.cost
            finished = max(finished, end)
            if result == "hit":
                served = min(served, end)
            if resource == probe:
                continue
            if hedges:
                in_flight = [other for other in in_flight if other > start] + [end]
                overlapped |= len(in_flight) > 1
                has_room = len(in_flight) < pacing.max_parallel
                start = min(*in_flight, start + pacing.hedge_delay if has_room else math.inf)
            else:
                start = end

        for end, resource, result, elapsed in attempts:
            if end <= served or not hedges or resource == probe:
                heapq.heappush(untold, (now + end, request, resource, result, elapsed))
        yield Fate(served < math.inf, cost, min(served, finished), len(attempts), overlapped)
