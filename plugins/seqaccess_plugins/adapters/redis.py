"""The `redis` adapter."""

from __future__ import annotations

import math
import re
from collections.abc import AsyncIterator, Mapping
from typing import Any, ClassVar
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import Field

from seqaccess import Adapter, ResourceError
from seqaccess.plugin import hookimpl, require
from seqaccess_plugins._keys import key_bytes
from seqaccess_plugins._network import describe_failure
from seqaccess_plugins.adapters._key_value import KeyValueAdapter, KeyValueOptions

__all__ = ["RedisAdapter"]

_UNBOUNDED = 2**31
_SCAN_COUNT = 1000
_ERROR_CODES = (
    "WRONGTYPE",
    "NOPERM",
    "READONLY",
    "OOM",
    "BUSY",
    "MOVED",
    "ASK",
    "MASTERDOWN",
    "DENIED",
)
_NOT_REDIS = "the reply is not Redis's protocol"


def _database(url: SplitResult) -> int:
    number = "" if url.scheme == "unix" else url.path.strip("/")
    if url.query.startswith("db=") and not number:
        number = url.query.removeprefix("db=")
    elif url.query:
        # redis-py would let a query turn its retries and time limits back on.
        raise ValueError("takes no query but ?db=N; the other settings are options of the resource")
    if url.fragment or not re.fullmatch("[0-9]{0,9}", number):
        raise ValueError("must end with the database's number, as in redis://host:6379/0")
    return int(number or 0)


class RedisAdapter(KeyValueAdapter):
    """Gets the key from Redis or Valkey."""

    class Options(KeyValueOptions):
        protocol: ClassVar[str] = "redis"

        url: str = Field(
            repr=False, description="redis://host:6379/0, rediss:// for TLS, or unix:///path?db=0"
        )

        @classmethod
        def check_after_host(cls, url: SplitResult) -> None:
            _database(url)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._redis = require("redis.asyncio", extra="redis")
        self._failures = (self._redis.RedisError, OSError)
        self._client: Any = None

    async def start(self) -> None:
        if self._client is None:
            self._client = self._redis.Redis.from_pool(self._make_pool())

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.aclose()

    def _make_pool(self) -> Any:
        from redis.asyncio.retry import Retry
        from redis.backoff import NoBackoff

        options, url = self.options, urlsplit(self.options.url)
        place: dict[str, Any] = {"host": url.hostname, "port": url.port or 6379}
        if url.scheme == "unix":
            place = {
                "connection_class": self._redis.UnixDomainSocketConnection,
                "path": unquote(url.path),
            }
        elif options.uses_tls():
            place |= {
                "connection_class": self._redis.SSLConnection,
                "ssl_ca_certs": options.ca_file,
                "ssl_certfile": options.cert_file,
                "ssl_keyfile": options.key_file,
                "ssl_check_hostname": True,
            }
        username, password = options.login()
        return self._redis.ConnectionPool(
            **place,
            db=_database(url),
            username=username,
            password=password,
            max_connections=_UNBOUNDED,
            retry=Retry(NoBackoff(), 0),
            socket_timeout=None,  # the agent keeps the time
            socket_connect_timeout=None,
            # These two spare each new connection its greetings, which are round trips.
            protocol=2,
            driver_info=None,
        )

    async def _get(self, name: bytes) -> bytes | None:
        value = await self._command("GET", name)
        if value is None or isinstance(value, bytes):
            return value
        raise ResourceError(_NOT_REDIS, no_effect=True)

    async def _add(self, name: bytes, value: bytes) -> None:
        await self._command("SET", name, value, "NX", "PX", math.ceil(self.options.ttl * 1000))

    async def _scan(self) -> AsyncIterator[list[bytes]]:
        """Batches of the keys under the prefix, without it, for `seqaccess summarize`."""
        prefix, cursor = key_bytes(self._prefix), 0
        pattern = re.sub(rb"[][*?\\]", rb"\\\g<0>", prefix) + b"*"
        while True:
            cursor, names = await self._command(
                "SCAN", cursor, "MATCH", pattern, "COUNT", _SCAN_COUNT
            )
            yield [name[len(prefix) :] for name in names]
            if not cursor:
                return

    async def _command(self, *words: bytes | str | int) -> Any:
        if self._client is None:
            raise ResourceError("the adapter is not started", no_effect=True)
        try:
            return await self._client.execute_command(*words)
        except self._failures as error:
            raise ResourceError(self._describe(error), no_effect=words[0] != "SET") from None

    def _describe(self, error: Exception) -> str:
        """The kind of error only: the server's own words may quote the command's arguments."""
        if isinstance(error, self._redis.AuthenticationError):
            return "Redis refused the username or password, or wants one"
        if isinstance(error, self._redis.BusyLoadingError):
            return "Redis is loading its data"
        if isinstance(error, self._redis.InvalidResponse):
            return _NOT_REDIS
        if isinstance(error, self._redis.ResponseError):
            code = getattr(error, "status_code", None) or str(error).partition(" ")[0]
            return f"Redis answered {code if code in _ERROR_CODES else 'with an error'}"
        return describe_failure(error, "connection closed without a reply")


@hookimpl
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    return {"redis": RedisAdapter}
