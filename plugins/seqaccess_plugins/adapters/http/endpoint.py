"""The http adapter's two kinds of request: for a key, and a caller's own that is passed on."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import aiohttp
from yarl import URL

from seqaccess import Hit, Miss, Request, ResourceError
from seqaccess.plugin import Body, HttpCall, is_credential
from seqaccess_plugins.adapters.http import fields
from seqaccess_plugins.adapters.http.body import ArrivedBody, HttpBody, take_plain
from seqaccess_plugins.adapters.http.client import Exchange, HttpClient, shortest
from seqaccess_plugins.adapters.http.failures import Failures
from seqaccess_plugins.adapters.http.next_hop import NextHop
from seqaccess_plugins.adapters.http.url_template import UrlTemplate

if TYPE_CHECKING:
    from seqaccess_plugins.adapters.http import HttpAdapter

_Headers = list[tuple[str, str]]

# A 202 is only a promise, a 205 has no content, and a 226 is a difference from another value.
_NO_VALUE = frozenset((202, 205, 226))
_STORABLE_BY_DEFAULT = frozenset((200, 203, 204))
_RELAYED = frozenset((*range(200, 400), 412, 416))


class Endpoint:
    def __init__(self, options: HttpAdapter.Options, template: UrlTemplate) -> None:
        self._options, self._template = options, template
        self.client = HttpClient(
            options.url,
            options,
            proxy=options.proxy,
            max_redirects=options.max_redirects,
            final_statuses=options.miss_statuses,
        )
        self.next_hop = NextHop(options.url)
        self._failures = Failures(options, self.client.headers, self.next_hop)
        self._standing = [("Cache-Control", "only-if-cached")] if options.only_if_cached else []
        self._has_range = "Range" in self.client.headers
        self._no_store = "no-store" in self.client.headers.get("Cache-Control", "").lower()
        self._payload_hits = frozenset(range(200, 300)) - self._failures.misses
        self._read_hits = self._payload_hits - _NO_VALUE
        self._relayed = _RELAYED - self._failures.misses - set(options.reject_statuses)

    async def fetch(self, request: Request, timeout: float, *, whole: bool) -> Hit | Miss:
        """Unless it is wanted `whole`, a value that is still arriving is given as a body."""
        if self._template.escapes(request.key):
            return Miss()
        options, payload, streamed = self._options, request.payload, request.streamed and not whole
        # What is compressed on the way can't be resumed.
        accepted = "gzip, deflate" if options.decode and not streamed else "identity"
        headers = [("Accept-Encoding", accepted), *self._standing]
        headers += self.next_hop.headers(request, timeout).items()
        if payload is not None:
            headers += _payload_headers(request.content_type, request.id)
        if resumed := streamed and request.offset > 0:
            headers.append(("Range", f"bytes={request.offset}-"))
        began = time.monotonic()
        exchange = await self.client.send(
            self._template.fill(request.key),
            headers,
            "GET" if payload is None else options.method,
            payload,
            idempotent=request.idempotent,
        )
        response = exchange.response
        if response.status not in (self._read_hits if payload is None else self._payload_hits):
            return await self._failures.judge(exchange, request, timeout)
        content_type, ttl = response.headers.get("Content-Type"), self._ttl(exchange, began)
        value: bytes | HttpBody | None = None
        if response.status == 200 and not (streamed or options.error_types):
            value = take_plain(response, options.max_body)
        if value is None:
            value = self._body(response, request, options.decode, resumed or self._has_range)
            if whole:
                value = b"".join(await value.read_all())
        onward = self.next_hop.onward_cost(request, response.headers)
        return Hit(value, None, content_type, ttl, onward)

    async def relay(
        self, request: Request, call: HttpCall, timeout: float, *, may_fill: bool
    ) -> Hit | Miss:
        if (address := self._template.relay(request.key, call.target)) is None:
            return Miss()
        headers = [*self._standing, *self._callers_headers(request, call)]
        for name, value in self.next_hop.headers(request, timeout).items():
            if not _has(headers, name.lower()):
                headers.append((name, value))
        began = time.monotonic()
        exchange = await self.client.send(
            address,
            headers,
            call.method,
            request.payload,
            idempotent=request.idempotent,
            follows=lambda reply: call.is_read and self._leads_elsewhere(reply),
        )
        response = exchange.response
        if response.status not in self._relayed:
            return await self._failures.judge(exchange, request, timeout)
        body: Body
        is_usual = response.status == 200 and not (request.offset or self._options.error_types)
        if is_usual and (whole := take_plain(response, None)) is not None:
            body = ArrivedBody(whole)
        else:
            ranged = self._has_range or _has(headers, "range")
            body = self._body(response, request, False, ranged)
        body.headers = fields.end_to_end(response.headers)
        if "Location" in response.headers or "Content-Location" in response.headers:
            body.headers = [
                (name, self._moved(name, text, response)) for name, text in body.headers
            ]
        may_fill = may_fill and _is_same_for_all(response) and call.is_plain
        ttl = self._ttl(exchange, began) if may_fill else 0.0
        onward = self.next_hop.onward_cost(request, response.headers)
        return Hit(body, None, response.headers.get("Content-Type"), ttl, onward)

    def _callers_headers(self, request: Request, call: HttpCall) -> _Headers:
        headers = list(call.headers)
        if not self._options.pass_credentials:
            headers = [pair for pair in headers if not is_credential(pair[0])]
        if request.offset:  # the caller's conditions have been met
            headers = [pair for pair in headers if not pair[0].lower().startswith(("if-", "range"))]
            headers.append(("Range", f"bytes={request.offset}-"))
        if request.payload is not None and not _has(headers, "idempotency-key"):
            headers += _payload_headers(None, request.id)
        return headers

    def _body(
        self, response: aiohttp.ClientResponse, request: Request, decode: bool, ranged: bool
    ) -> HttpBody:
        """Raises if the reply is not the value, or not the part of it that was asked for."""
        headers, status = response.headers, response.status
        try:
            if self._options.error_types and status < 300:
                self._check_type(fields.media_type(headers.get("Content-Type")))
            body = HttpBody(response, self._options.max_body, decode=decode)
            body.status, length = status, body.size
            part = fields.content_range(headers) if "Content-Range" in headers else None
            if status == 206 or (part and status == 200 and part[2] not in (None, part[1])):
                if not (ranged and status == 206):
                    raise ResourceError(f"HTTP {status} with only a part of the value")
                if part is None or body.is_decoded or response.method == "HEAD":
                    return body
                if length not in (None, part[1]):
                    raise ResourceError("HTTP 206 whose length is not that of its range")
                body.offset, body.size, length = part
        except ResourceError:
            response.release()
            raise
        if request.streamed:
            body.live = fields.media_type(headers.get("Content-Type")) == "text/event-stream"
            may_resume = request.offset or not response.content.is_eof()
            if may_resume and status in (200, 206) and not (body.is_decoded or body.live):
                body.validators = fields.validators(headers, length)
        return body

    def _check_type(self, kind: str) -> None:
        for refused in (kind, kind.partition("/")[0] + "/*"):
            if refused in self._options.error_types:
                raise ResourceError(f"the reply is {refused}, which is in error_types")

    def _ttl(self, exchange: Exchange, began: float) -> float | None:
        response = exchange.response
        if self._no_store or response.status == 206:
            return 0.0
        ttl = fields.freshness(response.headers, time.monotonic() - began)
        if ttl is None and response.status not in _STORABLE_BY_DEFAULT:
            return 0.0
        return ttl if exchange.ttl is None else shortest(ttl, exchange.ttl)

    def _leads_elsewhere(self, response: aiohttp.ClientResponse) -> bool:
        link = response.headers.get("Location")
        return link is not None and not self._on_proxy(link, response).startswith("/")

    def _moved(self, name: str, value: str, response: aiohttp.ClientResponse) -> str:
        is_link = name.lower() in ("location", "content-location")
        return self._on_proxy(value, response) if is_link else value

    def _on_proxy(self, link: str, response: aiohttp.ClientResponse) -> str:
        """The link as a path from the proxy's root if it can be one, and else in full."""
        try:
            url = response.url.join(URL(link, encoded=link.isascii() and " " not in link))
            fragment = f"#{url.raw_fragment}" if url.raw_fragment else ""
            plain = f"{URL(str(url.origin()))}{url.raw_path_qs}{fragment}"
        except ValueError:
            return link
        return self._template.target_of(plain) or str(url)


def _is_same_for_all(response: aiohttp.ClientResponse) -> bool:
    """Whether a cache that keeps no headers would give the next caller what this one gets."""
    headers = response.headers
    if response.status != 200 or "Content-Encoding" in headers or "Set-Cookie" in headers:
        return False
    return "Vary" not in headers or fields.listed(headers, "Vary") == ["accept-encoding"]


def _has(headers: _Headers, wanted: str) -> bool:
    return any(name.lower() == wanted for name, _ in headers)


def _payload_headers(content_type: str | None, request_id: str) -> _Headers:
    headers = []
    for name, value in (("Content-Type", content_type), ("Idempotency-Key", request_id)):
        if value:
            if not value.isprintable():
                raise ResourceError(f"{name} can't hold a control character", no_effect=True)
            headers.append((name, value))
    return headers
