"""What a reply that is no hit means: a miss, a rejection or an error, and how sure that is."""

from __future__ import annotations

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

import aiohttp

from seqaccess import Miss, Request, ResourceError
from seqaccess.plugin import HttpRejected
from seqaccess_plugins.adapters.http.body import discard, read_start
from seqaccess_plugins.adapters.http.client import Exchange
from seqaccess_plugins.adapters.http.fields import end_to_end, retry_after
from seqaccess_plugins.adapters.http.next_hop import NextHop
from seqaccess_plugins.adapters.http.url_template import KEY

if TYPE_CHECKING:
    from seqaccess_plugins.adapters.http import HttpAdapter

_LONGEST_EXPLANATION_BYTES = 64 * 1024
_EXPLANATION_SECONDS = 0.25  # it may hold up the next resource
_NEVER_THE_REQUESTS_FAULT = frozenset((407, 408, 421, 425, 429))
_ABOUT_CREDENTIALS = frozenset((401, 402, 403))
_HARMLESS = re.compile(r"accept.*|cache-control|content-type|host|range|user-agent", re.IGNORECASE)
_SHORTEST_SECRET = 6
_OF_THE_BODY = re.compile(r"content-(length|encoding|digest|md5)|(repr-)?digest", re.IGNORECASE)
_USUAL_PHRASES = frozenset(status.phrase.lower() for status in HTTPStatus)
_WORDS = re.compile(r"[A-Za-z]{2,16}(?:[ ,:.'-]{1,2}[A-Za-z]{1,16}){0,9}")
# Where servers name an error with a word from a fixed list.
_ERROR_CODES = {
    "Proxy-Status": re.compile(r"\berror=([a-z_]{3,40})\b"),
    "WWW-Authenticate": re.compile(r'\berror="?([a-z_]{3,40})\b'),
    "X-Squid-Error": re.compile(r"^(ERR_[A-Z_]{3,40})\b"),
    "X-Amzn-ErrorType": re.compile(r"^([A-Za-z]{3,60})\b"),
    "X-Ms-Error-Code": re.compile(r"^([A-Za-z]{3,60})$"),
}


class Failures:
    def __init__(
        self, options: HttpAdapter.Options, configured: Mapping[str, str], next_hop: NextHop
    ) -> None:
        self._next_hop = next_hop
        self._rejects = frozenset(options.reject_statuses)
        cache_miss = [504] if options.only_if_cached else []
        self.misses = frozenset((*options.miss_statuses, *cache_miss)) - self._rejects
        url = urlsplit(options.url)
        own = [value for name, value in configured.items() if not _HARMLESS.fullmatch(name)]
        own += [pair.partition("=")[2] for pair in url.query.split("&") if KEY not in pair]
        own += [url.password or ""]
        words = {
            form for text in own for word in text.split()[-1:] for form in (word, unquote(word))
        }
        self._secrets = sorted((w for w in words if len(w) >= _SHORTEST_SECRET), key=len)[::-1]
        self._has_credentials = bool(words or options.cert_file)

    async def judge(self, exchange: Exchange, request: Request, timeout: float) -> Miss:
        """Returns a miss, or raises. Either way the response is released."""
        response, status = exchange.response, exchange.response.status
        message = self._describe(response, request)
        is_read = request.payload is None and request.idempotent
        if exchange.indirect and not is_read:  # this reply is about a receipt
            await discard(response)
            raise ResourceError(
                f"{message} after a redirect; the request may have been carried out"
            )
        onward = self._next_hop.onward_cost(request, response.headers)
        # Only a 4xx says that nothing was done. A 5xx may come from a proxy that did pass it on.
        if status in self.misses and (request.idempotent or 400 <= status < 500):
            await discard(response)
            return Miss(onward_cost=onward)
        rejection = None
        if status in self._rejects:
            raise await self._rejection(response, message, timeout / 2, onward)
        if self._may_be_the_requests_fault(status):
            seconds = min(timeout / 4, _EXPLANATION_SECONDS)
            rejection = await self._rejection(response, message, seconds, onward)
        else:
            await discard(response)
        raise self._next_hop.failure(
            request,
            status,
            response.headers,
            ResourceError(
                message,
                retry_after=retry_after(response.headers),
                no_effect=status == 429,
                rejection=rejection,
            ),
        )

    def _may_be_the_requests_fault(self, status: int) -> bool:
        if status in _ABOUT_CREDENTIALS:
            return not self._has_credentials
        return 400 <= status < 500 and status not in _NEVER_THE_REQUESTS_FAULT

    async def _rejection(
        self, response: aiohttp.ClientResponse, message: str, seconds: float, onward: float | None
    ) -> HttpRejected:
        value = await read_start(response, _LONGEST_EXPLANATION_BYTES, seconds)
        headers = [pair for pair in end_to_end(response.headers) if not _OF_THE_BODY.match(pair[0])]
        for secret in self._secrets:  # servers quote the request
            value = value.replace(secret.encode(), b"***")
            headers = [(name, text.replace(secret, "***")) for name, text in headers]
        content_type = response.headers.get("Content-Type")
        rejected = HttpRejected(
            message, value=value, code=response.status, content_type=content_type
        )
        rejected.headers, rejected.onward_cost = headers, onward
        return rejected

    def _describe(self, response: aiohttp.ClientResponse, request: Request) -> str:
        """The status, with the server's reason if that is a few plain words. It goes into records,
        so the body, which may quote anything, is left out."""
        reason = response.reason or ""
        if reason.lower() in _USUAL_PHRASES or request.payload or not _WORDS.fullmatch(reason):
            reason = ""
        for name, pattern in _ERROR_CODES.items():
            if name in response.headers and (found := pattern.search(response.headers[name])):
                reason = found[1]
        if not reason or any(secret in reason for secret in self._secrets):
            return f"HTTP {response.status}"
        return f"HTTP {response.status}: {reason}"
