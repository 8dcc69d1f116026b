"""`[serve] ndn`: the gateway as an NDN node. The `ndn` adapter gives us the node itself."""

from __future__ import annotations

import ipaddress
import logging
import re
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Annotated, Any, Protocol

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily
from pydantic import BeforeValidator, Field, ValidationError, field_validator

from seqaccess.model.options import Options
from seqaccess.registry import installed
from seqaccess.runtime.agent import Agent

_DEFAULT_HOST, _DEFAULT_PORT = "127.0.0.1", 6363
_URI = re.compile(
    r"(udp|tcp)[46]?://(?:\[([0-9a-f:.]+)\]|([\w.-]{0,253}))(?::(\d{1,5}))?/?|unix://([^\0]+)",
    re.ASCII | re.IGNORECASE,
)

logger = logging.getLogger("seqaccess")


class Node(Protocol):
    results: Mapping[str, int]  # how many Interests ended in each way

    async def listen(self, addresses: Sequence[tuple[str, str, int]]) -> list[str]: ...
    def register(self, face: str, prefixes: Sequence[str]) -> None: ...
    async def follow_agent(self) -> None: ...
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


class Registration(Options):
    """Prefixes that the node registers at a forwarder."""

    face: str = Field(description="The forwarder: unix:///PATH, tcp://HOST:PORT or udp://HOST:PORT")
    prefixes: tuple[str, ...] = Field(min_length=1, description='Names such as "/video".')

    @field_validator("face")
    @classmethod
    def _check_face(cls, face: str) -> str:
        _check_adapter_options(face=face)
        _address(face)
        return face.strip()

    @field_validator("prefixes", mode="before", json_schema_input_type=str | list[str])
    @classmethod
    def _take_one_as_a_list(cls, prefixes: object) -> object:
        return [prefixes] if isinstance(prefixes, str) else prefixes

    @field_validator("prefixes")
    @classmethod
    def _check_prefixes(cls, prefixes: tuple[str, ...]) -> tuple[str, ...]:
        for prefix in prefixes:
            if not prefix.strip():
                raise ValueError('a prefix is empty; write "/" to be sent every name')
            _check_adapter_options(face="udp://localhost", prefix=prefix)
        return tuple(dict.fromkeys(prefix.strip() for prefix in prefixes))


def _adapter() -> Any:
    return installed().find("adapter", "ndn")


def _check_adapter_options(**options: str) -> None:
    try:
        _adapter().Options(**options)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


class Settings(Protocol):
    """Those of `[serve]` that concern the node."""

    @property
    def ndn(self) -> Sequence[str]: ...
    @property
    def ndn_producers(self) -> bool: ...
    @property
    def ndn_register(self) -> Registration | None: ...
    @property
    def max_in_flight(self) -> int: ...


def check_ndn(settings: Settings, workers: int, allow_unauthenticated: bool) -> None:
    listening = [_address(uri) for uri in settings.ndn]
    faces = [*listening, *([_address(settings.ndn_register.face)] if settings.ndn_register else [])]
    if faces and workers > 1:
        raise ValueError("ndn needs workers = 1, since a node keeps one table of pending Interests")
    for transport, host, _ in faces:
        if not (transport == "unix" or allow_unauthenticated or _is_loopback(host)):
            raise ValueError(
                f"Interests carry no token, so anyone who can reach {host} could use your "
                "resources; to allow that, set allow_unauthenticated = true under [serve]"
            )
    if settings.ndn_producers and all(transport == "udp" for transport, _, _ in listening):
        raise ValueError(
            'ndn_producers needs a face for them to attach to; add "unix://PATH" or '
            '"tcp://127.0.0.1:6363" to ndn'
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
async def serving(
    agent: Callable[[], Agent], settings: Callable[[], Settings], folder: Path
) -> AsyncIterator[Node | None]:
    """`agent` and `settings` give those in force. A socket's path starts from `folder`."""
    first = settings()
    if not (first.ndn or first.ndn_register):
        yield None
        return
    addresses = [
        (transport, str(folder / host) if transport == "unix" else host, port)
        for transport, host, port in map(_address, first.ndn)
    ]
    node: Node = _adapter().node(agent, lambda: settings().max_in_flight, first.ndn_producers)
    try:
        if uris := await node.listen(addresses):
            logger.info("taking Interests on %s", ", ".join(uris))
        if registration := first.ndn_register:
            transport, host, _ = _address(face := registration.face)
            face = f"unix://{folder / host}" if transport == "unix" else face
            node.register(face, registration.prefixes)
        yield node
    finally:
        await node.close()
