"""Real sockets: a refused port and a silent server, ahead of `python -m http.server`."""

import socket
import subprocess
import sys
from contextlib import contextmanager

from seqaccess import Hit
from tests.interop.servers import Server

CONTENT = bytes(range(256)) * 100
SEQACCESS = (sys.executable, "-m", "seqaccess")


async def always_hits(request, timeout):
    return Hit(b"")


def run(*arguments, **options):
    return subprocess.run([*SEQACCESS, *map(str, arguments)], capture_output=True, **options)


@contextmanager
def three_sites(folder):
    """Yields the config's resource tables. The last site has "a b/é.bin" and "one"."""
    (folder / "a b").mkdir()
    (folder / "a b/é.bin").write_bytes(CONTENT)
    (folder / "one").write_bytes(b"1")
    command = [sys.executable, "-m", "http.server", "{port}", "--bind", "127.0.0.1"]
    with (
        socket.socket() as refused,
        socket.create_server(("127.0.0.1", 0)) as silent,
        Server(command, folder, install="Python") as files,
    ):
        refused.bind(("127.0.0.1", 0))
        ports = {
            "refused": refused.getsockname()[1],
            "silent": silent.getsockname()[1],
            "files": files.port,
        }
        yield "".join(
            f'\n[resources.{name}]\nadapter = "http"\nurl = "http://127.0.0.1:{port}/{{key}}"\n'
            f"cost = {cost}\n"
            for cost, (name, port) in enumerate(ports.items(), start=1)
        )
