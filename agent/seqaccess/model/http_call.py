"""What passes between the gateway's proxy and the http adapter."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import field

from seqaccess.model.errors import Rejected, ResourceError
from seqaccess.model.frozen import record
from seqaccess.model.stream import Body

_CREDENTIAL = re.compile(r"auth(?!or$)|cookie|token|api-?key|secret|password|-otp$", re.IGNORECASE)
_SHARES_A_KEY = re.compile(r"%2f|%3f", re.IGNORECASE)  # with the target that has a / or a ? there
_AGE_LIMIT = re.compile(r'(max-age|min-fresh)\s*=\s*"?0*(\d{0,10})')


@record
class UnservedReply:
    """A reply that was no hit, still unread. `error` is what `adapter` raised; None is a miss."""

    adapter: object
    body: Body
    error: Rejected | ResourceError | None
    sees_credentials: bool  # the caller's, if it sends any, reach that server


@record
class HttpCall:
    """A caller's request, to be passed on as it is. It travels in `Request.received`.

    `target` is the raw path and query, without the leading slash. `headers` are the end-to-end
    ones, without Host and Content-Length. If `unserved` is a list, adapters add their replies to
    it, and its owner closes those.
    """

    method: str
    target: str = field(repr=False)
    headers: Sequence[tuple[str, str]] = field(default=(), repr=False)
    unserved: list[UnservedReply] | None = field(default=None, repr=False, compare=False)

    def header(self, name: str) -> str | None:
        return field_value(self.headers, name)

    @property
    def is_read(self) -> bool:
        return self.method in ("GET", "HEAD")

    @property
    def is_write(self) -> bool:
        return self.method not in ("GET", "HEAD", "OPTIONS", "PROPFIND", "REPORT", "QUERY")

    @property
    def may_be_stored(self) -> bool:
        """Whether a shared cache may keep its reply."""
        return self.method == "GET" and self._is_open_to_caches("no-store")

    @property
    def may_be_cached(self) -> bool:
        """Whether a shared cache may answer it."""
        return self.is_read and self._is_open_to_caches("no-")

    def _is_open_to_caches(self, refusal: str) -> bool:
        for name, value in self.headers:
            name = name.lower()
            if name in ("if-match", "if-unmodified-since") or is_credential(name):
                return False
            if name in ("cache-control", "pragma") and refusal in value.lower():
                return False
        return True

    @property
    def age_limits(self) -> tuple[float, float]:
        """How old a stored reply may be, and for how long it must stay fresh."""
        if (directives := self.header("cache-control")) is None:
            return math.inf, 0.0
        said = {name: int(digits or 0) for name, digits in _AGE_LIMIT.findall(directives.lower())}
        return said.get("max-age", math.inf), said.get("min-fresh", 0.0)

    @property
    def has_its_own_key(self) -> bool:
        return not _SHARES_A_KEY.search(self.target)

    @property
    def takes_a_bare_value(self) -> bool:
        """Whether a cached value will do of which only the key is known."""
        return self.has_its_own_key and self.age_limits == (math.inf, 0.0)

    @property
    def is_plain(self) -> bool:
        """Whether a cache that knows only keys and values may answer it, and keep its reply."""
        is_whole = self.method == "GET" and self.header("range") is None
        return is_whole and self.may_be_cached and self.takes_a_bare_value


def field_value(headers: Iterable[tuple[str, str]], name: str) -> str | None:
    """Of all the lines with that name, which is given in lower case."""
    lines = [value for own, value in headers if own.lower() == name]
    return ", ".join(lines) if lines else None


@functools.lru_cache(256)
def is_credential(header: str) -> bool:
    return bool(_CREDENTIAL.search(header))


class HttpRejected(Rejected):
    """A rejection with its reply's end-to-end headers. `value` is decoded, and may be cut short."""

    headers: Sequence[tuple[str, str]] = ()
