"""One HTTP exchange on aiohttp: no queue, no hidden retry, errors that are safe to show.

Importing aiohttp is slow, so plugins import this module only when they are constructed.
"""

from __future__ import annotations

import base64
import inspect
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes

import aiohttp
from aiohttp import hdrs
from multidict import CIMultiDict
from yarl import URL

from seqaccess import ResourceError
from seqaccess.plugin import is_credential
from seqaccess_plugins._network import describe_failure
from seqaccess_plugins.adapters.http.body import discard
from seqaccess_plugins.adapters.http.fields import freshness
from seqaccess_plugins.adapters.http.options import HTTP_SCHEMES, HttpOptions
from seqaccess_plugins.adapters.http.pool import Dropped, Pool

_REDIRECTS = frozenset((301, 302, 303, 307, 308))
_LIMITS: dict[str, Any] = {"max_line_size": 2**16, "max_field_size": 2**16}
if "max_headers" in inspect.signature(aiohttp.ClientSession).parameters:
    _LIMITS["max_headers"] = 256
_AUTOMATIC = (hdrs.ACCEPT, hdrs.ACCEPT_ENCODING, hdrs.CONTENT_TYPE, hdrs.USER_AGENT)
# These describe one request, so they replace a configured header. Other configured ones win.
_PER_REQUEST = ("content-type", "idempotency-key")


class Exchange(NamedTuple):
    """`response` is the reply at the end of any redirects. Read it or discard it."""

    response: aiohttp.ClientResponse
    # A 301, 302 or 303 came first, so that the request itself may have been carried out.
    indirect: bool
    ttl: float | None  # the shortest freshness among the redirects


class HttpClient:
    """Talks to the server at `url`, which alone gets the configured headers and its password."""

    def __init__(
        self,
        url: str,
        options: HttpOptions,
        *,
        proxy: str | None = None,
        max_redirects: int = 5,
        final_statuses: Collection[int] = (),
    ) -> None:
        self._options = options
        self._proxy = URL(proxy) if proxy else None
        self._max_redirects = max_redirects
        self._redirects = _REDIRECTS.difference(final_statuses)
        self.headers = CIMultiDict[str]()
        if login := _login(URL(url)):
            self.headers["Authorization"] = login
        self._proxy_login = self._proxy and _login(self._proxy)
        self.headers.update(options.headers)
        self._session: aiohttp.ClientSession | None = None

    def open(self) -> None:
        if self._session is not None:
            return
        pool = Pool(self._options.tls_context() if self._options.has_tls_files() else True)
        self._session = aiohttp.ClientSession(
            connector=pool,
            middlewares=(pool.exchange,),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            **_LIMITS,
        )

    async def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            await session.close()

    async def send(
        self,
        address: str,
        headers: Iterable[tuple[str, str]],
        method: str = "GET",
        payload: bytes | None = None,
        *,
        idempotent: bool = True,
        follows: Callable[[aiohttp.ClientResponse], bool] | None = None,
    ) -> Exchange:
        """With `follows`, which picks the redirects to follow, the request is another's that is
        being passed on, and aiohttp adds no headers to it."""
        if self._session is None:
            raise ResourceError("the adapter is not started", no_effect=True)
        url = URL(address, encoded=True)
        own, at_home = CIMultiDict(headers), True
        hops, indirect, ttl, resent = 0, False, None, False
        while True:
            sent = self._with_configured(own) if at_home and self.headers else own
            if self._proxy_login and url.scheme == "http":
                sent = sent.copy()  # older aiohttp forgets it on a reused connection
                sent["Proxy-Authorization"] = self._proxy_login
            try:
                response = await self._session.request(
                    method,
                    url,
                    headers=sent,
                    data=payload,
                    proxy=self._proxy,
                    allow_redirects=False,
                    skip_auto_headers=follows and [name for name in _AUTOMATIC if name not in sent],
                )
            except (aiohttp.ClientError, OSError, ValueError) as error:
                _drop_tracebacks(error)
                is_read = idempotent and payload is None and method in ("GET", "HEAD")
                if is_read and isinstance(error, Dropped) and error.reused and not resent:
                    resent = True
                    continue
                raise _failure(error, first_hop=not hops) from None
            status = response.status
            if status not in self._redirects or (follows and not follows(response)):
                return Exchange(response, indirect, ttl)
            await discard(response)
            if (hops := hops + 1) > self._max_redirects:
                raise ResourceError(f"more than {self._max_redirects} redirects")
            target = _redirect_target(response)
            if (target.scheme, target.host, target.port) != (url.scheme, url.host, url.port):
                # Any configured header may be a credential, not only those that aiohttp would drop.
                at_home = False
                own = CIMultiDict(pair for pair in own.items() if not is_credential(pair[0]))
                if part := self.headers.get("Range"):
                    own["Range"] = part  # or the value would be another
            if status == 303 and method != "HEAD":
                method, payload = "GET", None
                for name in _PER_REQUEST:
                    own.popall(name, None)
            elif payload is not None and status in (301, 302):
                raise ResourceError(f"HTTP {status}: following it would drop the payload")
            url, indirect = target, indirect or status < 307
            ttl = shortest(ttl, freshness(response.headers, 0.0))

    def _with_configured(self, own: CIMultiDict[str]) -> CIMultiDict[str]:
        headers = self.headers.copy()
        for name, value in own.items():
            if name not in self.headers:
                headers.add(name, value)
            elif name.lower() == "cache-control":
                headers[name] += f", {value}"
            elif name.lower() in _PER_REQUEST:
                headers[name] = value
        return headers


def _login(url: URL) -> str | None:
    if not (url.raw_user or url.raw_password):
        return None
    login = unquote_to_bytes(f"{url.raw_user or ''}:{url.raw_password or ''}")
    return f"Basic {base64.b64encode(login).decode()}"


def shortest(ttl: float | None, other: float | None) -> float | None:
    return other if ttl is None else ttl if other is None else min(ttl, other)


def _drop_tracebacks(error: BaseException) -> None:
    """Frames in aiohttp and asyncio refer to the error: a cycle, which would hold the payload."""
    cause: BaseException | None = error
    while cause is not None and cause.__traceback__ is not None:
        cause.__traceback__, cause = None, cause.__cause__


def _failure(error: Exception, *, first_hop: bool) -> ResourceError:
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return ResourceError(f"the proxy answered HTTP {error.status}", no_effect=first_hop)
    if isinstance(error, aiohttp.ClientConnectorError):
        return ResourceError(describe_failure(error, "could not connect"), no_effect=first_hop)
    if isinstance(error, aiohttp.ClientResponseError):
        return ResourceError("the reply is not valid HTTP, or its header is too large")
    if isinstance(error, ValueError):
        return ResourceError("the request can't be written as HTTP", no_effect=first_hop)
    return ResourceError(describe_failure(error, "connection closed without a reply"))


def _redirect_target(response: aiohttp.ClientResponse) -> URL:
    url = response.url
    try:
        location = response.headers["Location"]
        # Requoting would spoil a signed URL, so it is left for those that need it.
        target = url.join(URL(location, encoded=location.isascii() and " " not in location))
        usable = target.scheme in HTTP_SCHEMES and target.host and target.port
    except (KeyError, ValueError):
        usable = False
    if not usable:
        raise ResourceError(f"HTTP {response.status} without a usable Location")
    if (url.scheme, target.scheme) == ("https", "http"):
        raise ResourceError("refused a redirect from https to http")
    return target.with_user(None)
