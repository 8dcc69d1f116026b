"""`[serve] ndn`: the gateway as an NDN node. The node itself comes with the `ndn` adapter."""

from __future__ import annotations

import ipaddress
import logging
import re
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Annotated, Protocol

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily
from pydantic import BeforeValidator

from seqaccess.registry import installed

if TYPE_CHECKING:
    from seqaccess.service.deployment import Deployment

_DEFAULT_HOST, _DEFAULT_PORT = "127.0.0.1", 6363
_URI = re.compile(
    r"(udp|tcp)[46]?://(?:\[([0-9a-f:.]+)\]|([\w.-]{0,253}))(?::(\d{1,5}))?/?|unix://([^\0]+)",
    re.ASCII | re.IGNORECASE,
)

logger = logging.getLogger("seqaccess")


class Node(Protocol):
    results: Mapping[str, int]  # how many Interests ended in each way

    async def listen(self, addresses: Sequence[tuple[str, str, int]]) -> list[str]: ...
    async def summary(self) -> bytes: ...
    async def close(self) -> None: ...


def _address(uri: object) -> tuple[str, str, int]:
    match = _URI.fullmatch(uri.strip()) if isinstance(uri, str) else None
    if not match or int(match[4] or 0) > 65535:
        raise ValueError("should be udp://HOST:PORT, tcp://HOST:PORT or unix:///PATH, or a list")
    if match[5]:
        return "unix", match[5], 0
    return match[1].lower(), match[2] or match[3] or _DEFAULT_HOST, int(match[4] or _DEFAULT_PORT)


def _as_list(uris: object) -> object:
    if isinstance(uris, bool):
        return ["udp://"] * uris
    listed = uris if isinstance(uris, list | tuple) else [uris]
    for uri in listed:
        _address(uri)
    return listed


Uris = Annotated[
    tuple[str, ...], BeforeValidator(_as_list, json_schema_input_type=str | list[str] | bool)
]


def check_ndn(uris: Sequence[str], workers: int, allow_unauthenticated: bool) -> None:
    if uris and workers > 1:
        raise ValueError("ndn needs workers = 1, since a node keeps one table of pending Interests")
    for transport, host, _ in map(_address, uris):
        if not (transport == "unix" or allow_unauthenticated or _is_loopback(host)):
            raise ValueError(
                f"Interests carry no token, so anyone who can reach {host} could use your "
                "resources; to allow that, set allow_unauthenticated = true under [serve]"
            )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def families(node: Node | None) -> list[Metric]:
    if node is None:
        return []
    meaning = "Interests taken, by how they ended."
    family = CounterMetricFamily("seqaccess_ndn_interests", meaning, labels=["result"])
    for result, count in sorted(node.results.items()):
        family.add_metric([result], count)
    return [family]


@asynccontextmanager
async def serving(deployment: Deployment) -> AsyncIterator[None]:
    if not deployment.options.ndn:
        yield
        return
    folder = deployment.setup.config.path.absolute().parent
    addresses = [
        (transport, str(folder / host) if transport == "unix" else host, port)
        for transport, host, port in map(_address, deployment.options.ndn)
    ]
    node: Node = (
        installed()
        .find("adapter", "ndn")
        .node(lambda: deployment.agent, lambda: deployment.options.max_in_flight)
    )
    try:
        logger.info("taking Interests on %s", ", ".join(await node.listen(addresses)))
        deployment.node = node
        yield
    finally:
        await node.close()
