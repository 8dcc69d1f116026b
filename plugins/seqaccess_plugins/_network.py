"""What the plugins that open connections share: URL checks, TLS, and words for failures."""

from __future__ import annotations

import os
import socket
import ssl
from collections.abc import Sequence
from typing import Self
from urllib.parse import SplitResult, urlsplit

from pydantic import Field, model_validator

from seqaccess import InputError
from seqaccess.plugin import ConfigPath, Options, read_bytes

_MAX_PEM_BYTES = 16 * 2**20


def split_url(url: str, schemes: Sequence[str]) -> SplitResult:
    """The parts of a server's URL. Errors never quote it, since it may hold a password."""
    if not url.lower().startswith(tuple(f"{scheme}://" for scheme in schemes)):
        raise ValueError(f"must start with {' or '.join(f'{scheme}://' for scheme in schemes)}")
    if not url.isprintable():
        raise ValueError("holds a line break or another control character")
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise ValueError(
            "has a bad host or port; in a password, write / ? # as %2F %3F %23"
        ) from None
    if parts.scheme == "unix":
        if parts.hostname or not parts.path:
            raise ValueError("needs the socket's absolute path, as in unix:///run/cache.sock")
    elif not parts.hostname or " " in parts.hostname or port == 0:
        raise ValueError("has a bad host or port")
    return parts


class TlsOptions(Options):
    ca_file: ConfigPath | None = Field(
        None, description="PEM certificates to trust in place of the system's"
    )
    cert_file: ConfigPath | None = Field(None, description="PEM client certificate")
    key_file: ConfigPath | None = Field(
        None, description="The client certificate's private key, if cert_file does not hold it"
    )

    @model_validator(mode="after")
    def _check_tls_files(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.has_tls_files():
            self.tls_context()
        return self

    def has_tls_files(self) -> bool:
        return bool(self.ca_file or self.cert_file)

    def tls_context(self) -> ssl.SSLContext:
        """A context that verifies the server's certificate and name."""
        for path in filter(None, (self.ca_file, self.cert_file, self.key_file)):
            read_bytes(path, max_bytes=_MAX_PEM_BYTES)  # OpenSSL's errors name no file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except ssl.SSLError:
            raise InputError(f"{self.ca_file}: holds no PEM certificate") from None
        if self.cert_file:
            try:
                # Without a password, OpenSSL would prompt for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except ssl.SSLError:
                raise InputError(
                    f"{self.cert_file}: needs a PEM certificate and its unencrypted private key"
                ) from None
        return context


def describe_failure(error: BaseException, otherwise: str) -> str:
    """The system's reason behind a client's error, whose own text may quote a URL or a value."""
    cause: BaseException | None = error
    reason = otherwise
    for _ in range(10):
        if isinstance(cause, ssl.SSLCertVerificationError):
            reason = f"TLS certificate rejected: {getattr(cause, 'verify_message', 'not trusted')}"
        elif isinstance(cause, ssl.SSLError):
            reason = f"TLS failed: {getattr(cause, 'reason', None) or 'no handshake'}"
        elif isinstance(cause, socket.gaierror):
            reason = "host name not found"
        elif isinstance(cause, OSError) and cause.errno:
            reason = os.strerror(cause.errno).lower()
        elif cause is None:
            break
        cause = cause.__cause__ or cause.__context__
    return reason
