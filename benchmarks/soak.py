"""The gateway under load while its upstreams are killed and stalled and its config is reloaded:
python -m benchmarks.soak
"""

from __future__ import annotations

import asyncio
import itertools
import json
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import click
import numpy as np

from seqaccess.cli.output import print_table, progress
from tests.interop.servers import HOST, Server, nginx_server
from tests.service.running import Gateway, http_resource

TIMEOUT = 1.0
CYCLES = 5  # of the same faults, so that the ends of cycles can be compared
MEMORY_GROWTH, SPARE_FILES = 1.10, 10
SETTLE_SECONDS = TIMEOUT + 1
VALUES = 'location / { return 200 "value of $uri"; }'
SOME_VALUES = 'location ~ "[0-2]$" { return 404; }' + VALUES


@dataclass
class Tally:
    codes: Counter[int] = field(default_factory=Counter)
    ids: list[str] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    wrong: int = 0
    dropped: int = 0


async def call(port: int, take_key: Callable[[], int | None], tally: Tally) -> None:
    """One connection. A client library would take as much of the processor as the gateway does."""
    reader, writer = await asyncio.open_connection(HOST, port)
    while (key := take_key()) is not None:
        began = time.monotonic()
        writer.write(b"GET /v1/access/%d HTTP/1.1\r\nHost: localhost\r\n\r\n" % key)
        try:
            head = (await reader.readuntil(b"\r\n\r\n")).decode()
            body = await reader.readexactly(int(re.search(r"Content-Length: (\d+)", head)[1]))
        except (OSError, asyncio.IncompleteReadError):
            tally.dropped += 1
            break
        tally.seconds.append(time.monotonic() - began)
        tally.codes[code := int(head.split()[1])] += 1
        tally.ids += re.findall(r"Seqaccess-Id: (\S+)", head)
        tally.wrong += code == 200 and body != b"value of /%d" % key
        tally.wrong += code == 404 and key % 10 > 2  # no upstream misses such a key
    writer.close()


def faults(gateway: Gateway, edge: Server, mirror: Server, origin: Server) -> list[list[Callable]]:
    """What happens at even steps through a cycle's requests."""
    return [
        [edge.kill],
        [gateway.reload],
        [mirror.pause],
        [edge.start],
        [gateway.reload, mirror.resume],
        [edge.pause, mirror.kill],
        [origin.pause, lambda: time.sleep(1.5 * TIMEOUT), gateway.reload, origin.resume],
        [edge.resume, mirror.start],
    ]


async def cycle(port: int, keys: range, callers: int, steps: list, tally: Tally, advance) -> None:
    waiting, began = iter(keys), len(tally.seconds)
    calls = asyncio.gather(
        *(call(port, lambda: next(waiting, None), tally) for _ in range(callers))
    )
    for number, step in enumerate(steps, start=1):
        while len(tally.seconds) - began < len(keys) * number / (len(steps) + 2):
            if calls.done():
                raise click.ClickException("every connection was dropped")
            await asyncio.sleep(0.01)
        for act in step:
            await asyncio.to_thread(act)
    await calls
    advance(len(keys))


def footprint(gateway: Gateway) -> tuple[float, int]:
    """Resident megabytes and open files, once a reload has emptied the connection pools."""
    gateway.reload()
    time.sleep(SETTLE_SECONDS)
    process = Path(f"/proc/{gateway.process.pid}")
    kilobytes = int(re.search(r"VmRSS:\s*(\d+)", (process / "status").read_text())[1])
    return kilobytes / 1000, len(list((process / "fd").iterdir()))


def soak(folder: Path, requests: int, callers: int) -> dict[str, bool]:
    tally, footprints = Tally(), []
    with ExitStack() as running:
        upstreams = [nginx_server(folder, held) for held in (SOME_VALUES, VALUES, VALUES)]
        config = f'timeout = {TIMEOUT}\nlog = "outcomes.jsonl"\nstate = "state.json"\n'
        for name, cost, server in zip(
            ("edge", "mirror", "origin"), (1, 3, 10), upstreams, strict=True
        ):
            config += http_resource(name, running.enter_context(server).port, cost)
        gateway = running.enter_context(Gateway(folder, config))
        steps = faults(gateway, *upstreams)
        with progress("requests", requests) as advance:
            bounds = [requests * number // CYCLES for number in range(CYCLES + 1)]
            for keys in itertools.starmap(range, itertools.pairwise(bounds)):
                asyncio.run(cycle(gateway.port, keys, callers, steps, tally, advance))
                footprints.append(footprint(gateway))
        reloads = gateway.metric("gateway_reloads_total", result="ok")
        counted = gateway.metric("requests_total")
        exit_code = gateway.stop()
    with (folder / "outcomes.jsonl").open() as log:
        ids, elapsed = zip(*((r["id"], r["elapsed"]) for r in map(json.loads, log)), strict=True)

    codes = ", ".join(f"{count:,} with {code}" for code, count in sorted(tally.codes.items()))
    print(f"{requests:,} requests, {callers} at once, {reloads:.0f} reloads: {codes}\n")
    rows = [(n, f"{memory:.1f} MB", files) for n, (memory, files) in enumerate(footprints, start=1)]
    print_table(("after cycle", "memory", "open files"), rows)
    print()
    print_lateness({"at the caller": tally.seconds, "in the log": elapsed})
    # The first cycle is where the heap grows to hold the requests in flight.
    (memory, files), (last_memory, last_files) = footprints[1], footprints[-1]
    return {
        "no wrong body": tally.wrong == 0,
        "no request dropped": tally.dropped == 0 and len(tally.seconds) == requests,
        "one log record a request": len(set(ids)) == requests and sorted(ids) == sorted(tally.ids),
        "the metrics count them all": counted == requests,
        "flat memory": last_memory <= memory * MEMORY_GROWTH,
        "flat file descriptors": last_files <= files + SPARE_FILES,
        "a clean stop": exit_code == 0 and "Traceback" not in gateway.output(),
    }


def print_lateness(durations: dict[str, list[float]]) -> None:
    rows = []
    for place, seconds in durations.items():
        median, *tail = np.percentile(seconds, [50, 99.9, 100]) * 1000
        rows.append((place, f"{median:.0f} ms", *(f"{ms - TIMEOUT * 1000:+.0f} ms" for ms in tail)))
    print_table(("return", "median", f"p99.9, past {TIMEOUT:g} s", "the latest"), rows)


@click.command()
@click.option("--requests", default=100_000)
@click.option("--callers", default=500, help="How many requests are in flight at once.")
def main(requests: int, callers: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        verdicts = soak(Path(folder), requests, callers)
    print()
    for target, met in verdicts.items():
        print(f"{target}: {'met' if met else 'MISSED'}")
    sys.exit(0 if all(verdicts.values()) else 1)


if __name__ == "__main__":
    main()
