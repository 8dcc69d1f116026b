"""What the redis and memcached adapters share: their options, and what a cache can't be asked."""

from __future__ import annotations

import math
import os
import ssl
import sys
import time
from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import Field, ValidationInfo, WithJsonSchema, field_validator, model_validator

from seqaccess import Adapter, Hint, Hit, InputError, Miss, Request
from seqaccess.plugin import Duration, StoredReply, config_folder
from seqaccess_plugins._keys import UNFIT_FOR_A_CACHE, key_bytes
from seqaccess_plugins._network import TlsOptions, split_url
from seqaccess_plugins.adapters._stored_value import decode, encode, find_codec

# Then a new one is opened, which follows a change of address. It is also less than the time after
# which NATs and load balancers silently forget an idle connection.
LONGEST_CONNECTION_SECONDS = 50.0
_MAX_TTL_SECONDS = 365 * 86400
_RECORD_MARGIN_SECONDS = 60.0  # by which a reply's record outlives its value

Found = tuple[bytes, float | None]  # a stored value, and the seconds that it has left if known


class KeyValueOptions(TlsOptions):
    protocol: ClassVar[str]  # the plain scheme; an "s" after it means TLS

    url: str
    username: str | None = Field(None, repr=False, description="In place of one in the URL")
    password: str | None = Field(None, repr=False, description="In place of one in the URL")
    prefix: str = Field("", description="Put before every key")
    fill: bool = Field(False, description="Store here what a later resource served")
    ttl: Duration = Field(300.0, description="How long a filled value is kept, at most")
    codec: Annotated[Any, WithJsonSchema({"type": "string"})] = Field(
        "bytes", description='"bytes", "json", or a module or module:attribute with dumps and loads'
    )
    keep_content_type: bool = Field(
        False, description="Store a filled value's content type in a header before it"
    )

    @field_validator("codec")
    @classmethod
    def _check_codec(cls, codec: Any, info: ValidationInfo) -> Any:
        if isinstance(codec, str) and (folder := config_folder(info)).is_absolute():
            beside = folder / f"{codec.partition(':')[0]}.py"
            if str(folder) not in sys.path and os.path.isfile(beside):
                sys.path.append(str(folder))  # last, so that it shadows nothing
        find_codec(codec)
        return codec

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        url = url.strip()
        cls.check_after_host(split_url(url, (cls.protocol, f"{cls.protocol}s", "unix")))
        return url

    @classmethod
    def check_after_host(cls, url: SplitResult) -> None:
        if url.query or url.fragment or (url.scheme != "unix" and url.path.strip("/")):
            raise ValueError("must end after the host and port, or the socket's path")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.has_tls_files() and not self.uses_tls():
            raise ValueError(f"ca_file and cert_file need a {self.protocol}s:// url")
        if self.ttl > _MAX_TTL_SECONDS:
            raise ValueError('ttl must be at most "365d"')
        return self

    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == f"{self.protocol}s"

    def login(self) -> tuple[str | None, str | None]:
        url = urlsplit(self.url)
        return (
            self.username or unquote(url.username or "") or None,
            self.password or unquote(url.password or "") or None,
        )


class KeyValueAdapter(Adapter):
    options: KeyValueOptions
    _ticks_a_second: ClassVar[int]  # of the server's expiry times

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.fills = self.options.fill
        self._prefix = self.options.prefix
        self._codec = find_codec(self.options.codec)
        self._tls: ssl.SSLContext | None = None
        self._tls_stamps: list[int] | None = None

    def _current_tls(self) -> ssl.SSLContext | None:
        """For a new connection. Renewed files are read again, and half-written ones passed over."""
        options = self.options
        if options.uses_tls():
            files = filter(None, (options.ca_file, options.cert_file, options.key_file))
            try:
                if (stamps := [file.stat().st_mtime_ns for file in files]) != self._tls_stamps:
                    self._tls, self._tls_stamps = options.tls_context(), stamps
            except (OSError, InputError):
                self._tls = self._tls or options.tls_context()
        return self._tls

    def _name(self, request: Request) -> bytes | None:
        """The key as the server knows it, or None for a request that must not reach it."""
        # Answering a payload from a cache would report a delivery that never happened.
        return key_bytes(self._prefix + request.key) if request.payload is None else None

    @abstractmethod
    async def _get(self, name: bytes) -> Found | None:
        """The time left is asked for only if `ttl_wanted`, since it is more work for the server."""

    @abstractmethod
    async def _put(self, name: bytes, value: bytes, ticks: int, *, replace: bool) -> None: ...

    @abstractmethod
    async def _delete(self, name: bytes) -> None: ...

    def hint(self, request: Request) -> Hint | None:
        return UNFIT_FOR_A_CACHE if self._name(request) is None else None

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        name, asked = self._name(request), time.monotonic()
        if name is None or (found := await self._get(name)) is None:
            return Miss()
        data, left = found
        value, content_type = decode(self._codec, data)
        if left is not None:
            left = max(left - (time.monotonic() - asked), 0.0)
        return Hit(value, None, content_type, left)

    async def store(self, request: Request, hit: Hit) -> None:
        """A value that is there stays, since its owner may have written it meanwhile."""
        if (name := self._name(request)) is None:
            return
        content_type = hit.content_type if self.options.keep_content_type else None
        data = encode(self._codec, hit.value, content_type)
        is_record = request.key.startswith(StoredReply.KEY_PREFIX)
        longest = self.options.ttl + (_RECORD_MARGIN_SECONDS if is_record else 0.0)
        # The option is rounded up, but a value's own limit never is.
        ticks = math.ceil(longest * self._ticks_a_second)
        if hit.ttl is not None:
            ticks = int(min(ticks, hit.ttl * self._ticks_a_second))
        if ticks:
            await self._put(name, data, ticks, replace=is_record)

    async def delete(self, request: Request) -> None:
        if (name := self._name(request)) is not None:
            await self._delete(name)
