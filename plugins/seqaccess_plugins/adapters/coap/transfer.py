"""One request and its reply, either of them in blocks (RFC 7959).

aiocoap's own transfer joins any reply to the body, an error's included, and takes no size hint.
"""

from __future__ import annotations

from typing import Any

from aiocoap import Code, Message

from seqaccess import Hit, Miss, Request, ResourceError

from . import replies
from .endpoint import Endpoint

_LARGEST_BLOCK = 1024
_LARGEST_UNCUT = 1124  # with its options, it still fits in IPv6's smallest MTU
_MOST_BLOCKS = 2**20


class Transfer:
    def __init__(
        self,
        endpoint: Endpoint,
        method: str,
        options: dict[str, Any],
        request: Request,
        max_body: int,
    ) -> None:
        self._endpoint = endpoint
        self._code = Code[method]
        self._options = options
        self._payload = request.payload
        self._max_body = max_body
        self._acted = False  # the server has acted on the request, or on some of its blocks
        if request.payload is not None and request.content_type:
            self._options = {**options, "content_format": replies.format_of(request.content_type)}

    async def run(self) -> Hit | Miss:
        try:
            first = await self._upload(self._payload or b"")
            if first.code == Code.NOT_FOUND and not self._acted:
                return Miss()
            if not first.code.is_successful():
                raise replies.failure(first, self._options, has_payload=self._payload is not None)
            self._acted = True
            replies.check_success(first, self._code)
            body, max_age = await self._download(first)
            value, content_type = replies.decoded(body, first.opt.content_format, self._max_body)
        except ResourceError as error:
            if self._acted:
                error.no_effect, error.rejection = False, None
            raise
        return Hit(value, None, content_type, max_age if self._payload is None else None)

    async def _ask(self, **fields: Any) -> Any:
        reply = await self._endpoint.ask(Message(code=self._code, **self._options, **fields))
        replies.check_options(reply)
        return reply

    async def _upload(self, payload: bytes) -> Any:
        """The reply to the last block, or the failure that an earlier one met."""
        size, start = (_LARGEST_BLOCK if len(payload) > _LARGEST_UNCUT else _LARGEST_UNCUT), 0
        while True:
            block, more = payload[start : start + size], start + size < len(payload)
            if len(block) == len(payload):
                reply = await self._ask(payload=payload)
            elif len(payload) > size * _MOST_BLOCKS:
                raise ResourceError(
                    f"the payload is too large for {size}-byte blocks", no_effect=True
                )
            else:
                reply = await self._ask(
                    payload=block,
                    block1=(start // size, more, _exponent(size)),
                    size1=None if start else len(payload),
                )
            echo = reply.opt.block1
            if reply.code == Code.REQUEST_ENTITY_TOO_LARGE and not self._acted:
                if not echo or echo.size >= len(block):
                    return reply
                size, start = echo.size, 0  # section 2.9.3: begin again, in blocks that it can take
                continue
            if not (more and reply.code.is_successful()):
                return reply
            # A server that can't hold a whole payload acts on each block as it comes.
            self._acted |= reply.code != Code.CONTINUE
            if not echo:
                raise ResourceError(f"{reply.code} came before the whole payload was taken")
            if start // size != echo.block_number and start != echo.start:
                raise ResourceError("the server confirmed a block other than the one sent")
            start, size = start + size, min(size, echo.size)

    async def _download(self, first: Any) -> tuple[bytes, int]:
        """The body that begins with `first`, and for how long all of it is fresh."""
        reply, body, max_age = first, bytearray(), replies.max_age(first)
        while True:
            block, length = reply.opt.block2, len(reply.payload)
            if reply is not first:
                _check_same_body(first, reply)
                max_age = min(max_age, replies.max_age(reply))
            if block and (
                block.start != len(body)
                or length > block.size
                or (block.more and length < block.size)
            ):
                raise ResourceError("the reply's blocks don't fit together")
            body += reply.payload
            more = bool(block and block.more)
            if len(body) + more > self._max_body:
                raise replies.too_large(self._max_body)
            if not more:
                return bytes(body), max_age
            reply = await self._ask(block2=(block.block_number + 1, False, block.size_exponent))


def _exponent(size: int) -> int:
    return size.bit_length() - 5


def _check_same_body(first: Any, later: Any) -> None:
    if later.code != first.code or not later.opt.block2:
        pause = replies.pause(later)
        raise ResourceError(f"{later.code} in the middle of the reply", retry_after=pause)
    formats = (None, first.opt.content_format)
    if later.opt.etag != first.opt.etag or later.opt.content_format not in formats:
        raise ResourceError("the value changed in the middle of the reply")
