"""Where a summary's bytes come from. A source reads them again only once they have changed."""

from __future__ import annotations

import asyncio
import stat
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, Protocol

from seqaccess import InputError, ResourceError
from seqaccess.plugin import read_bytes
from seqaccess_plugins.adapters.http.fields import retry_after
from seqaccess_plugins.adapters.http.options import HttpOptions


class Source(Protocol):
    name: str  # safe to show

    async def read(self, known: Any) -> tuple[bytes, Any] | None:
        """The bytes and a mark of their edition, or None if that is still the `known` one."""

    async def close(self) -> None: ...


class FileSource:
    def __init__(self, path: str, limit: int) -> None:
        self.name = path
        self._limit = limit

    async def read(self, known: Hashable) -> tuple[bytes, Hashable] | None:
        return await asyncio.to_thread(self._read, known)

    def _read(self, known: Hashable) -> tuple[bytes, Hashable] | None:
        try:
            status = Path(self.name).stat()
        except OSError as error:
            raise InputError(error.strerror) from None
        if not stat.S_ISREG(status.st_mode):  # opening a pipe would hold this thread forever
            raise InputError("not a regular file")
        if status.st_size > self._limit:
            raise InputError(f"larger than the limit of {self._limit:,} bytes")
        edition = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if edition == known:
            return None
        return read_bytes(self.name, max_bytes=self._limit), edition

    async def close(self) -> None:
        pass


class UrlSource:
    def __init__(self, url: str, options: HttpOptions, limit: int) -> None:
        from yarl import URL

        from seqaccess_plugins.adapters.http import body, client

        address = URL(url).with_user(None).with_fragment(None)
        self.name = str(address.origin())  # a path or query may hold a token
        self._address = str(address)
        self._limit = limit
        self._bodies = body
        self._client = client.HttpClient(url, options)

    async def read(self, known: Mapping[str, str] | None) -> tuple[bytes, dict[str, str]] | None:
        self._client.open()
        headers = [("Accept-Encoding", "gzip, deflate"), *(known or {}).items()]
        response = (await self._client.send(self._address, headers)).response
        try:
            if response.status == 200:
                body = self._bodies.HttpBody(response, self._limit, decode=True)
                parts = await self._bodies.read_all(body)
                return await asyncio.to_thread(b"".join, parts), _conditions(response.headers)
        finally:
            await self._bodies.discard(response)
        if response.status == 304 and known:
            return None
        raise ResourceError(f"HTTP {response.status}", retry_after=retry_after(response.headers))

    async def close(self) -> None:
        await self._client.close()


def _conditions(headers: Mapping[str, str]) -> dict[str, str]:
    if tag := headers.get("ETag"):
        return {"If-None-Match": tag}
    modified = headers.get("Last-Modified")
    # Dates count whole seconds, so one from this very second could hide a second change in it.
    if modified and modified != headers.get("Date"):
        return {"If-Modified-Since": modified}
    return {}
