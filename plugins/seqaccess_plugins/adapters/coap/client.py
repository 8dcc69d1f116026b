"""One request through aiocoap, sent once and never after its attempt has ended.

Requests are non-confirmable. aiocoap would resend a confirmable one, queue it behind another,
and fail every request to the peer when one times out; and a proxy that is asked confirmably
resends on its own, long after the agent has moved on.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
from typing import Any

import aiocoap
from aiocoap import Code

from seqaccess import Hit, Miss, Request, ResourceError
from seqaccess_plugins._network import describe_failure

# Message ids have 16 bits, and a peer drops an id that it has seen from the same port lately.
_MESSAGES_PER_ENDPOINT = 32_768
# aiocoap logs what it also raises, which the agent records, and what a cancellation cut short.
_LOGGER = "seqaccess.aiocoap"
logging.getLogger(_LOGGER).setLevel(logging.CRITICAL)


class _Endpoint:
    """A socket, used by one attempt at a time.

    That way an ICMP error belongs to a known request, and transfers in blocks don't meet at a
    proxy that tells them apart by port alone, as libcoap's does.
    """

    def __init__(self, context: Any) -> None:
        self.context = context
        self.sent = 0
        self.unanswered = 0  # messages since the last reply


class _Exchange(aiocoap.Unreliable):  # type: ignore[misc]
    """What one attempt has sent. It is the messages' tuning, which aiocoap hands to each block."""

    def __init__(self, max_body: int) -> None:
        self.endpoint: _Endpoint | None = None
        self.sent = 0
        self.sent_whole_request = False
        self.reading_blocks = False  # so the request itself was answered with success
        self._max_body = max_body

    def admit(self, message: Any) -> None:
        """Count a message that is about to leave, or raise to stop it."""
        if self.endpoint is None:
            raise aiocoap.error.LibraryShutdown
        block1, block2 = message.opt.block1, message.opt.block2
        self.sent_whole_request |= not (block1 and block1.more)
        if block2:
            self.reading_blocks = True
            self.check_size(block2.start + 1)
        self.sent += 1
        self.endpoint.sent += 1
        self.endpoint.unanswered += 1

    def check_size(self, size: int) -> None:
        if size > self._max_body:
            raise ResourceError(f"the reply is over max_body, {self._max_body:,} bytes")


class _GatedMessage(aiocoap.Message):  # type: ignore[misc]
    """aiocoap sends from tasks that outlive a cancellation, but encodes at the last moment."""

    def encode(self) -> Any:
        self.transport_tuning.admit(self)
        return super().encode()


class _Reply(asyncio.Future[Any]):
    """aiocoap settles a request without checking that it wasn't cancelled in the same loop turn."""

    def set_result(self, result: Any) -> None:
        if not self.cancelled():
            super().set_result(result)

    def set_exception(self, exception: type | BaseException) -> None:
        if not self.cancelled():
            super().set_exception(exception)


class _ReplyLoop:
    """The running loop as aiocoap sees it, whose futures are `_Reply`s."""

    create_future = _Reply

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)


class Client:
    """Talks to one peer, through as many endpoints as there are attempts in flight."""

    def __init__(self, peer: str, max_body: int) -> None:
        self._peer = peer
        self._max_body = max_body
        self._idle: list[_Endpoint] = []
        self._open: set[_Endpoint] = set()

    async def send(self, method: str, options: dict[str, Any], request: Request) -> Hit | Miss:
        exchange = _Exchange(self._max_body)
        message = _GatedMessage(
            code=Code[method], payload=request.payload or b"", transport_tuning=exchange, **options
        )
        if request.payload is not None and request.content_type:
            message.opt.content_format = _content_format(request.content_type)
        message.unresolved_remote = self._peer
        endpoint = exchange.endpoint = await self._take()
        try:
            response = await endpoint.context.request(message).response
        except aiocoap.error.Error as error:
            exchange.endpoint = None
            # With an earlier message unanswered, the refusal could be that one's.
            refused = isinstance(error.__cause__, ConnectionRefusedError)
            no_effect = not exchange.sent or (refused and endpoint.unanswered == 1)
            await self._retire(endpoint)
            fault = "the reply's blocks don't fit" if exchange.reading_blocks else "it broke off"
            cause = describe_failure(error, f"{fault} ({type(error).__name__})")
            raise ResourceError(cause, no_effect=no_effect) from None
        else:
            endpoint.unanswered = 0
            return _judge(response, exchange)
        finally:
            exchange.endpoint = None
            if endpoint in self._open:
                self._idle.append(endpoint)

    async def close(self) -> None:
        self._idle.clear()
        await asyncio.gather(*map(self._retire, list(self._open)))

    async def _take(self) -> _Endpoint:
        while self._idle:
            if (endpoint := self._idle.pop()).sent < _MESSAGES_PER_ENDPOINT:
                return endpoint
            await self._retire(endpoint)
        # simple6 is a connected UDP socket of either family: it hears the peer and nobody else.
        context = await aiocoap.Context.create_client_context(
            loggername=_LOGGER, loop=_ReplyLoop(), transports=["simple6"]
        )
        self._open.add(endpoint := _Endpoint(context))
        return endpoint

    async def _retire(self, endpoint: _Endpoint) -> None:
        if endpoint in self._open:
            self._open.remove(endpoint)
            await endpoint.context.shutdown()


def _judge(response: Any, exchange: _Exchange) -> Hit | Miss:
    code = response.code
    if code.is_successful():
        if code == Code.CONTINUE or not exchange.sent_whole_request:
            raise ResourceError(f"{code} came before the whole payload was taken")
        exchange.check_size(len(response.payload))
        media_type = getattr(response.opt.content_format, "media_type", None)
        return Hit(response.payload, content_type=media_type)
    if exchange.reading_blocks:
        raise ResourceError(f"{code} in the middle of the reply")
    if code == Code.NOT_FOUND:
        return Miss()
    busy = code in (Code.TOO_MANY_REQUESTS, Code.SERVICE_UNAVAILABLE)
    # A gateway's errors leave open what the destination did. Only a refusal is certain.
    raise ResourceError(
        str(code),
        retry_after=response.opt.max_age if busy else None,
        no_effect=code.class_ == 4 or code in (Code.NOT_IMPLEMENTED, Code.PROXYING_NOT_SUPPORTED),
    )


def _content_format(content_type: str) -> Any:
    """CoAP's number for a media type, or None if it has none."""
    plain = content_type.lower().replace(" ", "")
    bare = plain.removesuffix(";charset=utf-8")
    for spelling in (content_type, plain, bare, f"{bare};charset=utf-8"):
        with contextlib.suppress(KeyError):
            return aiocoap.ContentFormat.by_media_type(spelling)
    return None
