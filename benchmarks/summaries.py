"""What summaries cost the loop: python -m benchmarks.summaries"""

from __future__ import annotations

import asyncio
import tempfile
import time
import timeit
from pathlib import Path

from seqaccess import Request
from seqaccess.cli.output import print_table
from seqaccess_plugins.adapters.http import HttpAdapter
from seqaccess_plugins.summaries.bloom import BloomSummary, publish
from tests.interop.servers import HOST, nginx_server

CAPACITIES = (1_000_000, 10_000_000, 55_000_000)
LOADS = 5
VERDICTS = 10_000


async def load(url: str) -> tuple[float, float]:
    """The longest that a 1 ms timer was late while the summary loaded, and a verdict's time."""
    summary, latest = BloomSummary(source=url), 0.0
    starting = asyncio.create_task(summary.start())
    async with asyncio.timeout(60):
        while summary.problem:
            due = time.perf_counter() + 0.001
            await asyncio.sleep(0.001)
            latest = max(latest, time.perf_counter() - due)
    await starting
    await summary.close()
    request, adapter = Request("video/42"), HttpAdapter(url=url)
    seconds = timeit.timeit(lambda: summary.verdict(request, adapter), number=VERDICTS)
    return latest, seconds / VERDICTS


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, nginx_server(folder, f"root {folder};") as server:
        path, url = Path(folder, "summary"), f"http://{HOST}:{server.port}/summary"
        for capacity in CAPACITIES:
            publish(path, ["video/42"], capacity=capacity)
            late, verdict = map(
                min, zip(*(asyncio.run(load(url)) for _ in range(LOADS)), strict=True)
            )
            size = f"{path.stat().st_size / 1e6:.1f} MB"
            rows.append((f"{capacity:,}", size, f"{verdict * 1e6:.1f} µs", f"{late * 1e3:.1f} ms"))
    print_table(
        ("sized for keys", "file", "a verdict", "longest pause in a refresh"), rows, left=()
    )


if __name__ == "__main__":
    main()
