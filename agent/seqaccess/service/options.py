"""The [serve] table of a config."""

from __future__ import annotations

import ipaddress
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, ByteSize, Field, field_validator, model_validator

from seqaccess.config.loader import Config
from seqaccess.config.recipes import describe_unknown
from seqaccess.config.settings import Count
from seqaccess.model.errors import InputError
from seqaccess.model.options import Duration, Options, validate
from seqaccess.service.ndn import Registration, Uris, check_ndn

LONGEST_KEY_BYTES = 8192


class ServeOptions(Options):
    """Settings of the gateway."""

    host: str = Field("127.0.0.1", min_length=1, description="The address to listen on.")
    port: int = Field(8080, ge=0, le=65535, description="The port to listen on; 0 picks one.")
    proxy_port: int | None = Field(
        None, ge=0, le=65535, description="A second port, on which it is a transparent proxy."
    )
    sticky: Duration | None = Field(
        None, description="The proxy keeps a client on one resource until it is quiet for so long."
    )
    idempotent_methods: tuple[Annotated[str, AfterValidator(str.upper)], ...] = Field(
        (), description='More methods that the proxy may send twice, such as "POST".'
    )
    workers: Annotated[Count, Field(le=256)] = Field(1, description="How many processes serve.")
    token: str | None = Field(None, repr=False, description="The bearer token that callers send.")
    allow_unauthenticated: bool = Field(
        False, description="Listen beyond loopback although there is no token."
    )
    allowed_hosts: tuple[str, ...] = Field(
        (), description="Without a token: the names it answers to, besides localhost and addresses."
    )
    max_key: ByteSize = Field(
        ByteSize(2048), gt=0, le=LONGEST_KEY_BYTES, description="The longest key, in bytes."
    )
    max_body: ByteSize = Field(
        ByteSize(2**20), description='The largest payload, in bytes or like "10MB".'
    )
    max_in_flight: Count = Field(1024, description="The most accesses at once in each worker.")
    client_timeout: Duration = Field(
        30.0, description="How long a caller may take to send a payload, or pause in reading."
    )
    ndn: Uris = Field((), description="Where to take Interests: udp://, tcp:// or unix://.")
    ndn_producers: bool = Field(
        False, description="Let local applications register prefixes at the NDN node."
    )
    ndn_register: Registration | None = Field(
        None, description="A forwarder's face, and the prefixes that the NDN node registers there."
    )

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @field_validator("port", "proxy_port", "max_key", "max_body", mode="before")
    @classmethod
    def _refuse_boolean_or_negative(cls, value: object) -> object:
        if isinstance(value, bool) or (isinstance(value, int | float) and value < 0):
            raise ValueError("should be a number, 0 or more")
        return value

    @field_validator("idempotent_methods", mode="before")
    @classmethod
    def _refuse_text(cls, methods: object) -> object:
        if isinstance(methods, str):
            raise ValueError('should be a list, such as ["POST"]')
        return methods

    @field_validator("host")
    @classmethod
    def _check_host(cls, host: str) -> str:
        return _bare_host(host)

    @field_validator("allowed_hosts")
    @classmethod
    def _check_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(_bare_host, names))

    @field_validator("token")
    @classmethod
    def _check_token(cls, token: str | None) -> str | None:
        if token is not None and not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise ValueError("should be ASCII without spaces, and not empty")
        return token

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        if self.port and self.port == self.proxy_port:
            raise ValueError(f"port and proxy_port are both {self.port}; give each its own")
        if not (self.on_loopback or self.token or self.allow_unauthenticated):
            raise ValueError(
                f"anyone who can reach {self.host} could use your resources; under [serve], set "
                'token = "${SEQACCESS_TOKEN}", or opt out with allow_unauthenticated = true'
            )
        check_ndn(self, self.workers, self.allow_unauthenticated)
        return self


def _bare_host(text: str) -> str:
    host = text.strip().lower().removeprefix("[").removesuffix("]").removesuffix(".")
    try:
        ipaddress.ip_address(host)
    except ValueError:
        if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*", host, re.ASCII):
            raise ValueError("should be a name or an address, with no scheme, port or *") from None
    return host


def serve_options(config: Config, **overrides: Any) -> ServeOptions:
    where, known = f"{config.path}: serve", ServeOptions.model_fields
    with config.redacting():
        if unknown := [describe_unknown(key, known) for key in config.serve if key not in known]:
            raise InputError("\n".join(f"{where}: {mistake}" for mistake in unknown))
        return validate(ServeOptions, {**config.serve, **overrides}, where)
