"""The proxy port, where every path is a key and replies pass through as they arrive."""

from __future__ import annotations

import asyncio
import functools
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass

from aiohttp import web

from seqaccess.model.errors import ResourceError
from seqaccess.model.http_call import HttpCall, UnservedReply
from seqaccess.model.outcome import Outcome
from seqaccess.model.stream import Body, StreamBroken
from seqaccess.runtime.agent import Agent
from seqaccess.runtime.streaming.stream import Stream, takes_by_key
from seqaccess.service.deployment import Deployment
from seqaccess.service.http import forwarding, reading, replies, via
from seqaccess.service.http.affinity import Affinity, Pins
from seqaccess.service.http.choosing import most_telling
from seqaccess.service.http.failures import failure_reply
from seqaccess.service.http.refusal import Refusal
from seqaccess.service.http.sending import Reply, Sender
from seqaccess.service.http.writes import Invalidations, changed_keys, may_have_written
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
    sender: Sender
    began: float


class Proxy:
    def __init__(
        self,
        deployment: Deployment,
        affinity: Affinity,
        invalidations: Invalidations,
    ) -> None:
        self._deployment = deployment
        self._pins = Pins(affinity)
        self._invalidations = invalidations
        self._under_way: dict[_Progress, None] = {}  # an ordered set

    def transfers(self) -> list[Transfer]:
        now = time.monotonic()
        return [
            Transfer(
                one.key, one.reply.resource or "", one.sender.sent, one.reply.size, now - one.began
            )
            for one in self._under_way
        ]

    async def relay(
        self, request: web.BaseRequest, sent: str, secret: str | None, closing: bool
    ) -> Reply:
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
        came, ours = via.read_via(headers), via.own_entry(deployment.agent.name)
        unserved: list[UnservedReply] = []
        passed = forwarding.request_headers(request, secret, came, ours)
        call = HttpCall(method, target, passed, unserved)
        if not deployment.relays_http:
            _check_carrier(deployment.agent, call)
        prefer = reading.read_prefer(headers)
        client = request.remote if options.sticky and not prefer else None
        kept_on = await self._pins.find(client, deployment) if client else None
        agent, is_uncleared = deployment.agent, bool(deployment.caches) and call.is_write
        try:
            async with agent.stream(
                key,
                payload=payload,
                timeout=timeout,
                idempotent=idempotent,
                prefer=prefer or kept_on,
                via=came,
                received=call,
            ) as reply:
                if is_uncleared:
                    is_uncleared = False
                    if may_have_written(reply.attempts):
                        keys = changed_keys(sent, reply.headers, options.max_key)
                        await self._invalidations.begin(*keys)
                if not reply.ok:
                    return await _pass_on_failure(request, reply.outcome, unserved, agent, closing)
                _close(unserved)
                if client:
                    self._pins.served(client, kept_on, reply, deployment)
                return await self._pass_on(Sender(request, reply.status, closing), reply, key, ours)
        finally:
            _close(unserved)
            if is_uncleared:  # the caller has left, but its write may go on
                self._invalidations.begin(*changed_keys(sent, (), options.max_key))
            if client:
                self._pins.ended(client)

    async def _pass_on(self, sender: Sender, reply: Stream, key: str, ours: str) -> Sender:
        headers = forwarding.reply_headers(reply.headers, keep_length=not sender.has_body)
        whole = reply.whole
        if not reply.headers:  # from an adapter of another protocol, which may give any object
            kind = replies.safe_type(reply.content_type)
            if (value := reply.outcome.value) is not None:
                whole, kind = replies.as_bytes(value, reply.content_type)
            headers.append(("Content-Type", kind))
            if (ttl := reply.outcome.ttl) is not None:
                headers.append(("Cache-Control", replies.freshness(ttl)))
        headers += _accounts(reply.resource, "success", reply.cost, len(reply.attempts), ours)
        headers.append(("Seqaccess-Id", reply.id))
        if whole is not None:
            await sender.send_whole(headers, whole)
            return sender
        self._under_way[progress := _Progress(key, reply, sender, time.monotonic())] = None
        try:
            with suppress(StreamBroken):
                await sender.send_pieces(headers, reply, reply.size)
        finally:
            del self._under_way[progress]
        return sender


def _check_carrier(agent: Agent, call: HttpCall) -> None:
    if not any(takes_by_key(resource.adapter, call) for resource in agent.resources):
        raise Refusal(
            501,
            f"no resource can carry this {call.method} request: on the proxy port, caches answer "
            "only reads that are the same for everyone, and other adapters than http only reads; "
            "send a payload to /v1/access/KEY on the main port",
        )


async def _pass_on_failure(
    request: web.BaseRequest,
    outcome: Outcome,
    unserved: list[UnservedReply],
    agent: Agent,
    closing: bool,
) -> Reply:
    ours = via.own_entry(agent.name)
    if (chosen := most_telling(unserved, outcome, agent.resources)) is None:
        return failure_reply(outcome, ours, with_headers=True)
    body, source = chosen[0].body, chosen[1].name
    sender = Sender(request, body.status, closing)
    headers = forwarding.reply_headers(body.headers, keep_length=not sender.has_body)
    headers += _accounts(source, outcome.status, outcome.cost, len(outcome.attempts), ours)
    headers.append(("Seqaccess-Id", outcome.id))
    with suppress(ResourceError, TimeoutError):
        await sender.send_pieces(headers, _pieces(body, agent.timeout), body.size)
    return sender


async def _pieces(body: Body, stall_timeout: float) -> AsyncIterator[bytes]:
    while True:
        async with asyncio.timeout(stall_timeout):
            piece = await body.read()
        if not piece:
            return
        yield piece


def _close(unserved: list[UnservedReply]) -> None:
    while unserved:
        unserved.pop().body.close()


@functools.lru_cache(maxsize=512)
def _accounts(
    resource: str | None, status: str, cost: float, attempts: int, ours: str
) -> forwarding.Headers:
    named = ("Seqaccess-Resource", replies.resource_name(resource))
    return [named, *replies.accounts(status, cost, attempts, ours).items()]
