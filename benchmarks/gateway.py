"""The gateway beside a bare aiohttp proxy and nginx: python -m benchmarks.gateway"""

from __future__ import annotations

import asyncio
import importlib.util
import os
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import click

from benchmarks import gateway_failover
from seqaccess.cli.output import print_table
from tests.interop.servers import HOST, Server, find_program, nginx_server
from tests.service.running import Gateway, http_resource

TARGET, LATEST_FIRST_BYTE = 0.8, 1.25  # times the bare proxy's requests a second, and its wait
GATEWAY, BARE = "seqaccess", "bare aiohttp proxy"
VALUE, PATH = "v" * 1000, "/v1/access/video/42"


def contenders(folder: Path, upstream: int, env: dict[str, str]) -> dict[str, Server]:
    """Those that fail over are given the upstream twice, so that they have a second choice."""
    resources = http_resource("first", upstream) + http_resource("second", upstream, cost=10)
    proxy = [sys.executable, Path(__file__).with_name("bare_proxy.py"), "{port}"]
    proxy.append(f"http://{HOST}:{upstream}")
    (logged := folder / "logged").mkdir()
    pool = f"server {HOST}:{upstream}; server {HOST}:{upstream} backup; keepalive 256;"
    return {
        BARE: Server(proxy, folder, install="", env=env),
        GATEWAY: Gateway(folder, resources, env=env),
        "seqaccess with the log": Gateway(logged, f'log = "log.jsonl"\n{resources}', env=env),
        "stripped aiohttp proxy": Server([*proxy, "stripped"], folder, install="", env=env),
        "nginx": nginx_server(
            folder,
            f"location / {{ proxy_pass http://pool; {gateway_failover.NEXT_UPSTREAM} }}",
            upstreams=f"upstream pool {{ {pool} }}",
        ),
    }


def processor_seconds(server: Server) -> float:
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def load(server: Server, connections: int, url: str = "") -> tuple[float, float]:
    """Requests a second, and the server's processor time for each, over one second of wrk."""
    url = url or f"http://{HOST}:{server.port}{PATH}"
    command = [find_program("wrk", "apt-get install wrk"), "-t1", f"-c{connections}", "-d1s", url]
    before = processor_seconds(server)
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in said or "Socket errors" in said:
        raise click.ClickException(f"some requests failed:\n{said}")
    requests = int(re.search(r"(\d+) requests in", said)[1])
    rate = float(re.search(r"Requests/sec:\s*([\d.]+)", said)[1])
    return rate, (processor_seconds(server) - before) / requests


def first_byte(port: int, path: str) -> float:
    """Milliseconds to that of the body, on a new connection."""
    began, got = time.perf_counter(), b""
    with socket.create_connection((HOST, port)) as connection:
        connection.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        while not got.partition(b"\r\n\r\n")[2]:
            got += connection.recv(4096) or sys.exit("a proxy hung up")
        milliseconds = (time.perf_counter() - began) * 1000
    time.sleep(0.01)  # for the proxy to clear up
    return milliseconds


def throughput(
    folder: Path, rounds: int, connections: int, env: dict[str, str]
) -> tuple[float, float]:
    """Prints the table, and gives our requests a second and first byte as ratios to bare."""
    results, waits = defaultdict(list), defaultdict(list)
    with ExitStack() as running:
        upstream = nginx_server(folder, f'location / {{ return 200 "{VALUE}"; }}')
        servers = contenders(folder, running.enter_context(upstream).port, env)
        for server in servers.values():
            load(running.enter_context(server), connections)  # to warm it up
        for turn in range(rounds):
            for name in (order := list(servers)[:: 1 if turn % 2 else -1]):
                results[name].append(load(servers[name], connections))
            for name in order * 15:
                waits[name].append(first_byte(servers[name].port, PATH))

    def ratio(name: str) -> float:
        pairs = zip(results[name], results[BARE], strict=True)
        return statistics.median(own[0] / bare[0] for own, bare in pairs)

    rows, wait = [], {name: statistics.median(own) for name, own in waits.items()}
    for name, turns in results.items():
        rate, seconds = map(statistics.median, zip(*turns, strict=True))
        rows.append(
            (
                name,
                f"{rate:,.0f}",
                f"{ratio(name):.2f}",
                f"{seconds * 1e6:.0f} µs",
                f"{wait[name]:.2f} ms",
            )
        )
    print_table(
        ("one worker", "requests a second", "times bare", "processor", "first byte"), rows[::-1]
    )
    return ratio(GATEWAY), wait[GATEWAY] / wait[BARE]


@click.command()
@click.option("--rounds", default=11, help="How many turns of one second each contender gets.")
@click.option("--connections", default=64)
@click.option("--no-uvloop", is_flag=True, help="Put the Python contenders on asyncio's own loop.")
@click.option("--only", type=click.Choice(["throughput", "failover"]))
def main(rounds: int, connections: int, no_uvloop: bool, only: str | None) -> None:
    met = True
    with tempfile.TemporaryDirectory() as name:
        folder, env = Path(name), {}
        if no_uvloop:
            (folder / "uvloop.py").write_text("raise ImportError")
            env["PYTHONPATH"] = name
        if only != "failover":
            loop = "uvloop" if importlib.util.find_spec("uvloop") and not no_uvloop else "asyncio"
            print(f"wrk, {connections} connections, {len(VALUE):,}-byte values, on {loop}\n")
            rate, wait = throughput(folder, rounds, connections, env)
            met = rate >= TARGET and wait <= LATEST_FIRST_BYTE
            print(f"\n{rate:.2f} times bare's requests a second; target at least {TARGET}")
            print(f"{wait:.2f} times bare's first byte; target at most {LATEST_FIRST_BYTE}")
            print("Met\n" if met else "MISSED\n")
        if only != "throughput":
            asyncio.run(gateway_failover.compare(folder, env))
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
