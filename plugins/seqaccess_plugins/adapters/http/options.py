"""Options that the http adapter and the summaries' downloads have in common."""

from __future__ import annotations

import re

from pydantic import Field, field_validator

from seqaccess_plugins._network import TlsOptions

HTTP_SCHEMES = ("http", "https")

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)


class HttpOptions(TlsOptions):
    headers: dict[str, str] = Field(
        {}, repr=False, description="Sent with every request, but never on to another host"
    )

    @field_validator("headers")
    @classmethod
    def _check_headers(cls, headers: dict[str, str]) -> dict[str, str]:
        for name, value in headers.items():
            if not _HEADER_NAME.fullmatch(name):
                raise ValueError("a header's name can't be empty or hold a space or a colon")
            if name.lower() in ("content-length", "transfer-encoding"):
                raise ValueError(f"{name} follows from the payload and can't be set")
            if not value.strip().replace("\t", " ").isprintable():
                raise ValueError(f"{name} holds a line break or another control character")
        # A token that came from a file often ends in a line break.
        return {name: value.strip() for name, value in headers.items()}
