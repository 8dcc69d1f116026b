"""Connections to Redis, one for each command in flight, on redis-py's connections.

redis-py's pool is left out: it keeps a connection for ever, so it follows no change of address, and
it can't tell a reused connection that had died from a server that is down.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import ReadOnlyError, RedisError, ResponseError

from seqaccess_plugins.adapters._key_value import LONGEST_CONNECTION_SECONDS

Command = tuple[bytes | str | int, ...]


class _Idle(NamedTuple):
    connection: Any
    expires: float
    answered: float


class Pool:
    def __init__(self, make_connection: Callable[[], Any]) -> None:
        self._make_connection = make_connection
        self._idle: deque[_Idle] = deque()  # the last answered last
        self._busy: set[Any] = set()
        # Connections die together, so when one has, those that have not answered since are dropped.
        self._doubted_at = -math.inf

    async def send(self, *commands: Command) -> list[Any]:
        """The replies, in one round trip. Only the first command's refusal is raised.

        The commands may be sent twice, so they must be safe to repeat.
        """
        now = time.monotonic()
        if idle := await self._take_idle(now):
            try:
                return await self._exchange(idle.connection, idle.expires, commands)
            except asyncio.CancelledError:  # it may have died silently
                self._doubted_at = max(self._doubted_at, now)
                raise
            except (RedisConnectionError, ReadOnlyError) as error:
                # Subclasses are the server's refusals. READONLY comes from a former primary.
                if type(error) not in (RedisConnectionError, ReadOnlyError):
                    raise
                self._doubted_at = time.monotonic()
                await idle.connection.disconnect(nowait=True)
        expires = now + LONGEST_CONNECTION_SECONDS
        return await self._exchange(self._make_connection(), expires, commands)

    async def _take_idle(self, now: float) -> _Idle | None:
        while self._idle and self._idle[0].expires <= now:
            await self._idle.popleft().connection.disconnect(nowait=True)
        while self._idle:
            idle = self._idle.pop()
            if idle.expires > now and idle.answered > self._doubted_at:
                with contextlib.suppress(RedisError):
                    # Anything to read is its end, or would be taken for the next reply.
                    if idle.connection.is_connected and not await idle.connection.can_read():
                        return idle
            await idle.connection.disconnect(nowait=True)
        return None

    async def _exchange(
        self, connection: Any, expires: float, commands: tuple[Command, ...]
    ) -> list[Any]:
        replies = []
        self._busy.add(connection)
        try:
            await connection.send_packed_command(connection.pack_commands(commands))
            for _ in commands:
                try:
                    replies.append(await connection.read_response())
                except ResponseError as refusal:
                    replies.append(refusal)
        except BaseException:
            await connection.disconnect(nowait=True)
            raise
        finally:
            self._busy.discard(connection)
        self._idle.append(_Idle(connection, expires, time.monotonic()))
        if isinstance(replies[0], ResponseError):
            raise replies.pop(0)
        return replies

    async def close(self) -> None:
        connections = [*self._busy, *(idle.connection for idle in self._idle)]
        self._idle.clear()
        await asyncio.gather(*(one.disconnect() for one in connections), return_exceptions=True)
