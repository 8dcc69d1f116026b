"""Answers in time from replicas with few workers, beside nginx and HAProxy:
python -m benchmarks.gateway_load

Each contender starts cold, has replicas of its own, and gets each request at the same moment. The
replicas are slow and the rates low, so that the machine is not the bottleneck.
"""

from __future__ import annotations

import asyncio
import random
import statistics
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path

import aiohttp
import click
from aiohttp import web

from benchmarks.gateway_failover import ask
from seqaccess.cli.output import print_table
from tests.interop.servers import HOST, Server, free_port, nginx_server
from tests.service.running import Gateway, http_resource

TARGET = 0.99  # of the better rival's answers in time
# Each replica's workers, and the load as a share of what they can do together.
WORLDS = {
    "equal, 50%": ((2, 2, 2), 0.5),
    "equal, 80%": ((2, 2, 2), 0.8),
    "unequal, 80%": ((1, 2, 4), 0.8),
    "equal, 200%": ((2, 2, 2), 2.0),
}
# What a replica does with a request whose caller has left, or when its queue is long.
KINDS = ("finishes", "drops", "sheds")
QUEUE_PER_WORKER = 3
OURS, RIVALS = ("seqaccess", "2 workers"), ("nginx", "HAProxy")


def replica(workers: int, kind: str, work_seconds: float) -> web.Server:
    free, present = asyncio.Semaphore(workers), 0

    async def answer(request: web.BaseRequest) -> web.Response:
        nonlocal present
        if kind == "sheds" and present >= workers * (1 + QUEUE_PER_WORKER):
            return web.Response(status=503)
        key = request.path.rpartition("/")[2]
        present += 1
        try:
            async with free:
                await asyncio.sleep(work_seconds * random.Random(key).gammavariate(8, 1 / 8))
        finally:
            present -= 1
        return web.Response(text=key)

    return web.Server(answer, handler_cancellation=kind == "drops", access_log=None)


def contender(name: str, folder: Path, ports: list[int], timeout: float) -> Server:
    """None is told the replicas' capacity. All try another after an error or a 503."""
    if name == "nginx":
        pool = "".join(f"server {HOST}:{port} max_fails=0;" for port in ports)
        return nginx_server(
            folder,
            "location / { proxy_pass http://pool; proxy_next_upstream error timeout http_503; }",
            upstreams=f"upstream pool {{ least_conn; {pool} }}",
        )
    if name == "HAProxy":
        own = free_port()
        (config := folder / "haproxy.cfg").write_text(
            "defaults\n mode http\n timeout connect 5s\n timeout client 60s\n timeout server 60s\n"
            " option abortonclose\n retries 2\n option redispatch 1\n retry-on conn-failure 503\n"
            f"listen pool\n bind {HOST}:{own}\n balance leastconn\n"
            + "".join(f" server r{port} {HOST}:{port}\n" for port in ports)
        )
        command = ["haproxy", "-db", "-n", "2000", "-f", config]
        return Server(command, folder, port=own, install="apt-get install haproxy")
    resources = "".join(http_resource(f"r{port}", port) for port in ports)
    workers = "1" if name == "seqaccess" else "2"
    return Gateway(folder, f"timeout = {timeout}\n{resources}", "--workers", workers)


async def contest(
    world: str, kind: str, seconds: float, work_seconds: float, timeout: float, seed: int
) -> dict[str, list[float | None]]:
    """For each contender, how long each request took, if it was answered in time."""
    loop, luck, (sizes, load) = asyncio.get_running_loop(), random.Random(seed), WORLDS[world]
    rate, urls = load * sum(sizes) / work_seconds, {}
    async with AsyncExitStack() as running:
        for name in (*OURS, *RIVALS):
            folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
            ports = [free_port() for _ in sizes]
            for port, workers in zip(ports, sizes, strict=True):
                server = await loop.create_server(replica(workers, kind, work_seconds), HOST, port)
                running.callback(server.close)
            proxy = running.enter_context(contender(name, folder, ports, timeout))
            urls[name] = f"http://{HOST}:{proxy.port}/v1/access"
        session = aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))
        await running.enter_async_context(session)
        asked: dict[str, list[asyncio.Task[float | None]]] = {name: [] for name in urls}
        due = loop.time()
        for key in range(round(rate * seconds)):
            due += luck.expovariate(rate)
            await asyncio.sleep(due - loop.time())
            for name, url in urls.items():
                asked[name].append(asyncio.create_task(ask(session, url, key, timeout)))
        return {name: await asyncio.gather(*tasks) for name, tasks in asked.items()}


@click.command()
@click.option("--world", "worlds", type=click.Choice(list(WORLDS)), multiple=True)
@click.option("--kind", "kinds", type=click.Choice(KINDS), multiple=True)
@click.option("--seconds", default=15.0, help="How long each contest lasts.")
@click.option("--work", default=0.15, help="A replica's mean time for a request, in seconds.")
@click.option("--timeout", default=2.0)
@click.option("--seed", default=1)
def main(
    worlds: tuple[str, ...],
    kinds: tuple[str, ...],
    seconds: float,
    work: float,
    timeout: float,
    seed: int,
) -> None:
    rows, ratios = [], []
    for world in worlds or WORLDS:
        for kind in kinds or KINDS:
            answers = asyncio.run(contest(world, kind, seconds, work, timeout, seed))
            times = {name: [t for t in own if t is not None] for name, own in answers.items()}
            shares = {name: len(times[name]) / len(own) for name, own in answers.items()}
            ratios.append(min(shares[n] for n in OURS) / max(shares[n] for n in RIVALS))
            cells = (
                f"{shares[name]:.1%} in {statistics.fmean(own or [0]) * 1000:.0f} ms"
                for name, own in times.items()
            )
            rows.append((world, kind, *cells, f"{ratios[-1]:.3f}"))
    print(f"Answers within {timeout:g} s, and their mean time\n")
    print_table(("replicas, load", "kind", *OURS, *RIVALS, "ratio"), rows, left=(0, 1))
    met = min(ratios) >= TARGET
    verdict = f"target {TARGET}: {'met' if met else 'MISSED'}"
    print(f"\nAt worst {min(ratios):.3f} times the better rival; {verdict}")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
