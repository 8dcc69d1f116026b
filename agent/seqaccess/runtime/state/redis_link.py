"""The connection to a pool. No message here quotes its URL, which may hold a password."""

from __future__ import annotations

import asyncio
import contextlib
import os
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from seqaccess.model.errors import InputError
from seqaccess.model.options import require

PATIENCE_SECONDS = 2.0

_TLS_FILES = {"ca_file": "ssl_ca_certs", "cert_file": "ssl_certfile", "key_file": "ssl_keyfile"}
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
        if query.keys() - (_TLS_FILES if tls else ()):
            raise InputError(
                "state: the URL's query takes prefix, and with rediss:// " + ", ".join(_TLS_FILES)
            )
        self.label = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}/{database}"
        self._redis = require("redis.asyncio", extra="redis")
        self._client = self._redis.Redis(
            host=parts.hostname,
            port=port,
            db=int(database),
            username=unquote(parts.username or "") or None,
            password=unquote(parts.password or "") or None,
            ssl=tls,
            ssl_check_hostname=True,
            **{_TLS_FILES[key]: path for key, path in query.items()},
            retry=None,
            protocol=2,
        )

    async def send(self, commands: Iterable[Command]) -> list[Any]:
        """As one transaction, so that a kill never leaves a key without its time to live."""
        async with asyncio.timeout(PATIENCE_SECONDS), self._client.pipeline() as pipeline:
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
        if isinstance(error, self._redis.AuthenticationError):
            return "Redis refused the username or password, or wants one"
        if isinstance(error, TimeoutError | self._redis.TimeoutError):
            return f"Redis did not answer within {PATIENCE_SECONDS:g} s"
        cause = error.__cause__ or error.__context__
        if isinstance(error, self._redis.ConnectionError) and isinstance(cause, OSError):
            plain = type(cause).__module__ == "builtins" and cause.errno
            return f"cannot reach Redis: {os.strerror(plain) if plain else type(cause).__name__}"
        return f"the exchange with Redis failed: {type(error).__name__}"
