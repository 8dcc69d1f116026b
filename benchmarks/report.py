"""`seqaccess report --html` streams a million records in the memory that it needs for 100,000.

Run: python -m benchmarks.report
"""

import asyncio
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SAMPLE = 2000
SIZES = (100_000, 1_000_000)
MOST_GROWTH = 1.1


def log_a_sample(path):
    from seqaccess import Agent, Hit, Miss, Resource
    from seqaccess.virtual_time import run_virtual

    luck = random.Random(1)

    def resource(name, cost, p, delay):
        async def fetch(request, timeout):
            await asyncio.sleep(delay * luck.lognormvariate(0, 0.7))
            return Hit(b"") if luck.random() < p else Miss()

        return Resource(name, fetch, cost)

    caches = [resource(f"cache{number}", number, 0.4, 0.005) for number in (1, 2, 3)]
    origin = resource("origin", 30, 0.99, 0.04)

    async def send():
        async with Agent([*caches, origin], timeout=0.2, log=path) as agent:
            for number in range(SAMPLE):
                await agent.access(f"video/{number}")

    run_virtual(send())


def write_log(path, sample, size):
    """The sample over and over, with a new time and key for each record."""
    with path.open("w") as log:
        for number in range(size):
            start = f'{{"version":1,"time":{1.8e9 + number / 10},"id":"{number}","key":"{number}"'
            log.write(f'{start},"status":{sample[number % SAMPLE]}\n')


def measure(path):
    command = [sys.executable, "-m", "seqaccess", "report", path, "--json"]
    began = time.perf_counter()
    with subprocess.Popen([*command, "--html", f"{path}.html"], stdout=subprocess.PIPE) as process:
        report = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return report["requests"], time.perf_counter() - began, megabytes


def main():
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "outcomes.jsonl")
        # In a process of its own: a child's peak memory is never reported as below its parent's.
        subprocess.run([sys.executable, "-m", "benchmarks.report", path], check=True)
        sample = path.read_text().splitlines()
        sample = [line.partition(',"status":')[2] for line in sample]
        for size in SIZES:
            write_log(path, sample, size)
            count, seconds, peak = measure(path)
            assert count == size
            peaks.append(peak)
            megabytes = path.stat().st_size / 1e6
            print(f"{size:>9,} records, {megabytes:,.0f} MB: {seconds:.1f} s, peak {peak:.0f} MB")
    growth = peaks[1] / peaks[0]
    met = growth <= MOST_GROWTH
    print(f"Memory grew {growth:.2f} times (target {MOST_GROWTH}): {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(log_a_sample(sys.argv[1]) if sys.argv[1:] else main())
