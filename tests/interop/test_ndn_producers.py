"""Applications that were written for NFD, attached to gateways that are NDN nodes."""

import asyncio
import contextlib
import re
import sys
from pathlib import Path

from ndn.app import NDNApp
from ndn.security import KeychainDigest
from ndn.transport.stream_face import UnixFace

from seqaccess import Agent, Resource
from seqaccess_plugins.adapters.ndn import NdnAdapter, fetch_object
from tests.interop.peers import NDNTS, require_ndnts
from tests.interop.servers import HOST, Server, eventually, free_port
from tests.plugins.adapters.ndn.neighbour import Neighbour, echo
from tests.plugins.ndn_node.callers import NO_ROUTE, attach, reason
from tests.service.running import Gateway

STORE = '[resources.store]\nadapter = "memory"\ncost = 0\n'
MANUAL = (Path(__file__).parents[2] / "docs" / "ndn-node.md").read_text(encoding="utf-8")
ASK = """
import socket, sys
with socket.create_connection(("127.0.0.1", int(sys.argv[1])), timeout=20) as face:
    face.sendall(bytes.fromhex("0505 0703 080162"))  # an Interest for /b
    assert face.recv(1) == bytes([6])  # Data
"""


def example(language, containing):
    blocks = re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)
    return next(block for block in blocks if containing in block)


def consumer(port):
    return Agent([Resource("node", NdnAdapter(face=f"udp://{HOST}:{port}"))], timeout=20)


def logged(gateway, text, times=1):
    return eventually(lambda: gateway.output().count(text) >= times, text)


async def test_python_ndn_and_ndnts_producers_attach(tmp_path_factory):
    require_ndnts()
    folder, port = tmp_path_factory.mktemp("ndn"), free_port()
    config = "timeout = 20\n" + example("toml", "ndn_producers").replace("6363", str(port))
    (folder / "clock.py").write_text(example("python", "@app.route"))
    variables = {"NDN_CLIENT_TRANSPORT": f"unix://{folder}/node.sock", "HOME": str(folder)}
    programs = [[sys.executable, "clock.py"], ["node", NDNTS / "producer.js", port]]
    with Gateway(folder, config) as gateway, contextlib.ExitStack() as producers:
        for program in programs:
            producers.enter_context(Server(program, folder, install="", env=variables, ready=bool))
        older = NDNApp(UnixFace(f"{folder}/node.sock"), KeychainDigest())  # signs in the name
        older.route("/older")(lambda name, *_: older.put_data(name, b"still here"))
        running = asyncio.create_task(older.main_loop())
        await logged(gateway, " registered /", 3)
        async with consumer(port) as agent:
            assert re.fullmatch(rb"\d\d:\d\d:\d\d", (await agent.access("clock/now")).unwrap())
            film = await fetch_object(agent, "ndnts/film")
            assert film == bytes(index % 251 for index in range(100_000))
            gateway.reload()
            await logged(gateway, "reloaded")
            assert (await agent.access("older/a")).unwrap() == b"still here"
            assert gateway.metric("attempts_total", resource="producer:/older", result="hit") == 1
            producers.close()
            older.shutdown()
            await running
            await logged(gateway, "no longer has", 3)
            assert (await agent.access("clock/later")).absent
        assert gateway.stop() == 0 and "Traceback" not in gateway.output()


async def test_a_gateway_registers_again_when_its_forwarder_has_restarted(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("ndn"), free_port()
    (folder / "leaf").mkdir()
    (folder / "leaf" / "mine.py").write_text(
        "from seqaccess import Hit\nasync def key(request, timeout): return Hit(request.key)"
    )
    config = example("toml", "ndn_register").replace("/run/nfd/nfd.sock", "../hub.sock")
    config = config.partition("[resources")[0] + '[resources.mine]\nadapter = "mine:key"\n'
    faces = f'ndn = ["udp://:{port}", "unix://hub.sock"]\nndn_producers = true'
    with Gateway(folder / "leaf", config) as leaf:
        for life in (1, 2):
            with Gateway(folder, f"timeout = 20\n[serve]\n{faces}\n{STORE}"):
                await logged(leaf, "registered /video at", life)
                async with consumer(port) as agent:
                    assert (await agent.access(f"video/{life}")).unwrap() == b"video/%d" % life
        assert leaf.stop() == 0 and "Traceback" not in leaf.output()


async def test_a_forwarder_that_dials_the_node_never_gets_its_own_interest(tmp_path):
    forwarder, port = Neighbour("tcp", tmp_path), free_port()
    await forwarder.start()
    forwarder.script = echo
    nfd = f'[resources.nfd]\nadapter = "ndn"\nface = "{forwarder.face}"\n'
    with Gateway(tmp_path, f'timeout = 20\n[serve]\nndn = "tcp://:{port}"\n{nfd}'):
        async with contextlib.AsyncExitStack() as stack:
            dialled = await attach(f"tcp://{HOST}:{port}", stack)  # from the forwarder's process
            assert reason(await dialled.ask("/own")) == NO_ROUTE
        another = await asyncio.create_subprocess_exec(sys.executable, "-c", ASK, str(port))
        assert await another.wait() == 0
    assert [seen.uri for seen in forwarder.interests] == ["/b"]
    await forwarder.stop()
