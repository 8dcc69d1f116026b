"""The NDNts forwarder and libcoap's server, on loopback."""

import re
import tempfile
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from tests.interop.servers import HOST, Server, missing

NDNTS = Path(__file__).with_name("ndnts")
INSTALL_NDNTS = "npm install --prefix tests/interop/ndnts --ignore-scripts --no-package-lock"


def require_ndnts():
    if not (NDNTS / "node_modules" / "@ndn" / "nfdmgmt").is_dir():
        missing("NDNts", INSTALL_NDNTS)


@contextmanager
def ndnts_forwarder():
    """See forwarder.js for what it serves. `faces` has its address for each transport."""
    require_ndnts()
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        path = Path(folder, "ndn.sock")
        command = ["node", NDNTS / "forwarder.js", "{port}", path]
        with Server(command, folder, install="apt-get install nodejs npm") as server:
            server.faces = {kind: f"{kind}://{HOST}:{server.port}" for kind in ("tcp", "udp")}
            server.faces["unix"] = f"unix://{path}"
            yield server


def libcoap_server(folder, *arguments):
    command = ["coap-server-notls", "-A", HOST, "-p", "{port}", *arguments]
    server = Server(command, folder, install="apt-get install libcoap3-bin")
    server.url = f"coap://{HOST}:{server.port}"
    return server


def libcoap_proxy(folder, *arguments):
    return libcoap_server(folder, "-P", ",fwd", *arguments)


@asynccontextmanager
async def closing(adapter):
    try:
        yield adapter
    finally:
        await adapter.close()


def documented(page):
    """The names defined by the examples in docs/`page` that are marked as tested here."""
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    names = {}
    for block in re.findall(r"<!-- tested in \S+ -->\n```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    return names
