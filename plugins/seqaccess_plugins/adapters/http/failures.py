"""What a reply that is no hit means: a miss, a rejection or an error, and how sure that is."""

from __future__ import annotations

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import TYPE_CHECKING

from seqaccess import Miss, Rejected, Request, ResourceError
from seqaccess.plugin import HttpCall, HttpRejected, is_credential
from seqaccess_plugins.adapters.http.body import discard, read_start
from seqaccess_plugins.adapters.http.client import Exchange
from seqaccess_plugins.adapters.http.fields import end_to_end, retry_after
from seqaccess_plugins.adapters.http.masking import Secrets
from seqaccess_plugins.adapters.http.next_hop import NextHop
from seqaccess_plugins.adapters.http.pool import Response

if TYPE_CHECKING:
    from seqaccess_plugins.adapters.http import HttpAdapter

_LONGEST_EXPLANATION_BYTES = 64 * 1024
_EXPLANATION_SECONDS = 0.25  # it may hold up the next resource
_NEVER_THE_REQUESTS_FAULT = frozenset((407, 408, 421, 425, 429))
_ABOUT_CREDENTIALS = frozenset((401, 402, 403))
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


Verdict = Miss | Rejected | ResourceError


class Failures:
    def __init__(
        self, options: HttpAdapter.Options, configured: Mapping[str, str], next_hop: NextHop
    ) -> None:
        self._next_hop, self._configured = next_hop, configured
        self._rejects = frozenset(options.reject_statuses)
        cache_miss = [504] if options.only_if_cached else []
        self.misses = frozenset((*options.miss_statuses, *cache_miss)) - self._rejects
        self.secrets = Secrets(options.url, configured, options.json_fields)
        self._has_credentials = self.secrets.may_be_credentials or bool(options.cert_file)

    def verdict(
        self,
        exchange: Exchange,
        request: Request,
        call: HttpCall | None = None,
        as_caller: bool = False,
    ) -> Verdict:
        """By the reply's head. `as_caller` if any credentials of the `call` were passed on."""
        response, status = exchange.response, exchange.response.status
        is_read = request.payload is None and request.idempotent
        if exchange.indirect and not is_read:  # this reply is about a receipt
            said = self._describe(response, request)
            return ResourceError(f"{said} after a redirect; the request may have been carried out")
        onward = self._next_hop.onward_cost(request, response.headers)
        # Only a 4xx says that nothing was done. A 5xx may come from a proxy that did pass it on.
        if status in self.misses and (request.idempotent or 400 <= status < 500):
            return Miss(onward_cost=onward)
        message, pause = self._describe(response, request), retry_after(response.headers)
        content_type = response.headers.get("Content-Type")
        rejection = HttpRejected(message, code=status, content_type=content_type)
        rejection.onward_cost = onward
        if status in self._rejects or (call and _refuses_a_write(status, call, request)):
            return rejection
        # Each caller has a quota of its own. Some servers say that it is spent with a 403.
        is_quota = status == 429 or (status == 403 and pause is not None)
        if is_quota and as_caller and call and self._sent_credentials(call):
            return rejection
        is_callers = as_caller and "Authorization" not in self._configured
        complains = self._may_be_the_requests_fault(status, is_callers)
        error = ResourceError(
            message,
            retry_after=pause,
            no_effect=status == 429,
            rejection=rejection if complains else None,
        )
        return self._next_hop.failure(request, status, response.headers, error)

    def _sent_credentials(self, call: HttpCall) -> bool:
        return any(is_credential(name) and name not in self._configured for name, _ in call.headers)

    def _may_be_the_requests_fault(self, status: int, logs_in_as_caller: bool) -> bool:
        if status in _ABOUT_CREDENTIALS:
            return logs_in_as_caller or not self._has_credentials
        return _is_refusal(status)

    async def conclude(self, verdict: Verdict, response: Response, timeout: float) -> Miss:
        """Returns a miss, or raises. A rejection gets the start of the body, as its explanation,
        and the response is released."""
        if isinstance(verdict, HttpRejected):
            await self._explain(verdict, response, timeout / 2)
        elif isinstance(verdict, ResourceError) and isinstance(verdict.rejection, HttpRejected):
            await self._explain(verdict.rejection, response, min(timeout / 4, _EXPLANATION_SECONDS))
        else:
            await discard(response)
        if isinstance(verdict, Miss):
            return verdict
        raise verdict

    async def _explain(self, rejection: HttpRejected, response: Response, seconds: float) -> None:
        value = await read_start(response, _LONGEST_EXPLANATION_BYTES, seconds)
        headers = end_to_end(response.headers)
        rejection.value = self.secrets.masked(value)
        rejection.headers = self.secrets.masked_headers(headers, of_another_body=True)

    def _describe(self, response: Response, request: Request) -> str:
        """The status, with the server's reason if that is a few plain words. It goes into records,
        so the body, which may quote anything, is left out."""
        reason = response.reason or ""
        if reason.lower() in _USUAL_PHRASES or request.payload or not _WORDS.fullmatch(reason):
            reason = ""
        for name, pattern in _ERROR_CODES.items():
            if name in response.headers and (found := pattern.search(response.headers[name])):
                reason = found[1]
        if not reason or any(secret in reason for secret in self.secrets.words):
            return f"HTTP {response.status}"
        return f"HTTP {response.status}: {reason}"


def _is_refusal(status: int) -> bool:
    return 400 <= status < 500 and status not in _NEVER_THE_REQUESTS_FAULT


def _refuses_a_write(status: int, call: HttpCall, request: Request) -> bool:
    """A POST that may be sent twice is usually a query, which another resource may well take."""
    if call.method == "POST" and request.idempotent:
        return status == 409
    return call.is_write and _is_refusal(status)
