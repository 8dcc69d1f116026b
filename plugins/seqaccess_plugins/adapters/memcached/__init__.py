"""The `memcached` adapter."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, model_validator

from seqaccess import Adapter, Request, ResourceError
from seqaccess.plugin import LocalError, hookimpl, require
from seqaccess_plugins._keys import key_bytes
from seqaccess_plugins._network import describe_failure
from seqaccess_plugins.adapters._key_value import (
    LONGEST_CONNECTION_SECONDS,
    Found,
    KeyValueAdapter,
    KeyValueOptions,
)

if TYPE_CHECKING:
    from seqaccess_plugins.adapters.memcached.link import Link

__all__ = ["MemcachedAdapter"]

# A space or a line break would end the key and start another, or a command.
_VALID_KEY = re.compile(rb"[^\x00-\x20\x7f]{1,250}")
_MAX_RELATIVE_EXPIRY_SECONDS = 30 * 86400  # memcached reads a larger number as a date
# What the server may say, and what we then say. Its own words may quote a key or a value.
_REASONS = {
    "authenticat": "memcached refused the username or password, or wants them",
    "too large": "the value is too large for memcached",
    "out of memory": "memcached is out of memory",
    "Too many open connections": "memcached has too many open connections",
    "SERVER_ERROR": "memcached answered SERVER_ERROR",
}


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

    _ticks_a_second = 1

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._refusal = require("memcachio.errors", extra="memcached").MemcachedError
        from seqaccess_plugins.adapters.memcached import link

        self._wire = link
        self._started = False
        self._links: list[Link] = []  # the last is the current one; the others are ending
        self._has_meta = False  # older servers and some proxies lack the mg command
        self._next_meta_trial = 0.0

    async def start(self) -> None:
        self._current_tls()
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

    async def _get(self, name: bytes) -> Found | None:
        try:
            found: Found | None = await self._read(name)
        except (self._refusal, OSError) as error:
            failure = ResourceError(self._describe(error), no_effect=True)
            raise LocalError.of(error) or failure from None
        return found

    async def _read(self, name: bytes) -> Any:
        if self.ttl_wanted and (self._has_meta or time.monotonic() >= self._next_meta_trial):
            try:
                found = await self._run(self._wire.MetaGet, name)
                self._has_meta = True
                if isinstance(found, self._wire.RecacheToken):
                    return await self._run(self._wire.GiveBack, name, found)
                return found
            except (self._refusal, self._wire.Dropped):
                if self._has_meta:
                    raise
                self._next_meta_trial = time.monotonic() + LONGEST_CONNECTION_SECONDS
        return await self._run(self._wire.Get, name)

    async def _put(self, name: bytes, value: bytes, ticks: int, *, replace: bool) -> None:
        if ticks > _MAX_RELATIVE_EXPIRY_SECONDS:
            ticks += int(time.time())
        await self._change(self._wire.Set if replace else self._wire.Add, name, value, ticks)

    async def _delete(self, name: bytes) -> None:
        await self._change(self._wire.Delete, name)

    async def _change(self, *command: Any) -> None:
        try:
            await self._run(*command)
        except (self._refusal, OSError) as error:
            raise ResourceError(self._describe(error)) from None

    async def _run(self, *command: Any) -> Any:
        """Once more on a new connection if a reused one had died. All are safe to repeat."""
        link = self._link()
        reused = link.has_answered
        try:
            return await link.run(*command)
        except self._wire.Dropped:
            if not reused:
                raise
        return await self._link().run(*command)

    def _link(self) -> Link:
        if not self._links or not self._links[-1].usable:
            if not self._started:
                raise ResourceError("the adapter is not started", no_effect=True)
            if self._links:
                self._links[-1].retire()
            self._links = [link for link in self._links if not link.closed]
            self._links.append(self._wire.Link(self._make_connection()))
        return self._links[-1]

    def _make_connection(self) -> Any:
        url, (username, password) = urlsplit(self.options.url), self.options.login()
        common: Any = {"username": username, "password": password, "connect_timeout": None}
        if url.scheme == "unix":
            return self._wire.Unix(unquote(url.path), **common)
        place = (url.hostname or "", url.port or 11211)
        return self._wire.Tcp(place, ssl_context=self._current_tls(), socket_nodelay=True, **common)

    def _describe(self, error: Exception) -> str:
        if isinstance(error, OSError):
            return describe_failure(error, "connection closed without a reply")
        reasons = (ours for its, ours in _REASONS.items() if its in str(error))
        return next(reasons, "memcached refused the command, or the reply is not its protocol")


@hookimpl
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    return {"memcached": MemcachedAdapter}
