"""Gateways as NDN nodes, between an NDNts consumer and producer."""

import asyncio
import collections
import contextlib
import hashlib
import random

from seqaccess import Request
from seqaccess_plugins.adapters.ndn import NdnAdapter
from seqaccess_plugins.summaries.bloom import BloomSummary
from tests.interop.peers import NDNTS, closing, require_ndnts
from tests.interop.servers import HOST, Server, eventually, find_program, free_port
from tests.plugins.wire import reply, serving, started
from tests.service.running import Gateway

STORE = '[resources.store]\nadapter = "memory"\ncost = 0\n'


def node(folder, port, resources):
    folder.mkdir()
    faces = f'["udp://{HOST}:{port}", "tcp://:{port}", "unix://ndn.sock"]'
    return Gateway(
        folder, f'timeout = 20\nlog = "outcomes.jsonl"\n[serve]\nndn = {faces}\n{resources}'
    )


def neighbour(name, face, cost=1):
    return f'[resources.{name}]\nadapter = "ndn"\nface = "{face}"\ncost = {cost}\n'


async def fetch(folder, port, name):
    require_ndnts()
    program = find_program("node", "apt-get install nodejs")
    consumer = await asyncio.create_subprocess_exec(
        program, NDNTS / "segments.js", "fetch", str(port), name, cwd=folder, stdout=-1, stderr=-1
    )
    try:
        digest, complaint = await consumer.communicate()
    finally:
        with contextlib.suppress(ProcessLookupError):
            consumer.kill()
    assert consumer.returncode == 0, complaint.decode()
    return digest.decode().strip()


async def test_a_signed_object_crosses_a_loop_of_nodes_while_one_is_killed(tmp_path):
    require_ndnts()
    command = ["node", NDNTS / "segments.js", "produce", "{port}"]
    ports = {name: free_port() for name in "abc"}
    with contextlib.ExitStack() as stack:
        producer = stack.enter_context(Server(command, tmp_path, install="apt-get install nodejs"))
        nodes = {}
        for name, port in ports.items():
            resources = STORE + "".join(
                neighbour(other, f"udp://{HOST}:{ports[other]}") for other in ports if other != name
            )
            if name != "a":
                resources += neighbour("producer", f"tcp://{HOST}:{producer.port}", 5)
            nodes[name] = stack.enter_context(node(tmp_path / name, port, resources))
        fetching = asyncio.create_task(fetch(tmp_path, ports["a"], "/film"))
        await eventually(lambda: (tmp_path / "halfway").exists() or fetching.done())
        busiest = max(
            "bc", key=lambda n: nodes["a"].metric("attempts_total", resource=n, result="hit")
        )
        nodes.pop(busiest).kill()
        (tmp_path / "go").touch()
        film = b"".join(bytes([number]) * 4000 for number in range(120))
        assert await fetching == hashlib.sha256(film).hexdigest()

        source = f"{nodes['a'].url}/v1/summary"
        async with started(BloomSummary(source=source)) as summary:
            assert await eventually(lambda: summary.verdict(Request("film/v=7/seg=119"), None))
            assert sum(summary.verdict(Request(f"other/{n}"), None) for n in range(100)) < 10
        assert nodes["a"].metric("ndn_interests_total", result="data") >= 120
        assert [one.stop() for one in nodes.values()] == [0, 0]
    for one in nodes.values():
        searches = [record for record in one.records() if record["resource"] != "store"]
        served = collections.Counter(record["id"] for record in searches)
        assert len(served) >= 60 and max(served.values()) == 1  # no Interest came round again
        assert "Traceback" not in one.output()


async def test_a_value_from_http_is_served_in_segments_and_a_reload_keeps_the_node(tmp_path):
    value, port = random.Random(1).randbytes(300_000), free_port()
    async with serving(lambda seen: reply(200, value)) as origin:
        resources = f'[resources.origin]\nadapter = "http"\nurl = "{origin.url}/{{key}}"\n'
        with node(tmp_path / "a", port, resources) as gateway:
            assert await fetch(tmp_path, port, "/files/big") == hashlib.sha256(value).hexdigest()
            assert [seen.target for seen in origin.seen] == ["/files/big"]
            gateway.reload(gateway.config.read_text().replace("/{key}", "/new/{key}"))
            await eventually(lambda: "reloaded" in gateway.output())
            async with closing(NdnAdapter(face=f"udp://{HOST}:{port}")) as adapter:
                assert (await adapter.access(Request("b/seg=1"), 20)).value == value[8000:16_000]
            assert origin.seen[-1].target == "/new/b"
            assert gateway.stop() == 0
    assert not (tmp_path / "a" / "ndn.sock").exists()
