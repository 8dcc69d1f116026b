"""Calls in both directions between the supervisor and a worker, over a private socket pair."""

from __future__ import annotations

import asyncio
import itertools
import pickle
import socket
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from seqaccess.model.errors import SeqaccessError
from seqaccess.service.settings import explain_failure

_LENGTH_BYTES = 4


class Gone(SeqaccessError):
    """The other process ended before it answered."""


class Channel:
    """Answers with `handlers`. What a handler raises reaches the caller as a SeqaccessError."""

    def __init__(
        self,
        streams: tuple[asyncio.StreamReader, asyncio.StreamWriter],
        handlers: Mapping[str, Callable[..., Awaitable[Any]]],
    ) -> None:
        self._reader, self._writer = streams
        self._handlers = handlers
        self._numbers = itertools.count()
        self._calls: dict[int, asyncio.Future[Any]] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self.ended = asyncio.create_task(self._receive())

    @classmethod
    async def open(cls, end: socket.socket, **handlers: Callable[..., Awaitable[Any]]) -> Channel:
        return cls(await asyncio.open_connection(sock=end), handlers)

    async def call(self, name: str, *arguments: object) -> Any:
        if self.ended.done():
            raise Gone("the other process has ended")
        number = next(self._numbers)
        self._calls[number] = asyncio.get_running_loop().create_future()
        try:
            self._send(name, number, arguments)
            return await self._calls[number]
        finally:
            del self._calls[number]

    def _send(self, *message: object) -> None:
        if not self._writer.is_closing():
            data = pickle.dumps(message)
            self._writer.write(len(data).to_bytes(_LENGTH_BYTES) + data)

    async def _receive(self) -> None:
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                length = int.from_bytes(await self._reader.readexactly(_LENGTH_BYTES))
                name, number, content = pickle.loads(await self._reader.readexactly(length))
                if name is None:
                    self._settle(number, content)
                else:
                    self._answering.add(
                        task := asyncio.create_task(self._answer(name, number, content))
                    )
                    task.add_done_callback(self._answering.discard)
        self._writer.close()
        for number in self._calls:
            self._settle(number, Gone("the other process has ended"))

    def _settle(self, number: int, answer: object) -> None:
        if (call := self._calls.get(number)) and not call.done():
            if isinstance(answer, SeqaccessError):
                call.set_exception(answer)
            else:
                call.set_result(answer)

    async def _answer(self, name: str, number: int, arguments: tuple[object, ...]) -> None:
        try:
            answer = await self._handlers[name](*arguments)
        except Exception as error:
            answer = SeqaccessError(explain_failure(error))
        self._send(None, number, answer)
