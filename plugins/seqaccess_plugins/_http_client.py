"""One HTTP exchange on aiohttp: no retry, no queue, a bounded body, errors that are safe to show.

Importing aiohttp is slow, so plugins import this module only when they are constructed.
"""

from __future__ import annotations

import asyncio
import base64
import contextlib
import zlib
from collections.abc import Collection, Mapping
from urllib.parse import unquote_to_bytes

import aiohttp
from multidict import CIMultiDict
from yarl import URL

from seqaccess import ResourceError
from seqaccess_plugins._http_options import HTTP_SCHEMES, HttpOptions
from seqaccess_plugins._network import describe_failure

_REDIRECTS = frozenset((301, 302, 303, 307, 308))
_ENCODINGS = {"Accept-Encoding": "gzip, deflate"}
_INFLATE_STEP_BYTES = 256 * 1024
_DRAIN_SECONDS = 0.01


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
        self._headers = CIMultiDict(_ENCODINGS)
        home = URL(url)
        if home.raw_user or home.raw_password:
            login = unquote_to_bytes(f"{home.raw_user or ''}:{home.raw_password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._headers.update(options.headers)
        self._session: aiohttp.ClientSession | None = None

    def open(self) -> None:
        if self._session is not None:
            return
        tls = self._options.tls_context() if self._options.has_tls_files() else True
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, ssl=tls),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,  # aiohttp passes a gzip stream that was cut short as whole
        )
        # Or a GET or PUT is sent again after a disconnect. aiohttp's test client does the same.
        self._session._retry_connection = False

    async def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            await session.close()

    async def send(
        self,
        address: str,
        headers: Mapping[str, str],
        method: str = "GET",
        payload: bytes | None = None,
    ) -> aiohttp.ClientResponse:
        """The reply at the end of any redirects. Pass it on to `read_body` or `discard`."""
        if self._session is None:
            raise ResourceError("the adapter is not started", no_effect=True)
        url = first = URL(address, encoded=True)
        standing = self._headers
        for hop in range(self._max_redirects + 1):
            if headers:
                standing = standing.copy()
                standing.update(headers)
            try:
                response = await self._session.request(
                    method,
                    url,
                    headers=standing,
                    data=payload,
                    proxy=self._proxy,
                    allow_redirects=False,
                )
            except (aiohttp.ClientError, OSError) as error:
                _drop_tracebacks(error)
                raise _failure(error, first_hop=not hop) from None
            if response.status not in self._redirects:
                return response
            await discard(response)
            url = _redirect_target(response, url)
            if (url.scheme, url.host, url.port) != (first.scheme, first.host, first.port):
                # Any header may be a credential, not only those that aiohttp would drop.
                standing = CIMultiDict(_ENCODINGS)
            if response.status == 303:
                method, payload = "GET", None
            elif payload is not None and response.status in (301, 302):
                raise ResourceError(f"HTTP {response.status}: following it would drop the payload")
        raise ResourceError(f"more than {self._max_redirects} redirects")


def _drop_tracebacks(error: BaseException) -> None:
    """Frames in aiohttp and asyncio refer to the error: a cycle, which would hold the payload."""
    error.__traceback__ = None
    if error.__cause__ is not None:
        error.__cause__.__traceback__ = None


def _failure(error: Exception, *, first_hop: bool) -> ResourceError:
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return ResourceError(f"the proxy answered HTTP {error.status}", no_effect=first_hop)
    if isinstance(error, aiohttp.ClientConnectorError):
        return ResourceError(describe_failure(error, "could not connect"), no_effect=first_hop)
    if isinstance(error, aiohttp.ClientResponseError):
        return ResourceError("the reply is not valid HTTP")
    return ResourceError(describe_failure(error, "connection closed without a reply"))


def _redirect_target(response: aiohttp.ClientResponse, url: URL) -> URL:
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


async def discard(response: aiohttp.ClientResponse) -> None:
    """Drop a body. A moment's wait for its end saves the connection; more would cost the caller."""
    try:
        if not response.content.is_eof():
            with contextlib.suppress(aiohttp.ClientError, OSError):
                async with asyncio.timeout(_DRAIN_SECONDS):
                    while await response.content.readany():
                        await asyncio.sleep(0)
    finally:
        response.release()


async def read_body(response: aiohttp.ClientResponse, limit: int) -> list[bytes]:
    """The body's parts, decompressed. `limit` holds both on the wire and after decompression."""
    content, parts, size = response.content, [], 0
    open_ended = None
    try:
        if not content.is_eof():
            if (length := response.content_length) is not None and length > limit:
                raise _too_large(limit)
            if length is None and "Transfer-Encoding" not in response.headers:
                open_ended = response.connection and response.connection.protocol
        while not content.at_eof():
            parts.append(part := await content.readany())
            if (size := size + len(part)) > limit:
                raise _too_large(limit)
        # A body of no stated length ends with its connection. aiohttp takes a reset for that end.
        if open_ended is not None and isinstance(open_ended.exception(), OSError):
            raise ConnectionResetError
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError):
        raise ResourceError("the reply was cut short") from None
    finally:
        response.release()
    encoding = response.headers.get("Content-Encoding")
    if encoding and size and (encoding := encoding.lower()) != "identity":
        parts = await _inflate(parts, encoding, limit)
    return parts


async def _inflate(parts: list[bytes], encoding: str, limit: int) -> list[bytes]:
    if encoding not in ("gzip", "x-gzip", "deflate"):
        raise ResourceError("the reply's Content-Encoding is neither gzip nor deflate")
    # Some servers send "deflate" without zlib's header. Adding 32 accepts that header or gzip's.
    bare = encoding == "deflate" and parts[0][0] & 0x0F != zlib.DEFLATED
    window = -zlib.MAX_WBITS if bare else zlib.MAX_WBITS + 32
    inflater = zlib.decompressobj(window)
    pieces: list[bytes] = []
    size = 0
    for part in parts:
        more = bool(part)
        while more:
            if pieces:
                await asyncio.sleep(0)
            if inflater.eof:  # gzip allows one stream after another
                inflater = zlib.decompressobj(window)
            try:
                piece = inflater.decompress(part, _INFLATE_STEP_BYTES)
            except zlib.error:
                raise ResourceError("the reply's compressed body is corrupt") from None
            if (size := size + len(piece)) > limit:
                raise _too_large(limit)
            pieces.append(piece)
            part = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            more = bool(part) or (len(piece) == _INFLATE_STEP_BYTES and not inflater.eof)
    if not inflater.eof:
        raise ResourceError("the reply was cut short")
    return pieces


def _too_large(limit: int) -> ResourceError:
    return ResourceError(f"the reply is larger than the limit of {limit:,} bytes")
