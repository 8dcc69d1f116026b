"""The part of `check_adapter` for an adapter that streams."""

from __future__ import annotations

import asyncio
import inspect
from dataclasses import replace
from typing import Any

from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.stream import Body
from seqaccess.runtime.streaming.sources import is_same_value


class StreamFault(Exception):
    """What is wrong, in words for the adapter's author."""


async def check_stream(
    adapter: Adapter, request: Request, value: Any, is_hit: bool, timeout: float
) -> None:
    """Whole, from an offset, and after a body that was left half read."""
    await _expect(adapter, request, value, is_hit, timeout)
    request = replace(request, streamed=True)
    body = await _expect(adapter, request, value, is_hit, timeout)
    if body is None:
        return
    if body.validators and len(value) > 1 and request.payload is None:
        rest = await _expect(
            adapter, replace(request, offset=len(value) // 2), value, True, timeout
        )
        if rest is None or not is_same_value(body, rest):
            raise StreamFault("its validators change with the offset, so it can't be resumed")
    for turns in (0, 1, 3):
        reply = await adapter.stream(request, timeout)
        if isinstance(reply, Hit) and isinstance(left := reply.value, Body):
            reading = asyncio.create_task(left.read())
            for _ in range(turns):
                await asyncio.sleep(0)
            reading.cancel()
            await asyncio.gather(reading, return_exceptions=True)
            left.close()
        await _expect(adapter, request, value, True, timeout)


async def _expect(
    adapter: Adapter, request: Request, value: Any, is_hit: bool, timeout: float
) -> Body | None:
    reply = await adapter.stream(request, timeout)
    if not isinstance(reply, Hit if is_hit else Miss):
        raise StreamFault(f"it gave {reply!r:.60}, not a {'Hit' if is_hit else 'Miss'}")
    if isinstance(reply, Miss):
        return None
    if not isinstance(body := reply.value, Body):
        if body != value:
            raise StreamFault("its value is not the one that access() gives")
        return None
    if inspect.iscoroutinefunction(body.close):
        raise StreamFault("a body's close() must be a plain function, not async")
    got = bytearray()
    try:
        while len(got) <= len(value) and (part := await body.read()) != b"":
            if not isinstance(part, bytes):
                raise StreamFault(f"read() returned {type(part).__name__}, not bytes")
            got += part
    finally:
        body.close()
    if body.offset > request.offset or got != value[body.offset :]:
        raise StreamFault(
            f"asked for byte {request.offset} on, its body has offset {body.offset} and "
            f"{len(got)} bytes, which are not those of the value"
        )
    if body.size not in (None, len(got)):
        raise StreamFault(f"its body has size {body.size}, but gave {len(got)} bytes")
    return body
