"""What passes between the gateway's proxy and the http adapter."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import field

from seqaccess.model.errors import Rejected
from seqaccess.model.frozen import record

_CREDENTIAL = re.compile(r"auth(?!or$)|cookie|token|api-?key|secret|password|-otp$", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"(%2f|%3f)", re.IGNORECASE)  # two targets would share one key


@record
class HttpCall:
    """A caller's request, to be passed on as it is. It travels in `Request.received`.

    `target` is the raw path and query, without the leading slash. `headers` are the end-to-end
    ones, without Host and Content-Length.
    """

    method: str
    target: str = field(repr=False)
    headers: Sequence[tuple[str, str]] = field(default=(), repr=False)

    @property
    def is_read(self) -> bool:
        return self.method in ("GET", "HEAD")

    @property
    def is_plain(self) -> bool:
        """Whether a cache that knows only keys and values may answer it, and keep its reply."""
        if self.method != "GET" or _NOT_PLAIN.search(self.target):
            return False
        for name, value in self.headers:
            name = name.lower()
            if name in ("range", "if-match", "if-unmodified-since") or is_credential(name):
                return False
            if name in ("cache-control", "pragma") and re.search("no-|max-age", value.lower()):
                return False
        return True


@functools.lru_cache(256)
def is_credential(header: str) -> bool:
    return bool(_CREDENTIAL.search(header))


class HttpRejected(Rejected):
    """A rejection with its reply's end-to-end headers. `value` is decoded, and may be cut short."""

    headers: Sequence[tuple[str, str]] = ()
