"""One resource's server: fetching a key from it, and what its good replies hold."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from seqaccess import Hit, Miss, Request, ResourceError
from seqaccess.plugin import Body, StoredReply
from seqaccess_plugins.adapters.http import fields, links, redirects
from seqaccess_plugins.adapters.http.body import HttpBody, read_all, take_plain
from seqaccess_plugins.adapters.http.client import REDIRECTS, Exchange, HttpClient
from seqaccess_plugins.adapters.http.failures import Failures
from seqaccess_plugins.adapters.http.fields import Pairs
from seqaccess_plugins.adapters.http.json_fields import with_fields
from seqaccess_plugins.adapters.http.next_hop import NextHop
from seqaccess_plugins.adapters.http.pool import Response
from seqaccess_plugins.adapters.http.prices import PricedBody, PriceList
from seqaccess_plugins.adapters.http.url_template import UrlTemplate

if TYPE_CHECKING:
    from seqaccess_plugins.adapters.http import HttpAdapter

# A 202 is only a promise, a 205 has no content, and a 226 is a difference from another value.
_NO_VALUE = frozenset((202, 205, 226))
_STORABLE_BY_DEFAULT = frozenset((200, 203, 204))


class Endpoint:
    def __init__(
        self, options: HttpAdapter.Options, template: UrlTemplate, address: str | None
    ) -> None:
        self.options, self.template = options, template
        self.client = HttpClient(
            options.url,
            options,
            proxy=options.proxy,
            address=address,
            max_redirects=options.max_redirects,
            followed=REDIRECTS.difference(options.miss_statuses)
            if options.follow_redirects
            else (),
        )
        self.next_hop = NextHop(options.url)
        self.failures = Failures(options, self.client.headers, self.next_hop)
        self.standing = [("Cache-Control", "only-if-cached")] if options.only_if_cached else []
        self.prices = PriceList(options.prices, template.origin) if options.prices else None
        self._has_range = "Range" in self.client.headers
        self._no_store = "no-store" in self.client.headers.get("Cache-Control", "").lower()
        self._payload_hits = frozenset(range(200, 300)) - self.failures.misses
        self._read_hits = self._payload_hits - _NO_VALUE

    async def fetch(
        self, request: Request, timeout: float, *, whole: bool, may_fill: bool
    ) -> Hit | Miss:
        """Unless it is wanted `whole`, a value that is still arriving is given as a body."""
        if self.template.escapes(request.key):
            return Miss()
        options, payload, streamed = (
            self.options,
            self.payload(request),
            request.streamed and not whole,
        )
        # What is compressed on the way can't be resumed.
        accepted = "gzip, deflate" if options.decode and not streamed else "identity"
        headers = [("Accept-Encoding", accepted), *self.standing]
        headers += self.next_hop.headers(request, timeout).items()
        if payload is not None:
            headers += payload_headers(request.content_type, request.id)
        if resumed := streamed and request.is_resumed:
            headers.append(("Range", f"bytes={request.offset}-"))
        began = time.monotonic()
        exchange = await self.client.send(
            self.template.fill(request.key),
            headers,
            "GET" if payload is None else options.method,
            payload,
            idempotent=request.idempotent,
        )
        response = exchange.response
        if response.status not in (self._read_hits if payload is None else self._payload_hits):
            verdict = self.failures.verdict(exchange, request)
            return await self.failures.conclude(verdict, response, timeout)
        content_type, ttl = response.headers.get("Content-Type"), self.ttl(exchange, began)
        value: bytes | Body | None = None
        cost = None
        if response.status == 200 and not (streamed or options.error_types or self.prices):
            value = take_plain(response, options.max_body)
        if value is None:
            value = body = self.body(response, request, options.decode, resumed)
            if whole:
                value = b"".join(await read_all(body))
                cost = body.reported_cost(0.0)
        onward = self.next_hop.onward_cost(request, response.headers)
        is_kept = may_fill and ttl != 0 and payload is None
        stored = self._stored(request.key, exchange, began, ttl) if is_kept else None
        return Hit(value, cost, content_type, ttl, onward, stored)

    def payload(self, request: Request) -> bytes | None:
        payload, own = request.payload, self.options.json_fields
        return with_fields(payload, own) if own and payload else payload

    def body(self, response: Response, request: Request, decode: bool, ranged: bool) -> Body:
        """Raises if the reply is not the value, or not the part of it that was asked for."""
        headers, status = response.headers, response.status
        try:
            if self.options.error_types and status < 300:
                self._check_type(fields.media_type(headers.get("Content-Type")))
            body = HttpBody(response, self.options.max_body, decode=decode)
            body.status, length = status, body.size
            part = fields.content_range(headers) if "Content-Range" in headers else None
            if status == 206 or (part and status == 200 and part[2] not in (None, part[1])):
                if not ((ranged or self._has_range) and status == 206):
                    raise ResourceError(f"HTTP {status} with only a part of the value")
                if part is None or body.is_decoded or response.method == "HEAD":
                    return body
                if length not in (None, part[1]):
                    raise ResourceError("HTTP 206 whose length is not that of its range")
                body.offset, body.size, length = part
        except ResourceError:
            response.release()
            raise
        if request.streamed or request.first_event_within:
            body.live = fields.media_type(headers.get("Content-Type")) == "text/event-stream"
        if request.streamed:
            may_resume = request.is_resumed or not response.content.is_eof()
            if may_resume and status in (200, 206) and not (body.is_decoded or body.live):
                body.validators = fields.validators(
                    headers, length, digests_only=self.options.resume_needs_digest
                )
        if self.prices and status < 300 and status != 206 and body.size != 0:
            return PricedBody(body, response, self.prices)
        return body

    def _check_type(self, kind: str) -> None:
        for refused in (kind, kind.partition("/")[0] + "/*"):
            if refused in self.options.error_types:
                raise ResourceError(f"the reply is {refused}, which is in error_types")

    def ttl(self, exchange: Exchange, began: float) -> float | None:
        response = exchange.response
        if self._no_store or response.status == 206:
            return 0.0
        ttl = fields.freshness(response.headers, time.monotonic() - began)
        if ttl is None and response.status not in _STORABLE_BY_DEFAULT:
            return 0.0
        for redirect in exchange.redirects:
            ttl = fields.shortest(ttl, fields.freshness(redirect.headers, 0.0))
        return ttl

    def born(self, exchange: Exchange, began: float) -> float:
        """When the age of the `passed_headers` was 0."""
        if any(map(redirects.restricts, exchange.redirects)):
            return time.time()
        return time.time() - fields.age(exchange.response.headers, time.monotonic() - began)

    def is_for_any_caller(self, exchange: Exchange) -> bool:
        """Whether a cache may give the reply to the proxy's callers, if it varies as they do."""
        response, earlier = exchange.response, exchange.redirects
        if any("Set-Cookie" in reply.headers for reply in (*earlier, response)):
            return False
        return response.status == 200 and not any(map(redirects.holds_only_now, earlier))

    def passed_headers(self, exchange: Exchange) -> Pairs:
        """As the proxy's caller should get them."""
        if not exchange.redirects:
            return self._passed_of(exchange.response)
        chain = (*exchange.redirects, exchange.response)
        return redirects.joined(chain, list(map(self._passed_of, chain)))

    def _passed_of(self, response: Response) -> Pairs:
        return links.rewritten(fields.end_to_end(response.headers), response, self.template)

    def _stored(self, key: str, exchange: Exchange, began: float, ttl: float | None) -> StoredReply:
        """If it came coded, it is not for the proxy: its ETag is not the decoded value's."""
        shared = self.is_for_any_caller(exchange)
        headers, born = self.passed_headers(exchange), self.born(exchange, began)
        return StoredReply.for_key(key, headers, born, ttl, for_callers=shared)


def payload_headers(content_type: str | None, request_id: str) -> Pairs:
    headers = []
    for name, value in (("Content-Type", content_type), ("Idempotency-Key", request_id)):
        if value:
            if not value.isprintable():
                raise ResourceError(f"{name} can't hold a control character", no_effect=True)
            headers.append((name, value))
    return headers
