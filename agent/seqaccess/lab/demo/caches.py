"""A day of three HTTP caches with Bloom summaries and an origin: a stall, then a rush."""

from __future__ import annotations

import asyncio
import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from seqaccess.config.loader import Config
from seqaccess.lab.baselines import Failover, FixedOrder, Pacing, PositiveCaches, Sign
from seqaccess.lab.demo.cache_servers import Cache, Origin, content
from seqaccess.lab.demo.comparison import AGENT, Advance, Demo, Phase, compare, load_text, skewed
from seqaccess.lab.quiet import without_warnings

REQUESTS = 1200
PER_SECOND = 70  # slow enough that latency is the servers', not this process's

_RUSH = 3  # times the usual rate
_KEYS = [f"video/{number}" for number in range(3000)]
_CAPACITY = 600
_REPEATS, _RECENT = 0.3, 50  # this share of requests asks again for one of so many last keys
# Each one's cost, delay in seconds, and workers.
_CACHES = {"near": (1, 0.008, 1), "middle": (2, 0.012, 16), "far": (4, 0.020, 16)}
_ORIGIN = (20, 0.060, 64)
_TIMEOUT_SECONDS = 0.5
# The rules' settings are the best of those that were tried on this very day.
_ATTEMPT_SECONDS = 0.12
_NEAR_LIMIT = 8
_BREAKER: dict[str, Any] = {"failures": 3, "pause": 0.25}

_STORY = (
    f"Each cache holds {_CAPACITY} of {len(_KEYS):,} keys and publishes a summary every second. "
    "Popular and recent keys are asked for most, and the near cache stores whatever was just "
    f"fetched. It hangs for a while, and later {_RUSH} times the traffic is more than its one "
    "worker can serve. Each contender has servers of its own. Fixed order asks the cheapest "
    "first. With summaries, it skips a cache whose summary lacks the key, whose circuit breaker "
    "is open or which is at its connection limit. The last rule also knows to ask near whatever "
    "its summary says. The rules were tuned for this day; the agent has only the config above."
)


class _Site:
    """One contender with its own servers, so that it neither warms nor loads another's."""

    async def start(self, stack: AsyncExitStack, build: Callable[[Config], Any]) -> None:
        enter = stack.enter_async_context
        self.caches = {
            name: await enter(Cache(delay, workers, _CAPACITY, skewed(_KEYS, seed=seed)))
            for seed, (name, (_, delay, workers)) in enumerate(_CACHES.items(), start=1)
        }
        self.config = self._write_config(await enter(Origin(*_ORIGIN[1:])))
        self._contender = await enter(build(load_text(self.config)))

    async def access(self, key: str, *, payload: bytes | None = None) -> Any:
        outcome = await self._contender.access(key)
        if outcome.ok:
            self.caches["near"].store(key)
        return outcome

    def _write_config(self, origin: Origin) -> str:
        tables = [f'timeout = "{_TIMEOUT_SECONDS * 1000:g}ms"\n']
        for name, server in (*self.caches.items(), ("origin", origin)):
            address = f"http://127.0.0.1:{server.port}"
            table = f'[resources.{name}]\nadapter = "http"\nurl = "{address}/{{key}}"\n'
            table += f"cost = {_CACHES.get(name, _ORIGIN)[0]}\n"
            if name in self.caches:
                source = f"{address}/summary"
                table += f'summary = {{ format = "bloom", source = "{source}", refresh = "1s" }}\n'
            tables.append(table)
        return "\n".join(tables)


async def run(advance: Advance) -> Demo:
    builders: dict[str, Callable[[Config], Any]] = {
        AGENT: Config.build,
        "fixed order": _fixed_order,
        "fixed + summaries": partial(_with_summaries, PositiveCaches),
        "near, then summaries": partial(_with_summaries, _NearFirst),
    }
    sites = {name: _Site() for name in builders}

    def set_near(running: bool) -> None:
        for site in sites.values():
            event = site.caches["near"].running
            (event.set if running else event.clear)()

    async with AsyncExitStack() as stack:
        stack.enter_context(without_warnings())
        for name, build in builders.items():
            await sites[name].start(stack, build)
        caches = [cache for site in sites.values() for cache in site.caches.values()]
        stack.callback(asyncio.create_task(_churn(caches)).cancel)
        samples = await compare(
            sites,
            list(itertools.islice(_requests(), REQUESTS)),
            per_second=PER_SECOND,
            advance=advance,
            phases=[
                Phase("calm"),
                Phase("near hangs", 0.25, partial(set_near, False)),
                Phase("near back", 0.35, partial(set_near, True)),
                Phase("rush", 0.55, pace=_RUSH),
                Phase("calm again", 0.87),
            ],
            expected=content,
        )
    return Demo(_STORY, sites[AGENT].config, samples)


def _requests() -> Iterator[str]:
    draw, asked = random.Random(0), list[str]()
    for key in skewed(_KEYS, seed=0):
        asked.append(draw.choice(asked[-_RECENT:]) if asked and draw.random() < _REPEATS else key)
        yield asked[-1]


def _fixed_order(config: Config) -> Failover:
    resources = [replace(resource.make(), summary=None) for resource in config.resources.values()]
    rule = FixedOrder([resource.cost for resource in resources])
    return Failover(resources, rule, timeout=_TIMEOUT_SECONDS, pacing=Pacing(_ATTEMPT_SECONDS))


class _NearFirst(PositiveCaches):
    def order(self, signs: Sequence[Sign], now: float) -> Sequence[int]:
        return super().order([Sign(verdict=True), *signs[1:]], now)


def _with_summaries(kind: type[PositiveCaches], config: Config) -> Failover:
    resources = [resource.make() for resource in config.resources.values()]
    rule = kind([resource.cost for resource in resources], every=True, **_BREAKER)
    pacing = Pacing(_ATTEMPT_SECONDS, limits=(_NEAR_LIMIT, *[math.inf] * len(_CACHES)))
    return Failover(resources, rule, timeout=_TIMEOUT_SECONDS, pacing=pacing)


async def _churn(caches: Sequence[Cache]) -> None:
    while True:
        await asyncio.sleep(0.1)
        for cache in caches:
            cache.serve_own_clients(10)
