"""The `redis` adapter."""

from __future__ import annotations

import re
from collections.abc import AsyncIterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import Field

from seqaccess import Adapter, ResourceError
from seqaccess.plugin import LocalError, StoredReply, hookimpl, require
from seqaccess_plugins._keys import key_bytes
from seqaccess_plugins._network import describe_failure
from seqaccess_plugins.adapters._key_value import Found, KeyValueAdapter, KeyValueOptions

if TYPE_CHECKING:
    from seqaccess_plugins.adapters.redis.pool import Command, Pool

__all__ = ["RedisAdapter"]

_SCAN_COUNT = 1000
# How the server's error may begin, and what that means. The rest may quote a key or a value.
_REASONS = {
    "WRONGTYPE": "the key holds something other than a string",
    "NOPERM": "this user may not run the command or use the key",
    "READONLY": "it is a replica",
    "OOM": "it has reached its maxmemory",
    "BUSY": "a script is holding it up",
    "MOVED": "Redis Cluster is not supported",
    "ASK": "Redis Cluster is not supported",
    "CLUSTERDOWN": "Redis Cluster is not supported",
    "MASTERDOWN": "it is a replica that has lost its primary",
    "NOREPLICAS": "it has too few replicas to take writes",
    "MISCONF": "it takes no writes, since it could not save to disk",
    "DENIED": "it is in protected mode",
    "ERR max number of clients": "it has too many connections",
    "ERR DB index is out of range": "check the number at the end of the URL",
    "ERR SELECT is not allowed": "Redis Cluster is not supported",
    "ERR unknown command": "it may be a Sentinel, or have the command disabled",
}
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

    _ticks_a_second = 1000

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._redis = require("redis.asyncio", extra="redis")
        self._failures = (self._redis.RedisError, OSError)
        self._pool: Pool | None = None
        self._tells_ttl = True

    async def start(self) -> None:
        from seqaccess_plugins.adapters.redis.pool import Pool

        if self._pool is None:
            self._current_tls()
            self._pool = Pool(self._make_connection)

    async def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            await pool.close()

    def _make_connection(self) -> Any:
        url, (username, password) = urlsplit(self.options.url), self.options.login()
        common = {
            "db": _database(url),
            "username": username,
            "password": password,
            "socket_timeout": None,  # the agent keeps the time
            "socket_connect_timeout": None,
            # These two spare each new connection its greetings, which are round trips.
            "protocol": 2,
            "driver_info": None,
        }
        if url.scheme == "unix":
            return self._redis.UnixDomainSocketConnection(path=unquote(url.path), **common)
        tls = self._current_tls()
        kind = self._redis.SSLConnection if tls else self._redis.Connection
        connection = kind(host=url.hostname, port=url.port or 6379, **common)
        if tls:
            # In place of redis-py's own, which trusts the system's authorities beside ca_file.
            connection.ssl_context.context = tls
        return connection

    async def _get(self, name: bytes) -> Found | None:
        if self.ttl_wanted and self._tells_ttl:
            value, left = await self._send(("GET", name), ("PTTL", name))
            self._tells_ttl = isinstance(left, int)  # a user may be allowed only GET
        else:
            (value,), left = await self._send(("GET", name)), None
        if value is None:
            return None
        if not isinstance(value, bytes):
            raise ResourceError(_NOT_REDIS, no_effect=True)
        # -1 is for ever, and -2 says that it has just expired.
        return value, max(left, 0) / 1000 if isinstance(left, int) and left != -1 else None

    async def _put(self, name: bytes, value: bytes, ticks: int, *, replace: bool) -> None:
        await self._send(("SET", name, value, *(() if replace else ("NX",)), "PX", ticks))

    async def _delete(self, name: bytes) -> None:
        if not isinstance((await self._send(("DEL", name)))[0], int):
            raise ResourceError(_NOT_REDIS)

    async def _scan(self) -> AsyncIterator[list[bytes]]:
        """Batches of the keys under the prefix, without it, for `seqaccess summarize`."""
        prefix, cursor = key_bytes(self._prefix), b"0"
        pattern = re.sub(rb"[][*?\\]", rb"\\\g<0>", prefix) + b"*"
        while True:
            scan = ("SCAN", cursor, "MATCH", pattern, "COUNT", _SCAN_COUNT)
            ((cursor, names),) = await self._send(scan)
            keys = (name[len(prefix) :] for name in names)
            yield [key for key in keys if not key.startswith(StoredReply.KEY_PREFIX.encode())]
            if cursor == b"0":
                return

    async def _send(self, *commands: Command) -> list[Any]:
        if self._pool is None:
            raise ResourceError("the adapter is not started", no_effect=True)
        try:
            return await self._pool.send(*commands)
        except self._failures as error:
            failure = ResourceError(self._describe(error), no_effect=commands[0][0] == "GET")
            raise LocalError.of(error) or failure from None

    def _describe(self, error: Exception) -> str:
        if isinstance(error, self._redis.AuthenticationError):
            return "Redis refused the username or password, or wants one"
        if isinstance(error, self._redis.BusyLoadingError):
            return "Redis is loading its data"
        if isinstance(error, self._redis.InvalidResponse):
            return _NOT_REDIS
        code = getattr(error, "status_code", None) or ""
        said = f"{code} {str(error).removeprefix(code).strip()} ".lstrip()
        for start, meaning in _REASONS.items():
            if said.startswith(f"{start} "):
                return f"Redis answered {start}: {meaning}"
        if isinstance(error, self._redis.ResponseError):
            return "Redis answered with an error"
        return describe_failure(error, "connection closed without a reply")


@hookimpl
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    return {"redis": RedisAdapter}
