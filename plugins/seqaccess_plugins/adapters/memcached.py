"""The `memcached` adapter."""

from __future__ import annotations

import math
import re
import ssl
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, model_validator

from seqaccess import Adapter, Request, ResourceError
from seqaccess.plugin import hookimpl, require
from seqaccess_plugins._keys import key_bytes
from seqaccess_plugins._network import describe_failure
from seqaccess_plugins.adapters._key_value import KeyValueAdapter, KeyValueOptions

if TYPE_CHECKING:
    from seqaccess_plugins.adapters._memcached_link import Link

__all__ = ["MemcachedAdapter"]

# A space or a line break would end the key and start another, or a command.
_VALID_KEY = re.compile(rb"[^\x00-\x20\x7f]{1,250}")
_MAX_RELATIVE_EXPIRY_SECONDS = 30 * 86400  # memcached reads a larger number as a date


class MemcachedAdapter(KeyValueAdapter):
    """Gets the key from a memcached server."""

    class Options(KeyValueOptions):
        protocol: ClassVar[str] = "memcached"

        url: str = Field(
            repr=False, description="memcached://host:11211, memcacheds:// for TLS, or unix:///path"
        )

        @model_validator(mode="after")
        def _check_prefix_and_login(self) -> Self:
            if not _VALID_KEY.fullmatch(key_bytes(self.prefix + "k")):
                raise ValueError("prefix must be under 250 bytes, without spaces or line breaks")
            if any(self.login()) and not all(self.login()):
                raise ValueError("memcached needs both a username and a password, or neither")
            return self

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._memcachio = require("memcachio", extra="memcached")
        from seqaccess_plugins.adapters import _memcached_link

        self._wire = _memcached_link
        self._tls: ssl.SSLContext | None = None
        self._started = False
        self._links: list[Link] = []  # the last is the current one; the others are ending

    async def start(self) -> None:
        if self.options.uses_tls() and self._tls is None:
            self._tls = self.options.tls_context()
        self._started = True

    async def close(self) -> None:
        links, self._links, self._started = self._links, [], False
        for link in links:
            link.abort()
        for link in links:
            await link.wait_closed()

    def _name(self, request: Request) -> bytes | None:
        name = super()._name(request)
        return name if name and _VALID_KEY.fullmatch(name) else None

    async def _get(self, name: bytes) -> bytes | None:
        try:
            value: bytes | None = await self._link().run(self._wire.Get, name)
        except (self._memcachio.errors.MemcachedError, OSError) as error:
            raise ResourceError(self._describe(error), no_effect=True) from None
        return value

    async def _add(self, name: bytes, value: bytes) -> None:
        expiry = math.ceil(self.options.ttl)
        if expiry > _MAX_RELATIVE_EXPIRY_SECONDS:
            expiry += int(time.time())
        try:
            await self._link().run(self._wire.Add, name, value, expiry)
        except (self._memcachio.errors.MemcachedError, OSError) as error:
            raise ResourceError(self._describe(error)) from None

    def _link(self) -> Link:
        if not self._links or not self._links[-1].usable:
            if not self._started:
                raise ResourceError("the adapter is not started", no_effect=True)
            self._links = [link for link in self._links if not link.closed]
            self._links.append(self._wire.Link(self._make_connection()))
        return self._links[-1]

    def _make_connection(self) -> Any:
        url, (username, password) = urlsplit(self.options.url), self.options.login()
        common = {"username": username, "password": password, "connect_timeout": None}
        if url.scheme == "unix":
            return self._memcachio.UnixSocketConnection(unquote(url.path), **common)
        return self._memcachio.TCPConnection(
            (url.hostname, url.port or 11211), ssl_context=self._tls, socket_nodelay=True, **common
        )

    def _describe(self, error: Exception) -> str:
        errors = self._memcachio.errors
        if not isinstance(error, errors.MemcachedError):
            return describe_failure(error, "connection closed without a reply")
        if "authenticat" in str(error):
            return "memcached refused the username or password, or wants them"
        if "too large" in str(error):
            return "the value is too large for memcached"
        if isinstance(error, errors.ServerError):
            return "memcached answered SERVER_ERROR"
        return "memcached refused the command, or the reply is not its protocol"


@hookimpl
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    return {"memcached": MemcachedAdapter}
