"""Each adapter beside its bare client: python -m benchmarks.adapters [NAME]..."""

from __future__ import annotations

import asyncio
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
import click
import memcachio
import redis.asyncio

from benchmarks import peer_adapters
from benchmarks.adapter_harness import Case, Timing, measure
from seqaccess.cli.output import print_table
from seqaccess_plugins.adapters.http import HttpAdapter
from seqaccess_plugins.adapters.memcached import MemcachedAdapter
from seqaccess_plugins.adapters.redis import RedisAdapter
from tests.interop.servers import HOST, memcached_server, nginx_server, redis_server

TARGET = 1.25
KEY, VALUE = "video/42", b"v" * 1000


@asynccontextmanager
async def http_case(folder: Path) -> AsyncIterator[Case]:
    with nginx_server(folder, f'location / {{ return 200 "{VALUE.decode()}"; }}') as server:
        base = f"http://{HOST}:{server.port}/"
        # The adapter has no timer or cookies either, so that the ratio shows only what it adds.
        async with aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(), cookie_jar=aiohttp.DummyCookieJar()
        ) as session:

            async def bare() -> bytes:
                async with session.get(base + KEY) as response:
                    return await response.read()

            yield Case("aiohttp", bare, lambda: HttpAdapter(url=base + "{key}"), KEY, VALUE)


@asynccontextmanager
async def redis_case(folder: Path) -> AsyncIterator[Case]:
    with redis_server(folder) as server:
        url = f"redis://{HOST}:{server.port}/0"
        # Its default socket timeout would cost the bare client a task for every command.
        async with redis.asyncio.from_url(url, socket_timeout=None, protocol=2) as client:
            await client.set(KEY, VALUE)
            yield Case(
                "redis-py", lambda: client.get(KEY), lambda: RedisAdapter(url=url), KEY, VALUE
            )


@asynccontextmanager
async def memcached_case(folder: Path) -> AsyncIterator[Case]:
    with memcached_server(folder) as server:
        url, name = f"memcached://{HOST}:{server.port}", KEY.encode()
        client = memcachio.Client((HOST, server.port), socket_nodelay=True)
        await client.set(KEY, VALUE)

        async def bare() -> bytes:
            return (await client.get(KEY))[name].value

        yield Case("memcachio", bare, lambda: MemcachedAdapter(url=url), KEY, VALUE)


CASES = {"http": http_case, "redis": redis_case, "memcached": memcached_case, **peer_adapters.CASES}


async def run(name: str, seconds: float) -> tuple[str, Timing]:
    with tempfile.TemporaryDirectory() as folder:
        async with CASES[name](Path(folder)) as case:
            return case.client, await measure(case, seconds)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--seconds", default=8.0, type=click.FloatRange(0.1), help="For each adapter.")
def main(names: tuple[str, ...], seconds: float) -> None:
    results = {name: asyncio.run(run(name, seconds)) for name in names or CASES}
    print_table(
        ("adapter", "bare client", "its time", "adapter", "through an agent"),
        (
            (
                name,
                client,
                f"{timing.bare_seconds * 1e6:.0f} µs",
                f"{timing.adapter_ratio:.2f}x",
                f"{timing.agent_ratio:.2f}x",
            )
            for name, (client, timing) in results.items()
        ),
        left=(0, 1),
    )
    over = [name for name, (_, timing) in results.items() if timing.adapter_ratio > TARGET]
    verdict = f"MISSED by {', '.join(over)}" if over else "met"
    click.echo(f"Target, each adapter at most {TARGET}x its bare client: {verdict}")
    sys.exit(bool(over))


if __name__ == "__main__":
    main()
