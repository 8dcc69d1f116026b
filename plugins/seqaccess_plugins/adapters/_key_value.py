"""What the redis and memcached adapters share: their options, and what a cache can't be asked."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, Self
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import Field, field_validator, model_validator

from seqaccess import Adapter, Hint, Hit, Miss, Request, ResourceError
from seqaccess.plugin import Duration
from seqaccess_plugins._keys import UNFIT_FOR_A_CACHE, key_bytes
from seqaccess_plugins._network import TlsOptions, split_url

_MAX_TTL_SECONDS = 365 * 86400


class KeyValueOptions(TlsOptions):
    protocol: ClassVar[str]  # the plain scheme; an "s" after it means TLS

    url: str
    username: str | None = Field(None, repr=False, description="In place of one in the URL")
    password: str | None = Field(None, repr=False, description="In place of one in the URL")
    prefix: str = Field("", description="Put before every key")
    fill: bool = Field(False, description="Store here what a later resource served")
    ttl: Duration = Field(300.0, description="How long a filled value is kept")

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

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.fills = self.options.fill
        self._prefix = self.options.prefix

    def _name(self, request: Request) -> bytes | None:
        """The key as the server knows it, or None for a request that must not reach it."""
        # Answering a payload from a cache would report a delivery that never happened.
        return key_bytes(self._prefix + request.key) if request.payload is None else None

    @abstractmethod
    async def _get(self, name: bytes) -> bytes | None: ...

    @abstractmethod
    async def _add(self, name: bytes, value: bytes) -> None:
        """Store the value unless the key has one, which its owner may have written meanwhile."""

    def hint(self, request: Request) -> Hint | None:
        return UNFIT_FOR_A_CACHE if self._name(request) is None else None

    async def access(self, request: Request, timeout: float) -> Hit | Miss:
        name = self._name(request)
        value = None if name is None else await self._get(name)
        return Miss() if value is None else Hit(value)

    async def store(self, request: Request, hit: Hit) -> None:
        if (name := self._name(request)) is None:
            return
        if not isinstance(hit.value, bytes | bytearray | memoryview):
            # It would come back as bytes, so that a value's type depended on who served it.
            raise ResourceError(f"only bytes can be stored, not {type(hit.value).__name__}")
        await self._add(name, bytes(hit.value))
