"""Cost and answers in time when one upstream stalls and another often misses.

Every contender gets each key at the same moment, and the upstreams themselves count the cost.
"""

from __future__ import annotations

import asyncio
import random
import statistics
from collections import Counter
from contextlib import AsyncExitStack
from pathlib import Path

import aiohttp
from aiohttp import web

from seqaccess.cli.output import print_table
from seqaccess.model.units import format_duration
from tests.interop.servers import HOST, Server, free_port, nginx_server
from tests.service.running import Gateway, http_resource

NEXT_UPSTREAM = (
    "proxy_next_upstream error timeout http_404; "
    'proxy_http_version 1.1; proxy_set_header Connection "";'
)
# In nginx's order: the cost, the share of keys held, and the usual delay in seconds.
UPSTREAMS = {"near": (1, 0.9, 0.002), "sparse": (2, 0.3, 0.005), "origin": (10, 1.0, 0.02)}
DEADLINE, REWARD = 0.2, 100
PER_SECOND, SECONDS = 100, 24
STALL = range(6 * PER_SECOND, 18 * PER_SECOND)  # the keys for which "near" does not answer
# Its proxy_read_timeout, and when it takes an upstream out of use.
NGINX = {
    "nginx, defaults": ("60s", ""),
    "nginx, 60 ms, fixed order": ("60ms", "max_fails=0"),
    "nginx, 60 ms, out for 10 s": ("60ms", ""),
    "nginx, 60 ms, out for 1 s": ("60ms", "max_fails=3 fail_timeout=1s"),
}


def upstream(name: str, paid: Counter[int]) -> web.Server:
    cost, held, delay = UPSTREAMS[name]

    async def answer(request: web.BaseRequest) -> web.Response:
        contender, key = map(int, request.path.split("/")[-2:])
        paid[contender] += cost
        if name == "near" and key in STALL:
            await asyncio.Event().wait()
        luck = random.Random(f"{name} {key}")
        await asyncio.sleep(delay * luck.lognormvariate(0, 0.3))
        return web.Response(text=str(key), status=200 if luck.random() < held else 404)

    return web.Server(answer, handler_cancellation=True, access_log=None)


def contenders(folder: Path, ports: dict[str, int], env: dict[str, str]) -> dict[str, Server]:
    config = f"timeout = {DEADLINE}\nreward = {REWARD}\n"
    config += "".join(http_resource(name, ports[name], UPSTREAMS[name][0]) for name in ports)
    servers: dict[str, Server] = {"seqaccess": Gateway(folder, config, env=env)}
    for name, (timeout, health) in NGINX.items():
        # nginx has no list of priorities, but these ranks come to the same.
        order = (f"weight=1000000 {health}", f"weight=1 {health}", "backup max_fails=0")
        ranks = zip(ports.values(), order, strict=True)
        pool = "".join(f"server {HOST}:{port} {rank};" for port, rank in ranks)
        passing = f"proxy_pass http://pool; proxy_read_timeout {timeout}; {NEXT_UPSTREAM}"
        servers[name] = nginx_server(
            folder,
            f"location / {{ {passing} }}",
            upstreams=f"upstream pool {{ {pool} keepalive 64; }}",
        )
    return servers


async def ask(
    session: aiohttp.ClientSession, url: str, key: int, deadline: float = DEADLINE
) -> float | None:
    """How long the right answer took, if it came in time."""
    loop = asyncio.get_running_loop()
    began = loop.time()
    try:
        async with asyncio.timeout(deadline), session.get(f"{url}/{key}") as reply:
            right = reply.status == 200 and await reply.text() == str(key)
    except TimeoutError:
        return None
    return loop.time() - began if right else None


async def compare(folder: Path, env: dict[str, str]) -> None:
    loop, requests = asyncio.get_running_loop(), PER_SECOND * SECONDS
    paid: Counter[int] = Counter()
    ports = {name: free_port() for name in UPSTREAMS}
    servers = contenders(folder, ports, env)
    asked: list[list[asyncio.Task[float | None]]] = [[] for _ in servers]
    async with AsyncExitStack() as running:
        for name, port in ports.items():
            running.callback((await loop.create_server(upstream(name, paid), HOST, port)).close)
        for server in servers.values():
            running.enter_context(server)
        session = aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))
        await running.enter_async_context(session)
        began = loop.time()
        for key in range(requests):
            await asyncio.sleep(began + key / PER_SECOND - loop.time())
            for number, server in enumerate(servers.values()):
                url = f"http://{HOST}:{server.port}/v1/access/{number}"
                asked[number].append(asyncio.create_task(ask(session, url, key)))
        answers = [await asyncio.gather(*tasks) for tasks in asked]

    print(f"{requests:,} requests; the cheapest upstream stalls for the middle half of them\n")
    rows = []
    for number, name in enumerate(servers):
        in_time = [seconds for seconds in answers[number] if seconds is not None]
        share, cost = len(in_time) / requests, paid[number] / requests
        mean = format_duration(statistics.mean(in_time))
        rows.append((name, f"{share:.1%}", f"{cost:.2f}", mean, f"{cost / REWARD + 1 - share:.3f}"))
    print_table(("", f"in {format_duration(DEADLINE)}", "cost", "their mean time", "loss"), rows)
