"""Which idle connections may be used again.

They die by an idle close, by a restart, or silently in a firewall, and each pins an address that
the name may have left. One that is found dead casts doubt on all that were idle beside it.
"""

from __future__ import annotations

import asyncio
import functools
import math
import re
import ssl
import time
import weakref
from dataclasses import dataclass
from typing import Any

import aiohttp
from aiohttp.connector import Connection

_LONGEST_LIFE_SECONDS = 50.0
_KEEP_ALIVE = re.compile(r"\btimeout\s*=\s*\"?(\d{1,9})", re.IGNORECASE)


class Dropped(aiohttp.ClientError):
    """The connection ended without a reply. aiohttp would resend after its own errors for that."""

    def __init__(self, reused: bool) -> None:
        self.reused = reused


@dataclass(slots=True)
class _Use:
    opened_at: float
    taken_at: float
    reused: bool = False
    answered_at: float = -math.inf  # it has been idle for no longer than since then
    longest_idle: float = math.inf


class Pool(aiohttp.TCPConnector):
    """The session must have `exchange` as its middleware."""

    def __init__(self, tls: ssl.SSLContext | bool) -> None:
        super().__init__(limit=0, ssl=tls)
        self._uses: weakref.WeakKeyDictionary[object, _Use] = weakref.WeakKeyDictionary()
        self._use_by_request: dict[aiohttp.ClientRequest, _Use] = {}
        self._doubted_until = -math.inf

    async def connect(self, req: aiohttp.ClientRequest, *more: Any, **named: Any) -> Connection:
        while True:
            connection = await super().connect(req, *more, **named)
            now = time.monotonic()
            if (use := self._uses.get(connection.protocol)) is None:
                use = self._uses[connection.protocol] = _Use(now, now)
                break
            if (
                now - use.opened_at < _LONGEST_LIFE_SECONDS
                and now - use.answered_at < use.longest_idle
                and use.answered_at > self._doubted_until
            ):
                use.reused, use.taken_at = True, now
                break
            connection.close()
        self._use_by_request[req] = use
        return connection

    async def exchange(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        try:
            response = await send(request)
        except (aiohttp.ClientConnectionError, OSError) as error:
            if isinstance(error, aiohttp.ClientConnectorError):
                raise
            use = self._use_by_request.get(request)
            if reused := use is not None and use.reused:
                self._doubted_until = time.monotonic()
            raise Dropped(reused) from error
        except asyncio.CancelledError:
            if (use := self._use_by_request.get(request)) and use.reused:
                self._doubted_until = max(self._doubted_until, use.taken_at)
            raise
        finally:
            use = self._use_by_request.pop(request, None)
        if use is None:
            return response
        use.answered_at = time.monotonic()
        if use.reused and response.status == 408:  # some servers' notice of an idle close
            response.close()
            self._doubted_until = use.answered_at
            raise Dropped(reused=True)
        if hint := response.headers.get("Keep-Alive"):
            use.longest_idle = _longest_idle(hint)
        return response


@functools.lru_cache(256)
def _longest_idle(keep_alive: str) -> float:
    """Less than the server allows, so that its close and our request don't cross."""
    if found := _KEEP_ALIVE.search(keep_alive):
        return max(int(found[1]) - 1.0, int(found[1]) / 2)
    return math.inf
