"""What a download fetches when its mirror dies, freezes or crawls: python -m benchmarks.resuming"""

from __future__ import annotations

import asyncio
import hashlib
import random
import sys
import tempfile
import time
from pathlib import Path

import click

from seqaccess import Agent, Resource
from seqaccess.cli.output import print_table
from seqaccess_plugins.adapters.http import HttpAdapter
from tests.interop.servers import HOST, nginx_server

TARGET = 1.05
FAULTS = ("none", "killed", "frozen", "throttled")


async def download(folder: Path, fault: str, size: int, digest: bytes) -> tuple[float, ...]:
    """The bytes fetched as a share of the file, the seconds in all, and the longest wait."""
    limit = f"limit_rate_after {size // 2}; limit_rate 100k;" if fault == "throttled" else ""
    with (
        nginx_server(folder, f"root {folder}; {limit}") as first,
        nginx_server(folder, f"root {folder};") as second,
    ):
        mirrors = [
            Resource(f"m{cost}", HttpAdapter(url=f"http://{HOST}:{server.port}/{{key}}"), cost)
            for cost, server in enumerate((first, second), 1)
        ]
        strike = {"killed": first.kill, "frozen": first.pause}.get(fault)
        checksum, got, longest = hashlib.sha256(), 0, 0.0
        async with Agent(mirrors, timeout=120) as agent:
            began = last = time.monotonic()
            async with agent.stream("file") as reply:
                async for chunk in reply:
                    longest = max(longest, time.monotonic() - last)
                    checksum.update(chunk)
                    if (got := got + len(chunk)) > size // 2 and strike:
                        strike()
                        strike = None
                    last = time.monotonic()
    if checksum.digest() != digest or (reply.resource == "m1") != (fault == "none"):
        raise AssertionError(f"{fault}: a wrong value or source: {reply.attempts}")
    return sum(attempt.size or 0 for attempt in reply.attempts) / size, last - began, longest


@click.command(help=__doc__)
@click.option("--megabytes", default=150, type=click.IntRange(50, 2000))
def main(megabytes: int) -> None:
    size, rng = megabytes * 10**6, random.Random(1)
    with tempfile.TemporaryDirectory() as name:
        with (Path(name) / "file").open("w+b") as file:
            file.writelines(rng.randbytes(10**6) for _ in range(megabytes))
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").digest()
        results = {f: asyncio.run(download(Path(name), f, size, digest)) for f in FAULTS}
    print_table(
        ("first mirror, half way", "fetched", "time", "longest wait"),
        ((f, f"{r[0]:.4f}x", f"{r[1]:.2f} s", f"{r[2]:.2f} s") for f, r in results.items()),
    )
    missed = any(fetched > TARGET for fetched, *_ in results.values())
    click.echo(f"Target, at most {TARGET}x the file: {'MISSED' if missed else 'met'}")
    sys.exit(missed)


if __name__ == "__main__":
    main()
