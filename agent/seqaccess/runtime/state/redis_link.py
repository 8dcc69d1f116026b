"""The connection to a pool. No message here quotes its URL, which may hold a password."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import os
import re
import ssl
import time
from collections.abc import Collection
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from seqaccess.model.errors import InputError
from seqaccess.model.options import require

PATIENCE_SECONDS = 2.0

_LONGEST_CONNECTION_SECONDS = 50.0  # then a new one is opened, which follows a change of address
_TLS_FILES = ("ca_file", "cert_file", "key_file")
_FORM = (
    "state: the URL must look like redis://user:password@host:6379/0, or rediss:// for TLS; "
    "in a password, write / ? # as %2F %3F %23"
)

Command = tuple[str | bytes | int, ...]


class RedisLink:
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url.strip())
            port = parts.port or 6379
        except ValueError:
            raise InputError(_FORM) from None
        database = parts.path.strip("/") or "0"
        if not (
            parts.scheme in ("redis", "rediss")
            and parts.hostname
            and re.fullmatch("[0-9]{1,9}", database)
            and not parts.fragment
        ):
            raise InputError(_FORM)
        query = dict(parse_qsl(parts.query, keep_blank_values=True))
        self.prefix = query.pop("prefix", "seqaccess")
        tls = parts.scheme == "rediss"
        if query.keys() - set(_TLS_FILES if tls else ()):
            raise InputError(
                "state: the URL's query takes prefix, and with rediss:// " + ", ".join(_TLS_FILES)
            )
        self.label = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}/{database}"
        self._redis = require("redis.asyncio", extra="redis")
        self._expires = 0.0
        self._pool = self._redis.ConnectionPool(
            connection_class=_tls_connection(self._redis, query) if tls else self._redis.Connection,
            host=parts.hostname,
            port=port,
            db=int(database),
            username=unquote(parts.username or "") or None,
            password=unquote(parts.password or "") or None,
            protocol=2,
        )
        self._client = self._redis.Redis.from_pool(self._pool)

    async def send(self, commands: Collection[Command]) -> list[Any]:
        """Once more on a new connection if a reused one had died: they must be safe to repeat."""
        async with asyncio.timeout(PATIENCE_SECONDS):
            expires, self._expires = self._expires, 0.0  # after a failure, nothing is reused
            if time.monotonic() < expires:
                with contextlib.suppress(self._redis.ConnectionError, self._redis.ReadOnlyError):
                    replies = await self._transact(commands)
                    self._expires = expires
                    return replies
            await self._pool.disconnect(inuse_connections=False)
            replies = await self._transact(commands)
            self._expires = time.monotonic() + _LONGEST_CONNECTION_SECONDS
            return replies

    async def _transact(self, commands: Collection[Command]) -> list[Any]:
        """All or none, so that a kill never leaves a key without its time to live."""
        async with self._client.pipeline() as pipeline:
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = await pipeline.execute()
        return replies

    async def close(self) -> None:
        with contextlib.suppress(self._redis.RedisError, OSError):
            async with asyncio.timeout(PATIENCE_SECONDS):
                await self._client.aclose()

    def describe(self, error: BaseException) -> str:
        """The kind of error only: the server's own words may quote a command's arguments."""
        if isinstance(error, InputError):
            return str(error)
        if isinstance(error, self._redis.AuthenticationError):
            return "Redis refused the username or password, or wants one"
        if isinstance(error, TimeoutError | self._redis.TimeoutError):
            return f"Redis did not answer within {PATIENCE_SECONDS:g} s"
        cause = error.__cause__ or error.__context__
        if isinstance(error, self._redis.ConnectionError) and isinstance(cause, OSError):
            plain = type(cause).__module__ == "builtins" and cause.errno
            return f"cannot reach Redis: {os.strerror(plain) if plain else type(cause).__name__}"
        code = getattr(error, "status_code", None)  # such as OOM or MISCONF
        return f"the exchange with Redis failed: {code or type(error).__name__}"


def _tls_connection(redis: Any, files: dict[str, str]) -> type:
    """redis-py's own context would trust the system's authorities beside ca_file."""

    @functools.lru_cache(maxsize=1)
    def context(stamps: tuple[int, ...]) -> ssl.SSLContext:
        made = ssl.create_default_context(cafile=files.get("ca_file"))
        if "cert_file" in files:
            # Without a password, OpenSSL would prompt for one on the terminal.
            made.load_cert_chain(files["cert_file"], files.get("key_file"), password="")
        return made

    class Connection(redis.SSLConnection):  # type: ignore[misc]
        async def connect(self) -> None:
            if not self.is_connected:
                try:
                    stamps = tuple(os.stat(path).st_mtime_ns for path in files.values())
                    self.ssl_context.context = context(stamps)  # renewed files are read again
                except OSError:
                    names = " or ".join(files.values())
                    raise InputError(f"{names} is missing, encrypted or not PEM") from None
            await super().connect()

    return Connection
