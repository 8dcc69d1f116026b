"""The proxy port, where every path is a key and replies pass through as they arrive."""

from __future__ import annotations

import functools
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from email.utils import formatdate

from aiohttp import web

from seqaccess.model.http_call import HttpCall
from seqaccess.model.stream import StreamBroken
from seqaccess.runtime.streaming.stream import Stream
from seqaccess.service.deployment import Deployment
from seqaccess.service.http import forwarding, reading, replies, via
from seqaccess.service.http.affinity import Affinity, Pins
from seqaccess.service.http.failures import failure_reply
from seqaccess.service.http.refusal import Refusal
from seqaccess.service.http.sending import Sender
from seqaccess.service.monitoring.reports import Transfer

_SAFE = ("GET", "HEAD", "OPTIONS")
_IDEMPOTENT = (*_SAFE, "PUT", "DELETE")
# TRACE would show the caller a resource's configured headers.
_REFUSED = ("CONNECT", "TRACE")
_ALLOW = {"Allow": ", ".join((*_IDEMPOTENT, "POST", "PATCH"))}


@dataclass(slots=True, eq=False)
class _Progress:
    key: str
    reply: Stream
    began: float
    sent: int = 0


class Proxy:
    def __init__(
        self,
        deployment: Deployment,
        affinity: Affinity,
        invalidate: Callable[[str], Awaitable[object]],
    ) -> None:
        self._deployment = deployment
        self._pins = Pins(affinity)
        self._invalidate = invalidate
        self._under_way: dict[_Progress, None] = {}  # an ordered set

    def transfers(self) -> list[Transfer]:
        now = time.monotonic()
        return [
            Transfer(one.key, one.reply.resource or "", one.sent, one.reply.size, now - one.began)
            for one in self._under_way
        ]

    async def relay(
        self, request: web.BaseRequest, sent: str, secret: str | None, closing: bool
    ) -> web.StreamResponse:
        """`secret` names the header that held the gateway's token."""
        deployment, headers, method = self._deployment, request.headers, request.method
        options = deployment.options
        if method in _REFUSED:
            raise Refusal(405, f"{method} is not passed on", _ALLOW)
        if method == "OPTIONS" and (not sent or headers.get("Max-Forwards") == "0"):
            return web.Response(status=204, headers=_ALLOW)
        key, target = forwarding.read_target(sent, options.max_key)
        timeout = reading.read_timeout(headers, deployment.agent.timeout)
        usually = method in _IDEMPOTENT or method in options.idempotent_methods
        idempotent, payload = reading.read_idempotent(headers, usually), None
        if request.body_exists or (method not in _SAFE and "Content-Length" in headers):
            payload = await reading.read_payload(request, options)
        client = request.remote if options.sticky else None
        kept_on = await self._pins.find(client, deployment) if client else None
        try:
            agent, came = deployment.agent, via.read_via(headers)
            ours = via.own_entry(agent.name)
            call = HttpCall(method, target, forwarding.request_headers(request, secret, came, ours))
            async with agent.stream(
                key,
                payload=payload,
                timeout=timeout,
                idempotent=idempotent,
                prefer=kept_on,
                via=came,
                received=call,
            ) as reply:
                if not reply.ok:
                    return failure_reply(reply.outcome, ours, with_headers=True)
                if client:
                    self._pins.served(client, kept_on, reply, deployment)
                if method not in _SAFE and deployment.caches:
                    await self._invalidate(key)
                sender = Sender(request, reply.status)
                if closing:
                    sender.force_close()
                await self._send(sender, reply, key, ours, has_body=method != "HEAD")
                return sender
        finally:
            if client:
                self._pins.ended(client)

    async def _send(
        self, sender: Sender, reply: Stream, key: str, ours: str, *, has_body: bool
    ) -> None:
        has_body = has_body and reply.status not in (204, 304)
        headers = forwarding.reply_headers(reply.headers, keep_length=not has_body)
        whole = reply.whole
        if not reply.headers:  # from an adapter of another protocol, which may give any object
            kind = replies.safe_type(reply.content_type)
            if (value := reply.outcome.value) is not None:
                whole, kind = replies.as_bytes(value, reply.content_type)
            headers.append(("Content-Type", kind))
            if (ttl := reply.outcome.ttl) is not None:
                headers.append(("Cache-Control", replies.freshness(ttl)))
        if "date" not in [name.lower() for name, _ in headers]:
            headers.append(("Date", formatdate(usegmt=True)))
        headers += _accounts(reply.resource, reply.cost, len(reply.attempts), ours)
        headers.append(("Seqaccess-Id", reply.id))
        whole = whole if has_body else b""
        size = reply.size if whole is None else len(whole)
        head = sender.head(headers, size if has_body else None, has_body)
        progress = _Progress(key, reply, time.monotonic())
        try:
            if whole is None:
                self._under_way[progress] = None
                # The first bytes are here already, unless they are events that are yet to happen.
                first = await anext(reply) if size else b""
                progress.sent = len(first)
                await sender.send(head + first)
                async for piece in reply:
                    await sender.send_piece(piece)
                    progress.sent += len(piece)
                await sender.finish()
            else:
                await sender.send(head + whole)
        except (StreamBroken, ConnectionError):
            sender.break_off()
        except BaseException:
            sender.break_off()
            raise
        finally:
            self._under_way.pop(progress, None)


@functools.lru_cache(maxsize=512)
def _accounts(resource: str | None, cost: float, attempts: int, ours: str) -> forwarding.Headers:
    named = ("Seqaccess-Resource", replies.resource_name(resource))
    return [named, *replies.accounts("success", cost, attempts, ours).items()]
