"""The `http` adapter."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ByteSize, Field, field_validator, model_validator

from seqaccess import Adapter, Hit, Miss, Request, ResourceError
from seqaccess.plugin import hookimpl
from seqaccess_plugins._http_options import HTTP_SCHEMES, HttpOptions
from seqaccess_plugins._network import split_url
from seqaccess_plugins.adapters._url_template import KEY, UrlTemplate

_MAX_RETRY_AFTER_SECONDS = 3600.0
_Method = Annotated[
    Literal["POST", "PUT", "PATCH"], BeforeValidator(lambda name: str(name).upper())
]

logger = logging.getLogger("seqaccess")


class HttpAdapter(Adapter):
    """Fetches a URL made from the key, or sends it the payload, directly or through a proxy."""

    class Options(HttpOptions):
        url: str = Field(repr=False, description="An http(s) URL with {key} in its path or query")
        method: _Method = Field("POST", description="How a payload is sent; without one it is GET")
        miss_statuses: tuple[Annotated[int, Field(ge=200, le=599)], ...] = Field(
            (404, 410), description="The statuses that mean a miss"
        )
        max_body: ByteSize = Field(
            ByteSize(64 * 2**20), gt=0, description='The largest value, in bytes or like "10MB"'
        )
        max_redirects: int = Field(5, ge=0, le=20, description="How many redirects to follow")
        proxy: str | None = Field(None, repr=False, description="The URL of an HTTP proxy")
        only_if_cached: bool = Field(
            False, description="Tell a cache not to ask the origin, and take its 504 as a miss"
        )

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

    options: Options

    def __init__(self, **options: Any) -> None:
        from seqaccess_plugins import _http_client

        super().__init__(**options)
        chosen = self.options
        self._http = _http_client
        self._template = UrlTemplate(chosen.url)
        self._client = _http_client.HttpClient(
            chosen.url,
            chosen,
            proxy=chosen.proxy,
            max_redirects=chosen.max_redirects,
            final_statuses=chosen.miss_statuses,
        )
        self._headers = {"Cache-Control": "only-if-cached"} if chosen.only_if_cached else {}
        self._misses = {*chosen.miss_statuses, *([504] if chosen.only_if_cached else [])}
        self._hits = set(range(200, 300)) - self._misses
        if "range" not in map(str.lower, chosen.headers):
            self._hits.discard(206)  # part of a value, which nobody asked for
        self._warn_of_fixed_url = KEY not in chosen.url

    async def start(self) -> None:
        self._client.open()

    async def close(self) -> None:
        await self._client.close()

    def address(self, request: Request) -> str:
        return self._template.fill(request.key)

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        if self._template.escapes(request.key):
            return Miss()
        address = self._template.fill(request.key)
        if request.payload is not None:
            response = await self._client.send(
                address, self._payload_headers(request), self.options.method, request.payload
            )
        else:
            if self._warn_of_fixed_url:
                self._warn_of_fixed_url = False
                logger.warning(
                    "the url at %s has no {key}: every key gets the same value",
                    self._template.origin,
                )
            response = await self._client.send(address, self._headers)
        status = response.status
        if status in self._hits:
            value = b"".join(await self._http.read_body(response, self.options.max_body))
            return Hit(value, None, response.headers.get("Content-Type"))
        await self._http.discard(response)
        if status in self._misses:
            return Miss()
        raise ResourceError(
            f"HTTP {status}",
            retry_after=_retry_after(response.headers),
            no_effect=status == 429,  # a 503 may come from a proxy that did pass the request on
        )

    def _payload_headers(self, request: Request) -> dict[str, str]:
        headers = dict(self._headers)
        for name, value in (
            ("Content-Type", request.content_type),
            ("Idempotency-Key", request.id),
        ):
            if value:
                if not value.isprintable():
                    raise ResourceError(f"{name} can't hold a control character", no_effect=True)
                headers[name] = value
        return headers


def _retry_after(headers: Mapping[str, str]) -> float | None:
    if (value := headers.get("Retry-After")) is None:
        return None
    try:
        seconds = float(value)
    except ValueError:
        if (until := _timestamp(value)) is None:
            return None
        # Measured against the server's own clock if it shows it, since ours may differ.
        seconds = until - (_timestamp(headers.get("Date", "")) or time.time())
    return min(seconds, _MAX_RETRY_AFTER_SECONDS) if seconds > 0 else None


def _timestamp(http_date: str) -> float | None:
    try:
        moment = parsedate_to_datetime(http_date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


@hookimpl
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    return {"http": HttpAdapter}
