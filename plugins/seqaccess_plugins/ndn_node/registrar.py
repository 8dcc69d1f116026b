"""Keeping the node's prefixes registered at a forwarder.

A forwarder forgets a face's routes when the face closes. On a stream we see that, and register
again as soon as it takes a new one. Over UDP nothing shows a restart, so routes are renewed often.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import Sequence

from seqaccess import ResourceError
from seqaccess_plugins.adapters.ndn.connection import Connection
from seqaccess_plugins.adapters.ndn.face import Face
from seqaccess_plugins.adapters.ndn.framing import MalformedError
from seqaccess_plugins.adapters.ndn.names import to_uri

from . import management
from .connections import is_local
from .management import OK, REGISTER, UNREGISTER, Parameters

_COMMAND_SECONDS = 4.0
_LEAVING_SECONDS = 0.5
_LEAST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 2.0
_RENEWAL_SECONDS = {"udp": 10.0, "tcp": 60.0, "unix": 60.0}
_UDP_ROUTE_MS = 60_000  # so that the routes of a node that was killed lapse

logger = logging.getLogger("seqaccess")


class Registrar:
    def __init__(self, face: Face, uri: str, prefixes: Sequence[bytes]) -> None:
        self._face, self._uri, self._prefixes = face, uri, prefixes
        self._connection: Connection | None = None
        self._last_time_ms = 0
        self._problems: dict[bytes, str | None] = {}  # as last logged; None once it is registered
        self._task = asyncio.create_task(self._keep_registered())

    async def close(self) -> None:
        """The routes go first, so that nothing more is sent to a node that is stopping."""
        self._task.cancel()
        await asyncio.wait([self._task])
        with contextlib.suppress(ResourceError, TimeoutError):
            async with asyncio.timeout(_LEAVING_SECONDS):
                for prefix in self._prefixes:
                    if self._connection and self._connection.is_open:
                        await self._send(self._connection, UNREGISTER, Parameters(prefix))

    async def _keep_registered(self) -> None:
        pause = _LEAST_PAUSE_SECONDS
        while True:
            for prefix in self._prefixes:
                self._report(prefix, await self._register(prefix))
            if self._connection and not any(self._problems.values()):
                pause, renewal = _LEAST_PAUSE_SECONDS, _RENEWAL_SECONDS[self._connection.kind]
                await asyncio.wait([self._connection.closed], timeout=renewal)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def _register(self, prefix: bytes) -> str | None:
        """What went wrong, if anything."""
        try:
            connection = await self._face.connection()
            if connection is not self._connection:
                self._connection = connection
                self._forget_routes()
            lasts = _UDP_ROUTE_MS if connection.kind == "udp" else None
            await self._send(connection, REGISTER, Parameters(prefix, expires_ms=lasts))
        except TimeoutError:
            return "no answer"
        except ResourceError as error:
            return str(error)
        return None

    def _forget_routes(self) -> None:
        """They went with the last connection."""
        for prefix in self._prefixes:
            self._problems[prefix] = self._problems.get(prefix) or "not yet asked"

    async def _send(self, connection: Connection, verb: bytes, parameters: Parameters) -> None:
        self._last_time_ms = max(self._last_time_ms + 1, int(time.time() * 1000))
        command = management.command(verb, parameters, is_local(connection), self._last_time_ms)
        async with asyncio.timeout(_COMMAND_SECONDS):
            packet = await self._face.express(command, _COMMAND_SECONDS)
        if packet.nack is not None:
            raise ResourceError("it takes no commands on this face")
        try:
            code, text = management.status_of(packet.wire)
        except MalformedError as error:
            raise ResourceError(f"its answer is malformed: {error}") from None
        if code != OK:
            raise ResourceError(f"it answered {code} {text!r:.200}")

    def _report(self, prefix: bytes, problem: str | None) -> None:
        if problem != self._problems.get(prefix, ""):
            name = to_uri(prefix)
            if problem:
                logger.warning("cannot register %s at %s yet: %s", name, self._uri, problem)
            else:
                logger.info("registered %s at %s", name, self._uri)
        self._problems[prefix] = problem
