import contextlib

import pytest

from seqaccess import Agent, Resource
from seqaccess_plugins.adapters.ndn import NdnAdapter
from seqaccess_plugins.ndn_node import table
from tests.interop.servers import HOST
from tests.plugins.adapters.ndn.conftest import neighbour, transport
from tests.plugins.ndn_node.callers import Consumer, attach

__all__ = ["neighbour", "transport"]


@pytest.fixture
async def start(monkeypatch, tmp_path_factory):
    """Starts a node with these resources, in that order. Its `consumer()` makes a UDP face, and
    `attach(transport)` a stream."""
    monkeypatch.setattr(table, "_SUPPRESSION_SECONDS", 1000)  # however slow the machine is
    async with contextlib.AsyncExitStack() as stack:

        async def start(*adapters, listen=None, limit=100, producers=False, **each):
            if listen is None:
                path = str(tmp_path_factory.mktemp("ndn") / "s")
                listen = [("udp", HOST, 0), ("tcp", HOST, 0), ("unix", path, 0)]
            resources = [Resource(str(n), adapter, n, **each) for n, adapter in enumerate(adapters)]
            node = NdnAdapter.node(lambda: node.agent, lambda: limit, producers)
            node.agent = Agent(resources, timeout=60, planner="fixed", coalesce=True)
            stack.push_async_callback(node.close)
            node.uris = await node.listen(listen)
            await stack.enter_async_context(node.agent)
            node.uri = lambda kind: next(uri for uri in node.uris if uri.startswith(kind))
            node.consumer = lambda: Consumer(node, stack)
            node.attach = lambda kind="unix": attach(node.uri(kind), stack)
            return node

        yield start
