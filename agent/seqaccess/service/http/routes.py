"""The gateway's routes.

They are matched on the raw target, without aiohttp's router, so that nothing normalises a key.
"""

from __future__ import annotations

import asyncio
import logging
from collections import Counter
from typing import Protocol, cast

from aiohttp import web

from seqaccess.model.errors import LoopError
from seqaccess.model.record import explanation_record
from seqaccess.runtime.safe_text import describe
from seqaccess.service.deployment import Deployment
from seqaccess.service.http import reading, replies, via
from seqaccess.service.http.affinity import Affinity
from seqaccess.service.http.connection import Connection
from seqaccess.service.http.failures import failure_reply
from seqaccess.service.http.guard import Guard
from seqaccess.service.http.proxy import Proxy
from seqaccess.service.http.refusal import Refusal
from seqaccess.service.http.sending import Reply, Sender
from seqaccess.service.http.writes import Invalidations, may_have_written
from seqaccess.service.monitoring import metrics, status_page
from seqaccess.service.monitoring.reports import Report

_ACCESS = "/v1/access/"
_EXPLAIN = "/v1/explain/"
_UNSEEN_KEY = "seqaccess-probe"
_READS = ("GET", "HEAD")
_ACCESS_METHODS = (*_READS, "POST", "DELETE")
_ROUTES = f"{_ACCESS}KEY, {_EXPLAIN}KEY, /metrics, /healthz and /"

logger = logging.getLogger("seqaccess")


class AllWorkers(Protocol):
    async def survey(self) -> Report:
        """Their figures together."""

    async def invalidate(self, key: str) -> dict[str, str]:
        """Have each delete the key. Gives the caches that were not cleared, and why."""


class Routes:
    def __init__(self, deployment: Deployment, everyone: AllWorkers, affinity: Affinity) -> None:
        self._deployment = deployment
        self._everyone = everyone
        self._last_guard = Guard(deployment.options)
        self._invalidations = Invalidations(everyone.invalidate)
        self.proxy = Proxy(deployment, affinity, self._invalidations)
        self.in_flight = 0
        self.draining = False
        self.codes: Counter[int] = Counter()  # of the responses to accesses

    async def handle(self, request: web.BaseRequest, proxied: bool = False) -> Reply:
        """`proxied` if it came to the proxy port."""
        target = request.raw_path
        if not target.startswith("/"):  # the absolute form, as sent to a proxy
            target = "" if target == "*" else request.rel_url.raw_path_qs or "/"
        is_access = proxied or target.startswith(_ACCESS)
        connection = cast(Connection, request.protocol)
        connection.begin_answer()
        try:
            if proxied:
                response = await self._relay(request, target)
            elif is_access:
                response = await self._access(request, target[len(_ACCESS) :])
            else:
                response = await self._inspect(request, target)
        except LoopError as error:
            response = _refuse(request, via.refusal(error, self._deployment.agent.name))
        except Refusal as refusal:
            response = _refuse(request, refusal)
        except Exception as error:
            logger.error("could not answer a request: %s", describe(error))
            response = replies.json_reply({"error": "the gateway failed; see its messages"}, 500)
        connection.is_answering = False
        if is_access:
            self.codes[response.status] += 1
        if self.draining:
            response.force_close()
        return response

    @property
    def client_timeout(self) -> float:
        return self._deployment.options.client_timeout

    @property
    def _guard(self) -> Guard:
        if self._last_guard.options is not self._deployment.options:
            self._last_guard = Guard(self._deployment.options)
        return self._last_guard

    def _take_a_place(self) -> None:
        if self.in_flight >= (most := self._deployment.options.max_in_flight):
            reason = f"{most:,} requests are in flight (serve.max_in_flight)"
            raise Refusal(503, reason, replies.RETRY_SOON)
        self.in_flight += 1

    async def _relay(self, request: web.BaseRequest, target: str) -> Reply:
        secret = self._guard.admit_proxy_call(request.headers)
        self._take_a_place()
        try:
            return await self.proxy.relay(request, target, secret, self.draining)
        finally:
            self.in_flight -= 1

    async def _access(self, request: web.BaseRequest, target: str) -> Reply:
        deployment, headers, method = self._deployment, request.headers, request.method
        options = deployment.options
        self._guard.admit_call(headers)
        if method not in _ACCESS_METHODS:
            raise _wrong_method(_ACCESS_METHODS)
        key = reading.read_key(target, options.max_key)
        timeout = reading.read_timeout(headers, deployment.agent.timeout)
        idempotent = reading.read_idempotent(headers, True)
        self._take_a_place()
        try:
            if method == "DELETE":
                return await self._invalidate(key)
            payload = content_type = None
            if method == "POST":
                content_type = reading.read_content_type(headers)
                payload = await reading.read_payload(request, options)
            # Looked up only now: a reload may have replaced the agent while the payload arrived.
            agent = deployment.agent
            is_write = payload is not None and bool(deployment.caches)
            try:
                outcome = await agent.access(
                    key,
                    payload=payload,
                    content_type=content_type,
                    timeout=timeout,
                    idempotent=idempotent,
                    via=via.read_via(headers),
                    prefer=reading.read_prefer(headers),
                )
            except asyncio.CancelledError:
                if is_write:  # the caller has left, but its write may go on
                    self._invalidations.begin(key)
                raise
            if is_write and may_have_written(outcome.attempts):
                await self._invalidations.begin(key)
            ours = via.own_entry(agent.name)
            if not outcome.ok:
                return failure_reply(outcome, ours)
            return await replies.send_value(Sender(request, 200, self.draining), outcome, ours)
        finally:
            self.in_flight -= 1

    async def _invalidate(self, key: str) -> web.Response:
        if failures := await self._everyone.invalidate(key):
            reason = "some caches may still hold the key"
            return replies.json_reply({"error": reason, "failures": failures}, 502)
        return web.Response(status=204, headers={"Server": "seqaccess"})

    async def _inspect(self, request: web.BaseRequest, target: str) -> web.Response:
        path, deployment = target.partition("?")[0], self._deployment
        if path == "/v1/summary" and deployment.node and request.method in _READS:
            self._guard.admit_call(request.headers)
            return replies.own_reply(await deployment.node.summary(), "application/octet-stream")
        if path not in ("/", "/metrics", "/healthz") and not path.startswith(_EXPLAIN):
            raise Refusal(404, f"no such route; there are {_ROUTES}")
        if request.method not in _READS:
            raise _wrong_method(_READS)
        if path == "/healthz":
            if self.draining:
                return replies.json_reply({"status": "draining"}, 503, replies.RETRY_SOON)
            return replies.json_reply({"status": "ok"})
        if path.startswith(_EXPLAIN):
            self._guard.admit_call(request.headers)
            key = reading.read_key(target[len(_EXPLAIN) :], deployment.options.max_key)
            timeout = reading.read_timeout(request.headers, deployment.agent.timeout)
            prefer = reading.read_prefer(request.headers)
            explanation = deployment.agent.explain(key, timeout=timeout, prefer=prefer)
            loads = (await self._everyone.survey()).loads
            return replies.json_reply(explanation_record(key, explanation, loads))
        self._guard.admit_viewer(request.headers)
        report = await self._everyone.survey()
        if path == "/metrics":
            return replies.own_reply(metrics.render(report), metrics.CONTENT_TYPE)
        plan, config = deployment.agent.explain(_UNSEEN_KEY), deployment.setup.config
        paused = "paused" in request.query
        page = await asyncio.to_thread(status_page.render, report, plan, config, paused=paused)
        policy = {"Content-Security-Policy": status_page.POLICY}
        return replies.own_reply(page, "text/html; charset=utf-8", headers=policy)


def _refuse(request: web.BaseRequest, refusal: Refusal) -> web.Response:
    response = replies.json_reply({"error": str(refusal)}, refusal.code, refusal.headers)
    if not request.content.is_eof():
        response.force_close()
    return response


def _wrong_method(allowed: tuple[str, ...]) -> Refusal:
    return Refusal(405, f"use {' or '.join(allowed)}", {"Allow": ", ".join(allowed)})
