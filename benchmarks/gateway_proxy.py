"""The proxy port beside a bare aiohttp streaming proxy and nginx:
python -m benchmarks.gateway_proxy"""

from __future__ import annotations

import re
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import click

from benchmarks.gateway import LATEST_FIRST_BYTE, TARGET, first_byte, load
from benchmarks.gateway_failover import NEXT_UPSTREAM
from seqaccess.cli.output import print_table
from tests.interop.servers import HOST, Server, free_port, nginx_server
from tests.service.running import Gateway, http_resource

OURS, BARE = "seqaccess", "bare aiohttp proxy"
SIZES = {"small": 1000, "large": 200_000_000, "huge": 10**9}
FIRST_BYTE, THROUGHPUT, SMALL = "ms to the first byte", "MB a second", "small requests a second"
MOST_MEMORY_MB = 50


def curl(port: int, name: str, *flags: str) -> subprocess.Popen[str]:
    report = ["-w", "%{size_download} %{time_total}", "-o", "/dev/null"]
    command = ["curl", "-fsS", "--noproxy", "*", *report, *flags, f"http://{HOST}:{port}/{name}"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def speed(download: subprocess.Popen[str], name: str) -> float:
    size, seconds = map(float, download.communicate()[0].split())
    if download.returncode or size != SIZES[name]:
        raise click.ClickException(f"a download gave {size:,.0f} bytes")
    return size / seconds / 1e6


def memory(server: Server, name: str) -> int:
    text = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(rf"{name}:\s*(\d+)", text)[1])


def memory_added(gateway: Gateway, port: int) -> float:
    """The peak, in MB, over eight downloads at once. Half of the callers are slow readers."""
    Path(f"/proc/{gateway.process.pid}/clear_refs").write_text("5")
    before = memory(gateway, "VmRSS")
    for download in [curl(port, "huge", "--limit-rate", rate) for rate in ("0", "50M") * 4]:
        speed(download, "huge")
    return (memory(gateway, "VmHWM") - before) * 1024 / 1e6


def race(servers: dict[str, Server], ports: dict[str, int], rounds: int) -> dict[str, float]:
    """Prints the table, and gives our ratios to the bare proxy."""
    turns: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for turn in range(rounds + 1):
        order = list(servers)[:: 1 if turn % 2 else -1]
        for name in order * 15:
            turns[FIRST_BYTE][name].append(first_byte(ports[name], "/large"))
        for name in order:
            turns[THROUGHPUT][name].append(speed(curl(ports[name], "large"), "large"))
        for name in order:
            url = f"http://{HOST}:{ports[name]}/small"
            turns[SMALL][name].append(load(servers[name], 64, url)[0])
        if not turn:  # that was to warm them up
            turns.clear()

    def ratio(measure: str, name: str) -> float:
        pairs = zip(turns[measure][name], turns[measure][BARE], strict=True)
        return statistics.median(own / bare for own, bare in pairs)

    def cell(measure: str, name: str) -> str:
        return f"{statistics.median(turns[measure][name]):,.5g} ({ratio(measure, name):.2f})"

    rows = [(name, *(cell(measure, name) for measure in turns)) for name in servers]
    print_table(("one worker (times bare)", *turns), rows)
    return {measure: ratio(measure, OURS) for measure in turns}


@click.command()
@click.option("--rounds", default=11, help="How many turns each contender gets.")
@click.option("--only", type=click.Choice(["speed", "memory"]))
def main(rounds: int, only: str | None) -> None:
    met = {}
    with ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        for name, size in SIZES.items():
            with (folder / name).open("wb") as file:
                file.truncate(size)
        serving = f"root {folder}; output_buffers 2 256k;"
        mirrors = [running.enter_context(nginx_server(folder, serving)) for _ in range(2)]
        first, second, port = mirrors[0].port, mirrors[1].port, free_port()
        config = "timeout = 10\n" + http_resource("a", first) + http_resource("b", second, 10)
        bare = [sys.executable, Path(__file__).with_name("bare_proxy.py"), "{port}"]
        passing = f"proxy_pass http://pool; proxy_max_temp_file_size 0; {NEXT_UPSTREAM}"
        pool = f"server {HOST}:{first}; server {HOST}:{second} backup; keepalive 256;"
        servers = {
            BARE: Server([*bare, f"http://{HOST}:{first}", "streaming"], folder, install=""),
            OURS: (gateway := Gateway(folder, config, "--proxy-port", port)),
            "nginx": nginx_server(
                folder, f"location / {{ {passing} }}", upstreams=f"upstream pool {{ {pool} }}"
            ),
        }
        ports = {name: running.enter_context(one).port for name, one in servers.items()}
        if only != "speed":
            added = memory_added(gateway, port)
            met[f"Eight downloads of 1 GB add {added:.1f} MB"] = added < MOST_MEMORY_MB
        if only != "memory":
            ratios = race(servers, ports | {OURS: port}, rounds)
            met[f"First byte, at most {LATEST_FIRST_BYTE} times"] = (
                ratios[FIRST_BYTE] <= LATEST_FIRST_BYTE
            )
            met["Throughput, at least 0.9 times"] = ratios[THROUGHPUT] >= 0.9
            met[f"Small requests, at least {TARGET} times"] = ratios[SMALL] >= TARGET
    for target, reached in met.items():
        print(f"{target}: {'met' if reached else 'MISSED'}")
    sys.exit(0 if all(met.values()) else 1)


if __name__ == "__main__":
    main()
