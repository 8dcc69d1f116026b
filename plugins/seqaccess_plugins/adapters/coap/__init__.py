"""The `coap` adapter: one forwarder, which is a CoAP proxy."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import pydantic
from pydantic import ByteSize, Field

from seqaccess import Adapter, Hit, Miss, Request, plugin
from seqaccess.plugin import hookimpl, require

from .target import PORTS, Target, split_template


def _check_url(url: str) -> str:
    split_template(url)
    return url.strip()


def _check_proxy(url: str) -> str:
    parts = split_template(url)
    if parts.scheme != "coap" or parts.path.strip("/") or parts.query:
        raise ValueError("should be coap://HOST:PORT, with no path; only plain UDP is spoken")
    return url.strip()


_Method = Annotated[
    Literal["POST", "PUT", "FETCH", "PATCH"], pydantic.BeforeValidator(lambda m: str(m).upper())
]


class CoapAdapter(Adapter):
    """Hands a payload to one CoAP proxy, or fetches through it."""

    class Options(plugin.Options):
        url: Annotated[str, pydantic.AfterValidator(_check_url)] = Field(
            repr=False, description="The destination, with {key} in its path or query"
        )
        proxy: Annotated[str, pydantic.AfterValidator(_check_proxy)] | None = Field(
            None, description="The forwarder, coap://HOST:PORT; without it, the way is direct"
        )
        method: _Method = Field("POST", description="How a payload is sent; without one it is GET")
        id_parameter: str = Field(
            "id",
            pattern=r"^[\w.~-]{1,64}$",
            description="The query parameter that carries the id of a request with a payload",
        )
        max_body: ByteSize = Field(
            ByteSize(2**20), gt=0, description='The largest reply, in bytes or like "64kB"'
        )

        @pydantic.model_validator(mode="after")
        def _check_direct_url(self) -> CoapAdapter.Options:
            if self.proxy is None and split_template(self.url).scheme != "coap":
                raise ValueError("without a proxy, url should start with coap://")
            return self

    capacity = 128  # each attempt in flight takes a socket

    def __init__(self, **options: Any) -> None:
        require("aiocoap", extra="coap")
        super().__init__(**options)
        from .client import Client

        peer = split_template(self.options.proxy or self.options.url)
        self._client = Client(
            peer.hostname or "", peer.port or PORTS["coap"], self.options.max_body
        )
        self._target = Target(self.options.url, via_proxy=self.options.proxy is not None)

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        if request.payload is None:
            method, options = "GET", self._target.options(request.key)
        else:
            id_term = f"{self.options.id_parameter}={request.id}"
            method, options = self.options.method, self._target.options(request.key, id_term)
        return Miss() if options is None else await self._client.send(method, options, request)

    async def close(self) -> None:
        await self._client.close()


@hookimpl
def seqaccess_adapters() -> dict[str, type[Adapter]]:
    return {"coap": CoapAdapter}
