"""The command itself: signals, workers and systemd."""

import asyncio
import itertools
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.interop.servers import HOST, PATIENCE, accepts_tcp, eventually
from tests.service.running import Gateway, http_resource

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
ROOT = Path(__file__).parents[2]


def config(upstream, path=""):
    resource = http_resource("origin", upstream.port, path=path)
    return f'timeout = 25\nlog = "outcomes.jsonl"\n{resource}'


async def fetch(http, gateway, key, **options):
    async with http.get(f"{gateway.url}/v1/access/{key}", **options) as reply:
        assert reply.status == 200
        return await reply.text()


async def burst(http, gateway, count=40):
    """On new connections, so that any worker may get them."""
    close = {"Connection": "close"}
    return await asyncio.gather(*(fetch(http, gateway, "a", headers=close) for _ in range(count)))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("workers", ["1", "2"])
async def test_reloading_and_stopping_drop_no_request(launch, upstream, http, workers):
    gateway = await launch(config(upstream), "--workers", workers)
    held = asyncio.create_task(fetch(http, gateway, "held"))
    await eventually(lambda: upstream.held)
    keys, answered, going = itertools.count(), [], True

    async def call():
        while going:
            answered.append((key := next(keys), await fetch(http, gateway, key)))

    callers = [asyncio.create_task(call()) for _ in range(8)]
    for number in (1, 2, 3):
        gateway.reload(config(upstream, f"/v{number}"))
        await eventually(lambda n=number: gateway.output().count("INFO: reloaded") == n)
    gateway.reload("not toml")
    await eventually(lambda: "the old config stays" in gateway.output())
    going = False
    await asyncio.gather(*callers)
    assert all(body.endswith(f"/{key}") for key, body in answered)
    assert set(await burst(http, gateway)) == {"/v3/a"}

    idle_reader, idle = await asyncio.open_connection(HOST, gateway.port)
    gateway.process.terminate()
    await eventually(lambda: not accepts_tcp(gateway))
    upstream.release.set()
    assert await held == "/held"
    assert await asyncio.to_thread(gateway.process.wait, PATIENCE) == 0
    assert await idle_reader.read() == b""
    idle.close()
    assert len({record["id"] for record in gateway.records()}) == len(answered) + 41
    assert len(gateway.records()) == len(answered) + 41
    assert gateway.output().count("ERROR") == 1 and "Traceback" not in gateway.output()


async def test_a_drain_answers_open_connections_and_tells_them_to_close(launch, upstream, http):
    gateway = await launch(config(upstream), env={"PYTHONWARNINGS": "error::ResourceWarning"})
    held = asyncio.create_task(fetch(http, gateway, "held"))
    await eventually(lambda: upstream.held)
    gateway.pause()  # so that these wait in the kernel's queue when the signal is seen
    streams = [await asyncio.open_connection(HOST, gateway.port) for _ in range(30)]
    os.killpg(gateway.process.pid, signal.SIGINT)
    gateway.resume()
    await eventually(lambda: not accepts_tcp(gateway))
    for number, (reader, writer) in enumerate(streams):
        target, code = (b"/v1/access/a", b"200") if number else (b"/healthz", b"503")
        writer.write(b"GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n" % target)
        reply = await reader.read()
        assert reply.split()[1] == code and b"Connection: close" in reply
        writer.close()
    upstream.release.set()
    assert await held == "/held"
    assert await asyncio.to_thread(gateway.process.wait, PATIENCE) == 0
    assert "ResourceWarning" not in gateway.output()


async def test_workers_count_as_one_are_replaced_and_leave_no_orphans(launch, upstream, http):
    gateway = await launch(config(upstream), "--workers", "2")
    first, second = gateway.workers()
    for resting in (first, second):
        os.kill(resting, signal.SIGSTOP)
        await burst(http, gateway, 5)
        os.kill(resting, signal.SIGCONT)
    assert [gateway.metric("requests_total") for _ in range(4)] == [10] * 4
    assert gateway.metric("attempt_duration_seconds_bucket", le="+Inf") == 10
    async with http.get(gateway.url, headers={"Connection": "close"}) as reply:
        page = await reply.text()
    assert "2 workers" in page and page.count('class="key"') == 10

    gateway.config.write_text("being edited")
    os.kill(first, signal.SIGKILL)
    await eventually(lambda: not is_running(first))
    await eventually(lambda: gateway.metric("gateway_workers") == 2)
    assert gateway.metric("gateway_worker_restarts_total") == 1
    os.kill(second, signal.SIGSTOP)
    await burst(http, gateway, 5)
    os.kill(second, signal.SIGCONT)
    assert gateway.metric("requests_total") == 15

    workers = gateway.workers()
    held = asyncio.create_task(fetch(http, gateway, "held"))
    await eventually(lambda: upstream.held)
    gateway.process.kill()
    await eventually(lambda: not accepts_tcp(gateway))
    upstream.release.set()
    assert await held == "/held"
    await eventually(lambda: not any(map(is_running, workers)))
    assert "Traceback" not in gateway.output()


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_start_that_fails_says_why_once(tmp_path, workers):
    text = f'log = "absent/log.jsonl"\n{http_resource("a", 1)}'
    command = Gateway(tmp_path, text, "--workers", workers).command
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 2
    assert result.stderr.count("cannot open the log") == 1 and "Traceback" not in result.stderr


async def test_without_uvloop_under_systemd(launch, upstream, http, tmp_path):
    (tmp_path / "uvloop.py").write_text("raise ImportError")
    address = f"seqaccess-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(PATIENCE)
        env = {"NOTIFY_SOCKET": f"@{address}", "PYTHONPATH": str(tmp_path)}
        gateway = await launch(config(upstream), env=env)
        assert systemd.recv(100) == b"READY=1"
    assert set(await burst(http, gateway)) == {"/a"}
    assert await asyncio.to_thread(gateway.stop) == 0


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="apt-get install systemd")
def test_systemd_accepts_the_unit(tmp_path):
    text = (ROOT / "deploy/seqaccess.service").read_text()
    unit = tmp_path / "seqaccess.service"
    unit.write_text(re.sub(r"/opt/\S+/seqaccess", sys.executable, text))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert result.returncode == 0 and unit.name not in result.stderr, result.stderr
