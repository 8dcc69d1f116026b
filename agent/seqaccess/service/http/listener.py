"""The listening socket and its connections, from the first accept to the end of the drain."""

from __future__ import annotations

import asyncio
import logging
import math
import os
import resource
import socket
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from seqaccess.model.errors import InputError, LocalError
from seqaccess.service.http.affinity import Affinity
from seqaccess.service.http.connection import Connection
from seqaccess.service.http.routes import Routes
from seqaccess.service.options import LONGEST_KEY_BYTES, ServeOptions

_BACKLOG = 4096
_IDLE_SECONDS = 75.0  # longer than load balancers keep a connection, so that they close it first
_IDLE_WHEN_SHORT_SECONDS = 1.0  # of descriptors
_KEPT_DESCRIPTORS = 1 / 3  # which new callers can't take, since those that are in need them
_FEW_DESCRIPTORS = "few descriptors are left; raise the limit on open files"
_LONGEST_CHECK_SECONDS = 1.0
_QUIET_SECONDS = 0.5
_POLL_SECONDS = 0.01
_ACCEPT_PAUSE_SECONDS = 0.25

logger = logging.getLogger("seqaccess")
_http_logger = logging.getLogger("seqaccess.http")
# A malformed request gets its 400. A traceback that quotes it would help nobody, and may hold keys.
_http_logger.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


@dataclass(frozen=True, slots=True)
class Sockets:
    """What the workers share, and is made before they are forked."""

    api: socket.socket
    proxy: socket.socket | None
    affinity: Affinity = field(default_factory=Affinity)

    @classmethod
    @contextmanager
    def open(cls, options: ServeOptions) -> Iterator[Sockets]:
        host, port = options.host, options.proxy_port
        with (
            listen(host, options.port) as api,
            nullcontext() if port is None else listen(host, port) as proxy,
        ):
            yield cls(api, proxy)

    def close(self) -> None:
        self.api.close()
        if self.proxy:
            self.proxy.close()


def listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = host == "::" and socket.has_dualstack_ipv6()
        listening = socket.create_server(
            address, family=family, backlog=_BACKLOG, dualstack_ipv6=both
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"cannot listen on {host} port {port}: {cause}") from None
    listening.setblocking(False)
    listening.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return listening


def url_of(listening: socket.socket) -> str:
    host, port = listening.getsockname()[:2]
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


class Listener:
    """Accepts for itself: asyncio would hand one worker a whole burst of connections, uvloop takes
    one for each turn of a busy loop, and both reset those still waiting when they close."""

    def __init__(self, listening: socket.socket, routes: Routes, *, proxy: bool = False) -> None:
        self._socket = listening
        self._routes = routes
        self._loop = asyncio.get_running_loop()
        self._connecting: set[asyncio.Task[None]] = set()
        self._warned = False
        handle: Any = partial(routes.handle, proxied=True) if proxy else routes.handle
        self._server = web.Server(handle, handler_cancellation=True)
        self._new_connection = partial(
            Connection,
            self._server,
            loop=self._loop,
            access_log=None,  # type: ignore[arg-type]
            logger=_http_logger,
            max_line_size=4 * LONGEST_KEY_BYTES,
            auto_decompress=False,
            tcp_keepalive=False,  # each connection inherits it
        )
        self._check_callers()

    @property
    def _connections(self) -> list[Connection]:
        return cast(list[Connection], self._server.connections)

    def _check_callers(self) -> None:
        now, patience = self._loop.time(), self._routes.client_timeout
        self._next_check = self._loop.call_later(
            min(patience / 4, _LONGEST_CHECK_SECONDS), self._check_callers
        )
        self._check_descriptors()
        longest_idle = _IDLE_WHEN_SHORT_SECONDS if self._is_short else _IDLE_SECONDS
        for connection in self._connections:
            connection.check(now, patience, longest_idle)

    def _check_descriptors(self) -> None:
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._first_kept = math.inf if most < 0 else most * (1 - _KEPT_DESCRIPTORS)
        try:
            os.close(lowest := os.open(os.devnull, os.O_RDONLY))
            self._is_short = lowest >= self._first_kept
        except OSError as error:
            self._is_short = LocalError.of(error) is not None

    def open(self) -> None:
        if self._routes.draining:
            return
        self._check_descriptors()
        if self._is_short:
            self._pause(_FEW_DESCRIPTORS)
        else:
            self._loop.add_reader(self._socket.fileno(), self._accept_some)

    def _accept_some(self) -> None:
        self._accept(min(len(self._server.connections) // 2 + len(self._connecting) + 1, 128))

    def _accept(self, most: int) -> None:
        for _ in range(most):
            try:
                connection, _ = self._socket.accept()
            except BlockingIOError:
                return
            except OSError as error:
                if shortage := LocalError.of(error):
                    self._pause(str(shortage))
                    return
                continue  # that caller has left already
            self._connecting.add(task := self._loop.create_task(self._connect(connection)))
            task.add_done_callback(self._connecting.discard)
            # A new descriptor gets the lowest free number, so all below it are in use.
            if connection.fileno() >= self._first_kept and not self._routes.draining:
                self._pause(_FEW_DESCRIPTORS)
                return

    def _pause(self, reason: str) -> None:
        if not self._warned:
            self._warned = True
            logger.warning("new connections have to wait: %s", reason)
        self._loop.remove_reader(self._socket.fileno())
        self._loop.call_later(_ACCEPT_PAUSE_SECONDS, self.open)

    async def _connect(self, connection: socket.socket) -> None:
        try:
            await self._loop.connect_accepted_socket(self._new_connection, connection)
        except OSError:
            connection.close()

    async def drain(self, patience: float) -> None:
        """Answer whatever has been sent, telling each caller to close. An idle connection gets a
        moment too, since a request may be on its way."""
        self._routes.draining = True
        self._accept(_BACKLOG)
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()
        now = last_busy = self._loop.time()
        end, seen = now + patience, self._server.requests_count
        while self._connecting or self._server.connections:
            if self._is_busy() or self._server.requests_count != seen:
                last_busy, seen = now, self._server.requests_count
            if now >= min(end, last_busy + _QUIET_SECONDS):
                break
            await asyncio.sleep(_POLL_SECONDS)
            now = self._loop.time()
        self._next_check.cancel()
        self._server.pre_shutdown()
        await self._server.shutdown(_QUIET_SECONDS)

    def _is_busy(self) -> bool:
        unsent = any(connection.has_unsent for connection in self._connections)
        return bool(self._routes.in_flight or self._connecting or unsent)
