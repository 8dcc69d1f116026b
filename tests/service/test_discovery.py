"""A gateway whose resource's addresses come and go."""

import asyncio
import socket
from collections import Counter
from pathlib import Path

from tests.fake_dns import A, B, C, resolver, servers, until
from tests.interop.servers import free_port
from tests.plugins.wire import reply
from tests.service.running import http_resource, total

ROOT = Path(__file__).parents[2]
BUDGET = 'budget = { attempts = 777, per = "1d" }'
# A plugin, so that the gateway's processes have the fake resolver.
DNS = """
import socket
from pathlib import Path
from seqaccess.plugin import hookimpl
from seqaccess.runtime import discovery
from tests.fake_dns import resolver

discovery.REFRESH_SECONDS = 0.05
socket.getaddrinfo = resolver(lambda: Path(__file__).with_name("addresses").read_text().split())

@hookimpl
def seqaccess_adapters():
    return {}
"""


def pool(wires, more=""):
    url = f"http://localhost:{wires.port}/{{key}}"
    return f'[resources.pool]\nadapter = "http"\nurl = "{url}"\ndiscover = "dns"\n{more}\n'


async def test_draining_adding_and_removing_fail_no_request(launch, upstream, tmp_path):
    def publish(*addresses):
        (tmp_path / "next").write_text(" ".join(addresses))
        (tmp_path / "next").replace(tmp_path / "addresses")

    async def call(port):
        """With POSTs, which can't fail over, and on connections that reach every worker."""
        while not stop.is_set():
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            head = "POST /k HTTP/1.0\r\nHost: 127.0.0.1\r\nContent-Length: 1\r\n\r\n"
            writer.write(f"{head}x".encode())
            answer = await reader.read()
            writer.close()
            codes[answer[9:12]] += 1
            served.append(answer.partition(b"\r\n\r\n")[2].decode())
            await asyncio.sleep(0.005)

    async def settles_on(*values):
        start = len(served)
        await until(lambda: len(served) > start + 60 and set(served[-60:]) == set(values))

    stop, codes, served, port = asyncio.Event(), Counter(), [], free_port()
    (tmp_path / "dns_for_test.py").write_text(DNS)
    publish(A)
    async with servers() as wires:
        top = 'timeout = 30\nplugins = ["dns_for_test"]\nlog = "outcomes.jsonl"\n'
        rest = http_resource("dear", upstream.port, 30)
        flags = "--workers", "4", "--proxy-port", str(port)
        gateway = await launch(top + pool(wires) + rest, *flags, env={"PYTHONPATH": str(ROOT)})
        callers = [asyncio.create_task(call(port)) for _ in range(8)]
        try:
            await settles_on(A)
            publish(A, B)
            await settles_on(A, B)
            publish(C)
            await settles_on(C)
            publish()
            gateway.reload(top + pool(wires, "enabled = false") + rest)
            await settles_on("/k")
            gateway.reload(top + pool(wires) + rest)
            await settles_on(C)
        finally:
            stop.set()
            await asyncio.gather(*callers)
        assert await asyncio.to_thread(gateway.stop) == 0
    assert codes.keys() == {b"200"}
    records = gateway.records()
    assert {len(record["attempts"]) for record in records} == {1}
    assert {record["resource"] for record in records} == {"dear", *(f"pool@{a}" for a in wires)}


async def test_addresses_are_shown_and_a_client_is_kept_on_one(serve, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", resolver(lambda: [A, B, C]))
    async with servers() as wires:
        wires[A].answer = reply(500)
        gateway = await serve('timeout = 30\n[serve]\nsticky = "1m"\n' + pool(wires, BUDGET))
        served = [(await gateway.relay(f"/k{n}")).headers["Seqaccess-Resource"] for n in range(20)]
        page = (await gateway.ask("/")).body.decode()
        metrics = (await gateway.ask("/metrics")).body.decode()
    assert total(metrics, "resource_budget") == 777
    assert set(served) in ({f"pool@{B}"}, {f"pool@{C}"})
    assert f"pool@{A}" in page and page.count(f"http://localhost:{wires.port}") == 3
    assert page.count(">777<") == 1
