"""The `coap` adapter: one forwarder, which is a CoAP proxy."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field

from seqaccess import Adapter, Hint, Hit, Miss, Request, ResourceError
from seqaccess.plugin import Options, hookimpl, require

from .target import Target, split_url

_ENDPOINTS = 128


def _check_url(url: str) -> str:
    split_url(url)
    return url.strip()


def _check_proxy(url: str) -> str:
    parts = split_url(url)
    if parts.scheme != "coap" or parts.path.strip("/") or parts.query:
        raise ValueError("should be coap://HOST:PORT, with no path; only plain UDP is spoken")
    return url.strip()


def _upper(method: object) -> object:
    return method.upper() if isinstance(method, str) else method


class CoapAdapter(Adapter):
    """Hands a payload to one CoAP proxy, or fetches through it."""

    class Options(Options):
        url: Annotated[str, pydantic.AfterValidator(_check_url)] = Field(
            repr=False, description="The destination, with {key} in its path or query"
        )
        proxy: Annotated[str, pydantic.AfterValidator(_check_proxy)] | None = Field(
            None, description="The forwarder, coap://HOST:PORT; without it, the way is direct"
        )
        payload_method: Annotated[
            Literal["POST", "PUT", "FETCH", "PATCH"], pydantic.BeforeValidator(_upper)
        ] = Field("POST", description="The method of a request with a payload; others are GETs")
        id_parameter: str = Field(
            "id",
            pattern=r"^[\w.~-]{1,64}$",
            description="The query parameter that carries the id of a request with a payload",
        )
        max_body: int = Field(1 << 20, gt=0, description="The largest reply, in bytes")

        @pydantic.model_validator(mode="after")
        def _check_direct_url(self) -> CoapAdapter.Options:
            if self.proxy is None and split_url(self.url).scheme != "coap":
                raise ValueError("without a proxy, url should start with coap://")
            return self

    capacity = _ENDPOINTS

    def __init__(self, **options: Any) -> None:
        require("aiocoap", extra="coap")
        super().__init__(**options)
        from .client import Client

        peer = split_url(self.options.proxy or self.options.url).netloc
        self._client = Client(peer, self.options.max_body)
        self._target = Target(self.options.url, via_proxy=self.options.proxy is not None)

    def hint(self, request: Request) -> Hint | None:
        """A key that CoAP can't carry has its own context, so the forwarder is not blamed."""
        try:
            self._target.options(request.key)
        except ResourceError:
            return Hint("unsendable", p=0)
        return None

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        if request.payload is None:
            return await self._client.send("GET", self._target.options(request.key), request)
        options = self._target.options(request.key, f"{self.options.id_parameter}={request.id}")
        return await self._client.send(self.options.payload_method, options, request)

    async def close(self) -> None:
        await self._client.close()


@hookimpl
def seqaccess_adapters() -> dict[str, type[Adapter]]:
    return {"coap": CoapAdapter}
