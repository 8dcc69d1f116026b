"""Passing on a caller's own request, and its reply as it was sent."""

from __future__ import annotations

import re
import time
from email.utils import formatdate

from seqaccess import Hit, Miss, Rejected, Request, ResourceError
from seqaccess.plugin import Body, HttpCall, HttpRejected, StoredReply, UnservedReply, is_credential
from seqaccess_plugins.adapters.http import fields, links
from seqaccess_plugins.adapters.http.body import ArrivedBody, HttpBody, can_decode, take_plain
from seqaccess_plugins.adapters.http.client import Exchange
from seqaccess_plugins.adapters.http.endpoint import Endpoint, payload_headers
from seqaccess_plugins.adapters.http.fields import Pairs
from seqaccess_plugins.adapters.http.masking import MaskedBody
from seqaccess_plugins.adapters.http.pool import Response

_SERVED = frozenset((*range(200, 400), 412, 416))
_OF_THE_CODING = re.compile(r"content-(encoding|length|md5)|(content-|repr-)?digest|etag", re.I)
_OF_THE_PAYLOAD = re.compile(r"content-md5|(content-|repr-)?digest", re.IGNORECASE)


class Relay:
    def __init__(self, adapter: object, endpoint: Endpoint) -> None:
        self._adapter, self._endpoint = adapter, endpoint
        self._options, self._template = endpoint.options, endpoint.template
        self._failures = endpoint.failures
        self._served = _SERVED - self._failures.misses - set(self._options.reject_statuses)

    async def pass_on(
        self, request: Request, call: HttpCall, timeout: float, may_fill: bool
    ) -> Hit | Miss:
        endpoint = self._endpoint
        if (address := self._template.relay(request.key, call.target)) is None:
            return Miss()
        headers = self._request_headers(request, call, timeout)
        if self._options.json_fields and request.payload:
            _check_uncompressed(call)
        if (payload := endpoint.payload(request)) is not request.payload:
            headers = [pair for pair in headers if not _OF_THE_PAYLOAD.fullmatch(pair[0])]
        began = time.monotonic()
        exchange = await endpoint.client.send(
            address,
            headers,
            call.method,
            payload,
            idempotent=request.idempotent,
            follows=self._leads_elsewhere if call.is_read else _never,
        )
        response = exchange.response
        if response.status not in self._served:
            return await self._unserved(exchange, request, call, timeout)
        body: Body
        # What is not streamed is wanted for a check, which must be able to read it.
        decode = not request.streamed and self._options.decode and _is_coded_whole(response)
        is_inspected = self._options.error_types or endpoint.prices
        is_usual = response.status == 200 and not (request.is_resumed or is_inspected)
        if is_usual and (whole := take_plain(response, None)) is not None:
            body = ArrivedBody(whole)
        else:
            body = endpoint.body(response, request, decode, _has(headers, "range"))
        # A body without headers would be taken for another protocol's.
        body.headers = endpoint.passed_headers(exchange) or [("Date", formatdate(usegmt=True))]
        if decode:
            body.headers = [pair for pair in body.headers if not _OF_THE_CODING.fullmatch(pair[0])]
        ttl: float | None = 0.0
        stored = None
        if may_fill and call.may_be_stored and endpoint.is_for_any_caller(exchange):
            ttl, born = endpoint.ttl(exchange, began), endpoint.born(exchange, began)
            stored = StoredReply.for_call(request.key, call, body.headers, born, ttl)
        onward = endpoint.next_hop.onward_cost(request, response.headers)
        return Hit(body, None, response.headers.get("Content-Type"), ttl, onward, stored)

    def _request_headers(self, request: Request, call: HttpCall, timeout: float) -> Pairs:
        headers = [*self._endpoint.standing, *call.headers]
        if not self._options.pass_credentials:
            headers = [pair for pair in headers if not is_credential(pair[0])]
        if request.is_resumed:  # the caller's conditions have been met
            headers = [pair for pair in headers if not pair[0].lower().startswith(("if-", "range"))]
            headers.append(("Range", f"bytes={request.offset}-"))
        if request.payload is not None and not _has(headers, "idempotency-key"):
            headers += payload_headers(None, request.id)
        if self._failures.secrets.words or self._endpoint.prices or not request.streamed:
            headers = [_readable_codings(*pair) for pair in headers]
        for name, value in self._endpoint.next_hop.headers(request, timeout).items():
            if not _has(headers, name.lower()):
                headers.append((name, value))
        return headers

    def _leads_elsewhere(self, response: Response) -> bool:
        if (link := response.headers.get("Location")) is None:
            return False
        return not links.on_proxy(link, response.url, self._template).startswith("/")

    async def _unserved(
        self, exchange: Exchange, request: Request, call: HttpCall, timeout: float
    ) -> Miss:
        """Returns a miss, or raises. The reply is left with the call, unread, in case no other
        resource serves it."""
        response, failures = exchange.response, self._failures
        as_caller = self._options.pass_credentials and not exchange.left_home
        verdict = failures.verdict(exchange, request, call, as_caller)
        is_absent = isinstance(verdict, Miss) and response.status in (404, 410)
        # A 407 is for us, and one miss status or another says no more than "not here".
        tells = is_absent or (isinstance(verdict, Exception) and response.status >= 400)
        if call.unserved is None or request.is_resumed or response.status == 407 or not tells:
            return await failures.conclude(verdict, response, timeout)
        try:
            body = self._whole_reply(exchange)
        except ResourceError:
            return await failures.conclude(verdict, response, timeout)
        error = verdict if isinstance(verdict, Rejected | ResourceError) else None
        call.unserved.append(UnservedReply(self._adapter, body, error, as_caller))
        if isinstance(verdict, Miss):
            return verdict
        raise verdict

    def _whole_reply(self, exchange: Exchange) -> Body:
        response, secrets = exchange.response, self._failures.secrets
        is_searched = bool(secrets.words) and can_decode(fields.codings(response.headers))
        body: Body = HttpBody(response, self._options.max_body, decode=is_searched)
        if is_searched := is_searched and body.size != 0:
            body = MaskedBody(body, secrets)
        headers = self._endpoint.passed_headers(exchange)
        body.status = response.status
        body.headers = secrets.masked_headers(headers, of_another_body=is_searched)
        return body


def _check_uncompressed(call: HttpCall) -> None:
    """Or the caller's own fields would stand, such as a model that has other prices."""
    if (call.header("content-encoding") or "identity").lower() != "identity":
        reason = "fields can't be set in a compressed payload; send it uncompressed"
        rejection = HttpRejected(reason, code=415, value=reason.encode(), content_type="text/plain")
        raise ResourceError(reason, no_effect=True, cost=0.0, rejection=rejection)


def _is_coded_whole(response: Response) -> bool:
    has_value = response.method != "HEAD" and response.status in (200, 201, 203)
    return has_value and bool(fields.codings(response.headers))


def _never(redirect: Response) -> bool:
    return False


def _has(headers: Pairs, wanted: str) -> bool:
    return wanted in [name.lower() for name, _ in headers]


def _readable_codings(name: str, value: str) -> tuple[str, str]:
    """A reply in another coding could not be searched for the resource's secrets, priced or
    checked."""
    if name.lower() != "accept-encoding":
        return name, value
    offers = {offer.strip(): offer.partition(";")[0].strip().lower() for offer in value.split(",")}
    kept = [offer for offer, kind in offers.items() if kind == "identity" or can_decode([kind])]
    return name, ", ".join(kept) or "identity"
