"""Keeping an HTTP reply's headers in any cache, so that a hit can stand for the reply.

Most caches know only keys and values, and other programs may share those. So the value stays as it
is, and the rest of the reply is a second value, its record. The record's key is a digest of the
value and its key: whoever overwrites the value leaves no wrong headers on it.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import time
from collections.abc import Awaitable

from seqaccess.model.http_call import HttpCall, field_value
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.resource import Fetch
from seqaccess.model.stored_reply import StoredReply

_MARK = b"seqaccess reply "
_HEADER = _MARK + b"1\n"
_FOR_NOBODY = StoredReply((), None, (), 0.0, None, for_keys=False, for_callers=False)


def is_from_gateway(request: Request) -> bool:
    """A read on the main port was received with a Via, which may be empty."""
    return isinstance(request.received, HttpCall | str)


def reader(access: Fetch, cache: Adapter) -> Fetch:
    """A cache's `access`, with a miss in place of a value that was stored for another request."""

    async def read_reply(request: Request, timeout: float) -> Hit | Miss:
        if request.key.startswith(StoredReply.KEY_PREFIX):
            return Miss()
        hit = await access(request, timeout)
        if not isinstance(hit, Hit):
            return hit
        if not cache.keeps_replies and isinstance(hit.value, bytes):
            found = await cache.access(_record_request(request, hit.value), timeout)
            if isinstance(found, Hit) and (reply := decode(found.value)):
                if not reply.suits(request.received):
                    return Miss(hit.cost)
                return _with_reply(hit, reply)
        call = request.received
        if hit.reply is None and isinstance(call, HttpCall) and not call.takes_a_bare_value:
            return Miss(hit.cost)
        return hit

    def read(request: Request, timeout: float) -> Awaitable[Hit | Miss]:
        return (read_reply if is_from_gateway(request) else access)(request, timeout)

    return read


def _with_reply(hit: Hit, reply: StoredReply) -> Hit:
    ttl = hit.ttl
    if reply.fresh_until is not None:
        left = max(reply.fresh_until - time.time(), 0.0)
        ttl = left if ttl is None else min(ttl, left)
    content_type = field_value(reply.headers, "content-type")
    return Hit(hit.value, hit.cost, content_type, ttl, hit.onward_cost, reply)


def kept_of(request: Request, hit: Hit, from_a_cache: bool) -> Hit:
    """What caches are given. All that another protocol has of a reply is its type."""
    reply = hit.reply
    if reply is None and hit.content_type and not from_a_cache and is_from_gateway(request):
        headers = [("Content-Type", hit.content_type)] if hit.content_type.isprintable() else []
        if hit.ttl is not None:
            headers.append(("Cache-Control", f"max-age={int(min(hit.ttl, 2**31))}"))
        reply = StoredReply.for_key(None, headers, time.time(), hit.ttl)
    return Hit(hit.value, None, hit.content_type, hit.ttl, None, reply)


def fits(cache: Adapter, request: Request, hit: Hit) -> bool:
    """A cache may lose a record and keep its value, so the value must do no harm by itself."""
    if request.key.startswith(StoredReply.KEY_PREFIX):
        return False
    if cache.keeps_replies or not isinstance(call := request.received, HttpCall):
        return True
    return call.has_its_own_key and not (hit.reply and hit.reply.varies)


async def store(cache: Adapter, request: Request, hit: Hit) -> None:
    if hit.reply and not cache.keeps_replies:
        if isinstance(hit.value, bytes) and is_from_gateway(request):
            # First, and for as long as the cache allows, so that the value is never without it.
            await cache.store(_record_request(request, hit.value), Hit(encode(hit.reply)))
        hit = Hit(hit.value, None, hit.content_type, hit.ttl)
    await cache.store(request, hit)


def _record_request(request: Request, value: bytes) -> Request:
    key = request.key.encode(errors="surrogatepass")
    digest = hashlib.sha256(b"%d %b" % (len(key), key))
    digest.update(value)
    return Request(StoredReply.KEY_PREFIX + digest.hexdigest(), None, request.id)


def encode(reply: StoredReply) -> bytes:
    return _HEADER + json.dumps(dataclasses.asdict(reply), separators=(",", ":")).encode()


def decode(data: object) -> StoredReply | None:
    """None if it is no record. One that is corrupt, or from a newer release, suits nobody."""
    if not (isinstance(data, bytes) and data.startswith(_MARK)):
        return None
    try:
        said = json.loads(data.removeprefix(_HEADER))
        return StoredReply(
            tuple((str(name), str(value)) for name, value in said["headers"]),
            said["target"],
            tuple((str(name), value) for name, value in said["varies"]),
            float(said["born"]),
            None if said["fresh_until"] is None else float(said["fresh_until"]),
            bool(said["for_keys"]),
            bool(said["for_callers"]),
        )
    except (ValueError, TypeError, KeyError, RecursionError):
        return _FOR_NOBODY
