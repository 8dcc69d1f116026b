"""One HTTP request and its redirects: no queue, no hidden retry, errors that are safe to show.

Importing aiohttp is slow, so plugins import this module only when they are constructed.
"""

from __future__ import annotations

import base64
import functools
import re
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

import aiohttp
from aiohttp.http import SERVER_SOFTWARE, HttpProcessingError
from multidict import CIMultiDict
from yarl import URL

from seqaccess import ResourceError
from seqaccess.plugin import LocalError, is_credential
from seqaccess_plugins._network import describe_failure
from seqaccess_plugins.adapters.http import redirects
from seqaccess_plugins.adapters.http.body import discard
from seqaccess_plugins.adapters.http.options import HttpOptions
from seqaccess_plugins.adapters.http.pool import Dropped, Pool, Response, host_and_port

REDIRECTS = frozenset((301, 302, 303, 307, 308))

_ORIGIN = re.compile(r"[^/]*//[^/?]*")
_USUAL_HEADERS = {"Accept": "*/*", "User-Agent": SERVER_SOFTWARE}
# These describe one request, so they replace a configured header. Other configured ones win.
_PER_REQUEST = ("content-type", "idempotency-key")


class Exchange(NamedTuple):
    """`response` is the reply at the end of any `redirects`. Read it or discard it."""

    response: Response
    redirects: tuple[Response, ...]
    left_home: bool  # for another server, which got no credentials

    @property
    def indirect(self) -> bool:
        """A 301, 302 or 303 came first, so that the request itself may have been carried out."""
        return any(redirect.status < 307 for redirect in self.redirects)


class HttpClient:
    """Talks to the server at `url`, which alone gets the configured headers and its password."""

    def __init__(
        self,
        url: str,
        options: HttpOptions,
        *,
        proxy: str | None = None,
        address: str | None = None,
        max_redirects: int = 5,
        followed: Collection[int] = REDIRECTS,
    ) -> None:
        """With an IP `address`, that server is reached there, whatever DNS says."""
        self._options = options
        self.home = host_and_port(URL(url))
        self._pinned = {self.home: address} if address else {}
        self._proxy = URL(proxy) if proxy else None
        self._max_redirects, self._followed = max_redirects, followed
        self.headers = CIMultiDict[str]()
        if login := _login(URL(url)):
            self.headers["Authorization"] = login
        self._proxy_login = self._proxy and _login(self._proxy)
        self.headers.update(options.headers)
        self._pool: Pool | None = None

    def open(self) -> None:
        if self._pool is None:
            tls = self._options.tls_context() if self._options.has_tls_files() else True
            self._pool = Pool(tls, self._proxy, self._pinned)

    async def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            await pool.close()

    async def send(
        self,
        address: str,
        headers: Iterable[tuple[str, str]],
        method: str = "GET",
        payload: bytes | None = None,
        *,
        idempotent: bool = True,
        follows: Callable[[Response], bool] | None = None,
    ) -> Exchange:
        """With `follows`, which picks the redirects to follow, the request is another's that is
        being passed on, and gets no Accept, User-Agent or Content-Type of ours."""
        if (pool := self._pool) is None:
            raise ResourceError("the adapter is not started", no_effect=True)
        origin, target = _split(address)
        own, at_home, resent = CIMultiDict(headers), True, False
        passed: tuple[Response, ...] = ()
        while True:
            sent = self._with_configured(own) if at_home and self.headers else own.copy()
            if follows is None:
                _add_usual(sent, payload)
            try:
                head = self._head(method, origin, target, sent, payload)
                response = await pool.exchange(origin, method, target, head, payload)
            except (aiohttp.ClientError, HttpProcessingError, OSError, ValueError) as error:
                _drop_tracebacks(error)
                is_read = idempotent and payload is None and method in ("GET", "HEAD")
                if is_read and isinstance(error, Dropped) and error.reused and not resent:
                    resent = True
                    continue
                raise _failure(error, first_hop=not passed) from None
            status = response.status
            if status not in self._followed or (follows and not follows(response)):
                return Exchange(response, passed, not at_home)
            await discard(response)
            if len(passed := (*passed, response)) > self._max_redirects:
                raise ResourceError(f"more than {self._max_redirects} redirects")
            url, old = redirects.target_of(response), response.url
            if (url.scheme, url.host, url.port) != (old.scheme, old.host, old.port):
                # Any configured header may be a credential, not only those that look like one.
                at_home, origin = False, str(url.origin())
                own = CIMultiDict(pair for pair in own.items() if not is_credential(pair[0]))
                if part := self.headers.get("Range"):
                    own["Range"] = part  # or the value would be another
            if status == 303 and method != "HEAD":
                method, payload = "GET", None
                for name in _PER_REQUEST:
                    own.popall(name, None)
            elif payload is not None and status in (301, 302):
                raise ResourceError(f"HTTP {status}: following it would drop the payload")
            target = url.raw_path_qs

    def _head(
        self, method: str, origin: str, target: str, sent: CIMultiDict[str], payload: bytes | None
    ) -> bytes:
        """Bytes that were not UTF-8 when they were received go out as they came."""
        if self._proxy and origin.startswith("http:"):
            target = origin + target
            if self._proxy_login:
                sent["Proxy-Authorization"] = self._proxy_login
        if payload is not None or method in ("POST", "PUT", "PATCH"):
            sent["Content-Length"] = str(len(payload or b""))
        host = sent.pop("Host", None) or _host(origin)
        lines = [f"{method} {target} HTTP/1.1", f"Host: {host}", *map(": ".join, sent.items())]
        text = "\r\n".join(lines)
        if text.count("\n") + text.count("\r") != 2 * len(lines) - 2 or "\0" in text:
            raise ValueError("a header holds a line break")
        return text.encode(errors="surrogateescape") + b"\r\n\r\n"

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


def _split(address: str) -> tuple[str, str]:
    found = _ORIGIN.match(address)
    assert found
    target = address[found.end() :]
    return found[0], target if target.startswith("/") else f"/{target}"


@functools.lru_cache(256)
def _host(origin: str) -> str:
    return URL(origin, encoded=True).host_port_subcomponent or ""


def _add_usual(headers: CIMultiDict[str], payload: bytes | None) -> None:
    for name, value in _USUAL_HEADERS.items():
        headers.setdefault(name, value)
    if payload is not None:
        headers.setdefault("Content-Type", "application/octet-stream")


def _drop_tracebacks(error: BaseException) -> None:
    """Frames in aiohttp and asyncio refer to the error: a cycle, which would hold the payload."""
    cause: BaseException | None = error
    while cause is not None and cause.__traceback__ is not None:
        cause.__traceback__, cause = None, cause.__cause__


def _failure(error: Exception, *, first_hop: bool) -> ResourceError:
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return ResourceError(f"the proxy answered HTTP {error.status}", no_effect=first_hop)
    if isinstance(error, aiohttp.ClientConnectorError):
        if first_hop and (shortage := LocalError.of(error)):
            return shortage
        return ResourceError(describe_failure(error, "could not connect"), no_effect=first_hop)
    if isinstance(error, aiohttp.ClientResponseError | HttpProcessingError):
        return ResourceError("the reply is not valid HTTP, or its header is too large")
    if isinstance(error, ValueError):
        return ResourceError("the request can't be written as HTTP", no_effect=first_hop)
    return ResourceError(describe_failure(error, "connection closed without a reply"))
