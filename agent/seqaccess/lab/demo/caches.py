"""Three HTTP caches with Bloom summaries, and an origin. One cache goes down for a while."""

from __future__ import annotations

import asyncio
import itertools
import logging
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from dataclasses import replace

from seqaccess.config.loader import Config
from seqaccess.lab.baselines import Failover, FixedOrder, Pacing, PositiveCaches
from seqaccess.lab.demo.cache_servers import Cache, Origin, content
from seqaccess.lab.demo.comparison import (
    AGENT,
    Advance,
    Contender,
    Demo,
    Phase,
    compare,
    load_text,
    skewed,
)

REQUESTS = 1200
PER_SECOND = 80  # slow enough that latency is the servers', not this process's

_KEYS = [f"video/{number}" for number in range(3000)]
_CAPACITY = 600
# Each one's cost, and its delay in seconds.
_CACHES = {"near": (1, 0.002), "middle": (2, 0.005), "far": (4, 0.010)}
_ORIGIN = (20, 0.040)
_TIMEOUT_SECONDS = 0.5
# Nothing here hangs, so a generous limit suits the fixed rules best: it never cuts off an answer.
_PACING = Pacing(attempt_timeout=0.2)

_STORY = (
    f"Each cache holds {_CAPACITY} of {len(_KEYS):,} keys, which keep changing, and the popular "
    "keys are asked for most. The near cache was stopped after a third of the requests and "
    "started again after two thirds. Fixed order asks the cheapest first. With summaries, it also "
    "skips a cache whose summary lacks the key or whose circuit breaker is open."
)


async def run(advance: Advance) -> Demo:
    async with AsyncExitStack() as stack:
        # The stopped cache's summary is expected to fail, so its warning would only alarm.
        logger = logging.getLogger("seqaccess")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.ERROR)

        start = stack.enter_async_context
        caches = {
            name: await start(Cache(delay, _CAPACITY, skewed(_KEYS, seed=seed)))
            for seed, (name, (_, delay)) in enumerate(_CACHES.items(), start=1)
        }
        text = _write_config(caches, await start(Origin(_ORIGIN[1])))
        config = load_text(text)
        contenders: dict[str, Contender] = {
            AGENT: await start(config.build()),
            "fixed order": await start(_fixed_order(config)),
            "fixed + summaries": await start(_fixed_order_with_summaries(config)),
        }
        stack.callback(asyncio.create_task(_churn(caches.values())).cancel)
        samples = await compare(
            contenders,
            list(itertools.islice(skewed(_KEYS, seed=0), REQUESTS)),
            per_second=PER_SECOND,
            advance=advance,
            phases=[
                Phase("all up"),
                Phase("near stopped", 1 / 3, caches["near"].stop),
                Phase("near back", 2 / 3, caches["near"].start),
            ],
            expected=content,
        )
    return Demo(_STORY, text, samples)


def _write_config(caches: Mapping[str, Cache], origin: Origin) -> str:
    tables = [f'timeout = "{_TIMEOUT_SECONDS * 1000:g}ms"\n']
    for name, server in (*caches.items(), ("origin", origin)):
        address = f"http://127.0.0.1:{server.port}"
        table = f'[resources.{name}]\nadapter = "http"\nurl = "{address}/{{key}}"\n'
        table += f"cost = {_CACHES.get(name, _ORIGIN)[0]}\n"
        if name in caches:
            source = f"{address}/summary"
            table += f'summary = {{ format = "bloom", source = "{source}", refresh = "1s" }}\n'
        tables.append(table)
    return "\n".join(tables)


def _fixed_order(config: Config) -> Failover:
    resources = [replace(resource.make(), summary=None) for resource in config.resources.values()]
    rule = FixedOrder([resource.cost for resource in resources])
    return Failover(resources, rule, timeout=_TIMEOUT_SECONDS, pacing=_PACING)


def _fixed_order_with_summaries(config: Config) -> Failover:
    resources = [resource.make() for resource in config.resources.values()]
    # A breaker's usual 30 s pause would outlast the demo.
    rule = PositiveCaches([r.cost for r in resources], every=True, failures=5, pause=0.5)
    return Failover(resources, rule, timeout=_TIMEOUT_SECONDS, pacing=_PACING)


async def _churn(caches: Iterable[Cache]) -> None:
    while True:
        await asyncio.sleep(0.1)
        for cache in caches:
            cache.serve_own_clients(10)
