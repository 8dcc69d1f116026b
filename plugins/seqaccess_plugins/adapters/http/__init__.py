"""The `http` adapter."""

from __future__ import annotations

import copy
import logging
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ByteSize,
    Field,
    field_validator,
    model_validator,
)

from seqaccess import Adapter, Hit, InputError, Miss, Request
from seqaccess.plugin import HttpCall, hookimpl
from seqaccess_plugins._network import split_url
from seqaccess_plugins.adapters.http.fields import media_type
from seqaccess_plugins.adapters.http.options import HTTP_SCHEMES, HttpOptions, JsonFields, Prices
from seqaccess_plugins.adapters.http.url_template import KEY, UrlTemplate

logger = logging.getLogger("seqaccess")


def _check_media_type(text: str) -> str:
    if not re.fullmatch(r"[\w.+-]+/([\w.+-]+|\*)", kind := media_type(text)):
        raise ValueError('should be a content type, such as "text/html" or "text/*"')
    return kind


_MISS_STATUSES = (404, 410)
_MediaType = Annotated[str, AfterValidator(_check_media_type)]
_Method = Annotated[
    Literal["POST", "PUT", "PATCH"], BeforeValidator(lambda name: str(name).upper())
]


class HttpAdapter(Adapter):
    """Fetches a URL made from the key, or sends it the payload, directly or through a proxy."""

    class Options(HttpOptions):
        url: str = Field(repr=False, description="An http(s) URL with {key} in its path or query")
        method: _Method = Field("POST", description="How a payload is sent; without one it is GET")
        miss_statuses: tuple[Annotated[int, Field(ge=200, le=599)], ...] = Field(
            _MISS_STATUSES, description="The statuses that mean a miss"
        )
        reject_statuses: tuple[Annotated[int, Field(ge=400, le=599)], ...] = Field(
            (), description="The statuses that mean that the request itself is wrong"
        )
        error_types: tuple[_MediaType, ...] = Field(
            (), description='Content types that make a 2xx an error, such as "text/html"'
        )
        decode: bool = Field(True, description="Undo a Content-Encoding of gzip or deflate")
        max_body: ByteSize = Field(
            ByteSize(64 * 2**20), gt=0, description='The largest unstreamed value, as in "10MB"'
        )
        follow_redirects: bool = Field(
            True, description="If false, a redirect goes to the proxy's caller, or else is an error"
        )
        max_redirects: int = Field(5, ge=0, le=20, description="How many redirects to follow")
        proxy: str | None = Field(None, repr=False, description="The URL of an HTTP proxy")
        only_if_cached: bool = Field(
            False, description="Tell a cache not to ask the origin, and take its 504 as a miss"
        )
        pass_credentials: bool = Field(
            False, description="Pass on the Authorization and cookies of the proxy port's callers"
        )
        resume_needs_digest: bool = Field(
            False, description="Join a download to another copy only if both state the same digest"
        )
        prices: Prices = Field(
            {}, description='The price of each number in a JSON reply, such as "usage.tokens"'
        )
        # Under an alias, since pydantic's models have a method of that name.
        json_fields: JsonFields = Field(
            {}, alias="json", repr=False, description="Fields to set in a JSON payload"
        )

        @model_validator(mode="before")
        @classmethod
        def _take_own_fields_again(cls, data: Any) -> Any:
            if isinstance(data, Mapping) and "json_fields" in data:
                return {"json" if key == "json_fields" else key: data[key] for key in data}
            return data

        @field_validator("url")
        @classmethod
        def _check_url(cls, url: str) -> str:
            UrlTemplate(url.strip())
            return url.strip()

        @field_validator("proxy")
        @classmethod
        def _check_proxy(cls, proxy: str | None) -> str | None:
            return None if proxy is None else split_url(proxy.strip(), HTTP_SCHEMES).geturl()

        @model_validator(mode="after")
        def _check_cache_can_see_request(self) -> Self:
            if self.only_if_cached and self.proxy and self.url.lower().startswith("https"):
                raise ValueError(
                    "only_if_cached needs an http:// url: a proxy tunnels https to the origin"
                )
            return self

        @model_validator(mode="after")
        def _check_statuses_differ(self) -> Self:
            both = set(self.reject_statuses).intersection(self.miss_statuses)
            if both and self.miss_statuses != _MISS_STATUSES:
                raise ValueError(f"{min(both)} is in both miss_statuses and reject_statuses")
            return self

    options: Options
    streams = relays_http = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._template = UrlTemplate(self.options.url)
        self._warn_of_fixed_url = KEY not in self.options.url
        self._aim(None)

    def _aim(self, address: str | None) -> None:
        from seqaccess_plugins.adapters.http.endpoint import Endpoint
        from seqaccess_plugins.adapters.http.relay import Relay

        self._endpoint = Endpoint(self.options, self._template, address)
        self._relay = Relay(self, self._endpoint)

    def host_and_port(self) -> tuple[str, int]:
        if self.options.proxy:
            raise InputError("can't be used with proxy, since the proxy chooses the address")
        return self._endpoint.client.home

    def at_address(self, address: str) -> Self:
        twin = copy.copy(self)
        twin._aim(address)
        return twin

    async def start(self) -> None:
        self._endpoint.client.open()

    async def close(self) -> None:
        await self._endpoint.client.close()

    def address(self, request: Request) -> str:
        return self._template.fill(request.key)

    def leads_back(self, request: Request) -> bool:
        return self._endpoint.next_hop.leads_back(request)

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        self._check_key_matters(request)
        return await self._endpoint.fetch(request, timeout, whole=True, may_fill=self.ttl_wanted)

    async def stream(self, request: Request, timeout: float) -> Hit | Miss:
        if isinstance(request.received, HttpCall):
            return await self._relay.pass_on(request, request.received, timeout, self.ttl_wanted)
        self._check_key_matters(request)
        return await self._endpoint.fetch(request, timeout, whole=False, may_fill=self.ttl_wanted)

    def _check_key_matters(self, request: Request) -> None:
        if self._warn_of_fixed_url and request.payload is None:
            self._warn_of_fixed_url = False
            logger.warning(
                "the url at %s has no {key}: every key gets the same value", self._template.origin
            )


@hookimpl
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    return {"http": HttpAdapter}
