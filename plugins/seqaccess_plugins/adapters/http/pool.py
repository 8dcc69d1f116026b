"""Connections to HTTP servers: one exchange on each at a time, and which may be used again.

aiohttp opens them and parses the replies. Its session is left out: that can't send a header which
is not UTF-8, resends by itself, and takes longer than all else that a proxy does.

Idle connections die by an idle close, by a restart, or silently in a firewall, and each pins an
address that the name may have left. One that is found dead casts doubt on all that were idle
beside it.
"""

from __future__ import annotations

import asyncio
import functools
import inspect
import math
import re
import ssl
import time
from collections.abc import Mapping
from typing import Any

import aiohttp
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from aiohttp.http import RawResponseMessage
from yarl import URL

_LONGEST_LIFE_SECONDS = 50.0
_LONGEST_IDLE_SECONDS = 15.0
_KEEP_ALIVE = re.compile(r"\btimeout\s*=\s*\"?(\d{1,9})", re.IGNORECASE)
_PARSING: dict[str, Any] = {"max_line_size": 2**16, "max_field_size": 2**16}
_PARSING |= {"read_until_eof": True, "auto_decompress": False}
if "max_headers" in inspect.signature(ResponseHandler.set_response_params).parameters:
    _PARSING["max_headers"] = 256


class Dropped(aiohttp.ClientError):
    """The connection ended without a reply."""

    def __init__(self, reused: bool) -> None:
        self.reused = reused


class _Link:
    answered_at = -math.inf  # it has been idle for no longer than since then
    longest_idle = _LONGEST_IDLE_SECONDS
    parses_heads: bool | None = None  # replies to HEAD need a parser of another kind

    def __init__(self, origin: str, connection: Connection) -> None:
        assert connection.protocol is not None and connection.transport is not None
        self.origin, self._connection = origin, connection
        self.protocol, self.transport = connection.protocol, connection.transport
        self.opened_at = time.monotonic()

    def is_usable(self, now: float) -> bool:
        return (
            now - self.opened_at < _LONGEST_LIFE_SECONDS
            and now - self.answered_at < self.longest_idle
            and not (self.protocol.should_close or self.transport.is_closing())
        )

    def close(self) -> None:
        self.transport.abort()  # a close would wait for a stalled server to read what is buffered
        self._connection.close()


class Response:
    """A reply's head, and its `content` as it arrives. Whoever gets it must release it."""

    def __init__(
        self,
        pool: Pool,
        link: _Link,
        method: str,
        target: str,
        head: RawResponseMessage,
        content: aiohttp.StreamReader,
    ) -> None:
        self._pool, self._origin, self._target = pool, link.origin, target
        self._link: _Link | None = link
        self.method, self.content = method, content
        self.status, self.reason, self.headers = head.code, head.reason, head.headers

    @property
    def url(self) -> URL:
        return URL(self._origin + self._target, encoded=True)

    @property
    def was_reset(self) -> bool:
        return self._link is not None and isinstance(self._link.protocol.exception(), OSError)

    def release(self) -> None:
        """If all of the content has arrived, it can still be read."""
        link, self._link = self._link, None
        if link is None:
            return
        if self.content.is_eof():
            self._pool.keep(link)
        else:
            self.content.set_exception(aiohttp.ClientConnectionError())
            link.close()


class Pool:
    def __init__(
        self, tls: ssl.SSLContext | bool, proxy: URL | None, pinned: Mapping[tuple[str, int], str]
    ) -> None:
        """`pinned` has the IP address to use for a host and port."""
        self._pinned = pinned
        self._connector = aiohttp.TCPConnector(limit=0, ssl=tls)
        self._proxy = proxy
        self._loop = asyncio.get_running_loop()
        self._idle: dict[str, list[_Link]] = {}
        self._next_sweep: asyncio.TimerHandle | None = None
        self._doubted_until = -math.inf

    async def exchange(
        self, origin: str, method: str, target: str, head: bytes, payload: bytes | None
    ) -> Response:
        """Sends the request as it is written, once."""
        began = time.monotonic()
        reused = self._take(origin, began)
        link = reused or await self._connect(origin)
        protocol = link.protocol
        try:
            if (is_head := method == "HEAD") is not link.parses_heads:
                protocol.set_response_params(skip_payload=is_head, **_PARSING)
                link.parses_heads = is_head
            link.transport.write(head)
            if payload:
                link.transport.write(payload)
            reply, content = await protocol.read()
            while 100 <= reply.code < 200 and reply.code != 101:
                reply, content = await protocol.read()
            if reused and reply.code == 408:  # some servers' notice of an idle close
                raise aiohttp.ServerDisconnectedError
        except BaseException as error:
            link.close()
            if isinstance(error, aiohttp.ClientConnectionError | OSError):
                if reused:
                    self._doubted_until = time.monotonic()
                raise Dropped(bool(reused)) from error
            if reused and isinstance(error, asyncio.CancelledError):
                self._doubted_until = max(self._doubted_until, began)
            raise
        link.answered_at = time.monotonic()
        if hint := reply.headers.get("Keep-Alive"):
            link.longest_idle = _longest_idle(hint)
        response = Response(self, link, method, target, reply, content)
        if content.is_eof() and not protocol.exception():
            response.release()
        return response

    def _take(self, origin: str, now: float) -> _Link | None:
        idle = self._idle.get(origin)
        while idle:
            link = idle.pop()
            if link.answered_at > self._doubted_until and link.is_usable(now):
                return link
            link.close()
        return None

    async def _connect(self, origin: str) -> _Link:
        url, name = URL(origin, encoded=True), None
        if self._pinned and (address := self._pinned.get(host_and_port(url))):
            url, name = url.with_host(address), url.raw_host
        request = aiohttp.ClientRequest(
            "GET", url, loop=self._loop, proxy=self._proxy, server_hostname=name
        )
        connection = await self._connector.connect(request, [], aiohttp.ClientTimeout())
        if connection.closed:
            connection.close()
            raise Dropped(reused=False)
        return _Link(origin, connection)

    def keep(self, link: _Link) -> None:
        if self._connector.closed or link.protocol.should_close or _is_held_up(link.transport):
            link.close()
            return
        self._idle.setdefault(link.origin, []).append(link)
        if self._next_sweep is None:
            self._next_sweep = self._loop.call_later(_LONGEST_IDLE_SECONDS, self._sweep)

    def _sweep(self) -> None:
        now, idle, self._idle, self._next_sweep = time.monotonic(), self._idle, {}, None
        for links in idle.values():
            for link in links:
                if link.is_usable(now):
                    self.keep(link)
                else:
                    link.close()

    async def close(self) -> None:
        if self._next_sweep:
            self._next_sweep.cancel()
        while self._idle:
            for link in self._idle.popitem()[1]:
                link.close()
        await self._connector.close()


def host_and_port(url: URL) -> tuple[str, int]:
    return (url.raw_host or "").lower(), url.port or 0


def _is_held_up(transport: asyncio.Transport) -> bool:
    """By a reply that nobody has read, or a payload that the server has not."""
    return (
        transport.is_closing()
        or not transport.is_reading()
        or transport.get_write_buffer_size() > 0
    )


@functools.lru_cache(256)
def _longest_idle(keep_alive: str) -> float:
    """Less than the server allows, so that its close and our request don't cross."""
    if found := _KEEP_ALIVE.search(keep_alive):
        return min(max(int(found[1]) - 1.0, int(found[1]) / 2), _LONGEST_IDLE_SECONDS)
    return _LONGEST_IDLE_SECONDS
