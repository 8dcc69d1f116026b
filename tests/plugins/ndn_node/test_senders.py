import socket
import subprocess
import sys

import pytest

from seqaccess_plugins.adapters.ndn import NdnAdapter
from seqaccess_plugins.ndn_node import connections, senders
from tests.interop.servers import HOST, eventually
from tests.plugins.adapters.ndn.neighbour import echo
from tests.plugins.ndn_node.callers import NO_ROUTE, read, reason

FORWARDER = """
import socket, sys
tcp, unix = socket.create_server(("127.0.0.1", 0)), socket.socket(socket.AF_UNIX)
unix.bind(sys.argv[2])
unix.listen()
out = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
print(tcp.getsockname()[1], flush=True)
sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_process_is_known_by_where_it_listens(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("ndn") / "a b")
    with socket.create_server((HOST, 0)) as server:
        own = server.getsockname()
        command = [sys.executable, "-c", FORWARDER, str(own[1]), path]
        with subprocess.Popen(command, stdin=-1, stdout=-1) as forwarder:
            port = int(forwarder.stdout.readline())
            accepted, sender = server.accept()
            with accepted:
                assert senders.by_process(sender, own) == {(HOST, port), (path, 0)}
        with socket.create_connection(own) as ours:
            assert senders.by_process(ours.getsockname(), own) == set()
        assert senders.by_process((HOST, 1), own) == set()


def test_a_host_stands_for_its_neighbour_only_if_it_has_one():
    neighbours = [("192.0.2.1", 6363), ("192.0.2.2", 6363), ("192.0.2.2", 6364)]
    found = [senders.by_host(f"192.0.2.{number}", neighbours) for number in (1, 2, 3)]
    assert found == [{neighbours[0]}, set(), set()]


async def test_a_stream_from_a_neighbours_host_is_that_neighbour(start, neighbour):
    neighbour.script = echo
    node = await start(NdnAdapter(face=neighbour.face))
    local = await node.attach("tcp")
    assert read(await local.ask("/a"))[0] == "/a"
    remote = await node.attach("tcp")
    faces = node._faces._callers.connections
    await eventually(lambda: len(faces) == 2)
    max(faces, key=lambda face: face.id)._is_elsewhere = True  # loopback has no other host
    assert reason(await remote.ask("/b")) == NO_ROUTE


@pytest.mark.parametrize(
    ("kind", "host", "expected"),
    [
        ("unix", "", True),
        ("tcp", HOST, True),
        ("tcp", "::1", True),
        ("tcp", "192.0.2.1", False),
        ("udp", HOST, False),
    ],
)
async def test_which_faces_are_local(kind, host, expected):
    connection = connections.Connection(kind, "")
    connection.peer = (host, 6363)
    assert connections.is_local(connection) == expected
