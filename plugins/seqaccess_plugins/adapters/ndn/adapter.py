"""The adapter and its options."""

from __future__ import annotations

import pkgutil
import sys
from collections.abc import Callable
from typing import Annotated, Any

import pydantic
from pydantic import Field

from seqaccess import Adapter, Agent, Hint, Hit, Miss, Request, plugin
from seqaccess.plugin import config_folder, require

from .arrival import Arrival
from .face import parse_address
from .framing import MAX_PACKET_BYTES

_MAX_CONTEXT_CHARACTERS = 200


def _check_face(uri: str, info: pydantic.ValidationInfo) -> str:
    address = parse_address(uri.strip())
    if address.transport == "unix":
        return f"unix://{(config_folder(info) / address.host).absolute()}"
    return uri.strip()


def _check_prefix(uri: str) -> str:
    require("ndn.encoding", extra="ndn")
    from .names import parse_prefix

    parse_prefix(uri.strip())
    return uri.strip()


def _import_validator(validator: object, info: pydantic.ValidationInfo) -> object:
    if not isinstance(validator, str):
        return validator
    folder = config_folder(info).absolute()
    if (folder / f"{validator.partition(':')[0]}.py").is_file() and str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that it shadows nothing
    try:
        return pkgutil.resolve_name(validator)
    except Exception as error:
        raise ValueError(f"cannot import {validator!r}: {type(error).__name__}: {error}") from None


Validator = Annotated[
    Callable[[Any, Any], Any],
    pydantic.BeforeValidator(_import_validator),
    pydantic.WithJsonSchema({"type": "string"}),
]


class NdnAdapter(Adapter):
    """Sends Interests to one NDN neighbour, over TCP, UDP or a Unix socket."""

    class Options(plugin.Options):
        face: Annotated[str, pydantic.AfterValidator(_check_face)] = Field(
            description="The neighbour: tcp://HOST:PORT, udp://HOST:PORT or unix:///PATH"
        )
        prefix: Annotated[str, pydantic.AfterValidator(_check_prefix)] = Field(
            "/", description="The name that keys are appended to"
        )
        context_components: int = Field(
            1, ge=0, description="How many of a key's first components are its context"
        )
        must_be_fresh: bool = Field(False, description="Ask for Data that is still fresh")
        can_be_prefix: bool = Field(False, description="Accept Data with a longer name")
        hop_limit: int | None = Field(
            None, ge=1, le=255, description="How many hosts an Interest may reach"
        )
        validator: Validator | None = Field(
            None,
            repr=False,
            description="A function (name, signature), or its module:attribute, that must "
            "return True for every Data packet",
        )
        require_verified: bool = Field(
            False, description="Refuse Data that neither a digest nor the validator vouches for"
        )

    def __init__(self, **options: Any) -> None:
        require("ndn.encoding", extra="ndn")
        super().__init__(**options)
        from .consumer import Consumer

        self._consumer = Consumer(self.options)
        self._stem = f"/{self.options.prefix.removeprefix('ndn:').strip('/')}".rstrip("/")

    @staticmethod
    def node(
        agent: Callable[[], Agent], limit: Callable[[], int], producers: bool = False
    ) -> object:
        """For the gateway, which imports no plugin."""
        from seqaccess_plugins.ndn_node.table import Node

        return Node(agent, limit, producers)

    def _has_route(self, name: bytes) -> bool:
        return name.startswith(self._consumer.prefix)

    async def start(self) -> None:
        await self._consumer.face.connection()

    def hint(self, request: Request) -> Hint:
        if request.payload and len(request.key) + len(request.payload) > MAX_PACKET_BYTES:
            return Hint("too large", p=0)  # a context of its own, so the neighbour is not blamed
        # Never the last component, or each key of a flat namespace would be a context.
        parents = request.key.removeprefix("/").split("/", self.options.context_components)[:-1]
        stem = (
            "" if isinstance(request.received, Arrival) else self._stem
        )  # its key is a whole name
        return Hint("/".join([stem, *parents])[:_MAX_CONTEXT_CHARACTERS] or "/")

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        return await self._consumer.fetch(request, timeout)

    async def close(self) -> None:
        await self._consumer.face.close()
